"""The data and their replicates in a sampler's result, which need no model."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_liebscher._compat.groups import dataset, group_names
from pymc_liebscher.data.sample import RankedSample, rank_complete
from pymc_liebscher.data.table import Pair, Table, pair_positions, read_sample
from pymc_liebscher.fits.draws import spread_draws
from pymc_liebscher.progress import progress

_REMEDIES = {
    "posterior": "Run `idata = pm.sample()` or `idata = pm.sample_smc()` in the model's block.",
    "sample_stats": "Run `idata = pm.sample_smc()` in the model's block.",
    "observed_data": "Give the copula `observed=data`, and run `idata = pm.sample()` again.",
    "posterior_predictive": (
        "Run `pm.sample_posterior_predictive(idata, extend_inferencedata=True)` in the model's "
        "block."
    ),
}


def is_result(source: Any) -> bool:
    """Tell a DataTree or an InferenceData from a table of data."""
    return isinstance(source, xr.DataTree) or bool(group_names(source))


def group(idata: Any, name: str) -> xr.Dataset:
    if not is_result(idata):
        raise TypeError(
            "idata must be the result of pm.sample, pm.sample_smc or sample_rejection_abc, got "
            f"{type(idata).__name__}. {_REMEDIES['posterior']}"
        )
    if name not in group_names(idata):
        raise ValueError(f"idata has no {name} group. {_REMEDIES[name]}")
    return dataset(idata, name)


def stored_tables(idata: Any) -> dict[str, Table]:
    """Return the observed variables of shape (n, d) in a result; none for anything else."""
    observed = dataset(idata, "observed_data") if "observed_data" in group_names(idata) else {}
    return {
        str(name): read_sample(table, f"the observed {name!r}")
        for name, table in observed.items()
        if table.ndim == 2 and table.shape[1] > 1
    }


@dataclass(frozen=True, eq=False)
class Observed:
    """Some columns of an observed variable, in the rows where all of them are present.

    ``idata`` may also be a table of data.
    """

    idata: Any
    name: str | None
    all_labels: list[Hashable]
    positions: list[int]
    progressbar: bool

    @staticmethod
    def read(idata: Any, var_name: Any, progressbar: bool = True) -> "Observed":
        group(idata, "observed_data")
        tables = stored_tables(idata)
        if not tables:
            raise ValueError(
                f"idata has no observed variable of shape (n, d). {_REMEDIES['observed_data']}"
            )
        first, only = next(iter(tables)), var_name is None and len(tables) == 1
        name = first if only else getattr(var_name, "name", var_name)
        if name not in tables:
            raise ValueError(
                f"var_name must be one of the observed variables of shape (n, d), {[*tables]}, got "
                f"{name!r}. Call again with `var_name={first!r}`."
            )
        labels = tables[name].labels
        return Observed(idata, name, labels, list(range(len(labels))), progressbar)

    @staticmethod
    def from_source(source: Any, var_name: str | None) -> "Observed":
        """Read a sampler's result, or a plain table."""
        if is_result(source):
            return Observed.read(source, var_name)
        table = read_sample(source)
        return Observed(table, var_name, table.labels, list(range(len(table.labels))), False)

    @cached_property
    def table(self) -> Table:
        if isinstance(self.idata, Table):
            return self.idata
        return stored_tables(self.idata)[self.name or ""]

    @property
    def labels(self) -> list[Hashable]:
        """The names of the chosen columns, or else their positions among all."""
        return [self.all_labels[j] for j in self.positions]

    @property
    def titles(self) -> list[str]:
        if self.all_labels == list(range(len(self.all_labels))):
            return [f"{self.name or 'column'}[{j}]" for j in self.positions]
        return [str(label) for label in self.labels]

    def select(self, pair: Pair) -> Self:
        return replace(self, positions=pair_positions(pair, self.all_labels))

    @cached_property
    def complete(self) -> np.ndarray:
        return ~np.isnan(self.table.values[:, self.positions]).any(axis=1)

    @cached_property
    def values(self) -> np.ndarray:
        return self.table.values[np.ix_(self.complete, self.positions)]

    @cached_property
    def points(self) -> np.ndarray:
        return self.values.T

    @cached_property
    def sample(self) -> RankedSample:
        table = self.table.select(self.positions)
        return rank_complete(replace(table, values=self.values, order=table.order[self.complete]))

    def replicated_values(self, max_draws: int) -> Iterator[np.ndarray]:
        """Yield posterior predictive data sets, in the rows and columns of ``values``."""
        predictive = group(self.idata, "posterior_predictive")
        remedy = (
            f"Run `pm.sample_posterior_predictive(idata, var_names=[{self.name!r}], "
            "extend_inferencedata=True)` in the model's block"
        )
        if self.name not in predictive:
            raise ValueError(f"idata has no replicates of {self.name!r}. {remedy}.")
        draws = predictive[self.name].transpose("chain", "draw", ...)
        if draws.shape[2:] != self.table.values.shape:
            raise ValueError(
                f"The replicates of {self.name!r} have shape {draws.shape[2:]}, and the data "
                f"{self.table.values.shape}. {remedy}, with the data that were fitted."
            )
        picks = list(zip(*spread_draws(draws, max_draws), strict=True))
        with progress("Measuring replicates", len(picks), self.progressbar) as advance:
            for position in picks:
                values = draws.variable[position].values[np.ix_(self.complete, self.positions)]
                if np.isnan(values).any():
                    raise ValueError(
                        f"The replicates of {self.name!r} hold NaN. Check the posterior for "
                        "parameters outside their range."
                    )
                yield values
                advance(1)

    def replicates(self, max_draws: int) -> Iterator[RankedSample]:
        """Yield ranked replicates, tied as the data are unless the model itself makes ties."""
        for values in self.replicated_values(max_draws):
            own = RankedSample.from_values(values)
            whole, tied = (values == values.round()).all(axis=0), (own.ends - own.starts > 1).any(1)
            keeps = ((whole | tied) & (np.ptp(values, axis=0) > 0))[:, None]
            starts = np.where(keeps, own.starts, self.sample.starts)
            yield replace(own, starts=starts, ends=np.where(keeps, own.ends, self.sample.ends))
