from typing import ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate

U = np.array([[0.2, 0.3], [0.5, 0.9], [0.7, 0.4]])
HALVES = np.full((2, 2), 0.5)


def changed(value):
    u = U.copy()
    u[1, 1] = value
    return u


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (changed(3.5), r"outside \(0, 1\).*row 1, column 1.*pseudo_observations"),
        (changed(1.0), r"exactly 0 or 1.*n \+ 1"),
        (changed(0.0), "exactly 0 or 1"),
        (changed(np.nan), "missing.*dropna"),
        (pd.DataFrame(changed(np.nan), columns=["a", "b"]).convert_dtypes(), "missing.*'b'"),
        (np.ma.masked_equal(U, 0.9), "missing"),
        (U.T, "transposed"),
        (np.hstack([U, U]), "needs 2 columns"),
        (U[:, 0], "needs 2 columns"),
        (U[:0], "no rows"),
    ],
)
def test_bad_observations_are_refused_at_definition(observed, message):
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        pml.KhoudrajiClayton("u", 2.0, 0.5, 0.5, observed=observed)
    assert not model.named_vars


def test_bad_observations_in_a_data_container_are_refused():
    with pm.Model(), pytest.raises(ValueError, match="outside"):
        pml.Clayton("u", 2.0, observed=pm.Data("data", 10 * U))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda c: pml.Liebscher.dist([c, c], [[0.5, 0.4], [0.5, 0.6]]), "must sum to 1"),
        (lambda c: pml.Liebscher.dist([c, c], [[1.5, -0.5], [0.5, 0.5]]), r"lie in \[0, 1\]"),
        (lambda c: pml.Liebscher.dist([c, c, c], np.full((3, 2), 0.5)), r"\(..., 2, 3\)"),
        (
            lambda c: pml.Liebscher.dist([c, pm.Gumbel.dist(0, 1)], HALVES),
            r"components\[1\].*Gumbel",
        ),
        (lambda c: pml.Liebscher.dist([c, pml.Gumbel], HALVES), "the class Gumbel itself"),
        (lambda c: pml.Liebscher.dist(c, HALVES), "must be a list"),
        (lambda c: pml.Khoudraji.dist(c, [0.5, 0.5], pml.Joe.dist(2, d=3)), "other has d = 3"),
        (lambda c: pml.Khoudraji.dist(c, 0.5), "shapes must have shape"),
        (lambda c: pml.Khoudraji.dist(c, [0.5, 1.2]), "shapes.*must lie"),
        (lambda c: pml.ComonotonicLiebscher.dist([0.5, 0.5]), "known shape"),
        (lambda c: pml.IterativeLiebscher.dist([c, c], [pt.sqrt, pt.sqrt]), "list of 1 lists"),
        (lambda c: pml.Rotated.dist(c, 90), "flip must be 2 booleans"),
        (lambda c: pml.Clayton.dist(2.0, d=1), "2 or more"),
        (lambda c: pml.Clayton.dist(2.0, shape=(10, 3)), "copula's dimension"),
        (lambda c: pml.Clayton(2.0), r"Clayton\.dist"),
        (lambda c: pm.logp(c, U.T), "last axis"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(pml.Clayton.dist(2.0))


def test_a_model_variable_is_no_component():
    with pm.Model(), pytest.raises(ValueError, match="already registered"):
        pml.Khoudraji("u", pml.Clayton("c", 2.0), [0.5, 0.5])


def test_parameters_with_the_wrong_number_of_rows_are_refused():
    with pm.Model(), pytest.raises(ValueError, match="one value per row"):
        pml.Clayton("u", pm.HalfNormal("theta", shape=5), observed=U)


@pytest.mark.parametrize(
    "make",
    [
        lambda: pml.Clayton.dist(0.0),
        lambda: pml.Gumbel.dist(0.9),
        lambda: pml.Frank.dist(-1.0, d=3),
        lambda: pml.Joe.dist(np.nan),
        lambda: pml.AliMikhailHaq.dist(1.1),
        lambda: pml.GumbelBarnett.dist(1.1),
        lambda: pml.Galambos.dist(-1.0),
        lambda: pml.HuslerReiss.dist(-1.0),
        lambda: pml.Gaussian.dist(1.0),
        lambda: pml.KhoudrajiClayton.dist(2.0, 1.1, 0.5),
    ],
)
def test_a_bad_parameter_fails_density_cdf_and_draws(make):
    copula = make()
    u = np.full(copula.type.shape, 0.5)
    for expression in (pm.logp(copula, u), pm.logcdf(copula, u), copula):
        with pytest.raises(ParameterValueError):
            evaluate(expression)


def test_a_bad_constant_is_refused_when_the_model_is_defined():
    with pm.Model(), pytest.raises(ParameterValueError, match="theta >= 1"):
        pml.Khoudraji("u", pml.Gumbel.dist(0.5), pm.Uniform("shapes", shape=2), observed=U)


def test_values_outside_the_support():
    u = np.array([[0.0, 0.5], [-1, 0.5], [1.0, 0.5], [2.0, 0.5]])
    copula = pml.KhoudrajiClayton.dist(2.0, 0.3, 0.8)
    logp, logcdf = evaluate([pm.logp(copula, u), pm.logcdf(copula, u)])
    assert (logp == -np.inf).all()
    assert_allclose(np.exp(logcdf), [0, 0, 0.5, 0.5])


@pytest.mark.parametrize(
    "make",
    [
        lambda: pml.Comonotonic.dist(),
        lambda: pml.ComonotonicLiebscher.dist(HALVES),
        lambda: pml.Rotated.dist(pml.Khoudraji.dist(pml.Comonotonic.dist(), [0.3, 0.8]), [1, 0]),
    ],
)
def test_a_singular_copula_points_to_simulator(make):
    with pytest.raises(NotImplementedError, match="Simulator"):
        pm.logp(make(), U)


def test_a_family_that_is_no_copula_is_refused():
    class TooStrong(pml.BivariateFamily):
        bounds: ClassVar = {"theta": (0, 5)}

        @staticmethod
        def log_cdf(log_u, log_v, theta):
            return log_u + log_v + pt.log1p(theta * pt.expm1(log_u) * pt.expm1(log_v))

    class Squared(pml.BivariateFamily):
        @staticmethod
        def log_cdf(log_u, log_v):
            return 2 * log_u + log_v

    with pytest.raises(ValueError, match="negative probability"):
        TooStrong.dist(3.0)
    with pytest.raises(ValueError, match="not uniform"):
        Squared.dist()
    with pytest.raises(TypeError, match="theta"):
        TooStrong.dist()
