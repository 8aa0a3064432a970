"""The least-squares fit on a given space, with its leave-one-out error."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, qr, solve_triangular

from ..checks import Floats, Mask, real_array, require_finite, require_memory
from ..errors import InputError, warn
from ..polynomials.space import Space
from ..polynomials.weighting import condition_number, weigh_rows, weighted_rows
from .surrogate import Surrogate

_EPS = float(np.finfo(float).eps)


def fit(space: Space, points: ArrayLike, values: ArrayLike, weighted: bool = True) -> Surrogate:
    """Fit a polynomial in `space` to a simulator's runs, by least squares.

    Parameters
    ----------
    space : Space
    points : (M, d) array, with M at least the number of terms
    values : (M,) or (M, ...) array
    weighted : bool
        Whether to weight each run by 1/K, as CFP does. A design's `weighted` says which suits it.

    Examples
    --------
    >>> from scipy import stats
    >>> line = fit(Space([stats.norm(10, 2)], [[0], [1]]), [[9.0], [12.0]], [27.0, 36.0])
    >>> print(line.mean.round(9), line.std.round(9))
    30.0 6.0
    """
    if not isinstance(space, Space):
        raise InputError(f"space must be a cfpdask.Space, not {type(space).__name__}")
    points, values = checked_runs(space, points, values)
    if len(points) < len(space):
        raise InputError(
            f"{len(points):,} runs cannot determine {len(space):,} terms: add runs, lower the "
            "degree, or use a sparse fit"
        )
    require_memory(32 * len(points) * len(space), "this fit", "lower the degree")
    if space.indices.any(axis=1).all():
        warn("the space has no constant term, so the surrogate's mean is 0: add a row of zeros")
    matrix = space.vandermonde(points)
    weights = weigh_rows(matrix, weighted)
    surrogate, condition = solve(space, matrix, weights, values)
    if lacks_rank(space, points, condition):
        raise InputError(
            f"these points cannot determine all {len(space):,} terms, because they repeat or do "
            "not vary enough in some input: add runs, lower the degree, or use a sparse fit"
        )
    if condition > 1e10:
        warn(f"the fit is ill-conditioned ({condition:.0e}): choose points with cfpdask.design")
    return surrogate


def checked_runs(space: Space, points: ArrayLike, values: ArrayLike) -> tuple[Floats, Floats]:
    points, values = space.inputs.as_points(points), real_array(values, "values")
    if values.shape[:1] != (len(points),) or values.size == 0:
        raise InputError(
            f"values must have a row for each of the {len(points):,} points, not shape "
            f"{values.shape}"
        )
    require_finite(values, "values")
    for column, (name, marginal) in zip(points.T, space.inputs.items(), strict=True):
        for row in np.flatnonzero(marginal.is_far_from(column))[:1]:
            warn(f"{name} = {column[row]:g} lies far outside {marginal!r}: check units and order")
    return points, values


def solve(space: Space, matrix: Floats, weights: Floats, values: Floats) -> tuple[Surrogate, float]:
    """The fit, and an estimate of its condition number once columns are scaled alike.

    `matrix` and `weights` come from `weigh_rows`, and the matrix is overwritten.
    """
    (runs, terms), roots = matrix.shape, np.sqrt(weights)[:, None]
    flat = values.reshape(runs, -1)
    # Fitting differences from one run keeps a constant output exactly constant.
    constant = np.flatnonzero(~space.indices.any(axis=1))
    offset = flat[roots.argmax()] if len(constant) else 0
    target = (flat - offset) * roots

    (reflectors, scalars), triangle = qr(matrix, mode="raw", overwrite_a=True, check_finite=False)

    def rotate(block: Floats, trans: str) -> Floats:
        return lapack.dormqr("L", trans, reflectors, scalars, block, 64 * block.shape[1] + 4160)[0]

    lengths = np.linalg.norm(triangle, axis=0)
    reciprocal = lapack.dtrcon(triangle / np.where(lengths > 0, lengths, 1))[0]
    if not np.diag(triangle).all() or not reciprocal > 0:
        undefined = np.full((terms, *values.shape[1:]), np.nan)
        return Surrogate(space, undefined, undefined[0]), np.inf
    rotated = rotate(target, "T")
    coefficients = solve_triangular(triangle, rotated[:terms], check_finite=False)
    coefficients[constant] += offset

    # Leaving run i out turns its residual r into r / (1 - hᵢ), and 1 - hᵢ is the squared length of
    # row i of Q's last M - N columns.
    loo_error = np.full(flat.shape[1], np.nan)
    spare = runs - terms
    if spare:
        if spare <= terms:
            freedom = np.sum(rotate(np.eye(runs, spare, -terms), "N") ** 2, axis=1)
        else:
            freedom = 1 - np.sum(rotate(np.eye(runs, terms), "N") ** 2, axis=1)
        if freedom.min() > (1e-26 if spare <= terms else 1e-13):
            rotated[:terms] = 0
            loo_error = root_mean_square(rotate(rotated, "N") / (roots * freedom[:, None]))

    shape = values.shape[1:]
    surrogate = Surrogate(
        space, coefficients.reshape(terms, *shape), loo_error.reshape(shape)[()], is_constant(flat)
    )
    return surrogate, 1 / reciprocal


def lacks_rank(space: Space, points: Floats, condition: float) -> bool:
    """Whether a fit's `condition` is down to the points, and not only to rows of unequal size."""
    if condition < 1e13 or np.isinf(condition):
        return bool(np.isinf(condition))
    return condition_number(weighted_rows(space.vandermonde(points))) > 0.1 / _EPS


def is_constant(values: Floats) -> Mask:
    """Outputs whose runs differ only in their last bits, whatever a fit makes of those."""
    return np.asarray(np.ptp(values, axis=0) <= 8 * _EPS * np.abs(values).max(axis=0))


def root_mean_square(errors: Floats) -> Floats:
    """Down the first axis, safe from underflow and overflow."""
    size = np.abs(errors).max(axis=0)
    return size * np.sqrt(np.mean((errors / np.where(size > 0, size, 1)) ** 2, axis=0))
