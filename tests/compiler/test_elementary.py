"""The functions that the compiler builds from polynomials, against mpmath."""

import os
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np
import pytensor.tensor as pt
import pytest

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.numerics.logspace import log_complement, log_exprel
from pymc_liebscher.numerics.normal import log_ndtr
from tests.compare import assert_allclose
from tests.helpers import numpy_function

ROOT = Path(__file__).parents[2]


def value_and_slope(function, points):
    z = pt.dvector()
    result = rowwise(function, z)
    return numpy_function([z], [result, pt.grad(result.sum(), z)])(points)


def log_normal_cdf(z):
    return mp.log(mp.ncdf(z)) if z < 0 else mp.log1p(-mp.ncdf(-z))


WIDE = np.concatenate([np.geomspace(1e-12, 700, 40), np.linspace(0.005, 3, 40)])
FUNCTIONS = {
    "exp": (pt.exp, mp.exp, [*WIDE, *-WIDE], 1e-15),
    "expm1": (pt.expm1, mp.expm1, [*WIDE, *-WIDE[WIDE < 50]], 1e-15),
    "log": (pt.log, mp.log, [*np.geomspace(1e-307, 1e307, 40), *(1 + WIDE)], 1e-15),
    "log1p": (pt.log1p, mp.log1p, [*WIDE, *-WIDE[WIDE < 1]], 1e-15),
    "complement": (log_complement, lambda z: mp.log(-mp.expm1(z)), -WIDE[WIDE < 50], 1e-15),
    "exprel": (log_exprel, lambda z: mp.log(mp.expm1(z) / z), [*WIDE, *-WIDE], 5e-14),
    "normal": (log_ndtr, log_normal_cdf, [*-WIDE, *WIDE[WIDE < 9]], 5e-14),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_value_and_derivative(name):
    function, exact, points, tolerance = FUNCTIONS[name]
    values, slopes = value_and_slope(function, points)
    with mp.workdps(80):
        expected = [float(exact(mp.mpf(z))) for z in points]
        derivatives = [float(mp.diff(exact, z, h=abs(mp.mpf(z)) * 1e-20)) for z in points]
    assert_allclose(values, expected, rtol=tolerance)
    assert_allclose(slopes, derivatives, rtol=1e-12)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_special_values_are_those_of_numpy(name):
    points = np.array([-np.inf, -1e30, -800, -1, 0, 1e-305, 800, 1e30, np.inf, np.nan])
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(points)
    assert_allclose(
        value_and_slope(getattr(pt, name), points)[0], expected, rtol=1e-15, equal_nan=True
    )


SCRIPT = """
import sys
import numpy as np, pymc as pm, pytensor.tensor as pt
from pymc_liebscher.compiler import program
from tests.cases import CASES
from tests.helpers import evaluate

program._ROWS_BEFORE_EMITTING = 0
results = []
for case in CASES:
    if case.name in ("KhoudrajiClayton", "three-components", "Khoudraji-Gaussian", "iterative"):
        parameters = [pt.constant(np.float64(value)).copy() for value in case.typical]
        logp = pm.logp(case.dist(*parameters), case.points)
        results += evaluate([logp, *pt.grad(logp.sum(), parameters)])
np.save(sys.argv[1], np.hstack(results))
"""


@pytest.mark.slow
def test_a_processor_without_wide_vectors_agrees(tmp_path):
    """Numba's generic target has neither AVX nor fused multiplication."""
    paths = [tmp_path / "host.npy", tmp_path / "generic.npy"]
    for path, settings in zip(paths, [{}, {"NUMBA_CPU_NAME": "generic"}], strict=True):
        command = [sys.executable, "-c", SCRIPT, path]
        subprocess.run(command, env=os.environ | settings, cwd=ROOT, check=True)
    assert_allclose(*map(np.load, paths), rtol=1e-10, atol=1e-10)
