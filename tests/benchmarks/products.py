"""Time logp and gradient of products, of ``Joint`` and of intervals, each against its yardstick.

Arguments pick tables by name: ``python -m tests.benchmarks.products joint``.
"""

import sys
import tempfile
import time
from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import stats

import pymc_liebscher as pml
from tests.benchmarks.common import (
    cpu_time,
    gradient_call,
    microseconds,
    priors,
    report,
    seconds_in_new_process,
    seconds_per_call,
    simulate,
)
from tests.compare import assert_allclose

ROWS = 10_000
THETAS = {"Clayton": 5.0, "Gumbel": 3.0, "Frank": 8.0, "Joe": 3.0, "Galambos": 2.0}
HEADER = ["Model", "Time, µs", "Yardstick", "Its time, µs", "Ratio"]


def compared(label, call, yardstick, *others):
    own, *theirs = seconds_per_call(call, *others, rounds=9)
    return [
        label,
        microseconds(own),
        yardstick,
        microseconds(sum(theirs)),
        f"{own / sum(theirs):.2f}",
    ]


def _clayton_gumbel_logp(value, theta, delta, p, q):
    """Each power is taken once, and the two cdfs stay on the log scale."""
    x, y = -pt.log(value[..., 0]), -pt.log(value[..., 1])
    a, b = pt.exp(theta * p * x), pt.exp(theta * q * y)
    s = a + b - 1
    g, h = ((1 - p) * x) ** delta, ((1 - q) * y) ** delta
    root = (g + h) ** (1 / delta)
    of_x, of_y = g / (g + h) * root / x, h / (g + h) * root / y
    mixed = theta * p * q * a * b / s**2 + (delta - 1) * of_x * of_y / root
    return (
        x + y - pt.log(s) / theta - root + pt.log((p * a / s + of_x) * (q * b / s + of_y) + mixed)
    )


def by_hand():
    u, calls = simulate(ROWS), []
    for typed in (False, True):
        with pm.Model() as model:
            theta, p, q = priors()
            delta = 1 + pm.Gamma("excess", 2, 0.5)
            if typed:
                options = {"logp": _clayton_gumbel_logp, "signature": "(),(),(),()->(2)"}
                pm.CustomDist("u", theta, delta, p, q, observed=u, **options)
            else:
                pml.Khoudraji(
                    "u", pml.Clayton.dist(theta), [p, q], pml.Gumbel.dist(delta), observed=u
                )
        calls.append(gradient_call(model))
    assert_allclose(np.hstack(calls[0]()), np.hstack(calls[1]()), rtol=1e-8)
    yield compared("Clayton x Gumbel", calls[0], "typed into `pm.CustomDist`", calls[1])


@cache
def product(*names, d=2):
    """Flat priors compile quickly. A name may be "Independence", or start with "survival"."""
    u = simulate(ROWS) if d == 2 else np.random.default_rng(d).random((ROWS, d))
    families = [name.split()[-1] for name in names]
    with pm.Model() as model:
        theta = pm.Flat("theta", shape=len(names))
        parts = [
            getattr(pml, family).dist(*[theta[k]] * (family in THETAS), **{"d": d} if d > 2 else {})
            for k, family in enumerate(families)
        ]
        parts = [
            pml.Rotated.dist(part, [True] * d) if name.startswith("survival") else part
            for name, part in zip(names, parts, strict=True)
        ]
        pml.Liebscher("u", parts, pm.Flat("exponents", shape=(d, len(names))), observed=u)
    exponents = np.random.default_rng(0).dirichlet(np.full(len(names), 5), d)
    thetas = np.array([THETAS.get(family, 0.0) for family in families])
    call = gradient_call(model, theta=thetas, exponents=exponents)
    assert np.isfinite(np.hstack(call())).all()
    return call


def by_parts():
    for label, names in {
        "Clayton, Gumbel": ["Clayton", "Gumbel"],
        "Five families": list(THETAS),
        "Clayton, 10 times": ["Clayton"] * 10,
        "Survival Clayton, Gumbel": ["survival Clayton", "Gumbel"],
        "Five families and their survival forms": [*THETAS, *(f"survival {n}" for n in THETAS)],
    }.items():
        call, plain = product(*names), [name.split()[-1] for name in names]
        yield compared(
            label, call, "each family's Khoudraji", *(product(n, "Independence") for n in plain)
        )
    names = ["survival Clayton", "Gumbel"]
    own = (product(name, "Independence") for name in names)
    yield compared("Survival Clayton, Gumbel", product(*names), "the same, rotation kept", *own)
    in_four = product("Clayton", "Gumbel", "Frank", d=4)
    yield compared(
        "Clayton, Gumbel, Frank, d = 4", in_four, "d = 2", product("Clayton", "Gumbel", "Frank")
    )


def joint_model(kind):
    u = simulate(ROWS)
    data = np.column_stack(
        [stats.weibull_min(1.5, scale=2).ppf(u[:, 0]), stats.lognorm(0.3, scale=np.e).ppf(u[:, 1])]
    )
    with pm.Model() as model:
        shape, scale, sigma = (
            pm.Gamma(name, 4, 4 / m) for name, m in [("k", 1.5), ("s", 2), ("sd", 0.3)]
        )
        laws = [(pm.Weibull, shape, scale), (pm.LogNormal, pm.Normal("mu", 1), sigma)]
        if kind == "margins":
            for j, (law, *parameters) in enumerate(laws):
                law(f"x{j}", *parameters, observed=data[:, j])
            return model
        codes = None
        if kind == "censored":
            # Each entry has a limit of its own, which 30% of them pass.
            limits = np.quantile(data, np.random.default_rng(0).uniform(0.4, 1, ROWS), axis=0)
            limits[:, 1] = np.random.default_rng(1).permutation(limits[:, 1])
            codes, data = (data > limits).astype(int), np.minimum(data, limits)
        margins = [law.dist(*parameters) for law, *parameters in laws]
        pml.Joint("x", pml.KhoudrajiClayton.dist(*priors()), margins, censored=codes, observed=data)
    return model


KINDS = ["margins", "exact", "censored"]


def joint():
    margins, exact, censored = (gradient_call(joint_model(kind)) for kind in KINDS)
    yield compared("`Joint`, Weibull and log-normal", exact, "the margins alone", margins)
    yield compared("The same, 30% censored", censored, "uncensored", exact)


def first_compilation():
    times = []
    for kind in KINDS:
        with tempfile.TemporaryDirectory() as folder:
            times.append(seconds_in_new_process("-m", __spec__.name, "--cold", kind, cache=folder))
    return [[kind, f"{t:.1f}", f"{t / times[0]:.2f}"] for kind, t in zip(KINDS, times, strict=True)]


def first_quantile():
    with pm.Model() as model:
        pml.KhoudrajiClayton("u", *priors(), observed=simulate(500))
    rng = np.random.default_rng(0)
    centres = {"theta": 5.0, "p": 0.3, "q": 0.8}
    draws = {
        k: (("chain", "draw"), v * rng.uniform(0.8, 1.2, (4, 1000))) for k, v in centres.items()
    }
    posterior = xr.Dataset(draws, coords={"chain": range(4), "draw": range(1000)})
    start = time.process_time()
    with model:
        given = {0: np.linspace(0.01, 0.99, 100)}
        pml.conditional_quantile(
            xr.DataTree.from_dict({"posterior": posterior}),
            "u",
            1,
            0.95,
            given=given,
            progressbar=False,
        )
    return [["4,000 draws, 100 points", f"{time.process_time() - start:.1f}"]]


TABLES = {
    "quantile": (first_quantile, "First `conditional_quantile`", ["Size", "Time, s"]),
    "hand": (by_hand, f"Logp and gradient, n = {ROWS:,}", HEADER),
    "parts": (by_parts, f"Logp and gradient, n = {ROWS:,}", HEADER),
    "joint": (joint, f"Logp and gradient, n = {ROWS:,}", HEADER),
    "cold": (first_compilation, "First compilation", ["Model", "Time, s", "Ratio"]),
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--cold"]:
        start = cpu_time()
        gradient_call(joint_model(sys.argv[2]))()
        print(cpu_time() - start)
    else:
        for rows, title, header in (TABLES[name] for name in sys.argv[1:] or TABLES):
            report(title, header, rows())
