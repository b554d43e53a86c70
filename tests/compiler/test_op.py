"""The Op inside PyTensor: shapes, rewrites, derivatives and backends."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

import pymc_liebscher as pml
from pymc_liebscher.compiler.op import Rowwise
from pymc_liebscher.core.compiled import log_density
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.distributions.variable import as_copula
from tests.compare import assert_allclose
from tests.helpers import numpy_function

U = np.random.default_rng(0).uniform(size=(67, 2))


def graph(copula, point):
    return copula.log_density(point)


def kernels(outputs):
    nodes = {variable.owner for variable in ancestors(outputs)} - {None}
    return [node.op for node in nodes if isinstance(node.op, Rowwise)]


def density(method, theta, p, q, u=U):
    copula = as_copula(pml.KhoudrajiClayton.dist(theta, p, q))
    return method(copula, Point.from_u(u, 2))


def assert_same(actual, expected):
    for a, b in zip(actual, expected, strict=True):
        assert_allclose(a, b, rtol=1e-9, atol=1e-11, strict=True)


@pytest.mark.parametrize(
    ("theta_shape", "p_shape", "u"),
    [((), (), U[0]), ((1, 1), (), U[0]), ((len(U),), (1,), U), ((3, 1), (len(U),), U)],
)
def test_broadcasts_like_the_graph(theta_shape, p_shape, u):
    theta, p = (pt.tensor(shape=shape) for shape in (theta_shape, p_shape))
    rng = np.random.default_rng(1)
    values = rng.uniform(1, 5, theta_shape), rng.uniform(size=p_shape)
    results = []
    for method in (log_density, graph):
        logp = density(method, theta, p, 0.8, u)
        outputs = [logp, logp.shape, *pt.grad(pt.sin(logp).sum(), [theta, p])]
        results.append(numpy_function([theta, p], outputs)(*values))
    assert_same(*results)


@pytest.mark.costly
def test_second_derivatives_reach_parameters_and_point():
    z = pt.tensor(shape=(5,))
    results = []
    for method in (log_density, graph):
        point = Point(Coordinate.from_log_x(z[j] + U[:, j]) for j in range(2))
        copula = as_copula(pml.Khoudraji.dist(pml.GumbelBarnett.dist(z[2]), z[3:]))
        gradient = pt.grad(method(copula, point).sum(), z)
        curvature = pt.grad((gradient * np.arange(1, 6)).sum(), z)
        results.append(numpy_function([z], [gradient, curvature])([0.1, -0.2, 0.7, 0.3, 0.8]))
    assert_same(*results)


def test_vectorize_graph_and_pickle():
    theta, thetas = pt.dscalar(), pt.dvector()
    logp = density(log_density, theta, 0.3, 0.8)
    outputs = [logp, pt.grad(logp.sum(), theta)]
    batched = vectorize_graph(outputs, {theta: thetas})
    assert kernels(batched[:1])
    thetas, batched = pickle.loads(pickle.dumps((thetas, batched)))
    one_by_one = map(numpy_function([theta], outputs), [2.0, 7.0])
    expected = map(np.array, zip(*one_by_one, strict=True))
    assert_same(numpy_function([thetas], batched)([2.0, 7.0]), expected)


@pytest.mark.costly
@pytest.mark.parametrize("mutable", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_model_makes_one_pass(mutable):
    with pm.Model() as model:
        theta, p = pm.Flat("theta"), pm.Flat("p")
        pml.KhoudrajiClayton("u", theta, p, 0.8, observed=pm.Data("data", U) if mutable else U)
    function = model.logp_dlogp_function(ravel_inputs=True)._pytensor_function
    (op,) = kernels(function.maker.fgraph.outputs)
    assert sum(output.is_gradient for output in op.call.outputs) == 2
    assert mutable or all(output.summed for output in op.call.outputs)

    z = pt.dvector()
    logp = density(graph, z[0], z[1], 0.8).sum()
    expected = numpy_function([z], [logp, pt.grad(logp, z)])([3.0, 0.4])
    assert_same(function(np.array([3.0, 0.4])), expected)
    assert_same(pickle.loads(pickle.dumps(function))(np.array([3.0, 0.4])), expected)
    assert function(np.array([-3.0, 0.4]))[0] == function(np.array([3.0, 1.4]))[0] == -np.inf


@pytest.mark.costly
@pytest.mark.parametrize("mode", ["NUMBA", pytest.param("JAX", marks=pytest.mark.slow)])
def test_backends_agree(mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    theta, weight = pt.dscalar(), pt.dscalar()
    logp = density(log_density, theta, 0.3, 0.8)
    # As in a mixture, the weight of each row depends on its value.
    cost = pt.logaddexp(logp, weight).sum()
    outputs = [logp.sum(), cost, pt.grad(cost, theta)]
    function = pytensor.function([theta, weight], outputs, mode=mode)
    assert kernels(function.maker.fgraph.outputs)
    assert_same(function(3.0, 0.5), numpy_function([theta, weight], outputs)(3.0, 0.5))
