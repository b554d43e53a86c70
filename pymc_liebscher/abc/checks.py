"""Whether an ABC result can be trusted, in words."""

import itertools
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from pymc_liebscher._compat.groups import dataset, group_names
from pymc_liebscher.abc.batches import prior_sampler
from pymc_liebscher.abc.simulator import MISFIT
from pymc_liebscher.abc.tidy import EVIDENCE, is_smc, kernel_values, tidy_smc

PRIOR_DRAWS = 2000
MIN_DISTINCT_SHARE = 0.25
MIN_EFFECTIVE_PARTICLES = 100
# The largest difference between two cdfs, or between two rank correlations.
CHAINS_APART = 0.25
EVIDENCE_APART = 1.0
MOVED_FROM_PRIOR = 0.1


@dataclass(frozen=True, repr=False)
class ABCReport:
    """The findings of :func:`check_abc`. Print it to read them.

    Attributes
    ----------
    problems : dict
        What was found and what to change, under the keys "misfit", "collapsed", "chains" and
        "prior".
    summary : str
        What was checked.
    """

    problems: dict[str, str]
    summary: str

    @property
    def ok(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    def __repr__(self) -> str:
        findings = self.problems.values() or ["No problem found."]
        return "\n".join(textwrap.fill(text, 88) for text in (self.summary, *findings))


def check_abc(idata: Any, *, model: pm.Model | None = None) -> ABCReport:
    """Say whether the particles collapsed, the chains disagree, or the posterior is just the prior.

    With ``distance="learned"``, also say whether the data are unlike the model's simulations.
    Posterior predictive checks show in what way.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A result of ``pm.sample_smc``, tidy or not, or of :func:`sample_rejection_abc`.
    model : Model, optional
        By default the model of the ``with`` block. Not needed if ``idata`` has a prior group.

    Returns
    -------
    ABCReport
        Print it, or read ``.ok`` and ``.problems``.
    """
    smc = is_smc(idata)
    stats = dataset(idata, "sample_stats") if "sample_stats" in group_names(idata) else {}
    if not smc and "distance" not in stats:
        raise ValueError("idata must be a result of pm.sample_smc() or sample_rejection_abc().")
    labels, posterior, prior = _draws(idata, model)
    chains, draws, _ = posterior.shape
    pooled = posterior.reshape(chains * draws, -1)
    # Copies are a sign of collapse only if the prior makes none, as a discrete one would.
    continuous = len(np.unique(prior, axis=0)) == len(prior)
    _, copies = np.unique(pooled, axis=0, return_counts=True)
    effective = len(pooled) ** 2 / (copies**2).sum() if continuous else len(pooled)

    problems = {}
    misfits = kernel_values(idata, MISFIT)
    if max(misfits.values(), default=0) > 1:
        problems["misfit"] = (
            "The data are unlike the model's simulations, even the closest ones. The posterior "
            "shows where the model's cdf comes nearest to theirs, and its intervals do not allow "
            "for the model being wrong. Run posterior predictive checks, and try another copula."
        )
    # With learned summaries, copies come from resampling and not from one lucky simulation.
    few = not misfits and len(copies) < MIN_DISTINCT_SHARE * len(pooled)
    if smc and continuous and (few or effective < min(MIN_EFFECTIVE_PARTICLES, len(pooled) / 4)):
        problems["collapsed"] = (
            "The particles have collapsed onto a few lucky simulations, so intervals are "
            "unreliable. Raise epsilon by a third, raise replicates or draws, or pass "
            "kernel=pml.MixtureIMH to pm.sample_smc."
        )
    if chains > 1 and (text := _disagreement(idata, labels, posterior)):
        problems["chains"] = text
    noise = 2 * np.sqrt(1 / effective + 1 / len(prior))
    if _largest_change(pooled, prior) < max(MOVED_FROM_PRIOR, noise) and not problems:
        remedy = "Lower epsilon, or leave it at 'auto'" if smc else "Raise simulations"
        problems["prior"] = (
            f"The posterior cannot be told from the prior. {remedy}. If that changes nothing, the "
            "distance or the data say little about these parameters."
        )
    summary = f"{len(pooled)} draws in {chains} chain{'s' * (chains > 1)}"
    if smc and continuous:
        summary += f": {len(copies)} are distinct, and count as about {effective:.0f}"
    if smc and chains == 1:
        summary += ". With one chain, disagreement between chains cannot show"
    return ABCReport(problems, summary + ".")


def _draws(idata: Any, model: pm.Model | None) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return each column's variable, the posterior (chain, draw, column) and the prior."""
    posterior = dataset(idata, "posterior")
    if model is None and "prior" in group_names(idata):
        group = dataset(idata, "prior").data_vars
        prior = {str(name): np.concatenate(values.values) for name, values in group.items()}
    else:
        model = model or pm.Model.get_context(error_if_none=False)
        if model is None:
            raise ValueError(
                "check_abc compares the posterior with the prior, and idata has no prior group. "
                "Call pml.check_abc(idata, model=model)."
            )
        values = prior_sampler(model, model.free_RVs, PRIOR_DRAWS, 0)()
        prior = {rv.name: value for rv, value in zip(model.free_RVs, values, strict=True)}
    prior = {
        name: values.reshape(len(values), -1) for name, values in prior.items() if name in posterior
    }
    sizes = posterior.sizes["chain"], posterior.sizes["draw"]
    columns = [posterior[name].values.reshape(*sizes, -1) for name in prior]
    if not prior or [c.shape[-1] for c in columns] != [v.shape[-1] for v in prior.values()]:
        raise ValueError("idata does not have this model's variables. Pass the model that it fits.")
    labels = [name for name, values in prior.items() for _ in values.T]
    return labels, np.concatenate(columns, axis=-1), np.hstack(list(prior.values()))


def _cdf_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    from scipy.stats import ks_2samp

    return ks_2samp(first, second, axis=0, method="asymp").statistic


def _largest_change(posterior: np.ndarray, prior: np.ndarray) -> float:
    """Data may tie parameters to each other and leave each one's margin as it was."""
    from scipy.stats import rankdata

    varying = (np.ptp(posterior, axis=0) > 0) & (np.ptp(prior, axis=0) > 0)
    change = _cdf_distances(posterior, prior).max()
    if varying.sum() > 1:
        after, before = (np.corrcoef(rankdata(x[:, varying], axis=0).T) for x in (posterior, prior))
        # A correlation is about twice as noisy as a cdf.
        change = max(change, np.abs(after - before).max() / 2)
    return float(change)


def _disagreement(idata: Any, labels: list[str], posterior: np.ndarray) -> str | None:
    apart = np.max([_cdf_distances(*pair) for pair in itertools.combinations(posterior, 2)], axis=0)
    findings = []
    if (most := apart.max()) > max(CHAINS_APART, 3 / np.sqrt(posterior.shape[1])):
        findings.append(f"their cdfs of {labels[apart.argmax()]!r} differ by up to {most:.2f}")
    if is_smc(idata):
        spread = np.ptp(dataset(tidy_smc(idata), "sample_stats")[EVIDENCE].values)
        if spread > EVIDENCE_APART:
            findings.append(f"their log-evidence differs by {spread:.1f}")
    if not findings:
        return None
    return (
        f"The chains disagree: {' and '.join(findings)}. Raise draws or epsilon. If components can "
        "swap places, chains may only favour different labels: compare them on sorted exponents."
    )
