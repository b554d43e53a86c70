"""Imports go from later layers to earlier ones only, and never in a circle."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = "pymc_liebscher"
ROOT = Path(__file__).parents[1]
LAYERS = [
    {"_compat", "options", "progress"},
    {"numerics"},
    {"kernels"},
    {"data"},
    {"compiler"},
    {"core"},
    {"families"},
    {"construction"},
    {"distributions"},
    {"measures"},
    {"margins"},
    {"abc", "joint", "ranks"},
    {"fits"},
    {"selection"},
    {"design"},
    {"diagnostics"},
    {"__init__"},
    {"__main__"},
]
RANKS = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}


@cache
def imports():
    """Map each module to those that it imports, inside functions and under TYPE_CHECKING too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / PACKAGE).rglob("*.py")
    }

    def imported(path):
        package = ".".join(path.relative_to(ROOT).parent.parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                for alias in node.names:
                    yield name if (name := f"{source}.{alias.name}") in paths else source

    return {module: set(imported(path)) & paths.keys() for module, path in paths.items()}


def rank_of(module):
    part = f"{module}.__init__".split(".")[1]
    assert part in RANKS, f"Give {part} its place in LAYERS."
    return RANKS[part]


def test_no_module_imports_from_a_later_layer():
    upward = [
        f"{module} imports {other}"
        for module, others in imports().items()
        for other in others
        if rank_of(other) > rank_of(module)
    ]
    assert any(imports().values())
    assert not upward


def test_imports_form_no_circle():
    TopologicalSorter(imports()).prepare()  # Its CycleError lists the modules of a circle.
