"""Asymmetric copulas for PyMC. Only the names in ``__all__`` are public."""

from pymc_liebscher import (
    abc,
    data,
    design,
    diagnostics,
    distributions,
    fits,
    joint,
    margins,
    measures,
    ranks,
    selection,
)
from pymc_liebscher.abc import *
from pymc_liebscher.data import *
from pymc_liebscher.design import *
from pymc_liebscher.diagnostics import *
from pymc_liebscher.distributions import *
from pymc_liebscher.fits import *
from pymc_liebscher.joint import *
from pymc_liebscher.margins import *
from pymc_liebscher.measures import *
from pymc_liebscher.ranks import *
from pymc_liebscher.selection import *

__version__ = "0.2.0"

__all__: list[str] = []
__all__ += abc.__all__
__all__ += data.__all__
__all__ += design.__all__
__all__ += diagnostics.__all__
__all__ += distributions.__all__
__all__ += fits.__all__
__all__ += joint.__all__
__all__ += measures.__all__
__all__ += ranks.__all__
__all__ += selection.__all__
__all__ += margins.__all__
