"""Blocked exact selection: the pivots of a column-pivoted QR, in few passes over the matrix.

Distances from the span only fall. So each round takes the rows with the largest bounds as a
working set, finds their exact distances, and pivots among them for as long as the best beats
every bound outside. One matrix product then brings all the bounds up to date.
"""

import numpy as np
from scipy.linalg import blas, lapack

from ..checks import Floats, Ints
from .screen import OUT, SMALL_PRODUCT, LocalScreen, News, Rows, ScreenFactory

_EPS = float(np.finfo(float).eps)
# Squared distances within a round come from a Gram matrix, which loses digits as they fall.
_LARGEST_FALL = 1e-4


class _Complement:
    """An orthonormal basis of what the rows taken do not span, and a working set in that basis.

    Distances are lengths in this basis, not differences, so badly scaled rows keep their accuracy.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._basis: Floats = np.eye(rows.basis.size, order="F")
        self._in_span = (8 * np.sqrt(rows.basis.size) * _EPS) ** 2
        self._held = np.empty(0, dtype=int)
        self._coordinates: Floats = np.empty((0, self.dimension))
        self._squares: Floats = np.empty(0)

    @property
    def dimension(self) -> int:
        return self._basis.shape[1]

    def hold(self, z: Floats, working: Ints) -> tuple[Ints, Floats]:
        """Work on z[working]. Returns them reordered, and squared distances: OUT if rounding."""
        same = self._held[:, None] == working
        kept, new = same.any(axis=1), working[~same.any(axis=0)]
        values, squares = self._rows(z[new])
        self._held = np.concatenate([self._held[kept], new])
        self._squares = np.concatenate([self._squares[kept], squares])
        self._coordinates = np.concatenate([self._coordinates[kept], self._project(values)])
        distances = np.einsum("nk,nk->n", self._coordinates, self._coordinates)
        spanned = distances <= self._in_span * self._squares
        distances[spanned], self._coordinates[spanned] = OUT, 0
        return self._held, distances

    def take(self, distances: Floats, outside: float, most: int) -> tuple[Ints, Floats]:
        """Take held rows greedily while each beats `outside`: their places, and new directions."""
        best = distances.max()
        # The margin lets a row through that ties with more rows than a working set holds.
        floor = max(outside * (1 - 1e-12), best * _LARGEST_FALL)
        if best <= max(floor, 0):
            return np.empty(0, dtype=int), self._basis[:, :0]
        gram = blas.dsyrk(1, self._coordinates.T, trans=True, lower=True)
        _, order, rank, _ = lapack.dpstrf(gram, tol=floor, lower=True, overwrite_a=True)
        count = min(rank, most)
        pivots = order[:count] - 1
        turn = lapack.dgeqrt(min(count, 64), self._coordinates[pivots].T)[:2]
        basis, _ = lapack.dgemqrt(*turn, self._basis, side="R", overwrite_c=True)
        held, _ = lapack.dgemqrt(*turn, self._coordinates.T, trans="T", overwrite_c=True)
        self._basis, self._coordinates = basis[:, count:], held[count:].T
        return pivots, basis[:, :count]

    def _project(self, values: Floats) -> Floats:
        size, count = values.shape
        step = SMALL_PRODUCT // max(1, size * count)
        if not 8 <= step < self.dimension:
            return blas.dgemm(1, self._basis, values.T, trans_a=True, trans_b=True).T
        result, basis = np.empty((self.dimension, count)), self._basis.T
        step -= step % 4
        whole = len(basis) - len(basis) % step
        stacked = result[:whole].reshape(whole // step, step, count)
        np.matmul(basis[:whole].reshape(-1, step, size), values, out=stacked)
        np.matmul(basis[whole:], values, out=result[whole:])
        return result.T


def select(
    rows: Rows,
    z: Floats,
    count: int,
    existing: Floats,
    barred: Ints,
    screen_for: ScreenFactory = LocalScreen,
) -> Ints:
    """Up to `count` of the standardised candidates `z`, each the farthest from those before.

    The rows of `existing` points count as taken already, and `barred` candidates are passed over.
    Returns fewer when no candidate adds to the span.
    """
    complement = _Complement(rows)
    directions: list[Floats] = [np.empty((rows.basis.size, 0))]
    taken: list[int] = []
    if rows.scaled and len(existing) == 0:
        # Scaled rows all have length 1, so the first pivot would be rounding noise.
        taken = np.setdiff1d(np.arange(min(len(barred) + 1, len(z))), barred)[:1].tolist()
        existing = z[taken]
    left: Ints = -1 - np.arange(len(existing))  # numbered from the end, apart from the candidates
    while len(left) and complement.dimension:
        left, distances = complement.hold(existing, left)
        pivots, found = complement.take(distances, 0, complement.dimension)
        directions.append(found)
        distances[pivots] = OUT
        left = left[distances > 0]

    screen = screen_for(rows, z)
    out = np.append(barred, taken).astype(int)
    news = News(out, np.full(len(out), OUT), np.hstack(directions))
    width = _working_size(len(z))
    while room := min(count - len(taken), complement.dimension):
        leaders, bounds = screen.advance(news, width + 1)
        if len(leaders) == 0:
            break
        working, distances = complement.hold(z, leaders[:width])
        pivots, found = complement.take(distances, bounds[width:].max(initial=0), room)
        taken += working[pivots].tolist()
        distances[pivots] = OUT
        news = News(working, distances, found)
    return np.array(taken, dtype=int)


def _working_size(candidates: int) -> int:
    """Balances the exact work on the set against a pass over all candidates."""
    return int(np.clip(np.sqrt(candidates), 64, 1024))
