import csv

import numpy as np
import pytest
from helpers import DATA
from numpy.testing import assert_allclose
from scipy import integrate

from cfpdask import models

with open(DATA / "diffusion.csv") as file:
    REFERENCE = list(csv.DictReader(file))
PATTERNS = {"all 0": [0], "all 1": [1], "all -1": [-1], "1 then -1": [1, -1]}


@pytest.mark.parametrize("row", REFERENCE)
def test_diffusion_matches_25_digit_quadrature(row):
    y = np.resize(PATTERNS.get(row["y"], [-1, 1]), (1, int(row["dimension"])))
    expected = [float(row["u_at_0.5"]), float(row["u_at_0.25"])]
    assert_allclose(models.diffusion(y, float(row["sigma"]), x=[0.5, 0.25])[0], expected, 0, 1e-14)


@pytest.mark.parametrize("x", [0, 0.13, 0.8, 1])
def test_diffusion_close_to_degenerate(x):
    def slope(t):
        return (1 - 2 * t) / (1 - 9.8 * np.cos(2 * np.pi * t) / np.pi**2)

    expected = integrate.quad(slope, 0, x, epsabs=1e-12, limit=500)[0]
    assert models.diffusion([[-1.0]], 9.8, x)[0] == pytest.approx(expected, abs=1e-11)


def test_a_points_value_does_not_depend_on_its_batch():
    points = np.random.default_rng(0).uniform(-1, 1, (300, 7))
    singly = [models.diffusion(point[None], 5)[0] for point in points]
    assert models.diffusion(points, 5).tolist() == singly


def test_a_diffusivity_that_reaches_zero_is_refused():
    with pytest.raises(ValueError, match="diffusivity reaches 0"):
        models.diffusion([[1.0]], sigma=10)


def test_closed_forms():
    assert models.gaussian([[1, 2]]) == pytest.approx([np.exp(-5)])
    assert models.exponential([[1, 2]]) == pytest.approx([np.exp(-3)])
    assert models.ishigami([[np.pi / 2, np.pi / 2, 2]]) == pytest.approx([9.6])
