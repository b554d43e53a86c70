"""What one Op asks of a formula: the shapes of its inputs, and which outputs it wants."""

from collections.abc import Sequence
from typing import NamedTuple

import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler.tracing import Formula

# For each batch axis of an input, whether it is broadcast; None if all rows share the input.
Pattern = tuple[bool, ...] | None

_MISFIT = "The data and the parameters differ in their number of rows."


class Output(NamedTuple):
    """A result of the formula, or the gradient by an input; by row, or summed over the rows."""

    number: int
    is_gradient: bool = False
    summed: bool = False


class Call(NamedTuple):
    """Takes the formula's inputs, and then a weight for each of its results in ``weighted``.

    A gradient is that of the weighted sum of those results. Batch axes come before an array's own
    (core) axes, and an input that all rows share has none.
    """

    formula: Formula
    patterns: tuple[Pattern, ...]
    outputs: tuple[Output, ...]
    weighted: tuple[int, ...] = ()

    @property
    def ndim(self) -> int:
        return max(len(pattern or ()) for pattern in self.patterns)

    @property
    def input_cores(self) -> list[tuple[int, ...]]:
        weights = [self.formula.results[number] for number in self.weighted]
        return [registers.shape for registers in (*self.formula.registers, *weights)]

    def core(self, output: Output) -> tuple[int, ...]:
        formula = self.formula
        return (formula.registers if output.is_gradient else formula.results)[output.number].shape

    def spanning(self, axis: int) -> list[int]:
        """Return the inputs that have the full length of a batch axis."""
        return [i for i, pattern in enumerate(self.patterns) if pattern and not pattern[axis]]

    def source(self, memory: int) -> str:
        """Return a function that flattens the batch axes, allocates, and calls ``run``.

        It runs in Python and compiles under Numba alike.
        """
        inputs, lines, ndim = [f"x{i}" for i in range(len(self.patterns))], [], self.ndim
        for axis in range(ndim):
            first, *others = [f"x{i}.shape[{axis}]" for i in self.spanning(axis)] or ["1"]
            lines.append(f"n{axis} = {first}")
            lines += [f"if {other} != n{axis}: raise ValueError({_MISFIT!r})" for other in others]
        batch = "".join(f"n{axis}, " for axis in range(ndim))
        lines.append(f"rows = {' * '.join(f'n{axis}' for axis in range(ndim)) or 1}")
        arrays, results = list(inputs), []
        for i, (pattern, core) in enumerate(zip(self.patterns, self.input_cores, strict=True)):
            if pattern is not None and ndim > 1:
                whole = f"np.broadcast_to(x{i}, ({batch}) + {core})" if any(pattern) else f"x{i}"
                arrays[i] = f"np.ascontiguousarray({whole}).reshape((rows,) + {core})"
        for j, output in enumerate(self.outputs):
            by_row, core = ndim > 0 and not output.summed, self.core(output)
            lines.append(f"y{j} = np.empty({'(rows,) + ' * by_row}{core})")
            arrays.append(f"y{j}")
            results.append(f"y{j}" + f".reshape(({batch}) + {core})" * (by_row and ndim > 1))
        lines.append(f"run(rows, (np.empty({memory}), {', '.join(arrays)}))")
        lines.append(f"return {', '.join(results)}")
        return "\n    ".join([f"def rowwise({', '.join(inputs)}):", *lines])

    def graph(self, inputs: Sequence[TensorVariable]) -> list[TensorVariable]:
        """Return the outputs from the formula's graph, which is their definition."""
        formula, count = self.formula, len(self.formula.inputs)
        zeros = pt.zeros(()) + sum(
            pt.zeros_like(x[(..., *[0] * (x.ndim - self.ndim))])
            for x, pattern in zip(inputs, self.patterns, strict=True)
            if pattern is not None
        )

        def spread(tensor: TensorVariable, core_ndim: int) -> TensorVariable:
            return pt.second(pt.shape_padright(zeros, core_ndim), tensor)

        given = list(inputs[:count])
        for output in self.outputs:
            if output.is_gradient and not output.summed:
                given[output.number] = spread(given[output.number], len(self.core(output)))
        free = [tensor.type() for tensor in given]
        typed = {old: new.astype(old.dtype) for old, new in zip(formula.inputs, free, strict=True)}
        results = vectorize_graph(list(formula.outputs), typed)
        pairs = zip(results, formula.results, strict=True)
        results = [spread(y.astype("float64"), registers.ndim) for y, registers in pairs]
        weights = {
            results[number]: pt.second(results[number], weight)
            for number, weight in zip(self.weighted, inputs[count:], strict=True)
        }
        slopes = pulled_back(weights, free) if weights else []
        outputs = []
        for output in self.outputs:
            y = (slopes if output.is_gradient else results)[output.number]
            extra = tuple(range(y.ndim - len(self.core(output))))
            outputs.append(y.sum(extra) if output.summed and extra else y)
        return graph_replace(outputs, dict(zip(free, given, strict=True)), strict=False)


def pulled_back(weights: dict, inputs: list[TensorVariable]) -> list[TensorVariable]:
    return pt.grad(None, inputs, known_grads=weights, disconnected_inputs="ignore")
