"""The posterior number of components, and the progress of SMC."""

from typing import Any

import numpy as np

from pymc_liebscher.abc.tidy import tidy_smc
from pymc_liebscher.diagnostics.plots.canvas import PLAIN, Axes, ink, legend, panel, panels
from pymc_liebscher.fits.observed import group


def plot_component_count(idata: Any, var_name: str = "K", *, ax: Axes | None = None) -> Axes:
    """Plot the posterior of the number of components, with each chain's, and any prior draws.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of a model with :func:`exponents_prior`.
    var_name : str, default "K"
        The variable that holds the number.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    posterior = group(idata, "posterior")
    counts = [str(name) for name, x in posterior.items() if x.ndim == 2 and (x == x.round()).all()]
    if var_name not in counts:
        remedy = (
            f"Call again with `var_name={counts[0]!r}`."
            if counts
            else 'Build the model with `pml.exponents_prior("exponents", d=2)`.'
        )
        raise ValueError(f"The posterior has no whole number named {var_name!r}. {remedy}")
    draws = posterior[var_name].transpose("chain", "draw").values
    prior = idata["prior"].get(var_name) if "prior" in idata else None
    seen = np.append(draws, [] if prior is None else prior)
    values = np.arange(seen.min(), seen.max() + 1)
    by_chain = (draws[..., None] == values).mean(axis=1)

    ax = panel(ax)
    ax.bar(values, by_chain.mean(axis=0), color="C0", label="posterior")
    if len(by_chain) > 1:
        x = values + np.linspace(-0.2, 0.2, len(by_chain))[:, None]
        ax.plot(x.ravel(), by_chain.ravel(), ".", color=ink(), label="chains")
    if prior is not None:
        shares = (prior.values.reshape(-1, 1) == values).mean(axis=0)
        ax.hlines(shares, values - 0.4, values + 0.4, color="C1", lw=2, label="prior")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_xlabel(f"number of components {var_name}", **PLAIN)
    ax.set_ylabel("probability")
    legend(ax)
    return ax


def plot_smc_progress(idata: Any, *, ax: Any = None) -> np.ndarray:
    """Plot each chain's inverse temperature and acceptance rate by stage.

    The inverse temperature rises to 1. An acceptance rate that falls to nearly 0 means that the
    particles have stopped moving.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample_smc``, before or after :func:`tidy_smc`.
    ax : array of two matplotlib Axes, optional

    Returns
    -------
    ndarray of Axes
    """
    if "beta" not in group(idata, "sample_stats"):
        raise ValueError("idata has no SMC stages. Run `idata = pm.sample_smc()` to get them.")
    stats = group(tidy_smc(idata), "sample_stats")
    axes = panels(ax, 1, 2)[0]
    stages = np.arange(1, stats.sizes["stage"] + 1)
    for one, name in zip(axes, ("beta", "accept_rate"), strict=True):
        for chain in stats["chain"].values:
            one.plot(stages, stats[name].sel(chain=chain), ".-", label=f"chain {chain}")
        one.locator_params(axis="x", integer=True, min_n_ticks=1)
        one.set_xlabel("stage")
    first = float(stats["beta"].min())
    axes[0].set(ylabel="inverse temperature", yscale="log", ylim=(min(first / 2, 0.009), 1.3))
    axes[1].set(ylabel="acceptance rate", ylim=(0, 1))
    legend(axes[0])
    return axes
