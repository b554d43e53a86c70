"""The polynomial functions, one at a time, against mpmath."""

import ctypes

import llvmlite.binding as llvm
import mpmath as mp
import numpy as np
import pytest
from llvmlite import ir

from pymc_liebscher.kernels.density import elementary, normal
from pymc_liebscher.kernels.density.dual import Dual
from pymc_liebscher.kernels.density.vector import FLOATS, LANES, Vector


def value_and_slope(function, points):
    """Run a function for a generic processor, which also shows that it needs no FMA or AVX."""
    module = ir.Module()
    signature = ir.FunctionType(ir.VoidType(), [FLOATS.as_pointer()] * 2)
    entry = ir.Function(module, signature, "entry")
    builder = ir.IRBuilder(entry.append_basic_block())
    z = Vector(builder, builder.load(entry.args[0], align=8))
    result = function(Dual(z, {0: z.like(1.0)}))
    for vector, target in zip((result.value, result.slopes[0]), entry.args, strict=True):
        builder.store(vector.register, target, align=8)
    builder.ret_void()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine(jit=True)
    with llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine) as engine:
        engine.finalize_object()
        prototype = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
        run = prototype(engine.get_function_address("entry"))
        values = np.resize(points, (len(points) // LANES + 1, LANES))
        slopes = np.empty_like(values)
        for value, slope in zip(values, slopes, strict=True):
            run(value.ctypes.data, slope.ctypes.data)
    return values.ravel()[: len(points)], slopes.ravel()[: len(points)]


def both_signs(points):
    return np.concatenate([points, -points])


def log_normal_cdf(z):
    return mp.log(mp.ncdf(z)) if z < 0 else mp.log1p(-mp.ncdf(-z))


WIDE = np.concatenate([np.geomspace(1e-12, 700, 60), np.linspace(0.005, 3, 60)])
FUNCTIONS = {
    "exp": (elementary.exp, mp.exp, both_signs(WIDE)),
    "expm1": (elementary.expm1, mp.expm1, np.concatenate([WIDE, -WIDE[WIDE < 50]])),
    "log": (elementary.log, mp.log, np.concatenate([np.geomspace(1e-307, 1e307, 60), 1 + WIDE])),
    "log1p": (elementary.log1p, mp.log1p, np.concatenate([WIDE, -WIDE[WIDE < 1]])),
    "decay": (elementary.decay, lambda z: -mp.expm1(-z) / z, WIDE),
    "normal": (normal.log_cdf, log_normal_cdf, np.concatenate([-WIDE, WIDE[WIDE < 9]])),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_value_and_derivative(name):
    function, exact, points = FUNCTIONS[name]
    values, slopes = value_and_slope(function, points)
    with mp.workdps(80):
        expected = [float(exact(mp.mpf(z))) for z in points]
        derivatives = [float(mp.diff(exact, z, h=abs(mp.mpf(z)) * 1e-20)) for z in points]
    np.testing.assert_allclose(values, expected, rtol=5e-14 if name == "normal" else 1e-15)
    np.testing.assert_allclose(slopes, derivatives, rtol=1e-12)


def test_exp_saturates():
    values, _ = value_and_slope(elementary.exp, np.array([-np.inf, -1e30, -710, 710, 1e30, np.nan]))
    np.testing.assert_allclose(values, [0, 0, 0, np.exp(709), np.exp(709), np.nan])
