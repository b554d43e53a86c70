"""Record what a release promises: its signatures, and small results with their answers.

With that release installed, run ``python -m tests.promises.record COMMIT KIND ...`` on each line.
A model and its questions stay as they are once a release has recorded them.
"""

import inspect
import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import pymc_liebscher as pml

FOLDER = Path(__file__).parent


def signatures():
    """Return each public callable's parameters, as (name, kind, default)."""
    found = {}
    for name in pml.__all__:
        public = getattr(pml, name)
        found[name] = public
        if hasattr(public, "dist"):
            found[f"{name}.dist"] = public.dist
    return {
        name: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in _parameters(function)
        ]
        for name, function in found.items()
    }


def _parameters(function):
    if inspect.isclass(function):
        method = function.__init__ if function.__new__ is object.__new__ else function.__new__
        return list(inspect.signature(method).parameters.values())[1:]
    return inspect.signature(function).parameters.values()


def table():
    steps = np.arange(1, 41)
    first, noise = steps * 0.618034 % 1, steps * 0.754878 % 1
    return pd.DataFrame({"height": 1 + 4 * first, "period": 5 + 4 * np.maximum(first**2, noise**3)})


def smooth_model():
    with pm.Model() as model:
        theta, p, q = pm.Gamma("theta", 2, 0.25), pm.Uniform("p"), pm.Uniform("q")
        pml.KhoudrajiClayton("u", theta, p, q, observed=pml.pseudo_observations(table()))
    return model


def joint_model():
    with pm.Model() as model:
        margins = [pm.Weibull.dist(2.5, pm.Gamma("scale", 3, 1)), pm.LogNormal.dist(1.9, 0.2)]
        pml.Joint("u", pml.Gumbel.dist(pm.Pareto("theta", 1, 1)), margins, observed=table())
    return model


def ranks_model():
    """Ties in both columns, gaps in both, and a margin for one."""
    data = table().round(1)
    data.iloc[[3, 17], 0] = data.iloc[[8, 30], 1] = np.nan
    with pm.Model() as model:
        theta, p, q = pm.Gamma("theta", 2, 0.25), pm.Uniform("p"), pm.Uniform("q")
        margins = {"height": pm.Weibull.dist(2.5, pm.Gamma("scale", 3, 1))}
        pml.Ranks("u", pml.KhoudrajiClayton.dist(theta, p, q), margins, observed=data)
    return model


def singular_model(**options):
    with pm.Model() as model:
        exponents = pml.sort_components(pml.stick_breaking(pm.Uniform("a", shape=(2, 1))))
        copula = pml.ComonotonicLiebscher.dist(pm.Deterministic("exponents", exponents))
        pml.Simulator("u", copula, observed=pml.pseudo_observations(table()), **options)
    return model


MODELS = {
    "nuts": smooth_model,
    "joint": joint_model,
    "smc": partial(singular_model, epsilon=0.05),
    "rejection": partial(singular_model, epsilon=0.05),
    "ranks": ranks_model,
    "learned": partial(singular_model, distance="learned"),
}


def fit(kind):
    options = {"random_seed": 1, "progressbar": False}
    if kind == "rejection":
        return pml.sample_rejection_abc(12, 400, **options)
    options |= {"chains": 2, "cores": 1, "compute_convergence_checks": False}
    if kind in ("smc", "learned"):
        idata = pml.tidy_smc(pm.sample_smc(12, **options))
    else:
        idata = pm.sample(6, tune=100, nuts_sampler="pymc", **options)
    pm.sample_posterior_predictive(
        idata, extend_inferencedata=True, random_seed=1, progressbar=False
    )
    return idata


def answers(kind, idata, model):
    height, period = (4.0, 8.0) if kind in ("joint", "ranks") else (0.8, 0.9)
    given, both = {"height": height}, {"height": height, "period": period}
    found = {
        "tau": pml.posterior_measure(pml.kendall_tau, "u", idata, model=model),
        "cdf": pml.conditional_cdf(idata, "u", {"period": period}, given=given, model=model),
        "quantile": pml.conditional_quantile(idata, "u", "period", 0.5, given=given, model=model),
        "years": pml.return_period(idata, "u", both, events_per_year=12, model=model),
        "checks": pml.predictive_checks(idata)["replicated"].sel(
            statistic=["kendall_tau", "spearman_rho", "asymmetry", "lower_tail", "upper_tail"]
        ),
        "errors": pml.relative_errors(idata),
    }
    if kind == "smc":
        found["evidence"] = pml.compare_evidence({"a": idata, "b": idata})
    if kind == "ranks":
        pointwise = pm.compute_log_likelihood(
            idata, model=model, extend_inferencedata=False, progressbar=False
        )
        found["log_likelihood"] = pointwise["u"]
    if kind == "learned":
        found["misfit"] = "misfit" in pml.check_abc(idata, model=model).problems
    return {name: np.ravel(answer).tolist() for name, answer in found.items()}


if __name__ == "__main__":
    release = FOLDER / sys.argv[1]
    release.mkdir(exist_ok=True)
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in signatures().items()]
    (release / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for kind in sys.argv[2:]:
        with MODELS[kind]() as model:
            idata = fit(kind)
        path = release / f"{kind}-pymc{pm.__version__[0]}.nc"
        idata.to_netcdf(path)
        groups = idata.children if hasattr(idata, "children") else idata.groups()
        contents = {group: sorted(idata[group].data_vars) for group in groups}
        record = {"contents": contents, "answers": answers(kind, idata, model)}
        path.with_suffix(".json").write_text(json.dumps(record) + "\n")
