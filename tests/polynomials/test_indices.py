import itertools
import math

import numpy as np
import pytest
from helpers import UNIFORM

import cfpdask as cfp
from cfpdask.polynomials.indices import count_terms, enrich


def brute_force(dimension, degree, keep):
    box = itertools.product(range(degree + 1), repeat=dimension)
    return [list(a) for a in sorted(filter(keep, box), key=lambda a: (sum(a), a[::-1]))]


@pytest.mark.parametrize(("d", "k"), list(itertools.product([1, 2, 4], [0, 1, 3, 7])))
def test_sets_match_their_definitions(d, k):
    total = brute_force(d, k, lambda a: sum(a) <= k)
    cross = brute_force(d, k, lambda a: math.prod(i + 1 for i in a) <= k + 1)
    assert cfp.total_degree(d, k).tolist() == total
    assert cfp.hyperbolic_cross(d, k).tolist() == cross
    assert count_terms("total_degree", d, k) == len(total)
    assert count_terms("hyperbolic_cross", d, k) == len(cross)


def test_high_dimensions():
    sizes = [len(cfp.hyperbolic_cross(25, k)) for k in range(1, 9)]
    assert sizes == [26, 51, 376, 401, 1026, 1051, 3976, 4301]
    assert len(cfp.total_degree(225, 2)) == math.comb(227, 2)


def test_enrichment_order():
    added = enrich(cfp.total_degree(3, 1), 11, [99] * 3, 9)[4:].tolist()
    assert added == [[2, 0, 0], [1, 1, 0], [0, 2, 0], [1, 0, 1], [0, 1, 1], [0, 0, 2], [3, 0, 0]]


def test_enrichment_fills_gaps_and_is_lazy():
    indices = np.zeros((2, 225), dtype=int)
    indices[1, 0] = 30
    enriched = enrich(indices, 300, [99] * 225, 60)
    assert len(np.unique(enriched, axis=0)) == 300
    assert enriched[2:].sum(axis=1).tolist() == [1] * 225 + [2] * 73


def test_a_huge_set_is_refused_with_its_size():
    with pytest.raises(ValueError, match="183,579,396 terms"):
        cfp.total_degree(25, 10)


@pytest.mark.parametrize("indices", [[[0, 0], [0, 0]], [[0, -1]], [[0.5, 0]], [[0]], [], "x"])
def test_bad_index_sets(indices):
    with pytest.raises(ValueError, match="indices"):
        cfp.Space([UNIFORM] * 2, indices)
