"""The polynomial space that designs and surrogates are built for."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Floats, Ints, random_generator, real_array, require_finite, whole_number
from ..errors import InputError, suggestion, warn
from ..inputs.descriptions import named_marginals
from .basis import Basis
from .indices import as_indices, enrich

_NO_LIMIT = 10**9


class Space:
    """Products of polynomials that are orthonormal under independent inputs.

    Parameters
    ----------
    inputs : dict or list of frozen scipy.stats distributions, or of `empirical` ones
        A list is named x1, x2, ...
    indices : (N, d) integer array
        The degree of each term in each input, as from `total_degree` or `hyperbolic_cross`.
        An input with k values supports degree k - 1: higher terms are dropped with a warning.

    Examples
    --------
    >>> from scipy import stats
    >>> Space({"load": stats.norm(10, 2)}, [[0], [1]]).vandermonde([[14.0]])
    array([[1., 2.]])
    """

    def __init__(self, inputs: Any, indices: ArrayLike) -> None:
        self._inputs = named_marginals(inputs)
        self._marginals = tuple(self._inputs.values())
        self._limits = [(m.n_values or _NO_LIMIT) - 1 for m in self._marginals]
        self._centres = np.array([m.centre for m in self._marginals])
        self._spreads = np.array([m.spread for m in self._marginals])
        self._indices = self._supported(as_indices(indices, len(self._marginals)))
        self._indices.flags.writeable = False
        self._enrichments: dict[int, tuple[Ints, Basis]] = {}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._inputs)

    @property
    def dimension(self) -> int:
        return len(self._inputs)

    @property
    def indices(self) -> Ints:
        return self._indices

    def __len__(self) -> int:
        return len(self._indices)

    def vandermonde(self, points: ArrayLike) -> Floats:
        """The (n, N) values of the basis at (n, d) points in the user's units."""
        return self._basis(self._standardise(self._points(points))).T

    def sample(self, count: int, seed: Any = 0) -> Floats:
        """`count` independent draws of the inputs, as a (count, d) array."""
        count, rng = whole_number(count, "count", 0), random_generator(seed)
        return np.stack([marginal.sample(rng, count) for marginal in self._marginals], axis=1)

    def __repr__(self) -> str:
        shown = [f"{name} ~ {marginal!r}" for name, marginal in self._inputs.items()]
        if len(shown) > 5:
            shown[3:-1] = ["..."]
        degree = self._indices.sum(axis=1).max()
        head = f"Space of {len(self):,} terms up to degree {degree} in {self.dimension} input(s)"
        return "\n  ".join([head, *shown])

    # The rest serves the other layers of the package.

    @cached_property
    def _basis(self) -> Basis:
        return Basis(self._marginals, self._indices)

    @cached_property
    def _distinct_points(self) -> float:
        """How many different points there are: infinity unless all inputs are discrete."""
        return math.prod(float(m.n_values or math.inf) for m in self._marginals)

    def _enriched(self, size: int) -> tuple[Ints, Basis]:
        """Λ̃, with up to `size` terms. Far higher degrees would only push points outwards."""
        if size not in self._enrichments:
            degree = int(self._indices.sum(axis=1).max())
            indices = enrich(self._indices, size, self._limits, max(2 * degree, degree + 10))
            self._enrichments[size] = indices, Basis(self._marginals, indices)
        return self._enrichments[size]

    def _position(self, name: str | int) -> int:
        if isinstance(name, int | np.integer) and 0 <= name < self.dimension:
            return int(name)
        if name not in self.names:
            raise InputError(f"no input is called {name!r}; {suggestion(name, self.names)}")
        return self.names.index(name)

    def _points(self, points: ArrayLike, name: str = "points") -> Floats:
        frame: Any = points
        if set(getattr(frame, "columns", ())) == set(self.names):
            points = frame[list(self.names)]
        array = real_array(points, name)
        if array.ndim == 1 and (self.dimension == 1 or array.size == 0):
            array = array.reshape(-1, self.dimension)
        if array.ndim != 2 or array.shape[1] != self.dimension:
            raise InputError(
                f"{name} must have shape (n, {self.dimension}), a row for each point and a column "
                f"for each input, not {array.shape}"
            )
        require_finite(array, name)
        return array

    def _allowed_points(self, points: ArrayLike, name: str) -> Floats:
        array = self._points(points, name)
        for column, (label, marginal) in zip(array.T, self._inputs.items(), strict=True):
            for row in np.flatnonzero(~marginal.allows(column))[:1]:
                raise InputError(
                    f"{name} has {label} = {column[row]:.10g} in row {row}, which {marginal!r} "
                    "cannot take: give points in the inputs' own units and order"
                )
        return array

    def _standardise(self, points: Floats) -> Floats:
        z = (points - self._centres) / self._spreads
        for j, marginal in enumerate(self._marginals):
            if not marginal.affine:
                z[:, j] = marginal.standardise(points[:, j])
                if not np.isfinite(z[:, j]).all():
                    raise InputError(
                        f"a value of {self.names[j]} lies outside the support of {marginal!r}: "
                        "give points in the inputs' own units and order"
                    )
        return z

    def _physical(self, z: Floats) -> Floats:
        return np.stack([m.physical(z[:, j]) for j, m in enumerate(self._marginals)], axis=1)

    def _blocks(self, points: Floats) -> Iterator[tuple[slice, Floats]]:
        """The Vandermonde matrix a few rows at a time, in bounded memory."""
        step = max(16, 500_000 // max(len(self), self.dimension * (int(self._indices.max()) + 1)))
        for start in range(0, len(points), step):
            rows = slice(start, start + step)
            yield rows, self._basis(self._standardise(points[rows])).T

    def _supported(self, indices: Ints) -> Ints:
        beyond = indices > self._limits
        if not beyond.any():
            return indices
        reasons = "; ".join(
            f"{self.names[j]} takes {self._limits[j] + 1} value(s), so its degree is at most "
            f"{self._limits[j]}"
            for j in np.flatnonzero(beyond.any(axis=0))
        )
        kept = indices[~beyond.any(axis=1)]
        if len(kept) == 0:
            raise InputError(f"no term of indices can be used: {reasons}")
        warn(f"dropped {len(indices) - len(kept)} of {len(indices)} terms: {reasons}")
        return kept
