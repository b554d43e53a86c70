"""Sample versions of the dependence measures. All depend on the data through their ranks alone."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_liebscher.data.sample import rank_complete, rank_pair
from pymc_liebscher.data.table import Pair, read_sample
from pymc_liebscher.measures.arguments import probability


def empirical_kendall_tau(data: Any, *, pair: Pair = None) -> float:
    """Kendall's tau of a sample: SciPy's tau-b, which corrects for ties.

    Parameters
    ----------
    data : array_like or DataFrame of shape (n, d)
        Observations on any scale, without missing values in the columns used.
    pair : tuple of two column names or positions, optional
        The columns to use. Needed when d > 2.

    Returns
    -------
    float
    """
    return rank_pair(data, pair).kendall_tau()


def empirical_spearman_rho(data: Any, *, pair: Pair = None) -> float:
    """Spearman's rho of a sample: the correlation of its mid-ranks, from SciPy.

    Parameters
    ----------
    data, pair
        As for :func:`empirical_kendall_tau`.

    Returns
    -------
    float
    """
    return rank_pair(data, pair).spearman_rho()


def empirical_blomqvist_beta(data: Any, *, pair: Pair = None) -> float:
    """Blomqvist's beta of a sample: 4 C(1/2, 1/2) - 1.

    Rows at a median, tied or not, are shared between the two halves, so that the halves are equal.

    Parameters
    ----------
    data, pair
        As for :func:`empirical_kendall_tau`.

    Returns
    -------
    float
    """
    return rank_pair(data, pair).blomqvist_beta()


def empirical_asymmetry(data: Any, *, pair: Pair = None) -> float:
    """The mean of (C(u, v) - C(v, u))**2 over the pseudo-observations, C the empirical copula.

    Sampling noise and ties make it positive for symmetric copulas too; :func:`symmetry_test`,
    whose statistic is n times this, allows for both.

    Parameters
    ----------
    data, pair
        As for :func:`empirical_kendall_tau`.

    Returns
    -------
    float
    """
    return rank_pair(data, pair).asymmetry()


def empirical_kendall_function(data: Any, t: ArrayLike, *, pair: Pair = None) -> np.ndarray:
    """Kendall's distribution function P(C(U, V) <= t) of a sample.

    C(U, V) is estimated for each row by the share of the other rows that are strictly smaller in
    both columns. Ties lower that share, so compare only samples that are tied alike.

    Parameters
    ----------
    data, pair
        As for :func:`empirical_kendall_tau`.
    t : array_like
        Levels in [0, 1].

    Returns
    -------
    ndarray of the shape of ``t``
    """
    return rank_pair(data, pair).kendall_function(probability(t, "t").data)[()]


def empirical_pickands_function(data: Any, t: ArrayLike, *, pair: Pair = None) -> np.ndarray:
    """The Pickands function of a sample, by the Caperaa-Fougeres-Genest estimator on ranks.

    It estimates A(t) = -log C(exp(-(1 - t)), exp(-t)) if C is an extreme-value copula. It is
    corrected to equal 1 at both ends, but is not made convex or held within the bounds of A.

    Parameters
    ----------
    data, pair
        As for :func:`empirical_kendall_tau`.
    t : array_like
        Weights of the second column, in [0, 1].

    Returns
    -------
    ndarray of the shape of ``t``
    """
    return rank_pair(data, pair).pickands_function(probability(t, "t").data)[()]


def empirical_copula(data: Any, value: ArrayLike) -> np.ndarray:
    """The share of rows whose pseudo-observations (mid-ranks over n + 1) are all at most ``value``.

    For m points it costs (n + m) log(n + m) with two columns, and n m d with more.

    Parameters
    ----------
    data : array_like or DataFrame of shape (n, d)
        Observations on any scale, without missing values.
    value : array_like of shape (..., d)
        Points of the unit cube.

    Returns
    -------
    ndarray of shape (...)
    """
    table = read_sample(data)
    d, points = len(table.labels), probability(value, "value").data
    if points.shape[-1:] != (d,):
        raise ValueError(
            f"value must have one entry for each of the {d} columns of data on its last "
            f"axis, got shape {points.shape}."
        )
    cdf = rank_complete(table).cdf(points.reshape(-1, d).T)
    return cdf.reshape(points.shape[:-1])[()]
