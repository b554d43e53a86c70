"""This variable, in this model, with this result: the object behind every question about a fit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.core.randomness import Randomness
from pymc_liebscher.data.columns import Coding
from pymc_liebscher.data.table import Table
from pymc_liebscher.distributions.observed import read_observed
from pymc_liebscher.distributions.variable import column_labels, defining_node
from pymc_liebscher.fits.draws import Evaluator, posterior_group, posterior_values, spread_draws
from pymc_liebscher.fits.finding import data_source, find_variable, refuse_other_columns
from pymc_liebscher.fits.observed import Observed, stored_tables
from pymc_liebscher.joint.sklar import Sklar, as_sklar, with_uniform_margins
from pymc_liebscher.margins.interpolated import Interpolated
from pymc_liebscher.measures.quadrature import SMALL_BATCH
from pymc_liebscher.numerics.evaluation import evaluate
from pymc_liebscher.numerics.threads import one_at_a_time
from pymc_liebscher.progress import in_chunks

# About this many values are computed at a time, as each may be an integral over hundreds of nodes.
_VALUES_PER_CHUNK = 1024
_PROBABILITIES = "Values are probabilities, as ranks are, and not in the data's own units."


@dataclass(frozen=True, eq=False)
class Fit(Observed):
    """Some columns of a variable, with its data, and its parameters at the posterior draws.

    ``by_row`` says what becomes of parameters that vary by row: "keep" them, "refuse" them, or
    "mix" them by taking another row at each draw.

    Do not read a cached property while holding ``one_at_a_time``. On Python 3.11 each has a lock of
    its own, whose holder may be waiting for that one.
    """

    model: pm.Model
    variable: TensorVariable
    all_columns: Sklar
    posterior: xr.Dataset
    by_row: str = "keep"

    @classmethod
    @one_at_a_time()
    def of(
        cls, idata: Any, variable: Any, model: pm.Model | None, progressbar: bool = True
    ) -> Self:
        """Find the variable, which may be None, a name or a ``.dist()``. ``idata`` may be None."""
        model, variable = find_variable(variable, model)
        sklar, posterior = as_sklar(variable), posterior_group(idata)
        refuse_other_columns(idata, model)
        source, positions = data_source(variable, model), list(range(sklar.d))
        labels = column_labels(variable if source is None else source, model)
        name = None if source is None else source.name
        # Where the model does not name the columns, the result may.
        if name in (stored := stored_tables(idata)) and labels == positions:
            labels = stored[name].labels if len(stored[name].labels) == sklar.d else labels
        return cls(idata, name, labels, positions, progressbar, model, variable, sklar, posterior)

    def thinned(self, max_draws: int, by_row: str = "keep") -> Self:
        """Keep some draws from all chains, as one chain."""
        picks = spread_draws(self.posterior, max_draws)
        chain, draw = (xr.DataArray(positions, dims="sample") for positions in picks)
        chosen = self.posterior.isel(chain=chain, draw=draw).drop_vars(["chain", "draw"])
        coords = {"chain": [0], "draw": np.arange(len(draw))}
        chosen = chosen.rename_dims(sample="draw") if "sample" in chosen.dims else chosen
        return replace(
            self, posterior=chosen.expand_dims("chain").assign_coords(coords), by_row=by_row
        )

    @one_at_a_time()
    def without_margins(self) -> Self:
        return replace(self, all_columns=with_uniform_margins(self.all_columns.copula))

    @cached_property
    @one_at_a_time()
    def sklar(self) -> Sklar:
        """The chosen columns, with symbolic parameters."""
        whole, positions = self.all_columns, self.positions
        if positions == list(range(whole.d)):
            return whole
        margins = [whole.margins[j] for j in positions]
        return Sklar(whole.copula.margin(positions), margins, on_data_scale=whole.on_data_scale)

    @property
    def dims(self) -> tuple:
        """The variable's own; none for a ``.dist()``."""
        return tuple(self.model.named_vars_to_dims.get(self.variable.name) or ())

    @property
    def column_dim(self) -> str:
        return self.dims[-1] if self.dims else "column"

    @property
    def sizes(self) -> tuple[int, int]:
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {dim: self.posterior[dim].values for dim in ("chain", "draw")}

    def coding(self, j: int) -> Coding | None:
        node = defining_node(self.variable)
        codings = getattr(node and node.op, "codings", None)
        return codings[self.positions[j]] if codings else None

    def attrs(self, j: int | None = None) -> dict[str, str]:
        """Say which scale an answer is on, and the unit of column j if that is our coding."""
        if not self.all_columns.on_data_scale:
            return {"scale": "probability", "note": _PROBABILITIES}
        coding = None if j is None else self.coding(j)
        return {"scale": "data"} | ({"units": coding.unit} if coding else {})

    @cached_property
    def table(self) -> Table:
        """The data that were fitted: the result's, or else the model's."""
        if self.name is None:
            raise ValueError(
                "This needs data, and the variable has none. Ask about a variable of the model "
                "that was given `observed=`."
            )
        stored = stored_tables(self.idata).get(self.name)
        observed = self.model.rvs_to_values[self.model[self.name]]
        return stored or replace(read_observed(observed, self.all_columns.d), names=self.all_labels)

    @cached_property
    def points(self) -> np.ndarray:
        """The complete rows as columns (d, n), in the units of the variable's margins.

        If it was the copula alone that was fitted, its data are mapped through those margins.
        """
        with one_at_a_time():
            same_units = as_sklar(self.model[self.name]).on_data_scale
        if same_units or not self.sklar.on_data_scale:
            return self.values.T
        return np.array([self.typical_quantiles(j, u) for j, u in enumerate(self.values.T)])

    @cached_property
    def parameters(self) -> list[np.ndarray]:
        """The values of ``sklar.parameters``, each of shape (chain, draw, *batch, *core)."""
        sklar = self.sklar
        with one_at_a_time():
            values = posterior_values(sklar.parameters, self.posterior, self.model)
            # An empirical margin's uncertainty is not in the posterior, and is drawn here.
            for margin in sklar.margins:
                if isinstance(margin, Interpolated) and margin.uncertain:
                    drawn = margin.redrawn(Randomness(normalize_rng_param(None)), self.sizes)
                    values[sklar.parameters.index(margin.x)] = evaluate(drawn.x, margin.seed)
        if self.by_row == "keep":
            return values
        return list(map(self._one_row, values, sklar.parameter_ndims))

    def _one_row(self, value: np.ndarray, core_ndim: int) -> np.ndarray:
        count, core = math.prod(self.sizes), value.shape[value.ndim - core_ndim :]
        by_row = value.reshape(count, -1, *core)
        if self.by_row == "refuse" and (by_row != by_row[:, :1]).any():
            raise ValueError(
                "The variable's parameters vary by row, so there is no single curve to draw. "
                'Choose one row of covariates first, with `pm.set_data({"x": [value]})`.'
            )
        # Multiples of the golden ratio spread evenly, and do not echo periodic covariates.
        rows = (np.arange(count) * (5**0.5 - 1) / 2 % 1 * by_row.shape[1]).astype(int)
        return by_row[np.arange(count), rows].reshape(*self.sizes, *core)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape over which the parameters vary within one draw."""
        pairs = zip(self.parameters, self.sklar.parameter_ndims, strict=True)
        return np.broadcast_shapes(*(value.shape[2 : value.ndim - n] for value, n in pairs))

    def aligned(self, ndim: int) -> list[np.ndarray]:
        """Return the parameters with one axis for all draws, and then ``ndim`` batch axes."""
        return [
            value.reshape(-1, *[1] * (ndim + core_ndim + 2 - value.ndim), *value.shape[2:])
            for value, core_ndim in zip(self.parameters, self.sklar.parameter_ndims, strict=True)
        ]

    def over_draws(
        self, formula: Callable[[Sklar], Sequence[TensorVariable]], shape: tuple[int, ...] = ()
    ) -> list[np.ndarray]:
        """Evaluate a formula at every draw; each result has the axes chain, draw, and its own.

        The formula's constants broadcast to ``shape``, and the draws lie to the left of that.
        """
        shape, total = np.broadcast_shapes(shape, self.batch_shape), math.prod(self.sizes)
        size = min(max(_VALUES_PER_CHUNK // max(math.prod(shape), 1), 1), SMALL_BATCH, total)
        evaluator = Evaluator(self.sklar, self.aligned(len(shape)), size)

        def by_draw(sklar: Sklar) -> list[TensorVariable]:
            """Give the axis of the draws to results that depend on no parameter, too."""
            return [
                pt.repeat(output[None], size, axis=0)
                if {*sklar.parameters}.isdisjoint(ancestors([output]))
                else output
                for output in formula(sklar)
            ]

        def chunk(draws: np.ndarray) -> list[np.ndarray]:
            # The last chunk is filled up, so that all have one shape.
            results = evaluator(formula, by_draw, np.resize(draws, size))
            return [result[: len(draws)] for result in results]

        results = in_chunks(chunk, total, size, self.progressbar)
        return [result.reshape(*self.sizes, *result.shape[1:]) for result in results]

    def typical_quantiles(self, j: int, levels: np.ndarray) -> np.ndarray:
        """Return a margin's quantiles at these levels, as rising medians over draws and rows."""
        [quantiles] = self.over_draws(
            lambda sklar: [sklar.margins[j].from_uniform(Coordinate.from_u(levels))], levels.shape
        )
        pooled = np.median(np.sort(quantiles, axis=None).reshape(len(levels), -1), axis=1)
        return pooled[np.argsort(np.argsort(levels))]

    def quantile_grid(self, j: int, levels: np.ndarray) -> np.ndarray:
        return np.unique(self.typical_quantiles(j, levels))
