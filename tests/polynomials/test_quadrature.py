import numpy as np
import pytest
from helpers import UNIFORM
from numpy.polynomial import hermite_e, laguerre, legendre
from numpy.testing import assert_allclose
from scipy import stats

import cfpdask as cfp


@pytest.mark.parametrize(
    ("distribution", "gauss"),
    [
        (UNIFORM, legendre.leggauss),
        (stats.norm(), hermite_e.hermegauss),
        (stats.expon(), laguerre.laggauss),
    ],
)
@pytest.mark.parametrize("size", [1, 2, 15])
def test_gauss_rules_equal_numpys(distribution, gauss, size):
    (points, weights), (x, w) = cfp.optimal_rule(distribution, size), gauss(size)
    assert_allclose(points[:, 0], x, atol=1e-12)
    assert_allclose(weights, w / w.sum(), rtol=1e-10)


@pytest.mark.parametrize("distribution", [UNIFORM, stats.norm(1, 2), stats.gamma(2)])
@pytest.mark.parametrize("seed", range(4))
def test_the_set_through_a_point_is_optimal_and_exact(distribution, seed):
    size, through = 3 + seed, distribution.rvs(random_state=seed)
    points, weights = cfp.optimal_rule(distribution, size, through)
    assert through in points
    rows = cfp.Space([distribution], cfp.total_degree(1, size - 1)).vandermonde(points)
    assert np.linalg.cond(rows * np.sqrt(weights)[:, None]) == pytest.approx(1, abs=1e-9)
    for power in range(2 * size - 1):
        expected = pytest.approx(distribution.moment(power), rel=1e-8, abs=1e-10)
        assert weights @ points[:, 0] ** power == expected


@pytest.mark.parametrize("size", [5, 12, 19])
def test_greedy_selection_finds_the_optimal_set(size):
    optimal = cfp.optimal_rule(stats.norm(), size, through=0.37).points
    others = np.random.default_rng(size).normal(0, 3, (2000, 1))
    candidates = np.vstack([[[0.37]], others, optimal[optimal != 0.37][:, None]])
    design = cfp.design(
        cfp.Space([stats.norm()], cfp.total_degree(1, size - 1)), candidates=candidates
    )
    assert np.sort(design.points[:, 0]).tolist() == optimal[:, 0].tolist()
    assert design.condition_number == pytest.approx(1, abs=1e-10)


def test_no_set_passes_through_a_zero_of_the_last_polynomial():
    with pytest.raises(ValueError, match="Gauss node"):
        cfp.optimal_rule(UNIFORM, 4, through=0.0)
