"""Asymmetric copulas for PyMC. Only the names imported here are public.

``name as name`` tells type checkers so, and ``__all__`` lists the same names at run time.
"""

import typing

from pymc_liebscher.abc.checks import check_abc as check_abc
from pymc_liebscher.abc.components import exponents_prior as exponents_prior
from pymc_liebscher.abc.distances import hilbert_distance as hilbert_distance
from pymc_liebscher.abc.rejection import sample_rejection_abc as sample_rejection_abc
from pymc_liebscher.abc.simulator import Simulator as Simulator
from pymc_liebscher.abc.smc import MixtureIMH as MixtureIMH
from pymc_liebscher.abc.tidy import compare_evidence as compare_evidence
from pymc_liebscher.abc.tidy import tidy_smc as tidy_smc
from pymc_liebscher.construction.function_link import Link as Link
from pymc_liebscher.construction.links import PowerLink as PowerLink
from pymc_liebscher.construction.links import RootLink as RootLink
from pymc_liebscher.construction.sticks import sort_components as sort_components
from pymc_liebscher.construction.sticks import stick_breaking as stick_breaking
from pymc_liebscher.data.ranks import pseudo_observations as pseudo_observations
from pymc_liebscher.design.contours import environmental_contour as environmental_contour
from pymc_liebscher.design.curves import design_event as design_event
from pymc_liebscher.design.curves import return_period_curve as return_period_curve
from pymc_liebscher.design.outside import points_outside as points_outside
from pymc_liebscher.diagnostics.empirical import empirical_asymmetry as empirical_asymmetry
from pymc_liebscher.diagnostics.empirical import (
    empirical_blomqvist_beta as empirical_blomqvist_beta,
)
from pymc_liebscher.diagnostics.empirical import empirical_copula as empirical_copula
from pymc_liebscher.diagnostics.empirical import (
    empirical_kendall_function as empirical_kendall_function,
)
from pymc_liebscher.diagnostics.empirical import empirical_kendall_tau as empirical_kendall_tau
from pymc_liebscher.diagnostics.empirical import (
    empirical_pickands_function as empirical_pickands_function,
)
from pymc_liebscher.diagnostics.empirical import empirical_spearman_rho as empirical_spearman_rho
from pymc_liebscher.diagnostics.margins import check_margins as check_margins
from pymc_liebscher.diagnostics.paper import relative_errors as relative_errors
from pymc_liebscher.diagnostics.paper import symmetry_agreement as symmetry_agreement
from pymc_liebscher.diagnostics.plots.asymmetry import plot_asymmetry as plot_asymmetry
from pymc_liebscher.diagnostics.plots.bands import plot_kendall_function as plot_kendall_function
from pymc_liebscher.diagnostics.plots.bands import plot_pickands_function as plot_pickands_function
from pymc_liebscher.diagnostics.plots.contours import (
    plot_environmental_contour as plot_environmental_contour,
)
from pymc_liebscher.diagnostics.plots.density import plot_density as plot_density
from pymc_liebscher.diagnostics.plots.overview import (
    plot_predictive_checks as plot_predictive_checks,
)
from pymc_liebscher.diagnostics.plots.return_periods import (
    plot_return_periods as plot_return_periods,
)
from pymc_liebscher.diagnostics.plots.sampler import plot_component_count as plot_component_count
from pymc_liebscher.diagnostics.plots.sampler import plot_smc_progress as plot_smc_progress
from pymc_liebscher.diagnostics.plots.samples import plot_pairs as plot_pairs
from pymc_liebscher.diagnostics.plots.samples import plot_replicates as plot_replicates
from pymc_liebscher.diagnostics.plots.singular import plot_singular_curves as plot_singular_curves
from pymc_liebscher.diagnostics.predictive import predictive_checks as predictive_checks
from pymc_liebscher.diagnostics.predictive import predictive_summary as predictive_summary
from pymc_liebscher.diagnostics.symmetry import symmetry_test as symmetry_test
from pymc_liebscher.distributions import BB1 as BB1
from pymc_liebscher.distributions import BB6 as BB6
from pymc_liebscher.distributions import BB7 as BB7
from pymc_liebscher.distributions import BB8 as BB8
from pymc_liebscher.distributions import AliMikhailHaq as AliMikhailHaq
from pymc_liebscher.distributions import Clayton as Clayton
from pymc_liebscher.distributions import Comonotonic as Comonotonic
from pymc_liebscher.distributions import FarlieGumbelMorgenstern as FarlieGumbelMorgenstern
from pymc_liebscher.distributions import Frank as Frank
from pymc_liebscher.distributions import Galambos as Galambos
from pymc_liebscher.distributions import Gaussian as Gaussian
from pymc_liebscher.distributions import Gumbel as Gumbel
from pymc_liebscher.distributions import GumbelBarnett as GumbelBarnett
from pymc_liebscher.distributions import HuslerReiss as HuslerReiss
from pymc_liebscher.distributions import Independence as Independence
from pymc_liebscher.distributions import Joe as Joe
from pymc_liebscher.distributions import Plackett as Plackett
from pymc_liebscher.distributions import StudentT as StudentT
from pymc_liebscher.distributions.constructions import ComonotonicLiebscher as ComonotonicLiebscher
from pymc_liebscher.distributions.constructions import IterativeLiebscher as IterativeLiebscher
from pymc_liebscher.distributions.constructions import Khoudraji as Khoudraji
from pymc_liebscher.distributions.constructions import KhoudrajiClayton as KhoudrajiClayton
from pymc_liebscher.distributions.constructions import Liebscher as Liebscher
from pymc_liebscher.distributions.constructions import (
    NoisyComonotonicLiebscher as NoisyComonotonicLiebscher,
)
from pymc_liebscher.distributions.constructions import Rotated as Rotated
from pymc_liebscher.distributions.custom import BivariateFamily as BivariateFamily
from pymc_liebscher.fits.exceedance import exceedance_probability as exceedance_probability
from pymc_liebscher.fits.exceedance import return_period as return_period
from pymc_liebscher.fits.measure import posterior_measure as posterior_measure
from pymc_liebscher.fits.prediction import conditional_cdf as conditional_cdf
from pymc_liebscher.fits.prediction import conditional_draws as conditional_draws
from pymc_liebscher.fits.prediction import conditional_quantile as conditional_quantile
from pymc_liebscher.fits.prediction import rosenblatt as rosenblatt
from pymc_liebscher.joint.distribution import Joint as Joint
from pymc_liebscher.joint.initial_values import initial_values as initial_values
from pymc_liebscher.joint.intervals import RankIntervals as RankIntervals
from pymc_liebscher.margins.empirical import Empirical as Empirical
from pymc_liebscher.margins.gen_extreme import GenExtreme as GenExtreme
from pymc_liebscher.margins.gen_pareto import GenPareto as GenPareto
from pymc_liebscher.margins.pearson import PearsonIII as PearsonIII
from pymc_liebscher.margins.weibull import ExponentiatedWeibull as ExponentiatedWeibull
from pymc_liebscher.measures.arguments import marginal_copula as marginal_copula
from pymc_liebscher.measures.concordance import blomqvist_beta as blomqvist_beta
from pymc_liebscher.measures.concordance import kendall_tau as kendall_tau
from pymc_liebscher.measures.concordance import spearman_rho as spearman_rho
from pymc_liebscher.measures.exchangeability import asymmetry as asymmetry
from pymc_liebscher.measures.extreme import pickands_function as pickands_function
from pymc_liebscher.measures.kendall import kendall_function as kendall_function
from pymc_liebscher.measures.singular import absolutely_continuous_cdf as absolutely_continuous_cdf
from pymc_liebscher.measures.singular import singular_cdf as singular_cdf
from pymc_liebscher.measures.singular import singular_curves as singular_curves
from pymc_liebscher.measures.singular import singular_mass as singular_mass
from pymc_liebscher.measures.singular import singular_region as singular_region
from pymc_liebscher.measures.tails import lower_tail_dependence as lower_tail_dependence
from pymc_liebscher.measures.tails import lower_tail_function as lower_tail_function
from pymc_liebscher.measures.tails import upper_tail_dependence as upper_tail_dependence
from pymc_liebscher.measures.tails import upper_tail_function as upper_tail_function
from pymc_liebscher.ranks.distribution import Ranks as Ranks
from pymc_liebscher.selection.from_tau import parameter_from_tau as parameter_from_tau
from pymc_liebscher.selection.priors import copula_prior as copula_prior
from pymc_liebscher.selection.screen import screen_copulas as screen_copulas

__version__ = "0.2.0"

# Type checkers would take a computed list for an empty one.
if not typing.TYPE_CHECKING:
    __all__ = [name for name, value in globals().copy().items() if callable(value)]
