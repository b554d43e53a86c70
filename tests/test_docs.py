"""Runs the code of the README, the manual and the docstrings."""

import doctest
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_liebscher as pml

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text())
]
EXAMPLES = [name for name in pml.__all__ if ">>>" in (getattr(pml, name).__doc__ or "")]

# Runs this short deserve their convergence warnings.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


@pytest.fixture(autouse=True)
def short_runs_without_compiler(monkeypatch, tmp_path):
    def shorten(sampler, **settings):
        def short(draws=None, **options):
            return sampler(
                **{**options, **settings, "cores": 1, "random_seed": 0, "progressbar": False}
            )

        return short

    nuts = {"nuts_sampler": "pymc", "max_treedepth": 2}
    monkeypatch.setattr(pm, "sample", shorten(pm.sample, draws=60, tune=20, chains=2, **nuts))
    monkeypatch.setattr(pm, "sample_smc", shorten(pm.sample_smc, draws=100, chains=2))
    monkeypatch.chdir(tmp_path)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield
    plt.close("all")


@pytest.mark.costly
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_of_a_page_runs(page):
    namespace = {"__name__": "page"}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), namespace)
    assert namespace["pml"] is pml


@pytest.mark.costly
@pytest.mark.parametrize("name", EXAMPLES)
def test_docstring_example(name):
    names = {"np": np, "pm": pm, "pt": pt, "pml": pml, name: getattr(pml, name)}
    example = doctest.DocTestParser().get_doctest(getattr(pml, name).__doc__, names, name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^ +(\w+)$", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(pml.__all__)
