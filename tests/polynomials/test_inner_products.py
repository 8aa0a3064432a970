import numpy as np
import pytest
from helpers import HERMITE, UNIFORM
from scipy import stats

import cfpdask as cfp
from cfpdask.polynomials import inner_products


@pytest.mark.parametrize("seed", range(30))
def test_they_are_those_of_the_vandermonde_matrix(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    if seed % 2:  # cut as far as it goes
        monkeypatch.setattr(inner_products, "_COST_OF_STEP", 0)
        monkeypatch.setattr(inner_products, "_COST_OF_CLASS", 0)
    inputs = rng.choice([UNIFORM, HERMITE, stats.poisson(3)], rng.integers(1, 9)).tolist()
    indices = [cfp.total_degree, cfp.hyperbolic_cross][seed % 4 // 2](len(inputs), 5)
    if seed % 3 == 0:  # with holes, perhaps where the constant was
        indices = rng.permutation(indices)[: rng.integers(2, len(indices))]
    space = cfp.Space(inputs, indices)
    regular = int(rng.integers(len(space) // 2, len(space) + 1))
    products = inner_products.InnerProducts(space.inputs.marginals, space.indices, regular)
    points = space.sample(9, seed)
    rows, parts = space.vandermonde(points), products.parts(space.inputs.standardise(points)).T
    lengths = np.linalg.norm(rows, axis=1)
    misses = products.between(parts[:4], parts) - rows[:4] @ rows.T
    assert (np.abs(misses) <= 1e-14 * np.outer(lengths[:4], lengths)).all()
    assert products.squares(parts) == pytest.approx(lengths**2, rel=1e-14)


@pytest.mark.parametrize("indices", [cfp.hyperbolic_cross(25, 7), cfp.total_degree(10, 5)])
def test_the_usual_large_sets_come_down_to_a_few_parts(indices):
    space = cfp.Space([UNIFORM] * indices.shape[1], indices)
    products = inner_products.InnerProducts(space.inputs.marginals, space.indices, len(space))
    assert products.parts.size < len(space) / 5
