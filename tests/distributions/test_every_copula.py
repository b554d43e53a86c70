"""The tests that every family and construction passes."""

from functools import cache, cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pymc_liebscher._compat import PYMC_6
from pymc_liebscher.core.point import Point
from pymc_liebscher.distributions.variable import as_copula
from tests import oracle
from tests.cases import CASES
from tests.compare import assert_allclose
from tests.helpers import numpy_function, recorded

SMOOTH = [case for case in CASES if case.smooth]
DRAWS = 4000
# Over the few thousand comparisons of draws here, a false alarm has a chance under 1%.
SIGNIFICANCE = 1e-6


def over(cases, quick=None):
    """All cases but those named in ``quick`` are slow, if that is given."""

    def marks(case):
        slow = case.slow or case.name not in (quick or [case.name])
        return [pytest.mark.xdist_group(case.name), *[pytest.mark.slow] * slow]

    return pytest.mark.parametrize(
        "case", [pytest.param(c, id=c.name, marks=marks(c)) for c in cases]
    )


class Functions:
    """A case's functions of points and one value of each parameter per row."""

    def __init__(self, case):
        self.case = case
        self.u = pt.tensor("u", shape=(None, case.d))
        self.parameters = [pt.dvector() for _ in case.typical]
        self.dist = case.dist(*self.parameters)

    def _by_row(self, function):
        def call(u, parameters):
            return function(u, *(np.broadcast_to(p, len(u)).copy() for p in parameters))

        return call

    def _plain(self, outputs):
        return self._by_row(numpy_function([self.u, *self.parameters], outputs, random_seed=1))

    def _logp_and_gradient(self, kernel=True):
        if kernel:
            logp = pm.logp(self.dist, self.u)
        else:
            logp = as_copula(self.dist).log_density(Point.from_u(self.u, self.case.d))
        return [
            logp,
            *pt.grad(logp.sum(), [self.u, *self.parameters], disconnected_inputs="ignore"),
        ]

    @cached_property
    def logp_and_gradient(self):
        return self._plain(self._logp_and_gradient())

    @cached_property
    def definition(self):
        """The PyTensor graph, which ``pm.logp`` compiles."""
        return self._plain(self._logp_and_gradient(kernel=False))

    def compiled(self, mode):
        inputs = [self.u, *self.parameters]
        return self._by_row(pm.compile(inputs, self._logp_and_gradient(), mode=mode))

    @cached_property
    def logcdf(self):
        return self._plain(pm.logcdf(self.dist, self.u))

    @cached_property
    def draw(self):
        resized = pm.distributions.shape_utils.change_dist_size(self.dist, self.u.shape[0])
        function = self._plain(resized)
        return lambda parameters: function(np.empty((DRAWS, self.case.d)), parameters)


functions = cache(Functions)


def exact(case, parameters, side):
    cdf = case.build(oracle, *parameters)
    label = f"{case.name} {parameters} {side}"
    return recorded(label, case.points, lambda u: oracle.log_prob(cdf, u, side * case.d))


def assert_accurate(found, expected, parameters):
    error = np.abs(found - expected) / np.maximum(1, np.abs(expected))
    assert error.max() < 1e-9, (parameters, error.argmax(), found[error.argmax()], error.max())


def assert_accurate_with_finite_gradient(case, function):
    for parameters in (case.typical, *case.extremes):
        logp, *gradient = function(case.points, parameters)
        assert_accurate(logp, exact(case, parameters, "="), parameters)
        assert all(np.isfinite(entry).all() for entry in gradient), parameters


def inner_points(case):
    u = np.random.default_rng(0).uniform(0.05, 0.95, (8, case.d))
    # Ranks put points on both diagonals, where formulas tend to change branch.
    u[0], u[1], u[2, :2] = 0.5, 0.25, (0.25, 0.75)
    return u


def assert_agrees_with_the_definition(case, function):
    u = inner_points(case)
    expected = functions(case).definition(u, case.typical)
    for found, wanted in zip(function(u, case.typical), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-8, atol=1e-10)


@over(SMOOTH)
def test_density_matches_mpmath(case):
    assert_accurate_with_finite_gradient(case, functions(case).logp_and_gradient)


@over(SMOOTH, quick=("KhoudrajiClayton", "three-components", "Joe-3d", "rotated-component"))
def test_the_defining_graph_agrees(case):
    assert_accurate_with_finite_gradient(case, functions(case).definition)
    assert_agrees_with_the_definition(case, functions(case).logp_and_gradient)


@over(CASES)
def test_cdf_matches_mpmath(case):
    for parameters in (case.typical, *case.extremes):
        found = functions(case).logcdf(case.points, parameters)
        assert_accurate(found, exact(case, parameters, "<"), parameters)


@over(SMOOTH)
def test_gradient_matches_finite_differences(case):
    function, step = functions(case).logp_and_gradient, 1e-6
    u = inner_points(case)
    settings = [case.typical]
    if case.name.endswith(("Frank", "AliMikhailHaq", "Gaussian")):
        settings.append((0.0, *case.typical[1:]))
    for parameters in settings:
        _, by_u, *by_parameter = function(u, parameters)
        for slope, shift in zip(
            [*by_u.T, *by_parameter], step * np.eye(case.d + len(parameters)), strict=True
        ):
            up, down = (
                function(u + s[: case.d], parameters + s[case.d :])[0] for s in (shift, -shift)
            )
            assert_allclose(slope, (up - down) / (2 * step), rtol=1e-5, atol=1e-7)


@over(CASES)
def test_draws_have_uniform_margins_and_follow_the_cdf(case):
    levels = np.random.default_rng(0).uniform(0.1, 1, (12, case.d))
    # A family's own case has the ends of its range.
    repeats = case.name.startswith("Khoudraji-") and case.d == 2 and "Clayton" not in case.name
    extremes = () if repeats else case.extremes
    for parameters in (case.typical, *extremes):
        draws = functions(case).draw(parameters)
        assert ((draws > 0) & (draws < 1)).all()
        assert stats.kstest(draws, "uniform").pvalue.min() > SIGNIFICANCE, parameters
        counts = (draws[:, None] <= levels).all(axis=-1).sum(axis=0)
        law = stats.binom(DRAWS, np.exp(functions(case).logcdf(levels, parameters)))
        assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > SIGNIFICANCE, parameters


@over([case for case in SMOOTH if case.extremes])
def test_each_row_uses_its_own_parameters(case):
    settings = [case.typical, *case.extremes]
    u = np.tile(case.points[-1], (len(settings), 1))
    logp = functions(case).logp_and_gradient(u, np.transpose(settings))[0]
    assert_accurate(logp, [exact(case, parameters, "=")[-1] for parameters in settings], "by row")


@over(CASES)
@settings(max_examples=12)
@given(data=st.data())
def test_copula_axioms(case, data):
    parameters = data.draw(st.sampled_from([case.typical, *case.extremes]))
    point = st.lists(st.floats(1e-6, 1), min_size=case.d, max_size=case.d)
    low, high = np.sort([data.draw(point), data.draw(point)], axis=0)
    corners = np.indices((2,) * case.d).reshape(case.d, -1).T
    diagonal = np.eye(case.d, dtype=bool)
    u = np.vstack(
        [np.where(diagonal, 0, low), np.where(diagonal, low, 1), np.where(corners, low, high)]
    )
    grounded, margins, box = np.split(
        np.exp(functions(case).logcdf(u, parameters)), [case.d, 2 * case.d]
    )
    assert (grounded == 0).all()
    assert_allclose(margins, low, rtol=1e-9)
    assert box @ (-1) ** corners.sum(axis=1) > -1e-9


def _backends():
    for case in SMOOTH:
        for mode in ("CVM", "NUMBA", "JAX") if PYMC_6 else ("FAST_RUN",):
            # By default the C backend is tested on PyMC 5 alone.
            quick = case.name == "KhoudrajiClayton" and mode != "CVM"
            marks = [pytest.mark.xdist_group(case.name), *[pytest.mark.slow] * (not quick)]
            yield pytest.param(case, mode, id=f"{case.name}-{mode}", marks=marks)


@pytest.mark.costly
@pytest.mark.parametrize(("case", "mode"), list(_backends()))
def test_backends_agree(case, mode):
    if mode == "JAX":
        pytest.importorskip("pymc.sampling.jax")
    compiled = functions(case).compiled(mode)
    assert_accurate_with_finite_gradient(case, compiled)
    assert_agrees_with_the_definition(case, compiled)
