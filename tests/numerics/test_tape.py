"""A tape against the graph that it was recorded from, which PyTensor differentiates itself."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.gradient import disconnected_grad
from pytensor.graph.replace import vectorize_graph

from pymc_liebscher.numerics.tape.op import Formula, Replay
from pymc_liebscher.numerics.tape.tracing import trace
from tests.helpers import evaluate, numpy_function


@dataclass
class Traced(Formula):
    """A function of a shared s and of a row's a and b."""

    function: object
    sizes = 1, 2

    def graph(self, shared, rows):
        return self.function(shared[0], rows[..., 0], rows[..., 1])[..., None]

    def record(self, recorder, shared, row):
        inputs = {pt.tensor(shape=(1,)): shared, pt.tensor(shape=(2,)): row}
        return trace(recorder, self.graph(*inputs), inputs)


def smooth(s, a, b):
    return pt.log1p(pt.exp(s) * a) / (b + pt.sqrt(s))


UNARY = "exp log log1p expm1 sqrt erf erfc sin cos tanh arctan reciprocal square"
SIGNED = "abs neg sign sigmoid softplus"
FUNCTIONS = {
    **{name: lambda s, a, b, f=name: getattr(pt, f)(s * a) - b for name in UNARY.split()},
    **{name: lambda s, a, b, f=name: s * getattr(pt, f)(a - b) for name in SIGNED.split()},
    "smooth": smooth,
    "power": lambda s, a, b: a**b + s**a + b**-2 + a**2 + a**1 + b**0,
    "extremes": lambda s, a, b: s * pt.maximum(a, b) + pt.minimum(a, b) + pt.clip(a, 0.5, b + 0.5),
    "order": lambda s, a, b: s * (a < b) + a * (a <= b) + b * (a > b) + s * a * (a >= b),
    "equality": lambda s, a, b: s * pt.eq(a, b) + a * pt.neq(a, b),
    "logic": lambda s, a, b: pt.switch(((a < 1) & ~(b < 1)) | (a > 1.5), s * a, b),
    "same operand": lambda s, a, b: a * a + (b - b) + a / a + (s + s),
    "held": lambda s, a, b: disconnected_grad(s * a) * b,
    "sum": lambda s, a, b: s * pt.cumsum(pt.stack([a, b, a * b]), axis=0)[[2, 1]].sum(axis=0),
    "no row": lambda s, a, b: pt.second(a, pt.exp(s)),
}
SHARED, ROWS = pt.tensor(shape=(1,)), pt.tensor(shape=(None, 2))


def values(count):
    rows = np.random.default_rng(0).uniform(0.1, 2, (count, 2))
    rows[:1] = 0.75
    return np.array([0.7]), rows


def with_gradient(results):
    cost = pt.sin(results).sum()
    return [results, *pt.grad(cost, [SHARED, ROWS], disconnected_inputs="ignore")]


def assert_like_the_graph(formula, outputs, arguments):
    both = [*outputs(formula(SHARED, ROWS)), *outputs(formula.graph(SHARED, ROWS))]
    results = numpy_function([SHARED, ROWS], both)(*arguments)
    for found, expected in zip(results, results[len(results) // 2 :], strict=False):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-13, strict=True)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_operation_and_its_gradient(name):
    assert_like_the_graph(Traced(FUNCTIONS[name]), with_gradient, values(20))


@pytest.mark.parametrize("count", [0, 1, 127, 128, 129, 1000])
def test_any_number_of_rows(count):
    assert_like_the_graph(Traced(smooth), with_gradient, values(count))


def test_second_derivatives():
    def curvature(results):
        return with_gradient(with_gradient(results)[2])

    assert_like_the_graph(Traced(smooth), curvature, values(5))


def test_a_branch_not_taken_leaves_the_gradient_finite():
    formula = Traced(lambda s, a, b: pt.switch(a > 0, s * pt.log(a) / a, b))
    outputs = numpy_function([SHARED, ROWS], with_gradient(formula(SHARED, ROWS)))
    _, by_shared, by_row = outputs([2.0], [[0.0, 3.0]])
    np.testing.assert_allclose([*by_shared, *by_row[0]], [0, 0, np.cos(3)])


@pytest.mark.parametrize("extreme", [pt.maximum, pt.minimum])
def test_nan_is_not_lost(extreme):
    formula = Traced(lambda s, a, b: extreme(a, b))
    assert np.isnan(evaluate(formula(pt.zeros(1), pt.constant([[np.nan, 1], [1, np.nan]])))).all()


@pytest.mark.parametrize(
    ("function", "sign"),
    [
        (lambda a: pt.log(1 + a), 1),
        (lambda a: pt.log(a + 1), 1),
        (lambda a: pt.log(1 - a), -1),
        (lambda a: pt.log(1 + 2 * a - a), 1),
        (lambda a: pt.exp(a) - 1, 1),
        (lambda a: 1 - pt.exp(a), -1),
    ],
)
def test_naive_logs_and_exponentials_keep_their_precision(function, sign):
    formula = Traced(lambda s, a, b: function(a))
    found = evaluate(formula(pt.zeros(1), pt.constant([1e-30, 0.0])))
    np.testing.assert_allclose(found, [sign * 1e-30])


@pytest.mark.parametrize(
    "function",
    [
        lambda s, a, b: pt.gammaln(a),
        lambda s, a, b: a.astype("int64") * s,
        lambda s, a, b: a * pt.dscalar(),
        lambda s, a, b: a * pytensor.shared(2.0),
    ],
    ids=["special function", "rounding", "free variable", "shared variable"],
)
def test_what_the_machine_cannot_do_is_not_recorded(function):
    assert not Traced(function).recordable


def test_a_tape_has_a_limit():
    formula = Traced(smooth)
    formula.max_size = 8
    assert not formula.recordable


@pytest.mark.parametrize("batched", [(), (3,)], ids=["rows", "shared too"])
def test_vectorising(batched):
    formula, rng = Traced(smooth), np.random.default_rng(0)
    new = {SHARED: pt.constant(rng.random((*batched, 1))), ROWS: pt.constant(rng.random((3, 5, 2)))}
    found = evaluate(vectorize_graph(with_gradient(formula(SHARED, ROWS)), new))
    expected = evaluate(vectorize_graph(with_gradient(formula.graph(SHARED, ROWS)), new))
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(a, b, strict=True)


@pytest.mark.parametrize(("cost", "replays"), [(pt.sum, 1), (lambda y: pt.sin(y).sum(), 2)])
def test_value_and_gradient_share_a_replay_unless_one_needs_the_other(cost, replays):
    formula = Traced(smooth)

    def outputs(results):
        return [cost(results), pt.grad(cost(results), SHARED)]

    with pytensor.config.change_flags(cxx=""):
        mode = Mode(linker="py", optimizer="fast_run")
        function = pytensor.function([SHARED, ROWS], outputs(formula(SHARED, ROWS)), mode=mode)
    assert sum(isinstance(n.op, Replay) for n in function.maker.fgraph.apply_nodes) == replays
    expected = numpy_function([SHARED, ROWS], outputs(formula.graph(SHARED, ROWS)))(*values(5))
    np.testing.assert_allclose(np.hstack(function(*values(5))), np.hstack(expected))


def test_a_graph_with_a_tape_can_be_sent_to_another_process():
    results = Traced(smooth)(*map(pt.constant, values(5)))
    np.testing.assert_array_equal(evaluate(pickle.loads(pickle.dumps(results))), evaluate(results))
