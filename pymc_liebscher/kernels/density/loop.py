"""The loop over rows that surrounds a formula, compiled by Numba and cached on disk."""

from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor import config
from pytensor.link.numba.cache import compile_numba_function_src

from pymc_liebscher.kernels.density.khoudraji import log_density, with_logarithms
from pymc_liebscher.kernels.density.vector import (
    DOUBLE,
    FLOATS,
    INDEX,
    INTEGERS,
    LANES,
    Mask,
    Vector,
    splat,
)
from pymc_liebscher.numerics.source import source_key


class Output(NamedTuple):
    """The log-density, or its derivative by the input at ``wrt``; by row, or summed over rows."""

    wrt: int | None = None
    summed: bool = False


class Variant(NamedTuple):
    """All that a compiled kernel depends on."""

    family: str
    # Of each input: 0 for a scalar, 1 for a value per row.
    ndims: tuple[int, ...]
    outputs: tuple[Output, ...]
    # Whether u stands in the places of x and log x, and the kernel takes the logarithms.
    given_u: bool = False


class _Block:
    """Loads and stores for the LANES rows from ``start``, of which the last may not exist."""

    def __init__(self, builder: ir.IRBuilder, start: ir.Value, rows: ir.Value) -> None:
        self.builder, self.start = builder, start
        left = builder.sub(rows, start)
        self.full = builder.icmp_signed(">=", left, INDEX(LANES))
        self.count = builder.select(self.full, INDEX(LANES), left)
        lanes = ir.Constant(INTEGERS, list(range(LANES)))
        self.exists = Mask(builder, builder.icmp_signed("<", lanes, splat(builder, left)))

    def _copy(self, array: Any, move: Callable[[ir.Value, ir.Value], None], buffer: Any) -> None:
        builder = self.builder
        stride = builder.extract_value(array.strides, 0)
        lanes = builder.bitcast(buffer, DOUBLE.as_pointer())
        with cgutils.for_range(builder, self.count) as loop:
            offset = builder.mul(builder.add(self.start, loop.index), stride)
            move(cgutils.pointer_add(builder, array.data, offset), builder.gep(lanes, [loop.index]))

    def _address(self, array: Any) -> ir.Value:
        return self.builder.bitcast(self.builder.gep(array.data, [self.start]), FLOATS.as_pointer())

    def load(self, array: Any) -> Vector:
        builder = self.builder
        buffer = cgutils.alloca_once(builder, FLOATS)
        dense = builder.icmp_signed("==", builder.extract_value(array.strides, 0), INDEX(8))
        direct = builder.and_(self.full, dense)
        with builder.if_then(builder.not_(direct), likely=False):
            builder.store(FLOATS(None), buffer)
            self._copy(array, lambda row, lane: builder.store(builder.load(row), lane), buffer)
        source = builder.select(direct, self._address(array), buffer)
        return Vector(builder, builder.load(source, align=1))

    def store(self, vector: Vector, array: Any) -> None:
        builder = self.builder
        buffer = cgutils.alloca_once(builder, FLOATS)
        builder.store(
            vector.register, builder.select(self.full, self._address(array), buffer), align=8
        )
        with builder.if_then(builder.not_(self.full), likely=False):
            self._copy(array, lambda row, lane: builder.store(builder.load(lane), row), buffer)


def _write_loop(
    builder: ir.IRBuilder,
    variant: Variant,
    rows: ir.Value,
    inputs: list[tuple[Any, bool]],
    outputs: list[tuple[Any, Output]],
) -> None:
    scalars = [None if by_row else splat(builder, builder.load(a.data)) for a, by_row in inputs]
    totals = [cgutils.alloca_once_value(builder, FLOATS(None)) for _ in outputs]
    with cgutils.for_range_slice(builder, INDEX(0), rows, INDEX(LANES)) as (start, _):
        block = _Block(builder, start, rows)
        vectors = [
            block.load(array) if by_row else Vector(builder, scalar)
            for (array, by_row), scalar in zip(inputs, scalars, strict=True)
        ]
        result = log_density(
            variant.family, with_logarithms(vectors) if variant.given_u else vectors
        )
        for (array, output), total in zip(outputs, totals, strict=True):
            vector = result.value
            if output.wrt is not None:
                vector = result.slopes[output.wrt]
            if output.summed:
                so_far = Vector(builder, builder.load(total))
                builder.store(block.exists.select(so_far + vector, so_far).register, total)
            else:
                block.store(vector, array)
    for (array, output), total in zip(outputs, totals, strict=True):
        if output.summed:
            lanes = (builder.extract_element(builder.load(total), INDEX(j)) for j in range(LANES))
            builder.store(reduce(builder.fadd, lanes), array.data)


def _filler(variant: Variant) -> Callable:
    """Return ``fill(rows, inputs, outputs)``, for Numba code to call with tuples of arrays."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        sources, targets = (
            [
                context.make_array(kind)(context, builder, value)
                for kind, value in zip(kinds, cgutils.unpack_tuple(builder, values), strict=True)
            ]
            for kinds, values in zip(signature.args[1:], arguments[1:], strict=True)
        )
        by_row = [kind.ndim == 1 for kind in signature.args[1]]
        _write_loop(
            builder,
            variant,
            arguments[0],
            list(zip(sources, by_row, strict=True)),
            list(zip(targets, variant.outputs, strict=True)),
        )
        return context.get_dummy_value()

    @intrinsic
    def fill(typing_context: Any, rows: Any, sources: Any, targets: Any) -> Any:
        return numba.void(numba.int64, sources, targets), generate

    return fill


def cache_key(variant: Variant) -> str:
    return str(source_key("kernels/density/*.py", variant=variant))


@cache
def compile_kernel(variant: Variant) -> Callable:
    """Compile a function of scalars and equally long vectors."""
    ndims, outputs = variant.ndims, variant.outputs
    inputs = ", ".join(f"input_{i}" for i in range(len(ndims)))
    lengths = [f"input_{i}.shape[0]" for i, ndim in enumerate(ndims) if ndim]
    allocations = ", ".join("np.empty(())" if out.summed else "np.empty(rows)" for out in outputs)
    source = f"""
def copula_log_density({inputs}):
    rows = {lengths[0]}
    if not rows == {" == ".join(lengths)}:
        raise ValueError("The data and the copula's parameters differ in their number of rows.")
    outputs = ({allocations},)
    fill(rows, ({inputs}), outputs)
    return outputs{"[0]" if len(outputs) == 1 else ""}
"""
    function = compile_numba_function_src(
        source,
        "copula_log_density",
        {"__name__": __name__, "np": np, "fill": _filler(variant)},
        cache_key=cache_key(variant),
    )
    signature = tuple(
        numba.types.Array(numba.float64, ndim, "A", readonly=True, aligned=False) for ndim in ndims
    )
    on_disk = config.numba__cache
    return numba.njit(signature, cache=on_disk, no_cfunc_wrapper=True)(function)
