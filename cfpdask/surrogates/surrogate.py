"""A fitted polynomial, and the statistics that its coefficients give."""

import json
import os
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Floats, Mask, real_array, whole_number
from ..errors import InputError
from ..files import replacing
from ..inputs.descriptions import from_description
from ..polynomials.space import Space

# What is reported of every fit, in stores and by `cfpdask fit`.
STATISTICS = ("mean", "std", "sobol_first", "sobol_total", "loo_error")
_FILE_VERSION = 1
# A standard deviation this small beside the mean is the fit's rounding error.
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    """What `fit` and `fit_sparse` return. Call it on (n, d) points to get (n, ...) values.

    Statistics have the shape of one output; Sobol indices have the inputs on an axis before it.

    Attributes
    ----------
    space : Space
    coefficients : (N, ...) array
        One for each row of `space.indices`.
    loo_error : float or array
        The RMS leave-one-out error, in the output's units. NaN if some run cannot be left out,
        as when M = N. With few spare runs it is far too high; after `fit_sparse`, too low.
    """

    space: Space
    coefficients: Floats
    loo_error: Any
    _constant: Any = False  # for each output, whether its runs were all equal

    def __call__(self, points: ArrayLike) -> Floats:
        array = self.space.inputs.as_points(points)
        values = np.empty((len(array), self._flat.shape[1]))
        for rows, vandermonde in self.space.blocks(array):
            np.matmul(vandermonde, self._flat, out=values[rows])
        return values.reshape(len(array), *self.coefficients.shape[1:])

    @property
    def mean(self) -> Any:
        return self._shaped(self._flat[~self._varies].sum(axis=0))

    @property
    def variance(self) -> Any:
        return self.std**2

    @property
    def std(self) -> Any:
        return self._shaped(self._shares[0])

    @property
    def sobol_first(self) -> Floats:
        """Each input's own share of the variance. NaN for an output that is constant."""
        return self._sobol(self._involves & (self._involves.sum(axis=0) == 1))

    @property
    def sobol_total(self) -> Floats:
        """Each input's share of the variance, with all its interactions."""
        return self._sobol(self._involves)

    def sobol_interaction(self, *inputs: str | int) -> Any:
        """The share of the variance due to exactly these inputs together, by name or position."""
        if not inputs:
            raise InputError("name the inputs that interact, as in sobol_interaction('a', 'b')")
        chosen = np.zeros((self.space.dimension, 1), dtype=bool)
        chosen[[self.space.inputs.position(name) for name in inputs]] = True
        return self._sobol((self._involves == chosen).all(axis=0, keepdims=True))[0]

    def quantile(self, q: float | Sequence[float], samples: int = 100_000, seed: Any = 0) -> Any:
        """Quantiles of the output, from `samples` random inputs, with shape (*q.shape, ...)."""
        levels = real_array(q, "q")
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"q must lie between 0 and 1, not {q!r}")
        points = self.space.sample(whole_number(samples, "samples", 1), seed)
        step = max(1, 20_000_000 // samples)  # outputs at a time
        parts = []
        for start in range(0, self._flat.shape[1], step):
            part = Surrogate(self.space, self._flat[:, start : start + step], np.nan)
            parts.append(np.quantile(part(points), levels, axis=0))
        return self._shaped(np.concatenate(parts, axis=-1))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NumPy .npz archive, with no pickle, for `load_surrogate`."""
        inputs = {name: marginal.description for name, marginal in self.space.inputs.items()}
        for name, description in inputs.items():
            if description["distribution"] == "custom":
                raise InputError(
                    f"input {name!r} is a heavy-tailed class of your own, which cannot be saved "
                    "without pickle: use a distribution that scipy.stats has by name"
                )
        with replacing(path) as file:
            np.savez(
                file,
                header=json.dumps({"format_version": _FILE_VERSION, "inputs": inputs}),
                indices=self.space.indices,
                coefficients=self.coefficients,
                loo_error=self.loo_error,
                constant=self._constant,
            )

    def column(self, index: int) -> "Surrogate":
        """The surrogate of one number of the flattened output."""
        loo_error, constant = (
            np.broadcast_to(each, self.coefficients.shape[1:]).flat[index]
            for each in (self.loo_error, self._constant)
        )
        return Surrogate(self.space, self._flat[:, index], loo_error, constant)

    def __repr__(self) -> str:
        head = f"Surrogate of {len(self.space):,} terms in {self.space.dimension} input(s)"
        if self.coefficients.ndim > 1:
            return f"{head}, with outputs of shape {self.coefficients.shape[1:]}"
        return (
            f"{head}: mean {self.mean:.6g}, standard deviation {self.std:.6g}, "
            f"leave-one-out error {self.loo_error:.3g}"
        )

    @property
    def _flat(self) -> Floats:
        return self.coefficients.reshape(len(self.space), -1)

    @cached_property
    def _involves(self) -> Mask:
        return self.space.indices.T > 0

    @cached_property
    def _varies(self) -> Mask:
        return np.asarray(self._involves.any(axis=0))

    @cached_property
    def _shares(self) -> tuple[Floats, Floats]:
        """Each output's standard deviation, and each term's share of its variance."""
        size = np.abs(self._flat).max(axis=0)  # scaled first, so that 1e-200 does not underflow
        squares = (self._flat / np.where(size > 0, size, 1) * self._varies[:, None]) ** 2
        total = squares.sum(axis=0)
        std = np.sqrt(total) * size
        constant = (std <= _ROUNDING * size) | self._constant
        squares /= np.where(constant, np.nan, total)
        return std, squares

    def _sobol(self, terms: Mask) -> Floats:
        return self._shaped(terms.astype(float) @ self._shares[1])

    def _shaped(self, flat: Floats) -> Any:
        return flat.reshape(flat.shape[:-1] + self.coefficients.shape[1:])[()]


def by_input(statistics: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """The same statistics, with the Sobol indices as dicts by the inputs' names."""
    return {
        key: dict(zip(names, value, strict=True)) if key.startswith("sobol") else value
        for key, value in statistics.items()
    }


def most_sparse_terms(runs: int, outputs: int) -> int:
    """Stores are laid out for this many, so it cannot grow within a format version."""
    return runs * min(outputs, 4)


def load_surrogate(path: str | os.PathLike[str]) -> Surrogate:
    """Read what `Surrogate.save` or `cfpdask fit --save` wrote. Runs no code from the file."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            version, arrays = header["format_version"], dict(archive)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is not a saved cfpdask surrogate, or is damaged") from None
    if version > _FILE_VERSION:
        raise InputError(f"{path} has format version {version}: upgrade cfpdask to read it")
    inputs = {name: from_description(table) for name, table in header["inputs"].items()}
    space = Space(inputs, arrays["indices"])
    return Surrogate(space, arrays["coefficients"], arrays["loo_error"][()], arrays["constant"])
