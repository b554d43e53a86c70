"""The package under a read-only install, and beside a PyMC that has renamed its private names."""

import ast
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_liebscher as pml

PACKAGE = Path(pml.__file__).parent
PRIVATE = PACKAGE / "_compat" / "private.py"


def run_python(source, *arguments, folder):
    """Run the source in a new process, which imports the package from the folder."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", source, *map(str, arguments)]
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run


READ_ONLY = """
import importlib, os, pkgutil, sys
import matplotlib.pyplot, pymc as pm

os.environ["HOME"] = os.environ["XDG_CACHE_HOME"] = sys.argv[1]
import pymc_liebscher as pml

assert pml.__file__.startswith(os.getcwd())
# Numba looks for its cache when a function is defined, and some modules are imported late.
for module in pkgutil.walk_packages(pml.__path__, "pymc_liebscher."):
    if "jax" not in module.name:
        importlib.import_module(module.name)
print(pm.logp(pml.Clayton.dist(2.0, d=3), [0.1, 0.2, 0.3]).eval())
"""


@pytest.mark.costly
def test_a_density_needs_no_writable_install_or_home(tmp_path):
    copy = tmp_path / PACKAGE.name
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not bind root, but nobody can write into a folder that is a file.
    for folder in {file.parent for file in copy.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()

    run = run_python(READ_ONLY, tmp_path / "home", folder=tmp_path)
    density = 3 * 5 * 0.006**-3 * (0.1**-2 + 0.2**-2 + 0.3**-2 - 2) ** -3.5
    assert float(run.stdout) == pytest.approx(math.log(density), rel=1e-9)


RENAMED = """
import importlib, sys
import pymc as pm, pytest

# The names are gone while the package looks for them. PyMC itself keeps working, as after a rename.
with pytest.MonkeyPatch.context() as patch:
    for path in sys.argv[1:]:
        patch.delattr(path)
    import pymc_liebscher as pml

copula = pml.Clayton.dist(2.0)
assert pm.draw(copula, 5, mode="FAST_COMPILE").shape == (5, 2)
assert pml.kendall_tau(copula).eval(mode="FAST_COMPILE") == pytest.approx(0.5)
assert pml.pseudo_observations([[1, 6], [2, 4], [3, 5]])[0].tolist() == [0.25, 0.75]

with pytest.raises(RuntimeError, match=r"needs pymc\\.\\S+ for .* install an earlier PyMC"):
    pm.logp(pml.Joint.dist(copula, [pm.Normal.dist(), pm.Gamma.dist(2, 1)]), [0.5, 0.5])
"""


@pytest.mark.costly
def test_renamed_private_names_break_only_what_needs_them():
    paths = re.findall(r'"((?:pymc|pytensor)\.[\w.]+)"', PRIVATE.read_text(encoding="utf-8"))
    assert "pymc.logprob.abstract._logprob" in paths
    run = run_python(RENAMED, *paths, folder=PACKAGE.parent)
    for path in paths:
        assert f"needs {path} for" in run.stderr


def private_upstream_names(source):
    """Return the names of PyMC and PyTensor with an underscore part that the source reaches."""
    nodes = list(ast.walk(ast.parse(source)))
    imported = []
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            imported += [(a.asname or a.name, f"{node.module}.{a.name}") for a in node.names]
        elif isinstance(node, ast.Import):
            imported += [(a.asname or a.name, a.name) for a in node.names]
    paths, aliases = {path for _, path in imported}, dict(imported)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            paths.add(f"{aliases.get(first, first)}.{rest}")
    private = re.compile(r"(pymc|pytensor)(\.\w+)*\._[^\W_][.\w]*")
    return set(filter(private.fullmatch, paths))


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("from pymc.logprob.abstract import _logprob as logp", {"pymc.logprob.abstract._logprob"}),
        ("from pytensor._version import version", {"pytensor._version.version"}),
        ("import pytensor.tensor as pt; pt.basic._eye", {"pytensor.tensor.basic._eye"}),
        ("import pymc as pm; pm.__version__; from pymc_liebscher._compat import private", set()),
    ],
)
def test_private_upstream_names_are_recognised(source, found):
    assert private_upstream_names(source) == found


def test_only_one_file_reaches_private_upstream_names():
    found = {
        (str(file.relative_to(PACKAGE)), name)
        for file in PACKAGE.rglob("*.py")
        if file != PRIVATE
        for name in private_upstream_names(file.read_text(encoding="utf-8"))
    }
    assert not found
