"""All of a study's inputs together."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Floats, random_generator, real_array, require_finite, whole_number
from ..errors import InputError, suggestion
from .descriptions import from_description, named_marginals
from .discrete import Discrete
from .marginals import Marginal


class Inputs(Mapping[str, Marginal]):
    """Each input's distribution by its name, and the checks and maps that act on whole points."""

    def __init__(self, given: Any) -> None:
        self._by_name = named_marginals(given)
        self.names, self.marginals = tuple(self._by_name), tuple(self._by_name.values())
        self.centres = np.array([m.centre for m in self.marginals])
        self.spreads = np.array([m.spread for m in self.marginals])
        self.units: dict[str, str] = {}
        self.groups: dict[str, list[str]] = {}  # the inputs in each named group
        # Of the inputs' normal scores, under a Gaussian copula. None if they are independent.
        self.correlation: Floats | None = None
        # How many different points there are: infinity unless all inputs are discrete.
        self.distinct_points = math.prod(float(m.n_values or math.inf) for m in self.marginals)

    def __getitem__(self, name: str) -> Marginal:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def sample(self, count: int, seed: Any = 0) -> Floats:
        count, rng = whole_number(count, "count", 0), random_generator(seed)
        return np.stack([marginal.sample(rng, count) for marginal in self.marginals], axis=1)

    def quantiles(self, unit: Floats) -> Floats:
        """The points that correspond to (n, d) points of the unit cube."""
        return np.stack([m.quantile(unit[:, j]) for j, m in enumerate(self.marginals)], axis=1)

    def from_scores(self, scores: Floats) -> Floats:
        """The points at which each input, taken alone, has these standard normal scores."""
        return np.stack([m.from_scores(scores[:, j]) for j, m in enumerate(self.marginals)], axis=1)

    def to_scores(self, points: Floats) -> Floats:
        """The inverse of `from_scores`. A discrete value gets the score of its mid-probability."""
        return np.stack([m.to_scores(points[:, j]) for j, m in enumerate(self.marginals)], axis=1)

    def labelled(self, point: Floats) -> dict[str, Any]:
        """A point as a simulator or a reader wants it: by name, with labels and whole numbers."""
        named: dict[str, Any] = {}
        for (name, marginal), value in zip(self.items(), point.tolist(), strict=True):
            if isinstance(marginal, Discrete) and not any(marginal.values % 1):
                value = marginal.labels[int(value)] if marginal.labels else int(value)
            named[name] = value
        return named

    @property
    def description(self) -> dict[str, Any]:
        """As JSON, from which `from_description` rebuilds them."""
        return {"inputs": {name: marginal.description for name, marginal in self.items()}}

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> "Inputs":
        return cls({name: from_description(t) for name, t in description["inputs"].items()})

    @property
    def medians(self) -> Floats:
        """As one point, of shape (1, d)."""
        return self.quantiles(np.full((1, len(self)), 0.5))

    def position(self, name: str | int) -> int:
        if isinstance(name, int | np.integer) and 0 <= name < len(self):
            return int(name)
        if name not in self.names:
            raise InputError(f"no input is called {name!r}; {suggestion(name, self.names)}")
        return self.names.index(name)

    def as_points(self, points: ArrayLike, name: str = "points") -> Floats:
        frame: Any = points
        if set(getattr(frame, "columns", ())) == set(self.names):
            points = frame[list(self.names)]
        array = real_array(points, name)
        if array.ndim == 1 and (len(self) == 1 or array.size == 0):
            array = array.reshape(-1, len(self))
        if array.ndim != 2 or array.shape[1] != len(self):
            raise InputError(
                f"{name} must have shape (n, {len(self)}), a row for each point and a column "
                f"for each input, not {array.shape}"
            )
        require_finite(array, name)
        return array

    def allowed_points(self, points: ArrayLike, name: str) -> Floats:
        array = self.as_points(points, name)
        for column, (label, marginal) in zip(array.T, self.items(), strict=True):
            for row in np.flatnonzero(~marginal.allows(column))[:1]:
                raise InputError(
                    f"{name} has {label} = {column[row]:.10g} in row {row}, which {marginal!r} "
                    "cannot take: give points in the inputs' own units and order"
                )
        return array

    def standardise(self, points: Floats) -> Floats:
        z = (points - self.centres) / self.spreads
        for j, marginal in enumerate(self.marginals):
            if not marginal.affine:
                z[:, j] = marginal.standardise(points[:, j])
                if not np.isfinite(z[:, j]).all():
                    raise InputError(
                        f"a value of {self.names[j]} lies outside the support of {marginal!r}: "
                        "give points in the inputs' own units and order"
                    )
        return z

    def physical(self, z: Floats) -> Floats:
        return np.stack([m.physical(z[:, j]) for j, m in enumerate(self.marginals)], axis=1)
