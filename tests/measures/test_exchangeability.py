import numpy as np
import pytest

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate
from tests.measures.copulas import disguised, minimum


@pytest.mark.costly
def test_asymmetry_of_rays_equals_that_of_the_square():
    copula = pml.Khoudraji.dist(pml.Gumbel.dist([2.0, 30.0]), [0.4, 0.9], minimum())
    along_rays, over_square = evaluate([pml.asymmetry(c) for c in (copula, disguised(copula))])
    assert_allclose(along_rays, over_square, rtol=1e-4)


def test_exchangeable_copulas_have_no_asymmetry():
    copulas = pml.Clayton.dist([2.0, 3.0]), pml.KhoudrajiClayton.dist([2.0, 3.0], 0.4, 0.4)
    assert_allclose(evaluate([*map(pml.asymmetry, copulas)]), np.zeros((2, 2)), atol=1e-20)
