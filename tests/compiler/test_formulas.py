"""Compiled formulas against their graphs, which PyTensor differentiates itself."""

import gc
import logging
import pickle
import weakref

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import disconnected_grad
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import applys_between

from pymc_liebscher.compiler import numpy_rows, program, rowwise, tracing
from pymc_liebscher.compiler.machine import WIDTH
from pymc_liebscher.compiler.op import Rowwise
from pymc_liebscher.compiler.tape import UnrecordableError
from pymc_liebscher.numerics.logspace import softplus
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import evaluate, numpy_function


def smooth(s, a, b):
    return pt.log1p(pt.exp(s) * a) / (b + pt.sqrt(s))


def branching(s, a, b):
    inner = pt.switch(b > 1, pt.exp(pt.exp(b) * s), pt.log(pt.log1p(a * s)) * pt.expm1(b))
    return pt.switch(a > 1, inner * pt.log(a), pt.exp(-a / s) + smooth(s, a, b))


UNARY = "exp log log1p expm1 sqrt erf erfc sin cos tan sinh cosh arctan gammaln reciprocal square"
SIGNED = "abs neg sign sigmoid softplus tanh arcsinh floor ceil"
FUNCTIONS = {
    **{name: lambda s, a, b, f=name: getattr(pt, f)(s * a) - b for name in UNARY.split()},
    **{name: lambda s, a, b, f=name: s * getattr(pt, f)(a - b) for name in SIGNED.split()},
    "branching": branching,
    "power": lambda s, a, b: a**b + s**a + b**-2 + a**2 + a**1.5 + b**0 + (-a) ** 11,
    "extremes": lambda s, a, b: s * pt.maximum(a, 1) + pt.minimum(b, 1) + pt.clip(a, 0.5, b + 0.5),
    "order": lambda s, a, b: s * (a < b) + a * (a <= b) + b * (a > b) + s * a * (a >= b),
    "equality": lambda s, a, b: s * pt.eq(a, b) + a * pt.neq(a, b),
    "logic": lambda s, a, b: pt.switch(((a < 1) & ~(b < 1)) | (a > 1.5), s * a, b),
    "same operand": lambda s, a, b: a * a + (b - b) + a / a + (s + s),
    "held": lambda s, a, b: disconnected_grad(s * a) * b,
    "sum": lambda s, a, b: s * pt.cumsum(pt.stack([a, b, a * b]), axis=0)[[2, 1]].sum(axis=0),
    "logaddexp": lambda s, a, b: pt.logaddexp(s * a, b) + pt.logsumexp(pt.stack([a, b]), axis=0),
    "no row": lambda s, a, b: pt.second(a, pt.exp(s)),
    "rounding": lambda s, a, b: (3 * a - b).astype("int64") * s,
    "cut out": lambda s, a, b: pt.exp(pt.i0(s * a) + pt.i0(b)) * s,
}
ARGUMENTS = pt.dscalar(), pt.dvector(), pt.dvector()


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.DEBUG, "pymc_liebscher.compiler")
    return caplog


def is_compiled(result):
    return any(isinstance(node.op, Rowwise) for node in applys_between([], [result]))


def values(count):
    rows = np.random.default_rng(0).uniform(0.1, 2, (count, 2))
    rows[:1] = 0.75
    return 0.7, rows[:, 0], rows[::-1, 1].copy()[::-1]


def with_gradient(results):
    cost = pt.sin(results).sum()
    return [results, *pt.grad(cost, ARGUMENTS, disconnected_inputs="ignore")]


def assert_like_the_graph(function, outputs, *argument_lists):
    both = [*outputs(rowwise(function, *ARGUMENTS)), *outputs(function(*ARGUMENTS))]
    compute = numpy_function(ARGUMENTS, both)
    for results in (compute(*arguments) for arguments in argument_lists):
        for found, expected in zip(results, results[len(results) // 2 :], strict=False):
            assert_allclose(found, expected, rtol=1e-10, atol=1e-13, strict=True)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_operation_and_its_gradient(name, log):
    assert_like_the_graph(FUNCTIONS[name], with_gradient, values(20))
    told = "The formula <lambda> is compiled, but leaves to PyTensor: I0."
    assert log.messages == [told] * (name == "cut out")


def test_any_number_of_rows():
    counts = [0, 1, WIDTH - 1, WIDTH, WIDTH + 1, 1000]
    assert_like_the_graph(branching, with_gradient, *map(values, counts))


def test_native_code_and_skipped_branches_change_no_bit(monkeypatch):
    function = numpy_function(ARGUMENTS, with_gradient(rowwise(branching, *ARGUMENTS)))
    s, a, b = values(1000)
    replayed = function(s, a, b)
    monkeypatch.setattr(program, "_ROWS_BEFORE_EMITTING", 0)
    for found, expected in zip(function(s, a, b), replayed, strict=True):
        assert_array_equal(found, expected)
    order = np.lexsort([b > 1, a > 1])
    value, _, by_a, _ = function(s, a[order], b[order])
    assert_array_equal([value, by_a], [replayed[0][order], replayed[2][order]])


@pytest.mark.parametrize("native", [False, True])
def test_a_function_of_arrays(native):
    function = numpy_rows(branching, [False, True, True], [0, 2], native=native)
    result = branching(*ARGUMENTS)
    outputs = [result, *pt.grad(result.sum(), ARGUMENTS[::2])]
    expected = numpy_function(ARGUMENTS, outputs)(*values(50))
    assert_allclose(np.hstack(function(*values(50))), np.hstack(expected), rtol=1e-11)


def test_second_derivatives():
    def curvature(results):
        return with_gradient(with_gradient(results)[2])

    assert_like_the_graph(smooth, curvature, values(5))


def test_a_branch_not_taken_leaves_the_gradient_finite():
    result = rowwise(lambda s, a, b: pt.switch(a > 0, s * pt.log(a) / a, b), *ARGUMENTS)
    _, *slopes = numpy_function(ARGUMENTS, with_gradient(result))(2.0, [0.0], [3.0])
    assert_allclose(np.hstack(slopes), [0, 0, np.cos(3)])


@pytest.mark.parametrize("extreme", [pt.maximum, pt.minimum])
def test_nan_is_not_lost(extreme):
    a, b = pt.constant([np.nan, 1]), pt.constant([1, np.nan])
    assert np.isnan(evaluate(rowwise(extreme, a, b))).all()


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
    found = evaluate(rowwise(function, pt.constant(np.array([1e-30]))))
    assert_allclose(found, [sign * 1e-30])


def test_a_variable_from_outside_stays_live():
    outside = pytensor.shared(2.0)
    function = numpy_function([], rowwise(lambda a: a * outside, pt.constant([1.0, 2.0])))
    outside.set_value(3.0)
    assert function().tolist() == [3, 6]


def test_a_formula_past_the_limit_stays_a_graph(monkeypatch, log):
    def long(s, a, b):
        return smooth(s, smooth(s, a, b), b)

    monkeypatch.setattr(tracing, "MAX_STEPS", 8)
    assert_like_the_graph(long, with_gradient, values(3))
    assert "long stays a graph, because it has more than 8 steps" in log.text


def test_an_unknown_operation_is_named_each_time(log):
    def median(*arguments):
        return pt.sort(pt.stack(pt.broadcast_arrays(*arguments)), axis=0)[1]

    for count in (1, 2):
        assert not is_compiled(rowwise(median, *ARGUMENTS))
        assert log.text.count("stays a graph, because the tape has no operation SortOp") == count


def test_the_switch(monkeypatch, log):
    assert is_compiled(rowwise(smooth, *ARGUMENTS))
    monkeypatch.setenv("PYMC_LIEBSCHER_DISABLE_COMPILER", "1")
    assert not is_compiled(rowwise(smooth, *ARGUMENTS))
    assert "smooth stays a graph, because PYMC_LIEBSCHER_DISABLE_COMPILER is set" in log.text
    with pytest.raises(UnrecordableError):
        numpy_rows(smooth, [False, True, True])
    monkeypatch.setenv("PYMC_LIEBSCHER_DISABLE_COMPILER", "off")
    with pytest.raises(ValueError, match="must be 0 or 1, got 'off'"):
        rowwise(smooth, *ARGUMENTS)


def test_single_precision_is_compiled_and_keeps_its_type(log):
    def function(s, a, b):
        return smooth(s, a, pt.sqrt(b.astype("float64")).astype("float32"))

    with pytensor.config.change_flags(floatX="float32"):
        arguments = pt.scalar(), pt.vector(), pt.vector()
        both = [rowwise(function, *arguments), function(*arguments)]
        slopes = [pt.grad(result.sum(), arguments[0]) for result in both]
        results = numpy_function(arguments, both + slopes)(*map(np.float32, values(20)))
    assert not log.messages
    assert_allclose(*results[:2], rtol=1e-5, strict=True)
    assert_allclose(*results[2:], rtol=1e-5)


def test_notes_do_not_keep_a_dropped_graph():
    z = pt.dvector()
    result, dropped = softplus(softplus(z)), weakref.ref(z)
    del z, result
    gc.collect()
    assert dropped() is None


def test_arrays_of_any_layout():
    table = np.random.default_rng(0).random((2, 100))
    frozen = np.broadcast_to(0.5, 50)
    function = numpy_rows(lambda a, b: a * b, [True, True])
    for a, b in [(table[0, ::-2], frozen), (table.T.copy()[:50, 1], table[1, 50:])]:
        assert_array_equal(function(a, b), a * b)


@pytest.mark.parametrize("batched", [(), (3,)], ids=["rows", "shared too"])
def test_vectorising(batched):
    rng = np.random.default_rng(0)
    arrays = [rng.random(shape) for shape in (batched, (3, 5), (5,))]
    new = dict(zip(ARGUMENTS, map(pt.constant, arrays), strict=True))
    found = evaluate(vectorize_graph(with_gradient(rowwise(smooth, *ARGUMENTS)), new))
    expected = evaluate(vectorize_graph(with_gradient(smooth(*ARGUMENTS)), new))
    for a, b in zip(found, expected, strict=True):
        assert_allclose(a, b, strict=True)


def test_unequal_lengths_are_refused():
    with pytest.raises(ValueError, match="differ in their number of rows"):
        numpy_function(ARGUMENTS, rowwise(smooth, *ARGUMENTS))(1.0, np.ones(3), np.ones(2))


def test_a_compiled_formula_can_be_sent_to_another_process():
    results = rowwise(smooth, *map(pt.constant, values(5)))
    expected = evaluate(results)
    assert_array_equal(evaluate(pickle.loads(pickle.dumps(results))), expected)
