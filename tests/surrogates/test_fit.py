import tracemalloc

import numpy as np
import pandas
import pytest
from helpers import UNIFORM
from numpy.testing import assert_allclose
from scipy import stats

import cfpdask as cfp

MIXED = {"a": stats.uniform(2, 3), "b": stats.norm(10, 2), "c": stats.gamma(3)}


def fitted(inputs, degree, function, **options):
    space = cfp.Space(inputs, cfp.total_degree(len(inputs), degree))
    points = cfp.design(space, **options).points
    return cfp.fit(space, points, function(points))


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["mc", "afp", "cfp", "cfp-refined", "induced", "lhs", "sobol"])
@pytest.mark.parametrize("shape", [(), (2, 3)])
def test_polynomials_are_recovered(method, shape):
    space = cfp.Space(MIXED, cfp.total_degree(3, 3))
    coefficients = np.random.default_rng(0).normal(size=(len(space), *shape))
    design = cfp.design(space, method, candidates=1000)
    values = np.tensordot(space.vandermonde(design.points), coefficients, 1)
    surrogate = cfp.fit(space, design.points, values, design.weighted)
    assert_allclose(surrogate.coefficients, coefficients, atol=1e-9)
    assert_allclose(surrogate(design.points), values, atol=1e-9)
    assert surrogate.sobol_total.shape == (3, *shape)


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("size", [21, 26, 60])
def test_leave_one_out_equals_explicit_refits(weighted, size):
    space = cfp.Space(MIXED, cfp.total_degree(3, 3))
    points = cfp.design(space, size=size).points
    values = np.sin(points[:, :2] * points[:, 2:] / 20)
    rows = space.vandermonde(points)
    scale = 1 / np.linalg.norm(rows, axis=1, keepdims=True) if weighted else np.ones((size, 1))

    def refit(kept):
        return np.linalg.lstsq((rows * scale)[kept], (values * scale)[kept])[0]

    misses = [rows[i] @ refit(np.arange(size) != i) - values[i] for i in range(size)]
    surrogate = cfp.fit(space, points, values, weighted)
    assert_allclose(surrogate.coefficients, refit(slice(None)), atol=1e-10)
    assert_allclose(surrogate.loo_error, np.sqrt(np.mean(np.square(misses), axis=0)), rtol=1e-7)


def test_interpolation_has_no_leave_one_out_error():
    assert np.isnan(fitted([UNIFORM] * 2, 3, cfp.models.gaussian).loo_error)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.norm(1000, 0.01),
        stats.uniform(1e6, 1),
        stats.gamma(2, 1e4, 0.01),
        stats.norm(0, 1e-30),
    ],
)
def test_location_and_scale_cost_no_accuracy(distribution):
    surrogate = fitted([distribution], 8, lambda x: x[:, 0])
    assert surrogate.std == pytest.approx(distribution.std(), rel=1e-8, abs=0)


def test_225_inputs():
    surrogate, peak = peak_bytes(
        lambda: fitted([stats.uniform()] * 225, 1, lambda x: x.sum(axis=1))
    )
    assert (surrogate.mean, surrogate.variance) == pytest.approx((112.5, 18.75))
    assert peak < 300e6


def test_truncated_normal():
    surrogate = fitted([stats.truncnorm(-2, 2, 50, 5)], 4, lambda x: x[:, 0])
    assert surrogate.mean == pytest.approx(50, abs=1e-10)
    assert surrogate.std == pytest.approx(4.398, abs=5e-4)


@pytest.mark.parametrize("sparse", [False, True])
def test_each_output_has_its_own_scale(sparse):
    def outputs(x):
        rounding = np.sin(x[:, 0]) ** 2 + np.cos(x[:, 0]) ** 2
        a, zero = x[:, 0], 0 * x[:, 0]
        return np.stack([7 + zero, zero, rounding, 1e-12 * a, 1e-200 * a, 1e9 + a], axis=1)

    surrogate = fitted([UNIFORM] * 2, 5, outputs)
    if sparse:
        points = surrogate.space.sample(40)
        surrogate = cfp.fit_sparse([UNIFORM] * 2, points, outputs(points))
    assert np.isnan(surrogate.sobol_first[:, :3]).all()
    assert np.isnan(surrogate.sobol_total[:, :3]).all()
    assert_allclose(surrogate.sobol_first[:, 3:], [[1] * 3, [0] * 3], atol=1e-10)
    assert surrogate.mean[0] == 7


def test_memory_is_linear_in_outputs():
    space = cfp.Space([UNIFORM] * 3, cfp.total_degree(3, 4))
    points = cfp.design(space, size=100).points
    values = np.outer(points[:, 0], np.arange(1.0, 100_001))
    first, peak = peak_bytes(lambda: cfp.fit(space, points, values).sobol_first)
    assert_allclose(first[0], 1)
    assert peak < 8 * values.nbytes


def test_a_million_points_take_bounded_memory():
    surrogate = fitted([UNIFORM] * 3, 6, lambda x: x[:, 0] * x[:, 2] ** 2)
    points = surrogate.space.sample(1_000_000)
    values, peak = peak_bytes(lambda: surrogate(points))
    assert_allclose(values, points[:, 0] * points[:, 2] ** 2, atol=1e-12)
    assert peak < 40e6  # the whole matrix would be 672 MB


def test_ishigami():
    surrogate = fitted([stats.uniform(-np.pi, 2 * np.pi)] * 3, 12, cfp.models.ishigami)
    assert_allclose(surrogate.sobol_first, [0.3139, 0.4424, 0], atol=1e-4)
    assert_allclose(surrogate.sobol_total, [0.5576, 0.4424, 0.2437], atol=1e-4)
    assert surrogate.sobol_interaction("x1", 2) == pytest.approx(0.2437, abs=1e-4)
    assert surrogate.sobol_interaction(0, 1, 2) == pytest.approx(0, abs=1e-4)


def test_quantiles():
    surrogate = fitted([stats.norm(1, 3), stats.norm(0, 4)], 1, lambda x: x.sum(axis=1))
    levels = [0.05, 0.5, 0.95]
    assert_allclose(surrogate.quantile(levels), stats.norm(1, 5).ppf(levels), atol=0.1)


def test_saving_and_loading(tmp_path):
    inputs = MIXED | {
        "heavy": stats.lognorm(0.3),
        "half": stats.truncnorm(0, np.inf),
        "count": stats.poisson(4),
        "seen": cfp.empirical([1.5, 2, 2, 7]),
        "own": stats.rv_histogram(([1, 3], [0.0, 1, 2])),
    }
    surrogate = fitted(inputs, 2, lambda x: np.sin(x[:, 2:5] * x[:, 5:]), candidates=1000)
    surrogate.save(tmp_path / "fit.npz")
    loaded, points = cfp.load_surrogate(tmp_path / "fit.npz"), surrogate.space.sample(50)
    assert loaded.space.names == tuple(inputs)
    assert_allclose(loaded(points), surrogate(points), rtol=1e-11)
    assert_allclose(loaded.space.sample(50), points, rtol=1e-9)
    assert_allclose(loaded.loo_error, surrogate.loo_error)
    np.savez(tmp_path / "pickled.npz", header=np.array({}, dtype=object))
    with pytest.raises(ValueError, match="not a saved cfpdask surrogate"):
        cfp.load_surrogate(tmp_path / "pickled.npz")


def test_bad_runs():
    space = cfp.Space([UNIFORM] * 2, cfp.total_degree(2, 2))
    points = space.sample(8)
    for arguments, message in [
        ((points[:5], np.ones(5)), "5 runs cannot determine 6 terms"),
        ((points, np.ones(7)), "a row for each"),
        ((points, [1, 1, np.nan, 1, 1, 1, 1, 1]), "row 2"),
        ((points, np.ma.masked_equal(range(8), 5)), "row 5"),
        ((points, np.ones(8) * 1j), "complex"),
        ((np.tile(points[:4], (2, 1)), np.ones(8)), "cannot determine all 6"),
    ]:
        with pytest.raises(ValueError, match=message):
            cfp.fit(space, *arguments)


def test_doubtful_runs_are_mentioned():
    space = cfp.Space([UNIFORM] * 2, cfp.total_degree(2, 1))
    points = space.sample(12)
    with pytest.warns(cfp.CfpWarning, match="far outside"):
        cfp.fit(space, 1000 * points, points)
    with pytest.warns(cfp.CfpWarning, match="no constant term"):
        cfp.fit(cfp.Space([UNIFORM] * 2, [[1, 0]]), points, points)
    with pytest.warns(cfp.CfpWarning, match="x1 and x2 move together"):
        cfp.fit_sparse([UNIFORM] * 2, points[:, [0, 0]], points[:, 0])


def test_a_data_frames_columns_are_matched_by_name():
    space = cfp.Space([UNIFORM] * 2, cfp.total_degree(2, 1))
    x1, x2 = space.sample(5).T
    assert cfp.fit(space, pandas.DataFrame({"x2": x2, "x1": x1}), x1).sobol_first[
        0
    ] == pytest.approx(1)


def test_reprs():
    space = cfp.Space(MIXED, cfp.total_degree(3, 1))
    design = cfp.design(space)
    assert "b ~ normal(mean=10, std=2)" in repr(space)
    assert "4 cfp points" in repr(design)
    assert "mean 10, standard deviation 2" in repr(
        cfp.fit(space, design.points, design.points[:, 1])
    )
