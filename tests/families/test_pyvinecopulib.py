"""The two-parameter families have the parameters of another library."""

import numpy as np
import pymc as pm
import pytest
import pyvinecopulib as pv

import pymc_liebscher as pml
from pymc_liebscher.core.compiled import log_prob
from pymc_liebscher.core.copula import AT, BELOW
from pymc_liebscher.core.point import Point
from pymc_liebscher.distributions.variable import as_copula
from tests.cases import FAMILIES
from tests.compare import assert_allclose
from tests.helpers import evaluate


@pytest.mark.parametrize("name", ["BB1", "BB6", "BB7", "BB8", "StudentT"])
def test_density_conditional_cdf_and_tau(name):
    parameters, u = FAMILIES[name].settings[0], np.random.default_rng(0).uniform(size=(2, 50)).T
    family, theirs = ("student", parameters[::-1]) if name == "StudentT" else (name, parameters)
    other = pv.Bicop(getattr(pv.BicopFamily, family.lower()), parameters=np.c_[list(theirs)])
    dist = getattr(pml, name).dist(*parameters)
    conditional = log_prob(as_copula(dist), Point.from_u(u, 2), (AT, BELOW))
    *logs, tau = evaluate(
        [pm.logp(dist, u), conditional, pm.logcdf(dist, u), pml.kendall_tau(dist)]
    )
    assert_allclose(np.exp(logs), [other.pdf(u), other.hfunc1(u), other.cdf(u)], 1e-7)
    assert tau == pytest.approx(other.tau, abs=1e-4)
