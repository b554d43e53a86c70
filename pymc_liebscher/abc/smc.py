"""An SMC kernel for posteriors with several modes and a noisy likelihood."""

from contextlib import ExitStack
from typing import Any

import numpy as np
import pymc as pm
from pymc.smc.kernels import IMH

from pymc_liebscher.abc.proposals import GaussianMixture
from pymc_liebscher.abc.simulator import simulators

# A stage ends when a particle has moved this often on average, or after so many steps.
MOVES = 1.0
MAX_STEPS = 30


class MixtureIMH(IMH):
    """A kernel for :func:`pymc.sample_smc` that proposes from a mixture of Gaussians.

    PyMC's default proposes from one Gaussian, which fits badly when components can swap places.
    This one can reach a smaller tolerance, and a :class:`Simulator` with ``epsilon="auto"``
    chooses its own for it. Use it for samples of over about 1,000 rows, and when the posterior of
    K matters.

    Each half of the particles is moved by a mixture fitted to the other half, and a stage goes on
    until the particles have moved once on average.

    Examples
    --------
    .. code-block:: python

        with model:
            idata = pm.sample_smc(kernel=pml.MixtureIMH)
    """

    acc_rate: Any

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        with ExitStack() as stack:
            for variable in simulators(pm.modelcontext(kwargs.get("model"))):
                if (pilot := variable.owner.op.record.pilot) is not None:
                    stack.enter_context(pilot.proposing_from_mixture())
            # With this threshold, PyMC's own mutation takes exactly one step.
            super().__init__(*args, **kwargs | {"correlation_threshold": np.inf})

    def tune(self) -> None:
        self.proposal_dist = _Crossed(self.tempered_posterior, self.rng)

    def mutate(self) -> None:
        rates: list[float] = []
        while sum(rates) < MOVES and len(rates) < MAX_STEPS:
            with np.errstate(invalid="ignore"):
                super().mutate()
            rates.append(self.acc_rate)
        self.acc_rate, self.n_steps = np.mean(rates), len(rates)


class _Crossed:
    """A proposal for each half of the particles, fitted to the other half.

    One fitted to the particles that it moves is too dense where they are, and so drives them away.
    Resampling keeps copies side by side, so they fall in the same half.
    """

    def __init__(self, particles: np.ndarray, rng: np.random.Generator) -> None:
        self.mixtures = []
        for half in np.array_split(particles, 2)[::-1]:
            # Copies count once, lest a few lucky particles draw all proposals to themselves.
            points = np.unique(half, axis=0)
            equal = np.full(len(points), 1 / len(points))
            self.mixtures.append(GaussianMixture.fit(points, equal, rng))

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        pairs = zip(self.mixtures, (size - size // 2, size // 2), strict=True)
        return np.concatenate([mixture.draw(count, random_state) for mixture, count in pairs])

    def logpdf(self, points: np.ndarray) -> np.ndarray:
        pairs = zip(self.mixtures, np.array_split(points, 2), strict=True)
        return np.concatenate([mixture.log_density(half) for mixture, half in pairs])
