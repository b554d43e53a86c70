import numpy as np
import pymc as pm
import pytest

import pymc_liebscher as pml
from pymc_liebscher.distributions.variable import as_copula
from pymc_liebscher.selection.names import as_candidate, name_of

clayton, gumbel = pml.Clayton.dist(2.0), pml.Gumbel.dist(2.0)
NAMED = {
    "BB8": lambda: pml.BB8.dist(2.0, 0.5),
    "Khoudraji-Clayton": lambda: pml.KhoudrajiClayton.dist(2.0, 0.3, 0.8),
    "first-flipped Gumbel": lambda: pml.Rotated.dist(gumbel, [True, False]),
    "survival Clayton x Gumbel": None,
    "second-flipped (Clayton x Gumbel)": lambda: pml.Rotated.dist(
        pml.Khoudraji.dist(clayton, [0.5, 0.5], gumbel), [False, True]
    ),
    "Khoudraji-(survival Gumbel)": lambda: pml.Khoudraji.dist(
        pml.Rotated.dist(gumbel, [True, True]), [0.5, 0.5]
    ),
    "Clayton x Gumbel x Independence": lambda: pml.Liebscher.dist(
        [clayton, gumbel, pml.Independence.dist()], np.full((2, 3), 1 / 3)
    ),
    "Clayton + Gumbel": lambda: pm.Mixture.dist([0.5, 0.5], [clayton, gumbel]),
    "survival Joe, d=3": lambda: pml.Rotated.dist(pml.Joe.dist(2.0, d=3), [True] * 3),
}


@pytest.mark.parametrize("name", NAMED)
def test_a_name_gives_the_copula_that_it_says(name):
    assert name_of(as_candidate(name.upper(), None)) == name
    if NAMED[name]:
        with pm.Model():
            assert as_copula(pml.copula_prior(name)).structure == as_copula(NAMED[name]()).structure
        assert name_of(as_candidate(NAMED[name](), None)) == name


def test_candidates_share_a_model_even_with_themselves():
    with pm.Model() as model:
        for candidate in ("Clayton", pml.Clayton, clayton, "Khoudraji-Clayton"):
            pml.copula_prior(candidate)
        assert pml.copula_prior("Gumbel", d=4, prefix="sea_").type.shape == (4,)
    assert list(model.named_vars) == [
        "clayton_theta",
        "clayton_2_theta",
        "clayton_3_theta",
        "khoudraji_clayton_shapes",
        "khoudraji_clayton_theta",
        "sea_theta_excess",
        "sea_theta",
    ]


@pytest.mark.parametrize(
    ("candidate", "d", "message"),
    [
        ("Gumble", None, r"'gumble' is not among the families; the nearest is 'Gumbel'"),
        ("Clayton Gumbel", None, "'gumbel' is out of place"),
        ("survival (Joe", None, "not closed"),
        ("BB1", 3, "BB1 has two variables only"),
        ("first-flipped Joe", 3, "is for two variables"),
        ("Joe, d=3", 4, "has 3 variables, not 4"),
        ("Joe", 1, "d is the number of variables"),
        (0, None, r"screen.index\[0\]"),
    ],
)
def test_what_is_no_candidate_is_refused(candidate, d, message):
    with pm.Model() as model, pytest.raises((TypeError, ValueError), match=message):
        pml.copula_prior(candidate, d=d)
    assert not model.named_vars


def test_priors_need_a_model():
    with pytest.raises(TypeError, match=r"inside `with pm.Model"):
        pml.copula_prior("Gumbel")
