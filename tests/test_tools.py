"""What PyMC, ArviZ and pymc-extras do with each kind of variable: the table in docs/limits.md."""

import copy
import pkgutil
import re
import warnings
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.model.fgraph import clone_model
from pymc.model.transform import optimization
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import pymc_liebscher as pml
from pymc_liebscher._compat import PYMC_6
from pymc_liebscher._compat.callers import Tool
from tests.compare import assert_allclose
from tests.helpers import numpy_function

KINDS = ["copula", "Ranks", "Joint", "Simulator"]
TRUTH, PRIOR = 4.0, stats.gamma(2, scale=4)
QUIET = {"progressbar": False, "random_seed": 1}
ONE_CHAIN = {"chains": 1, "cores": 1, "compute_convergence_checks": False, **QUIET}
REMEDY = r"(?s)(Ranks|Simulator|pm\.Data|idata lacks).*\. (Use|Leave|Build|Add|Compare) "
# Other packages warn of their own affairs. A warning that names this one is an error.
pytestmark = pytest.mark.filterwarnings("ignore", "error:.*(pml|Simulator|object mode)")


def clayton_sample(seed, n=80):
    u, w = np.random.default_rng(seed).random((2, n))
    v = ((w ** (-TRUTH / (1 + TRUTH)) - 1) * u**-TRUTH + 1) ** (-1 / TRUTH)
    return np.column_stack([u, v])


U, OTHER = clayton_sample(0), clayton_sample(1)


def on_numpy():
    """PyMC 5 writes into ``compile_kwargs``, so each call needs its own."""
    return {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


def in_units(kind, u):
    return stats.norm.ppf(u) if kind in ("Ranks", "Joint") else u


def build(kind, u=U, theta=None, mutable=False, **options):
    with pm.Model(model=None) as model:
        copula = pml.Clayton.dist(theta := theta or pm.Gamma("theta", 2, 0.25))
        data = pm.Data("data", in_units(kind, u)) if mutable else in_units(kind, u)
        if kind == "copula":
            pml.Clayton("x", theta, observed=data)
        elif kind == "Joint":
            pml.Joint("x", copula, [pm.Normal.dist(), pm.Normal.dist()], observed=data)
        else:
            getattr(pml, kind)("x", copula, observed=data, **options)
    return model


def by_row(kind, theta):
    """The textbook log-density of each row, as the kind defines its pointwise log-likelihood."""
    u = stats.rankdata(U, axis=0) / (len(U) + 1) if kind == "Ranks" else U
    theta = np.asarray(theta)[..., None]
    inner = u[:, 0] ** -theta + u[:, 1] ** -theta - 1
    rows = np.log1p(theta) - (1 + theta) * np.log(u).sum(axis=1) - (2 + 1 / theta) * np.log(inner)
    return rows + (kind == "Joint") * stats.norm.logpdf(stats.norm.ppf(U)).sum(axis=1)


def by_quadrature(kind):
    grid = np.linspace(0.5, 12, 2000)
    logp = by_row(kind, grid).sum(axis=1) + PRIOR.logpdf(grid)
    return stats.rv_discrete(values=(grid, np.exp(logp - np.logaddexp.reduce(logp))))


@cache
def _fit(kind):
    if kind == "Simulator":
        return pml.sample_rejection_abc(200, 4000, build(kind), **QUIET)
    return pm.sample(1000, tune=500, model=build(kind), nuts_sampler="pymc", **ONE_CHAIN)


def fit(kind):
    return copy.deepcopy(_fit(kind))


def exact(kind):
    """The posterior's mean and sd. Other tests show the default fits to be calibrated."""
    if kind in ("copula", "Joint"):
        return by_quadrature(kind).mean(), by_quadrature(kind).std()
    draws = fit(kind).posterior["theta"].values
    return draws.mean(), draws.std()


def assert_posterior(kind, idata):
    """At 200 effective draws, both bounds are over four standard errors."""
    draws, (mean, sd) = idata.posterior["theta"].values, exact(kind)
    assert abs(draws.mean() - mean) < 0.35 * sd
    assert 0.75 < draws.std() / sd < 1.3


def logp(model, **options):
    point = [np.full(value.type.shape, 0.7, value.dtype) for value in model.value_vars]
    return numpy_function(model.value_vars, model.logp(**options), random_seed=0)(*point)


def nuts(kind, nuts_sampler="pymc", **options):
    pytest.importorskip(nuts_sampler)
    options |= ONE_CHAIN | {"nuts_sampler": nuts_sampler, "random_seed": 2}
    assert_posterior(kind, pm.sample(1000, tune=500, model=build(kind), **options))


def step_method(kind, step):
    with build(kind):
        assert_posterior(kind, pm.sample(2000, tune=500, step=step(), **ONE_CHAIN))


def smc(kind):
    idata = pm.sample_smc(500, model=build(kind), **ONE_CHAIN)
    if kind != "Simulator":
        return assert_posterior(kind, idata)
    # The two kinds of ABC have different tolerances.
    mean, sd = exact(kind)
    assert abs(idata.posterior["theta"].mean() - mean) < sd < PRIOR.std() / 2


def variational(kind, method, steps, rate):
    options = {"obj_optimizer": pm.adagrad_window(learning_rate=rate), **QUIET}
    approximation = pm.fit(steps, method, model=build(kind), start={"theta": 3.0}, **options)
    assert_posterior(kind, approximation.sample(1000, random_seed=1))


def find_map(kind, method):
    found = pm.find_MAP(method=method, model=build(kind), progressbar=False)
    posterior = by_quadrature(kind)
    assert_allclose(found["theta"], posterior.xk[posterior.pk.argmax()], atol=0.01)


def extras(kind, name, **options):
    approximate = getattr(pytest.importorskip("pymc_extras"), name)
    with (model := build(kind)):
        assert_posterior(kind, approximate(model=model, **QUIET, **options))


def do(kind):
    options = {"epsilon": 0.1} if kind == "Simulator" else {}
    fixed = pm.do(build(kind, **options), {"theta": 2.0})
    assert_allclose(logp(fixed), logp(build(kind, theta=2.0, **options)))


def do_on_latent(kind):
    pm.sample(model=pm.do(build(kind), {"x_latent": 0.0}), **ONE_CHAIN)


def observe(kind):
    logp(model := build(kind))
    assert_allclose(logp(pm.observe(model, {"x": in_units(kind, OTHER)})), logp(build(kind, OTHER)))
    assert_allclose(logp(model), logp(build(kind)))


def set_data(kind):
    logp(model := build(kind, mutable=True))
    pm.set_data({"data": in_units(kind, OTHER[:30])}, model=model)
    assert_allclose(logp(model), logp(build(kind, OTHER[:30])))


def unchanged_by(kind, change):
    assert_allclose(logp(change(build(kind))), logp(build(kind)))


def freeze(model):
    return getattr(optimization, "freeze_model", optimization.freeze_dims_and_data)(model)


def without_transforms(kind):
    bare = remove_value_transforms(model := build(kind))
    found = bare.compile_logp(mode="FAST_COMPILE", random_seed=0)(
        {"theta": np.exp(0.7)} | ({"x_latent": 0.0} if kind == "Ranks" else {})
    )
    expected = model.compile_logp(jacobian=False, mode="FAST_COMPILE", random_seed=0)
    assert_allclose(found, expected({"theta_log__": 0.7}))


def in_float32(kind):
    with pytensor.config.change_flags(floatX="float32"):
        smc(kind) if kind == "Simulator" else nuts(kind)


def predictive(kind):
    with build(kind):
        few = fit(kind).isel(draw=slice(20))
        rows = pm.sample_posterior_predictive(few, random_seed=1, **on_numpy()).posterior_predictive
    theta = few.posterior["theta"].values
    taus = [stats.kendalltau(*sample.T).statistic for sample in rows["x"].values[0]]
    assert_allclose(np.mean(taus), np.mean(theta / (theta + 2)), atol=0.04)


def log_likelihood(kind, idata=None):
    idata = fit(kind) if idata is None else idata
    pm.compute_log_likelihood(idata, model=build(kind), progressbar=False)
    assert_allclose(idata.log_likelihood["x"], by_row(kind, idata.posterior["theta"]))
    return idata


def var_names(kind):
    options = {"var_names": ["theta"], "nuts_sampler": "pymc", **ONE_CHAIN}
    log_likelihood(kind, pm.sample(20, tune=20, model=build(kind), **options))


def log_likelihood_by_jax(kind):
    pytest.importorskip("numpyro")
    from pymc.sampling.jax import sample_numpyro_nuts

    options = {"idata_kwargs": {"log_likelihood": True}, "chains": 1, **QUIET}
    idata = sample_numpyro_nuts(20, tune=20, model=build(kind), **options)
    assert_allclose(idata.log_likelihood["x"], by_row(kind, idata.posterior["theta"]))


def log_prior(kind):
    idata = pm.stats.compute_log_prior(fit(kind), model=build(kind), **on_numpy())
    total = sum(idata.log_prior[name] for name in idata.log_prior.data_vars)
    assert_allclose(total, PRIOR.logpdf(idata.posterior["theta"]))


def loo(kind, variant=None):
    if variant and not PYMC_6:
        pytest.skip("It came with ArviZ 1.")
    idata = log_likelihood(kind)
    # Importance sampling without smoothing, which is enough for one parameter.
    expected = -np.log(np.exp(-idata.log_likelihood["x"].values[0]).mean(axis=0)).sum()
    found = variant(idata, build(kind)) if variant else az.loo(idata)
    error = 0.3 + 3 * (getattr(found, "subsampling_se", None) or 0)
    assert_allclose(found.elpd if PYMC_6 else found.elpd_loo, expected, atol=error)


def subsampled(idata, model):
    return az.loo_subsample(idata, observations=40)


def moment_matched(idata, model):
    found = az.loo(idata, pointwise=True)
    return az.loo_moment_match(idata, found, model=model, k_threshold=float(found.pareto_k[0]))


def prior_sensitivity(kind):
    idata = pm.stats.compute_log_prior(log_likelihood(kind), model=build(kind), **on_numpy())
    found = az.psense(idata)["theta"] if PYMC_6 else az.psens(idata, var_names=["theta"])
    assert found < 0.05  # ArviZ's threshold


TOOLS = {
    "`pm.sample` with PyMC's NUTS": [nuts, partial(nuts, init="advi+adapt_diag", n_init=500)],
    "nutpie, NumPyro, BlackJAX": [
        partial(nuts, nuts_sampler=name) for name in ("nutpie", "numpyro", "blackjax")
    ],
    "Metropolis, Slice": [partial(step_method, step=step) for step in (pm.Metropolis, pm.Slice)],
    "`pm.sample_smc`": [smc],
    "`pm.fit`: ADVI, full-rank ADVI, SVGD": [
        partial(variational, method="advi", steps=10_000, rate=0.003),
        partial(variational, method="fullrank_advi", steps=10_000, rate=0.003),
        partial(variational, method="svgd", steps=1500, rate=0.02),
    ],
    "`pm.find_MAP`": [partial(find_map, method=method) for method in ("L-BFGS-B", "powell")],
    "Laplace and Pathfinder of pymc-extras": [
        partial(extras, name="fit_laplace"),
        partial(extras, name="fit_pathfinder", num_paths=2),
    ],
    '`floatX="float32"`': [in_float32],
    "`pm.do` on a parameter": [do],
    "`pm.do` on `<name>_latent`": [do_on_latent],
    "`pm.observe` with other data": [observe],
    "`pm.set_data` on the observed table": [set_data],
    "Cloning, freezing, pickling": [
        partial(unchanged_by, change=change)
        for change in (
            clone_model,
            optimization.freeze_dims_and_data,
            freeze,
            lambda model: cloudpickle.loads(cloudpickle.dumps(model)),
        )
    ],
    "Fitting after `remove_value_transforms`": [without_transforms],
    "Posterior predictive draws": [predictive],
    "`pm.compute_log_likelihood`, `az.loo`": [loo],
    "The same after `var_names` left out the latent variable": [var_names],
    "The log-likelihood from `idata_kwargs` of a JAX sampler": [log_likelihood_by_jax],
    "`az.loo_subsample`": [partial(loo, variant=subsampled)],
    "LOO with moment matching": [partial(loo, variant=moment_matched)],
    "`pm.stats.compute_log_prior`": [log_prior],
    "Prior sensitivity, `az.psense`": [prior_sensitivity],
}


def documented():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    section = page.split("## PyMC's tools")[1].split("\n## ")[0]
    _, *rows = (line.split("|")[1:-1] for line in section.splitlines() if line.startswith("| "))
    return {tool.strip(): [cell.strip() for cell in cells] for tool, *cells in rows}


CELLS = [
    pytest.param(
        use,
        kind,
        outcome,
        id=f"{re.sub(r'[^a-zA-Z0-9]+', '_', tool).strip('_')}-{k}-{kind}",
        # A kind's fit is shared by its cells.
        marks=pytest.mark.xdist_group(f"tools-{kind}"),
    )
    for tool, outcomes in documented().items()
    for k, use in enumerate(TOOLS[tool])
    for kind, outcome in zip(KINDS, outcomes, strict=True)
    if outcome
]


@pytest.mark.costly
@pytest.mark.parametrize(("use", "kind", "outcome"), CELLS)
def test_each_tool_is_right_or_says_why_not(use, kind, outcome):
    if outcome == "right":
        use(kind)
    else:
        told = {"warns": UserWarning, "refused": (TypeError, ValueError)}[outcome]
        with pytest.raises(told, match=REMEDY):
            use(kind)


@pytest.mark.costly
def test_single_precision_reaches_unobserved_variables_and_the_prior_on_exponents():
    def logp_in(precision):
        with pytensor.config.change_flags(floatX=precision), pm.Model() as model:
            copula = pml.Clayton.dist(theta := pm.Gamma("theta", 2, 1))
            pml.Clayton("u", theta, size=3)
            pml.Joint("y", copula, [pm.Gamma.dist(theta, 1), pm.Normal.dist()], size=3)
            pml.Ranks("z", copula, [None, pm.Normal.dist(theta)], observed=U.round(1))
            pml.exponents_prior("exponents", max_components=3)
            assert {value.dtype for value in model.value_vars} == {precision}
            return logp(model)

    assert_allclose(logp_in("float32"), logp_in("float64"), rtol=1e-5)


@pytest.mark.costly
@pytest.mark.xdist_group("tools-Ranks")
def test_the_fit_of_ranks_is_wider_than_one_that_knows_the_margins():
    mean, sd = exact("Ranks")
    assert abs(mean - TRUTH) < 3 * sd
    assert sd > 1.1 * by_quadrature("Ranks").std()


def test_the_manual_shows_every_tool():
    assert list(documented()) == list(TOOLS)


@pytest.mark.parametrize("name", [name for tool in Tool for name in tool.value])
def test_pymc_still_has_the_names_that_are_looked_for(name):
    needs = "jax" if ".jax" in name else name.split(".")[0]
    if not find_spec(needs):
        pytest.skip(f"{needs} is not installed.")
    found = pkgutil.resolve_name(name)
    assert name in (found.__name__, f"{getattr(found, '__module__', '')}.{found.__name__}")


@pytest.mark.costly
def test_a_warning_points_at_the_users_line():
    with build("Ranks"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pm.ADVI().objective(1)
    assert {w.filename for w in caught if "pml.Ranks" in str(w.message)} == {__file__}


@pytest.mark.costly
@pytest.mark.parametrize("step", [pm.NUTS, pm.Metropolis])
def test_ranks_without_its_transform_is_refused_with_or_without_a_gradient(step):
    with remove_value_transforms(build("Ranks")), pytest.raises(ValueError, match=REMEDY):
        pm.sample(step=step(), initvals={"x_latent": 0.3}, **ONE_CHAIN)


@pytest.mark.costly
@pytest.mark.xdist_group("tools-Ranks")
def test_the_remedy_for_a_missing_latent_variable_works():
    idata = fit("Ranks").isel(draw=slice(5))
    del idata.posterior["x_latent"]
    with pytest.raises(ValueError, match="lacks 'x_latent'") as refusal:
        log_likelihood("Ranks", idata)
    exec(str(refusal.value).split("run ")[-1], {"idata": idata})
    log_likelihood("Ranks", idata)
