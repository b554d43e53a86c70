"""Simulated samples set against the observed one."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pymc_liebscher.abc.distances import SortedSample, wasserstein_distance
from pymc_liebscher.abc.drawing import Drawer

Distance = str | Callable[[np.ndarray, np.ndarray], float]

MAX_WASSERSTEIN_ROWS = 500
# Seeds lie below this, so that a uniform double can carry one.
SEED_RANGE = 2**53


def check_count(value: Any, argument: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{argument} must be an integer of at least {least}, not {value!r}.")
    return int(value)


@dataclass(frozen=True)
class Settings:
    """How a Simulator compares samples."""

    distance: Distance
    match_margins: bool
    replicates: int

    def __post_init__(self) -> None:
        named = isinstance(self.distance, str) and self.distance in ("hilbert", "wasserstein")
        if not (named or callable(self.distance)):
            raise ValueError(
                "distance must be 'hilbert', 'wasserstein' or a function of the observed and the "
                f"simulated sample, not {self.distance!r}."
            )
        if not isinstance(self.match_margins, bool | np.bool_):
            raise ValueError(f"match_margins must be True or False, not {self.match_margins!r}.")
        check_count(self.replicates, "replicates")

    @property
    def checksum(self) -> int:
        """A number that tells these settings from others in a saved result."""
        name = getattr(self.distance, "__qualname__", type(self.distance).__name__)
        distance = self.distance if isinstance(self.distance, str) else f"{name}()"
        return zlib.crc32(f"{distance} {self.match_margins} {self.replicates}".encode()) >> 1

    def check_rows(self, n: int) -> None:
        if n < 2:
            raise ValueError("observed has one row, and ABC compares samples. Pass at least two.")
        if self.distance == "wasserstein" and n > MAX_WASSERSTEIN_ROWS:
            raise ValueError(
                f"distance='wasserstein' costs n**3 and is limited to {MAX_WASSERSTEIN_ROWS} rows, "
                f"but observed has {n}. Use distance='hilbert', which approximates it."
            )


class Comparison:
    """The observed sample, summarised once, with a way to simulate its like."""

    def __init__(self, drawer: Drawer, settings: Settings, observed: np.ndarray) -> None:
        settings.check_rows(len(observed))
        self.drawer, self.settings = drawer, settings
        self.observed = np.array(observed, dtype="float64")
        self.sorted = SortedSample.of(self.observed)

    @property
    def is_compiled(self) -> bool:
        """Whether one Numba kernel does all the work, outside Python and its lock."""
        return self.drawer.has_kernel and self.settings.distance == "hilbert"

    def sample(self, seed: int, *parameters: np.ndarray) -> np.ndarray:
        """Return the sample (n, d) that this seed sets against the observed one."""
        x = self.drawer(seed, len(self.observed), *parameters)
        if not self.settings.match_margins:
            return np.exp(-x.T)
        matched = np.empty_like(x)
        np.put_along_axis(matched, np.argsort(-x, axis=1), self.sorted.values, axis=1)
        return matched.T

    def distances(self, seeds: np.ndarray, valid: np.ndarray, *parameters: Any) -> np.ndarray:
        """Return ``distance`` along the first axis of every argument; inf where not ``valid``."""
        from pymc_liebscher.kernels.simulation import product_distances

        distances = np.full(len(seeds), np.inf)
        kept = [np.ascontiguousarray(array[valid]) for array in (seeds, *parameters)]
        if self.is_compiled:
            replicates, match = int(self.settings.replicates), bool(self.settings.match_margins)
            distances[valid] = product_distances(*kept, (replicates, match, *self.sorted))
        else:
            distances[valid] = [self.distance(*row) for row in zip(*kept, strict=True)]
        return distances

    def distance(self, seed: int, *parameters: np.ndarray) -> float:
        """Return the mean distance of the replicates, whose seeds count up from ``seed``."""
        replicates = self.settings.replicates
        return sum(self._one(seed + r, *parameters) for r in range(replicates)) / replicates

    def _one(self, seed: int, *parameters: np.ndarray) -> float:
        distance = self.settings.distance
        if distance == "hilbert":
            from pymc_liebscher.kernels.simulation import sample_distance

            x = self.drawer(seed, len(self.observed), *parameters)
            return sample_distance(x, bool(self.settings.match_margins), *self.sorted)
        function = wasserstein_distance if isinstance(distance, str) else distance
        value = function(self.observed.copy(), self.sample(seed, *parameters))
        number = np.asarray(value)
        if number.ndim or number.dtype.kind not in "biuf" or not number >= 0:
            raise ValueError(
                "distance(observed, simulated) must return one number that is not negative, but "
                f"it returned {value!r}. Return np.inf to reject a simulation."
            )
        return float(number)
