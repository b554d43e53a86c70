import numpy as np
import pytensor.tensor as pt
import pytest

import pymc_liebscher as pml
from tests.cases import FAMILIES, FGM
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function

POSITIVE, EITHER = [1e-3, 0.1, 0.5, 0.9, 0.995], [-0.995, -0.4, 0.0, 0.01, 0.6, 0.9995]
TAUS = dict.fromkeys(["Clayton", "Galambos", "HuslerReiss", "Gumbel", "Joe"], POSITIVE)
TAUS |= dict.fromkeys(["Frank", "Gaussian", "Plackett"], EITHER)
TAUS |= {"AliMikhailHaq": [-0.18, 0.0, 0.33], "GumbelBarnett": [-0.36, -0.1, -1e-3]}
TAUS |= dict.fromkeys(["FarlieGumbelMorgenstern", "FGM"], (-0.22, 0.0, 0.2))


SLOW = ("FGM", "Galambos", "HuslerReiss")
NAMES = [name for name, family in FAMILIES.items() if len(family.settings[0]) == 1]


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in [*NAMES, "FGM"]]
)
def test_it_inverts_tau_and_has_a_slope(name):
    family, tau = getattr(pml, name, FGM), pt.dvector()
    # A family without a list of its own is tried at its typical parameter.
    taus = np.array(
        TAUS.get(name) or [evaluate(pml.kendall_tau(family.dist(*FAMILIES[name].settings[0])))]
    )
    parameter = pml.parameter_from_tau(family, tau)
    function = numpy_function([tau], [parameter, pt.grad(parameter.sum(), tau)])
    values, slopes = function(taus)
    assert_allclose(evaluate(pml.kendall_tau(family.dist(values))), taus, atol=1e-4)
    differences = (function(taus + 1e-7)[0] - function(taus - 1e-7)[0]) / 2e-7
    assert_allclose(slopes, differences, rtol=1e-5)
    assert np.isnan(function([1.5, np.nan])[0]).all()


def test_known_values():
    # Frank's tau at 5.736283 is 1/2, by the Debye function, and Joe's at 2 is 2 - pi**2 / 6.
    cases = [("Frank", 0.5), ("Joe", 2 - np.pi**2 / 6), ("Joe", 0.0), ("StudentT", 1 / 3)]
    found = evaluate([pml.parameter_from_tau(*case) for case in cases])
    assert_allclose(found, [5.736283, 2.0, 1.0, 0.5], rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "tau", "message"),
    [
        (pml.Clayton, -0.2, "between 0 and 1, but tau holds -0.2"),
        (pml.AliMikhailHaq, [0.1, 0.4], "between -0.1817 and 0.3333"),
        (pml.Gumbel, 1.0, "holds 1"),
        (pml.BB1, 0.5, "BB1 has 2"),
        (pml.Gumbel.dist(2.0), 0.5, "must be a class"),
    ],
)
def test_refusals(family, tau, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pml.parameter_from_tau(family, tau)
