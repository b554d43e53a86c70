"""The Op under Numba, whose code hands the arrays to the machine."""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit

from pymc_liebscher.compiler.call import Call
from pymc_liebscher.compiler.machine import ARRAY_WORDS, WIDTH, machine
from pymc_liebscher.compiler.program import Program, program_of
from pymc_liebscher.numerics.source import source_key
from pymc_liebscher.numerics.threads import one_at_a_time

# Numba's code finds a program by a symbol, so that it can be cached on disk. Numba never unloads
# code, so a program must stay too. Models that differ only in data or priors share theirs.
_linked: dict[str, Program] = {}


@one_at_a_time()
def numba_form(call: Call) -> tuple[Callable, str]:
    """Return the Numba function of a call, and its key for the cache."""
    key = str(source_key("compiler/*.py", variant=call))
    symbol = f"liebscher_{key}"
    if symbol not in _linked:
        program = program_of(call)
        program.emit()
        llvm.add_symbol("liebscher_run", machine().library.address("run"))
        llvm.add_symbol(symbol, program.address)
        _linked[symbol] = program
    names = {"__name__": __name__, "np": np, "run": _runner(symbol)}
    function = compile_numba_function_src(_linked[symbol].source, "rowwise", names)
    return numba_njit(function, fastmath=False), key


def _runner(symbol: str) -> Callable:
    """Return what ``Machine.run`` does, for Numba's code."""
    word = ir.IntType(64)

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        table, arrays = [arguments[0], word(-WIDTH)], cgutils.unpack_tuple(builder, arguments[1])
        for kind, value in zip(signature.args[1], arrays, strict=True):
            array = context.make_array(kind)(context, builder, value)
            strides = cgutils.unpack_tuple(builder, array.strides)
            table += [builder.ptrtoint(array.data, word), *strides, *[word(0)] * 3][:ARRAY_WORDS]
        place = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, table))
        prototype = ir.FunctionType(ir.VoidType(), [word, word])
        run = cgutils.get_or_insert_function(builder.module, prototype, "liebscher_run")
        code = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        builder.call(run, [builder.ptrtoint(code, word), builder.ptrtoint(place, word)])
        return context.get_dummy_value()

    @intrinsic
    def run(typing_context: Any, rows: Any, arrays: Any) -> Any:
        return numba.void(numba.int64, arrays), generate

    return run
