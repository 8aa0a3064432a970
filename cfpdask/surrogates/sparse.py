"""`fit_sparse`: a surrogate that chooses its own terms."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..checks import Floats, require_memory
from ..errors import InputError, warn
from ..inputs.descriptions import named_marginals
from ..polynomials.indices import Term, graded_order, to_array
from ..polynomials.space import Space
from .least_squares import checked_runs, is_constant, root_mean_square
from .sparse_regression import regress
from .surrogate import Surrogate, most_sparse_terms

_SEPARATE_FITS = 8
# Terms are dropped while together they add less than this share to the squared error.
_NEGLIGIBLE = 0.02


def fit_sparse(inputs: Any, points: ArrayLike, values: ArrayLike) -> Surrogate:
    """Fit a polynomial whose terms, and their number, are chosen from the runs.

    Parameters
    ----------
    inputs : dict or list of distributions, as for `Space`
    points : (M, d) array
        From any design.
    values : (M,) or (M, ...) array
        Up to 8 outputs are fitted one by one; more, through their principal components.

    Examples
    --------
    >>> from scipy import stats
    >>> x = np.random.default_rng(0).normal(size=(40, 6))
    >>> fit_sparse([stats.norm()] * 6, x, 1 + x[:, 0] * x[:, 5]).space.indices.tolist()
    [[0, 0, 0, 0, 0, 0], [1, 0, 0, 0, 0, 1]]
    """
    marginals = inputs.inputs if isinstance(inputs, Space) else named_marginals(inputs)
    constant_space = Space(marginals, np.zeros((1, len(marginals)), dtype=int))
    points, values = checked_runs(constant_space, points, values)
    if len(points) < 3:
        raise InputError(f"a sparse fit needs at least 3 runs, not {len(points)}: add more")
    require_memory(48 * len(points) * (len(points) + 6000), "this sparse fit", "use fit instead")
    for name, column in zip(marginals, points.T, strict=True):
        if np.ptp(column) == 0 and marginals[name].n_values != 1:
            warn(f"{name} has the same value in every run, so its effect is unknown and taken as 0")
    if len(points) > 8:
        with np.errstate(all="ignore"):
            alike = np.triu(np.abs(np.atleast_2d(np.corrcoef(points.T))) > 0.999, 1)
        for pair in np.argwhere(alike)[:1]:
            both = " and ".join(constant_space.names[j] for j in pair)
            warn(f"{both} move together in these runs, so their effects cannot be told apart")

    flat = values.reshape(len(points), -1)
    constant = is_constant(flat)
    centre = np.where(constant, flat[0], flat.mean(axis=0))
    spread = np.where(constant, np.inf, root_mean_square(flat - centre))
    scores, loadings = _components((flat - centre) / spread)
    with threadpool_limits(1):  # NumPy's and SciPy's BLAS threads would fight
        found, errors = _fit_components(constant_space, points, scores)
    loadings *= np.where(constant, 0, spread)

    terms = _worth_keeping(found, errors, most_sparse_terms(len(points), flat.shape[1]))
    coefficients = np.array([found[term] for term in terms]) @ loadings
    coefficients[0] += centre
    shape = values.shape[1:]
    return Surrogate(
        Space(marginals, to_array(terms, len(marginals))),
        coefficients.reshape(len(terms), *shape),
        root_mean_square(errors @ loadings).reshape(shape)[()],
        constant,
    )


def _components(values: Floats) -> tuple[Floats, Floats]:
    """Scores (M, r) and loadings (r, outputs) whose product is `values`."""
    if values.shape[1] <= _SEPARATE_FITS:
        return values, np.eye(values.shape[1])
    left, singular, right = np.linalg.svd(values, full_matrices=False)
    rank = max(1, int(np.count_nonzero(singular > 1e-14 * singular[0])))
    return left[:, :rank] * singular[:rank], right[:rank]


def _fit_components(
    space: Space, points: Floats, scores: Floats
) -> tuple[dict[Term, Floats], Floats]:
    """Each term's coefficient in each component, and the leave-one-out errors."""
    count = scores.shape[1]
    found: dict[Term, Floats] = {(): np.zeros(count)}
    errors = np.zeros_like(scores)
    z = space.inputs.standardise(points)
    for k in range(min(count, _SEPARATE_FITS)):
        if not scores[:, k].any():
            continue
        regression = regress(space.inputs.marginals, z, scores[:, k] / scores[:, k].std())
        # The last fit's priors serve all the minor components after it.
        served = slice(k, k + 1 if k + 1 < _SEPARATE_FITS else count)
        errors[:, served] = regression.left_out(scores[:, served])
        rows = regression.coefficients(scores[:, served])
        for term, row in zip(regression.terms, rows, strict=True):
            found.setdefault(term, np.zeros(count))[served] = row
    return found, errors


def _worth_keeping(found: dict[Term, Floats], errors: Floats, most: int) -> list[Term]:
    terms = list(found)[1:]
    squares = np.array([found[term] for term in terms]).reshape(-1, errors.shape[1]) ** 2
    allowed = np.maximum(_NEGLIGIBLE * np.mean(errors**2, axis=0), 1e-23)
    if errors.shape[1] > _SEPARATE_FITS:
        allowed[:] = allowed.sum()
    shares = squares / allowed
    order = np.argsort(shares.max(axis=1), kind="stable")
    needed = order[np.cumsum(shares[order], axis=0).max(axis=1) > 1][::-1][: most - 1]
    return [(), *sorted((terms[i] for i in needed), key=graded_order)]
