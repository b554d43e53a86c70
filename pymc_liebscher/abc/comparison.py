"""Simulated samples set against the observed one."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_liebscher.abc.distances import SortedSample, wasserstein_distance
from pymc_liebscher.abc.drawing import SeededSampler, read_only
from pymc_liebscher.abc.summaries import MAX_COLUMNS, plan_summaries, raw_summaries
from pymc_liebscher.options import check_count

Distance = str | Callable[[np.ndarray, np.ndarray], float]

# The named distances, each with its default number of replicates.
REPLICATES = {"learned": 4, "hilbert": 3, "wasserstein": 1}
MAX_WASSERSTEIN_ROWS = 500
# So many simulated numbers stay in the processor's cache.
_NUMBERS_AT_ONCE = 32_000


@dataclass(frozen=True)
class Settings:
    """How a Simulator compares samples."""

    distance: Distance
    match_margins: bool
    replicates: int

    def __post_init__(self) -> None:
        named = isinstance(self.distance, str) and self.distance in REPLICATES
        if not (named or callable(self.distance)):
            raise ValueError(
                "distance must be 'learned', 'hilbert', 'wasserstein' or a function of the "
                f"observed and the simulated sample, not {self.distance!r}."
            )
        if not isinstance(self.match_margins, bool | np.bool_):
            raise ValueError(f"match_margins must be True or False, not {self.match_margins!r}.")
        check_count(self.replicates, "replicates")

    @property
    def is_learned(self) -> bool:
        return self.distance == "learned"

    @property
    def checksum(self) -> int:
        """A number that tells these settings from others in a saved result."""
        name = getattr(self.distance, "__qualname__", type(self.distance).__name__)
        distance = self.distance if isinstance(self.distance, str) else f"{name}()"
        return zlib.crc32(f"{distance} {self.match_margins} {self.replicates}".encode()) >> 1

    def check_shape(self, n: int, d: int) -> None:
        if self.is_learned and d > MAX_COLUMNS:
            raise ValueError(
                f"distance='learned' is limited to {MAX_COLUMNS} columns, but observed has {d}. "
                "Use distance='hilbert', or a function of your own."
            )
        if n < 2:
            raise ValueError("observed has one row, and ABC compares samples. Pass at least two.")
        if self.distance == "wasserstein" and n > MAX_WASSERSTEIN_ROWS:
            raise ValueError(
                f"distance='wasserstein' costs n**3 and is limited to {MAX_WASSERSTEIN_ROWS} rows, "
                f"but observed has {n}. Use distance='hilbert', which approximates it."
            )


class Comparison:
    """The observed sample, summarised once, with a way to simulate its like.

    A simulation is measured by its *discrepancies* from the data: one distance, or the differences
    of all raw summaries. ``kernel`` names the Numba function that finds them from ``constants``.
    """

    def __init__(self, sampler: SeededSampler, settings: Settings, observed: np.ndarray) -> None:
        settings.check_shape(*np.shape(observed))
        self.sampler, self.settings = sampler, settings
        self.observed = np.array(observed, dtype="float64")
        self.values = np.sort(self.observed.T, axis=1)
        self.kernel, self.width, constants = None, 1, []
        if settings.is_learned:
            plan = plan_summaries(sampler.template.d)
            raw = raw_summaries(self.observed, plan)
            self.kernel, self.width = "summarise", len(raw)
            constants = [self.values, -np.log(self.values), plan, raw]
        elif settings.distance == "hilbert":
            self.kernel, constants = "hilbert_distances", [*SortedSample.of(self.observed)]
        self.constants = list(map(read_only, ([bool(settings.match_margins)], *constants)))

    @property
    def is_compiled(self) -> bool:
        """Whether Numba kernels do all the work, outside Python and its lock."""
        return self.sampler.has_kernel and self.kernel is not None

    def uniforms(self, x: np.ndarray) -> np.ndarray:
        """Return the samples (samples, n, d) that are set against the observed one."""
        u = np.exp(-x)
        if self.settings.match_margins:
            np.put_along_axis(u, np.argsort(-x, axis=-1), self.values, axis=-1)
        return u.transpose(0, 2, 1)

    def measure(self, x: np.ndarray) -> np.ndarray:
        """Return the discrepancies (samples, width) of the samples x = -log u."""
        from pymc_liebscher.kernels import simulation

        if self.kernel is not None:
            return getattr(simulation, self.kernel)(np.ascontiguousarray(x), *self.constants)
        pairs = zip(self.uniforms(x), (x >= 0).all(axis=(1, 2)), strict=True)
        return np.array([[self._distance(u) if drawn else np.inf] for u, drawn in pairs])

    def discrepancies(
        self, replicates: int, seeds: np.ndarray, valid: Any, *parameters: Any
    ) -> np.ndarray:
        """Simulate and measure: (seeds, replicates, width), and inf where not ``valid``."""
        found, rows = np.full((len(seeds), replicates, self.width), np.inf), np.flatnonzero(valid)
        size = max(_NUMBERS_AT_ONCE // (replicates * self.observed.size), 1)
        for start in range(0, len(rows), size):
            run = rows[start : start + size]
            x = self.sampler(
                seeds[run], replicates, len(self.observed), *(p[run] for p in parameters)
            )
            found[run] = self.measure(x).reshape(len(run), replicates, -1)
        return found

    def _distance(self, simulated: np.ndarray) -> float:
        distance = self.settings.distance
        function = wasserstein_distance if isinstance(distance, str) else distance
        value = function(self.observed.copy(), simulated)
        number = np.asarray(value)
        if number.ndim or number.dtype.kind not in "biuf" or not number >= 0:
            raise ValueError(
                "distance(observed, simulated) must return one number that is not negative, but "
                f"it returned {value!r}. Return np.inf to reject a simulation."
            )
        return float(number)
