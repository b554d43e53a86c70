"""The cdfs of PyMC's distributions, rewritten so that neither tail rounds away.

Each takes a value and then the parameters in the order of the distribution's own ``logcdf``.
Discrete ones are given whole numbers.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.levels import (
    from_log_hazard,
    from_one_tail,
    from_smaller_tail,
    logit,
    zero,
)
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins import log_gamma
from pymc_liebscher.margins.incomplete import beta_tails, gamma_tails
from pymc_liebscher.numerics.logspace import LOG_ZERO, log_add, log_subtract, safe_log
from pymc_liebscher.numerics.normal import log_mills_ratio, log_normal_density, normal_quantile

T: TypeAlias = TensorVariable


def _symmetric(z: T, log_tail: Callable[[T], T]) -> Coordinate:
    # abs would have no slope at z = 0.
    return from_smaller_tail(log_tail(pt.switch(z < 0, -z, z)), z < 0)


def _positive_part(z: T) -> T:
    return pt.switch(z > 0, z, 0.0)


def _log_odds(p: T) -> T:
    return safe_log(p) - safe_log(1 - p)


def _log_normal_tail(z: T) -> T:
    return pt.maximum(log_mills_ratio(z) + log_normal_density(z), LOG_ZERO)


def normal(x: T, mu: T, sigma: T) -> Coordinate:
    return _symmetric((x - mu) / sigma, _log_normal_tail)


def half_normal(x: T, location: T, sigma: T) -> Coordinate:
    z = _positive_part((x - location) / sigma)
    return Coordinate.from_tails(safe_log(pt.erf(z / np.sqrt(2))), np.log(2) + _log_normal_tail(z))


def moyal(x: T, mu: T, sigma: T) -> Coordinate:
    return half_normal(pt.exp(pt.minimum((mu - x) / (2 * sigma), 40.0)), 0.0, 1.0).reflected


def logistic(x: T, mu: T, s: T) -> Coordinate:
    return Coordinate.from_logit((x - mu) / s)


def cauchy(x: T, location: T, scale: T) -> Coordinate:
    return _symmetric((x - location) / scale, lambda z: pt.log(pt.arctan2(1.0, z) / np.pi))


def half_cauchy(x: T, scale: T) -> Coordinate:
    z = _positive_part(x / scale)
    angles = pt.arctan(z), pt.arctan2(1.0, z)
    return Coordinate.from_tails(*(safe_log(angle / (np.pi / 2)) for angle in angles))


def skew_student_t(x: T, a: T, b: T, mu: T, sigma: T) -> Coordinate:
    return beta_tails(a, b, 2 * pt.arcsinh((x - mu) / (sigma * pt.sqrt(a + b))))


def weibull(x: T, shape: T, scale: T) -> Coordinate:
    return from_log_hazard(shape * (safe_log(x) - pt.log(scale))).reflected


def wald(x: T, mu: T, lam: T, shift: T) -> Coordinate:
    # PyMC 5's own log-cdf is wrong unless lam is 1.
    x = pt.clip(x - shift, 1e-100, np.float64(1e100))
    a, b = (pt.sqrt(lam / x) * (x / mu + sign) for sign in (-1, 1))
    near, far = log_mills_ratio(pt.switch(a < 0, -a, a)), log_mills_ratio(b)
    log_ratio = pt.switch(a < 0, log_add(near, far), log_subtract(near, far))
    return from_one_tail(log_normal_density(a) + log_ratio, a < 0)


def pareto(x: T, alpha: T, m: T) -> Coordinate:
    return Coordinate.from_x(alpha * pt.log1p(_positive_part((x - m) / m))).reflected


def uniform(x: T, lower: T, upper: T) -> Coordinate:
    width = upper - lower
    return Coordinate.from_tails(safe_log((x - lower) / width), safe_log((upper - x) / width))


def kumaraswamy(x: T, a: T, b: T) -> Coordinate:
    return uniform(x, 0.0, 1.0).power(a).reflected.power(b).reflected


def poisson(k: T, mu: T) -> Coordinate:
    return gamma_tails(_positive_part(k) + 1, safe_log(mu)).reflected.where(k >= 0, zero())


def binomial(k: T, n: T, p: T) -> Coordinate:
    inside = beta_tails(pt.maximum(n - k, 1.0), _positive_part(k) + 1, -_log_odds(p))
    return inside.where(k < n, Coordinate.one()).where(k >= 0, zero())


def negative_binomial(k: T, n: T, p: T) -> Coordinate:
    return beta_tails(n, _positive_part(k) + 1, _log_odds(p)).where(k >= 0, zero())


def categorical(k: T, p: T) -> Coordinate:
    reached = pt.arange(p.shape[-1]) <= k[..., None]
    return Coordinate.from_tails(safe_log((p * reached).sum(-1)), safe_log((p * ~reached).sum(-1)))


def geometric(k: T, p: T) -> Coordinate:
    return uniform(p, 0.0, 1.0).reflected.power(_positive_part(k)).reflected


def discrete_weibull(k: T, q: T, beta: T) -> Coordinate:
    return from_log_hazard(pt.log(-pt.log(q)) + beta * safe_log(k + 1)).reflected


_BY_DISTRIBUTION: dict[Any, Callable[..., Coordinate]] = {
    pm.Normal: normal,
    pm.LogNormal: lambda x, mu, sigma: normal(safe_log(x), mu, sigma),
    pm.HalfNormal: half_normal,
    pm.Moyal: moyal,
    pm.Logistic: logistic,
    pm.Laplace: lambda x, mu, b: _symmetric((x - mu) / b, lambda z: -z - np.log(2)),
    pm.Cauchy: cauchy,
    pm.HalfCauchy: half_cauchy,
    pm.StudentT: lambda x, nu, mu, sigma: skew_student_t(x, nu / 2, nu / 2, mu, sigma),
    pm.SkewStudentT: skew_student_t,
    pm.Gumbel: lambda x, mu, beta: from_log_hazard((mu - x) / beta),
    pm.Weibull: weibull,
    pm.Exponential: lambda x, scale: weibull(x, 1.0, scale),
    pm.Wald: wald,
    pm.Pareto: pareto,
    pm.Gamma: lambda x, a, scale: gamma_tails(a, safe_log(x) - pt.log(scale)),
    pm.InverseGamma: lambda x, a, beta: gamma_tails(a, pt.log(beta) - safe_log(x)).reflected,
    pm.Uniform: uniform,
    pm.Beta: lambda x, a, b: beta_tails(a, b, _log_odds(x)),
    pm.Kumaraswamy: kumaraswamy,
    pm.Poisson: poisson,
    pm.Binomial: binomial,
    pm.NegativeBinomial: negative_binomial,
    pm.Bernoulli: lambda k, p: categorical(k, pt.stack([1 - p, p], axis=-1)),
    pm.Categorical: categorical,
    pm.Geometric: geometric,
    pm.DiscreteWeibull: discrete_weibull,
    pm.DiscreteUniform: lambda k, lower, upper: uniform(k, lower - 1, upper),
}
CLOSED_FORMS = {distribution.rv_type: cdf for distribution, cdf in _BY_DISTRIBUTION.items()}


def _normal_score(level: Coordinate) -> T:
    return normal_quantile(-level.x, level.log_rest)


def _gamma_quantile(level: Coordinate, a: T) -> T:
    return a * pt.exp(log_gamma.quantile(level, a**-0.5) * a**-0.5)


_INVERSES: dict[Any, Callable[..., T]] = {
    pm.Normal: lambda level, mu, sigma: mu + sigma * _normal_score(level),
    pm.LogNormal: lambda level, mu, sigma: pt.exp(mu + sigma * _normal_score(level)),
    pm.Logistic: lambda level, mu, s: mu + s * logit(level),
    pm.Gumbel: lambda level, mu, beta: mu - beta * level.log_x,
    pm.Weibull: lambda level, shape, scale: scale * pt.exp(level.reflected.log_x / shape),
    pm.Exponential: lambda level, scale: -scale * level.log_rest,
    pm.Pareto: lambda level, alpha, m: m * pt.exp(-level.log_rest / alpha),
    pm.Gamma: lambda level, a, scale: scale * _gamma_quantile(level, a),
    pm.InverseGamma: lambda level, a, beta: beta / _gamma_quantile(level.reflected, a),
    pm.Uniform: lambda level, lower, upper: lower * level.rest + upper * level.u,
}
QUANTILES = {distribution.rv_type: inverse for distribution, inverse in _INVERSES.items()}
