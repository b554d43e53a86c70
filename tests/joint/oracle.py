"""Likelihoods straight from the definition: derivatives and differences of a cdf in mpmath."""

import itertools

import mpmath as mp
import numpy as np


def clayton(theta):
    return lambda *u: (mp.fsum(v**-theta for v in u) - len(u) + 1) ** (-1 / mp.mpf(theta))


def gumbel(theta):
    return lambda *u: mp.exp(-(mp.fsum(abs(mp.log(v)) ** theta for v in u) ** (1 / mp.mpf(theta))))


def khoudraji(base, shapes):
    def cdf(*u):
        powers = [v ** mp.mpf(shape) for v, shape in zip(u, shapes, strict=True)]
        return base(*powers) * mp.fprod(u) / mp.fprod(powers)

    return cdf


def normal(mu, sigma):
    return lambda x: mp.ncdf(x, mu, sigma)


def weibull(shape, scale):
    return lambda x: -mp.expm1(-((mp.mpf(x) / scale) ** shape))


def poisson(mu):
    mu = mp.mpf(mu)
    return lambda k: mp.fsum(mp.exp(-mu) * mu**i / mp.factorial(i) for i in range(int(k) + 1))


def probability(copula, margins, row, codes=None, discrete=()):
    """Return a row's likelihood, at the working precision. A tuple is an interval of levels."""
    step, terms = mp.mpf(10) ** -15, []
    for j, (margin, x) in enumerate(zip(margins, row, strict=True)):
        code = 0 if codes is None else codes[j]
        if isinstance(x, tuple):
            terms.append([(1, mp.mpf(x[1])), (-1, mp.mpf(x[0]))])
        elif np.isnan(x):
            terms.append([(1, mp.mpf(1))])
        elif code == 1:
            terms.append([(1, mp.mpf(1)), (-1, margin(mp.mpf(x)))])
        elif code == -1:
            terms.append([(1, margin(mp.mpf(x) - (j in discrete)))])
        elif j in discrete:
            terms.append([(1, margin(x)), (-1, margin(x - 1))])
        else:
            h = step * (abs(x) or 1)
            terms.append([(sign / (2 * h), margin(mp.mpf(x) + sign * h)) for sign in (1, -1)])
    corners = (zip(*corner, strict=True) for corner in itertools.product(*terms))
    return mp.fsum(mp.fprod(weights) * copula(*u) for weights, u in corners if all(u))


def log_likelihood(copula, margins, rows, codes=None, discrete=(), digits=100):
    codes = np.zeros((len(rows), len(margins))) if codes is None else codes
    with mp.workdps(digits):
        pairs = zip(rows, codes, strict=True)
        return np.array([float(mp.log(probability(copula, margins, *p, discrete))) for p in pairs])
