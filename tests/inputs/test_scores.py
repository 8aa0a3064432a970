import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cfpdask.inputs.joint import Inputs

SCORES = np.linspace(-8, 8, 65)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.uniform(0, 3),
        stats.norm(5, 2),
        stats.lognorm(0.5),
        stats.t(3),
        stats.gamma(0.5),
        stats.gamma(3.4, scale=1e-9),
        stats.weibull_min(2),
        stats.weibull_min(11.3),
        stats.gumbel_r(3, 2),
        stats.logistic(),
        stats.beta(2, 5),
        stats.triang(0.3),
        stats.halfnorm(),
    ],
    ids=lambda d: f"{d.dist.name}{d.args}",
)
def test_scores_follow_scipy_far_into_both_tails(distribution):
    tail = stats.norm.cdf(-np.abs(SCORES))
    expected = np.where(SCORES < 0, distribution.ppf(tail), distribution.isf(tail))
    inputs = Inputs([distribution])
    found = inputs.from_scores(SCORES[:, None])
    assert_allclose(found[:, 0], expected, rtol=3e-3, atol=1e-5 if expected[0] < 0 else 1e-16)
    assert_allclose(found[:, 0], expected, rtol=1e-5, atol=1e-5 * distribution.std())
    resolved = np.abs(distribution.support()[1] - expected) > 1e-9 * distribution.std()
    assert_allclose(inputs.to_scores(found)[resolved, 0], SCORES[resolved], atol=1e-4)


def test_discrete_scores_reach_the_tails_and_return_to_mid_probabilities():
    inputs, counts = Inputs([stats.poisson(3)]), np.arange(40.0)
    found = inputs.from_scores(np.array([[-8.0], [0], [8]]))[:, 0]
    assert found.tolist() == [0, 3, np.argmax(stats.poisson(3).sf(counts) < stats.norm.sf(8))]
    middle = stats.poisson(3).sf(counts) + stats.poisson(3).pmf(counts) / 2
    assert_allclose(inputs.to_scores(counts[:, None])[:, 0], stats.norm.isf(middle), atol=1e-9)


def test_the_ends_of_a_support_have_finite_scores():
    inputs = Inputs([stats.uniform(), stats.beta(2, 2)])
    assert inputs.to_scores(np.array([[0.0, 1.0]])).tolist() == [[-8.5, 8.5]]


class OnlyCdf(stats.rv_continuous):
    def _pdf(self, x):
        return 3 * x**2 / (1 + x**3) ** 2

    def _cdf(self, x):
        return x**3 / (1 + x**3)


@pytest.mark.parametrize("make", [lambda: stats.fisk(3), lambda: OnlyCdf(a=0)])
def test_tails_go_on_where_scipys_inverse_gives_out(make):
    inputs = Inputs([make()])
    found = inputs.from_scores(SCORES[:, None])
    odds = stats.norm.cdf(SCORES) / stats.norm.sf(SCORES)
    assert_allclose(found[:, 0], odds ** (1 / 3), rtol=1e-3)
    assert_allclose(inputs.to_scores(found)[:, 0], SCORES, atol=1e-3)
