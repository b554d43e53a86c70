"""The PyMC distribution that fits a copula by simulation."""

from concurrent.futures import Executor
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import floatX
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat import observed_variables, private
from pymc_liebscher.abc.batches import refuse_impossible_prior
from pymc_liebscher.abc.comparison import REPLICATES, Distance, Settings
from pymc_liebscher.abc.drawing import SeededSampler
from pymc_liebscher.abc.likelihood import log_kernel
from pymc_liebscher.abc.misuse import refuse_likelihood_methods
from pymc_liebscher.abc.pilot import Pilot, Request, deferred_data
from pymc_liebscher.abc.workers import check_executor
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.distributions.base import refuse_invalid_constants
from pymc_liebscher.distributions.observed import check_rows, labelled_dims, read_uniforms
from pymc_liebscher.distributions.variable import (
    CopulaRV,
    TreeRV,
    as_copula,
    checked,
    copula_support_point,
    copula_variable,
    is_plain_copula,
)
from pymc_liebscher.numerics.evaluation import LargeRandomVariable, current_value
from pymc_liebscher.numerics.logspace import as_float

# Suffixes of the data variables that carry the kernel into every result's constant_data.
EPSILON, SETTINGS, SUMMARIES, MISFIT = "_epsilon", "_settings", "_summaries", "_misfit"


class Record(NamedTuple):
    """What a Simulator keeps beside its copula."""

    settings: Settings
    pilot: Pilot | None


class SimulatedCopulaRV(TreeRV, LargeRandomVariable):
    """Draws as its copula does. The extra inputs are epsilon, the summaries and the misfit."""

    _ndim_supp = 1
    extra_ndims = (0, 2, 0)
    copula = TreeRV.tree
    draw = staticmethod(CopulaRV.draw)
    record: Record


class Simulator(pm.Simulator):
    r"""A copula that is fitted by approximate Bayesian computation (ABC), without its density.

    In place of the likelihood stands a Gaussian kernel on the distance :math:`D` between the
    observed sample and simulated ones,

    .. math:: \log L = -\tfrac{1}{2} (D / \epsilon)^2 .

    Fit the model with :func:`pymc.sample_smc` or :func:`sample_rejection_abc`. ``pm.sample`` and
    ``pm.compute_log_likelihood`` are refused. Predictive draws come from the copula itself.

    Parameters
    ----------
    name : str
    copula : TensorVariable
        Any copula of this library, as a ``.dist()``.
    observed : array_like, DataFrame or pm.Data, shape (n, d)
        Complete rows in (0, 1), usually from :func:`pseudo_observations`. Ties are welcome.
    distance : {"hilbert", "learned", "wasserstein"} or callable
        ``"learned"`` is the most accurate: a pilot run learns which summaries of a sample tell
        the parameters apart. The default is the paper's :func:`hilbert_distance`. The others are
        the exact 1-Wasserstein distance, for up to 500 rows, and a function
        ``distance(observed, simulated)`` of two (n, d) arrays that returns a number.
    epsilon : "auto" or float
        The tolerance. By default a seeded pilot run finds the smallest that ``pm.sample_smc`` can
        reach, for these data and priors. It is stored as the data variable ``{name}_epsilon``:
        read it with ``model[f"{name}_epsilon"].get_value()`` or from a result's
        ``constant_data``, and change it with ``pm.set_data``.
    match_margins : bool
        Give each simulated column the observed column's values, in the order of its own ranks,
        so that ranks, ties and rounding are the same on both sides.
    replicates : int, optional
        How many simulated samples each evaluation averages: 4 for learned summaries, 3 for the
        Hilbert distance and 1 for others, by default. More of them allow a smaller tolerance, and
        take longer. Rejection ABC always uses one.
    executor : concurrent.futures.Executor, optional
        Where the pilot simulates. It then runs at once, and otherwise when it is first needed.
    progressbar : bool
        Show a bar if the pilot takes long.
    **kwargs
        As for any PyMC distribution, such as ``dims``.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            a = pm.Uniform("a", shape=(2, 1))
            exponents = pm.Deterministic("exponents", pml.sort_components(pml.stick_breaking(a)))
            copula = pml.ComonotonicLiebscher.dist(exponents)
            pml.Simulator("u", copula, observed=u, distance="learned")
            idata = pm.sample_smc()
    """

    rv_type = SimulatedCopulaRV
    rv_op = SimulatedCopulaRV.build

    def __new__(
        cls,
        name: str,
        copula: TensorVariable,
        observed: Any,
        distance: Distance = "hilbert",
        epsilon: float | str = "auto",
        match_margins: bool = True,
        *,
        replicates: int | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
        **kwargs: Any,
    ) -> TensorVariable:
        model = pm.modelcontext(None)
        formulas, settings = _unwrap(copula), _settings(distance, match_margins, replicates)
        if observed is None:
            raise ValueError(
                "A Simulator needs observed data. For draws alone, use the copula itself."
            )
        table = read_uniforms(observed, formulas.d, kwargs.get("dims"))
        values = table.values
        data = observed if isinstance(observed, Variable) else values
        _check_layout(values.shape, formulas)
        refuse_invalid_constants(formulas)
        check_rows({"copula": formulas}, data)
        settings.check_shape(*values.shape)
        check_executor(executor)
        automatic, pilot = isinstance(epsilon, str) and epsilon == "auto", None
        number = None if automatic else _checked_epsilon(epsilon)
        # A minibatch stands for all the rows that it is drawn from.
        is_data = isinstance(observed, Variable) and current_value(observed) is not None
        request = Request(observed if is_data else pt.constant(floatX(values)))
        if automatic or settings.is_learned:
            refuse_impossible_prior(model, formulas, SeededSampler(formulas).inputs(formulas)[0])
            pilot = Pilot(model, formulas, settings, executor, progressbar)
            if executor is not None:
                pilot.result(request)
        if pilot and automatic:
            tolerance = deferred_data(name + EPSILON, pilot.epsilon, request)
        else:
            tolerance = pm.Data(name + EPSILON, number)
        pm.Data(name + SETTINGS, settings.checksum)
        if pilot and settings.is_learned:
            table_of_summaries = deferred_data(name + SUMMARIES, pilot.table, request, ndim=2)
            misfit = deferred_data(name + MISFIT, pilot.misfit, request)
            kwargs["learned"] = [table_of_summaries, misfit]
        kwargs["dims"] = labelled_dims(name, table, kwargs)
        return super(pm.Simulator, cls).__new__(
            cls,
            name,
            copula,
            epsilon=tolerance,
            distance=distance,
            match_margins=match_margins,
            replicates=replicates,
            observed=data,
            pilot=pilot,
            **kwargs,
        )

    @classmethod
    def dist(
        cls,
        copula: TensorVariable,
        *,
        epsilon: Any,
        distance: Distance = "hilbert",
        match_margins: bool = True,
        replicates: int | None = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """Create the distribution outside a model. Without data, ``epsilon`` must be a number."""
        if not isinstance(epsilon, Variable):
            epsilon = _checked_epsilon(epsilon)
        settings = _settings(distance, match_margins, replicates)
        if settings.is_learned and "pilot" not in kwargs:
            raise ValueError(
                "distance='learned' learns from priors and data, so it needs a model. Call "
                "pml.Simulator(name, copula, observed=u, distance='learned') in its block."
            )
        record = Record(settings, kwargs.pop("pilot", None))
        extra = [as_float(epsilon), *map(as_float, kwargs.pop("learned", ([[1.0]], 0.0)))]
        return super(pm.Simulator, cls).dist(
            [_unwrap(copula)], label="Simulator", extra=extra, record=record, **kwargs
        )


def simulators(model: pm.Model) -> list[TensorVariable]:
    return [rv for rv in observed_variables(model) if isinstance(rv.owner.op, SimulatedCopulaRV)]


def _unwrap(copula: Any) -> Copula:
    formulas = as_copula(copula)
    check_dist_not_registered(copula)
    if isinstance(copula, Variable) and not is_plain_copula(copula):
        raise TypeError(
            f"copula must be a plain copula, not a {copula.owner.op.name}: a Simulator sees only "
            "ranks. Pass the copula inside it, and pml.pseudo_observations(data) as observed."
        )
    return formulas


def _settings(distance: Distance, match_margins: bool, replicates: int | None) -> Settings:
    if replicates is None:
        replicates = REPLICATES.get(distance, 1) if isinstance(distance, str) else 1
    return Settings(distance, match_margins, replicates)


def _checked_epsilon(epsilon: Any) -> np.float64:
    if isinstance(epsilon, np.ndarray) and epsilon.size == 1:
        epsilon = epsilon.item()
    if (
        isinstance(epsilon, bool)
        or not isinstance(epsilon, Real)
        or not 0 < float(epsilon) < np.inf
    ):
        raise ValueError(
            f"epsilon must be a positive number, or 'auto' within a model, not {epsilon!r}."
        )
    return np.float64(epsilon)


def _check_layout(shape: tuple[int, ...], copula: Copula) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"observed must be one sample of shape (n, {copula.d}), but it has shape {shape}. Use "
            "one Simulator for each sample."
        )
    if copula.batch_ndim > 1:
        raise ValueError(
            f"The copula's parameters have {copula.batch_ndim} batch axes. Give parameters that "
            "are scalars or have one value per row."
        )


@private.logprob.register(SimulatedCopulaRV)
def _pseudo_likelihood(
    op: SimulatedCopulaRV, values: list, rng: Any, size: Any, *inputs: Any, **kwargs: Any
) -> TensorVariable:
    refuse_likelihood_methods()
    copula = op.template.with_parameters(inputs[3:])
    if values[0].ndim != 2:
        _check_layout(values[0].type.shape, copula)
    return checked(log_kernel(copula, *op.record, inputs[:3], values[0]), copula)


@private.logcdf.register(SimulatedCopulaRV)
def _simulator_logcdf(
    op: SimulatedCopulaRV, value: Any, rng: Any, size: Any, *inputs: Any, **kwargs: Any
) -> TensorVariable:
    return pm.logcdf(copula_variable(op.template.with_parameters(inputs[3:]), size=size), value)


private.support_point.register(SimulatedCopulaRV, copula_support_point)
