"""One input's distribution, seen through a standardised variable z of order 1."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Floats
from ..polynomials import recurrences
from ..polynomials.recurrences import CLOSED_FORMS, Recurrence
from .panels import Panels

Description = dict[str, Any]
# A key of CLOSED_FORMS, its shape parameters, and z's origin and unit in that form's variable.
ClosedForm = tuple[str, tuple[float, ...], float, float]


class Marginal(ABC):
    """x = centre + spread·z, unless a subclass says that it is not `affine`."""

    description: Description  # as in a study file; rebuilds the marginal without pickle
    support: tuple[float, float]  # in the user's units
    centre = 0.0
    spread = 1.0
    affine = True
    n_values: int | None = None  # for a discrete input

    @abstractmethod
    def recurrence(self, degree: int) -> Recurrence: ...

    @abstractmethod
    def quantile(self, probability: Floats) -> Floats:
        """The inverse CDF, in the user's units."""

    @abstractmethod
    def induced_quantile(self, probability: Floats, degree: int) -> Floats:
        """The inverse CDF of the density times the square of one polynomial."""

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.quantile(rng.random(count))

    def standardise(self, x: Floats) -> Floats:
        return (x - self.centre) / self.spread

    def physical(self, z: Floats) -> Floats:
        """The allowed value nearest to z."""
        return np.clip(self.centre + self.spread * z, *self.support)

    def allows(self, x: Floats) -> Any:
        slack = 1e-9 * self.spread if self.affine else 0  # for values that were printed and read
        return (x >= self.support[0] - slack) & (x <= self.support[1] + slack)

    def is_far_from(self, x: Floats) -> Any:
        """Beyond rounding, and so most likely in other units."""
        z, low, high = self.standardise(x), *self.support
        slack = 0.01 * self.spread if self.affine else 0
        return (x < low - slack) | (x > high + slack) | (np.abs(z) > 1000)

    def __repr__(self) -> str:
        shown = (
            f"{key}={value:g}" if not isinstance(value, list) else f"{len(value)} {key}"
            for key, value in self.description.items()
            if key != "distribution"
        )
        return f"{self.description['distribution']}({', '.join(shown)})"


class Continuous(Marginal):
    """Subclasses provide the `panels` of z's density."""

    @property
    @abstractmethod
    def panels(self) -> Panels: ...

    @cached_property
    def _tables(self) -> dict[int, tuple[Floats, Floats]]:
        return {}

    def induced_quantile(self, probability: Floats, degree: int) -> Floats:
        if degree not in self._tables:
            with np.errstate(over="ignore", invalid="ignore"):
                values = recurrences.evaluate(*self.recurrence(degree), self.panels.nodes)[-1]
                factor = np.nan_to_num(values**2, nan=0, posinf=0)
            self._tables[degree] = self.panels.cumulative(factor)
        return self.physical(np.interp(probability, *self._tables[degree]))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_tables"}


class Uniform(Continuous):
    def __init__(self, low: float, high: float) -> None:
        self.description = {"distribution": "uniform", "low": low, "high": high}
        self.support = (low, high)
        self.centre, self.spread = (low + high) / 2, (high - low) / 2

    @cached_property
    def panels(self) -> Panels:
        return Panels.of(np.ones_like, -np.cos(np.linspace(0, np.pi, 65)))

    def recurrence(self, degree: int) -> Recurrence:
        return recurrences.legendre(degree)

    def quantile(self, probability: Floats) -> Floats:
        return self.physical(2 * probability - 1)


class Normal(Continuous):
    def __init__(self, mean: float, std: float) -> None:
        self.description = {"distribution": "normal", "mean": mean, "std": std}
        self.support = (-np.inf, np.inf)
        self.centre, self.spread = mean, std

    @cached_property
    def panels(self) -> Panels:
        return Panels.of(lambda z: np.exp(-(z**2) / 2), np.linspace(-36, 36, 145))

    def recurrence(self, degree: int) -> Recurrence:
        return recurrences.hermite(degree)

    def quantile(self, probability: Floats) -> Floats:
        from scipy.special import ndtri

        return self.physical(ndtri(np.clip(probability, 1e-17, 1 - 1e-16)))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.physical(rng.standard_normal(count))


class NormalScore(Normal):
    """A heavy-tailed input, expanded in the standard normal variable z = Φ⁻¹(F(x))."""

    affine = False

    def __init__(self, distribution: Any, description: Description) -> None:
        self.description = description
        self.support = tuple(map(float, distribution.support()))  # type: ignore[assignment]
        self._distribution = distribution
        # Many of SciPy's inverse CDFs give out in the tails: keep to where they invert.
        self._reach = (-np.inf, np.inf)
        self._reach = (self._farthest(-1), self._farthest(1))

    def _farthest(self, side: int) -> float:
        reached = 3.0
        for z in (4.0, 5.0, 6.0, 7.0, 8.0, 10.0, 12.0, 16.0, 20.0):
            try:
                back = self.standardise(self.physical(np.array([side * z])))
            except (ValueError, RuntimeError, OverflowError):
                break
            if not abs(side * back[0] - z) < 1e-4:
                break
            reached = z
        return side * reached

    def standardise(self, x: Floats) -> Floats:
        from scipy.special import ndtri

        with np.errstate(all="ignore"):
            below = self._distribution.cdf(x)
            z, upper = ndtri(below), below > 0.5
            z[upper] = -ndtri(self._distribution.sf(x[upper]))
        return z

    def physical(self, z: Floats) -> Floats:
        from scipy.special import ndtr

        z = np.clip(z, *self._reach)
        x, upper = np.empty_like(z), z > 0
        with np.errstate(all="ignore"):
            x[~upper] = self._distribution.ppf(ndtr(z[~upper]))
            x[upper] = self._distribution.isf(ndtr(-z[upper]))
        return x

    def allows(self, x: Floats) -> Any:
        return np.isfinite(self.standardise(x))


class Density(Continuous):
    """Any other continuous input. `panels` describe (x - loc) / scale."""

    def __init__(
        self,
        panels: Panels,
        loc: float,
        scale: float,
        support: tuple[float, float],
        description: Description,
        family: tuple[str, tuple[float, ...]] | None = None,
    ) -> None:
        mean, std = mean_and_std(panels.nodes, panels.weights)
        self.description, self.support = description, support
        self.centre, self.spread = loc + scale * mean, scale * std
        self._panels = Panels((panels.edges - mean) / std, panels.weights)
        self._closed_form = family and (*family, mean, std)
        self._known: Recurrence = (np.empty(0), np.empty(0))

    @property
    def panels(self) -> Panels:
        return self._panels

    def recurrence(self, degree: int) -> Recurrence:
        if self._closed_form:
            return closed_recurrence(self._closed_form, degree)
        if len(self._known[0]) <= degree:
            held = self.panels.weights > 1e-300
            nodes, weights = self.panels.nodes[held], self.panels.weights[held]
            self._known, _ = recurrences.lanczos(nodes, weights, degree)
        return self._known[0][: degree + 1], self._known[1][: degree + 1]

    def quantile(self, probability: Floats) -> Floats:
        return self.induced_quantile(np.clip(probability, 1e-16, 1 - 1e-15), 0)


def mean_and_std(nodes: Floats, weights: Floats) -> tuple[float, float]:
    mean = float(np.sum(nodes * weights))
    return mean, float(np.sqrt(np.sum((nodes - mean) ** 2 * weights)))


def closed_recurrence(form: ClosedForm, degree: int) -> Recurrence:
    name, shapes, origin, unit = form
    a, b = CLOSED_FORMS[name](np.arange(degree + 1.0), *shapes)
    return (a - origin) / unit, b / unit
