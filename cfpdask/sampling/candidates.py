"""Random points: candidate sets, and the designs that need no selection."""

import warnings

import numpy as np

from ..checks import Floats
from ..inputs.marginals import Marginal, Normal
from ..polynomials.families import induced_quantile
from ..polynomials.space import Space


def draw_candidates(space: Space, size: int, count: int, rng: np.random.Generator) -> Floats:
    """Candidates for a design of `size` points: half from ρ, then half degree-asymptotic."""
    typical, rest = space.sample(count - count // 2, rng), count // 2
    dimension = space.dimension
    if all(map(_fills_an_interval, space.inputs.marginals)):
        low, high = np.array([marginal.support for marginal in space.inputs.marginals]).T
        arcsine = (1 - np.cos(np.pi * rng.random((rest, dimension)))) / 2
        asymptotic = np.clip(low + (high - low) * arcsine, low, high)
    elif all(isinstance(marginal, Normal) for marginal in space.inputs.marginals):
        degree = max(1, space.enriched(size)[0].sum(axis=1).max())
        direction = rng.standard_normal((rest, dimension))
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        # The radius √(2n) belongs to the density exp(-y²); it is √(4n) standard deviations.
        radius = np.sqrt(4 * degree * rng.beta(dimension / 2, dimension / 2 + 1, rest))
        asymptotic = space.inputs.physical(radius[:, None] * direction)
    else:
        asymptotic = draw_induced(space, rest, rng)
    return np.vstack([typical, asymptotic])


def draw_induced(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """From K ρ / N, which is an equal mixture of the product densities ψ_α² ρ."""
    terms = space.indices[rng.integers(len(space), size=count)]
    points = rng.random(terms.shape)
    for j, marginal in enumerate(space.inputs.marginals):
        for degree in np.unique(terms[:, j]).tolist():
            rows = terms[:, j] == degree
            points[rows, j] = induced_quantile(marginal, points[rows, j], degree)
    return points


def draw_baseline(
    space: Space, method: str, count: int, rng: np.random.Generator, skip: int = 0
) -> Floats:
    """`count` points to follow `skip` earlier ones, which the same seed must not repeat."""
    if skip and method != "sobol":
        rng = np.random.default_rng([skip, int(rng.integers(2**63))])
    if method == "mc":
        return space.sample(count, rng)
    if method == "induced":
        return draw_induced(space, count, rng)
    from scipy.stats import qmc

    if method == "lhs":
        unit = qmc.LatinHypercube(space.dimension, rng=rng).random(count)
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # M is no power of 2
            unit = qmc.Sobol(space.dimension, rng=rng).random(skip + count)[skip:]
    return space.inputs.quantiles(unit)


def _fills_an_interval(marginal: Marginal) -> bool:
    """Bounds many standard deviations away say nothing of where the polynomials live."""
    width = marginal.support[1] - marginal.support[0]
    return marginal.n_values is None and width < 20 * marginal.spread
