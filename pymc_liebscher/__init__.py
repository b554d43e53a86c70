"""Asymmetric copulas for PyMC."""

from pymc_liebscher.abc import *  # noqa: F403
from pymc_liebscher.diagnostics import *  # noqa: F403
from pymc_liebscher.distributions import *  # noqa: F403
from pymc_liebscher.joint import *  # noqa: F403
from pymc_liebscher.measures import *  # noqa: F403

__version__ = "0.1.0"
