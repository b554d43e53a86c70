from functools import reduce
from itertools import product

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import vectorize_graph
from scipy import special

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.compiler.op import Rowwise
from pymc_liebscher.numerics.convolution import Circuit, log_convolve
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function

RNG = np.random.default_rng(0)


def test_polynomials_multiply_as_in_numpy():
    coefficients = RNG.random((2, 7))
    found = evaluate(log_convolve(pt.log(coefficients), "degree", 2, 7))
    assert_allclose(np.exp(found), reduce(np.convolve, coefficients.T))


@pytest.mark.parametrize("scale", [1, 1e4])
def test_subsets_sum_over_all_assignments(scale):
    logs = scale * RNG.normal(size=(8, 3))
    masks = [
        [sum(1 << j for j in range(3) if owners[j] == k) for k in range(3)]
        for owners in product(range(3), repeat=3)
    ]
    expected = special.logsumexp(logs[masks, range(3)].sum(axis=1))
    found = evaluate(log_convolve(pt.constant(logs), "subset", 8, 3, last_only=True))
    assert_allclose(found, [expected])


@pytest.mark.costly
@pytest.mark.parametrize(
    "circuit", [Circuit("degree", 2, 5, False), Circuit("subset", 32, 3, False)]
)
def test_kernel_and_graph_agree_to_the_second_derivative(circuit):
    stack = pt.tensor(shape=(circuit.length, circuit.count, 4))

    def derivatives(value):
        slope = pt.grad(pt.sin(value).sum(), stack)
        return [value, slope, pt.grad((slope**2).sum(), stack)]

    def convolved(stacked):
        return log_convolve(stacked, circuit.kind, circuit.length, circuit.count)

    def of_one_row(entries):
        return convolved(pt.stack([pt.stack(row) for row in entries]))

    entries = [[stack[i, k] for k in range(circuit.count)] for i in range(circuit.length)]
    assert isinstance(rowwise(of_one_row, entries).owner.op, Rowwise)
    kernel, graph = rowwise(of_one_row, entries).T, convolved(stack)
    function = numpy_function([stack], derivatives(kernel) + derivatives(graph))
    # The wider columns leave the range in which the kernel sums on the linear scale.
    results = function(RNG.normal(size=stack.type.shape) * [1, 30, 300, 3000])
    for found, expected in zip(results[:3], results[3:], strict=True):
        assert_allclose(found, expected, rtol=1e-8, atol=1e-9)


def test_vectorising_adds_leading_axes():
    stack, logs = pt.dmatrix(), RNG.normal(size=(5, 2, 3))
    single = log_convolve(stack, "degree", 2, 3)
    found = evaluate(vectorize_graph(single, {stack: pt.constant(logs)}))
    assert_allclose(found, list(map(numpy_function([stack], single), logs)))


@pytest.mark.costly
def test_the_default_backend_runs_the_kernel_and_its_gradient():
    stack, logs = pt.dtensor3(), RNG.normal(size=(4, 3, 5))
    value = log_convolve(stack, "subset", 4, 3)
    outputs = [value, pt.grad(value.sum(), stack)]
    found, expected = pytensor.function([stack], outputs), numpy_function([stack], outputs)
    for a, b in zip(found(logs), expected(logs), strict=True):
        assert_allclose(a, b)
