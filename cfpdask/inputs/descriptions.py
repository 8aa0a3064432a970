"""From what users write, in Python or in a file, to named marginals."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..checks import real_array
from ..errors import InputError, suggestion
from .discrete import empirical, weighted_values
from .marginals import Density, Description, Marginal, Normal, Uniform
from .panels import Panels

_KEYS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "std"),
    "empirical": ("samples",),
    "discrete": ("values", "probabilities"),
    "tabulated": ("loc", "scale", "edges", "weights", "bounded"),
}


def named_marginals(inputs: Any) -> dict[str, Marginal]:
    """From a dict of distributions, or a list of them, which are then named x1, x2, ..."""
    if not isinstance(inputs, Mapping):
        listed = inputs if isinstance(inputs, Iterable) else [inputs]
        inputs = {f"x{number}": value for number, value in enumerate(listed, 1)}
    if not inputs:
        raise InputError("inputs is empty: give a distribution for each uncertain input")
    converted: dict[int, Marginal] = {}
    for name, value in inputs.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"input names must be text, not {name!r}")
        if id(value) not in converted:
            try:
                converted[id(value)] = as_marginal(value)
            except InputError as error:
                raise InputError(f"input {name!r}: {error}") from None
    return {name: converted[id(value)] for name, value in inputs.items()}


def as_marginal(distribution: Any) -> Marginal:
    if isinstance(distribution, Marginal):
        return distribution
    from .from_scipy import from_object

    return from_object(distribution)


def from_description(description: Description) -> Marginal:
    """From a study file's table. Every error starts with the key at fault."""
    given = dict(description)
    name = given.pop("distribution", None)
    if not isinstance(name, str):
        near = next((key for key in given if "did you" in suggestion(key, ["distribution"])), None)
        if near:
            raise InputError(f"{near}: unknown key; did you mean 'distribution'?")
        raise InputError('distribution: missing; write for example distribution = "uniform"')
    if name == "custom":
        raise InputError(
            "distribution: a heavy-tailed class of your own cannot be stored without pickle; "
            "use a distribution that scipy.stats has by name"
        )
    if name not in _KEYS:
        from .from_scipy import by_name

        for key, value in given.items():
            if value in ("inf", "-inf"):  # JSON has no infinity
                given[key] = float(value)
            else:
                for item in value if isinstance(value, list) else [value]:
                    _number(key, item, finite=False)
        return by_name(name, given)

    for key in given:
        if key not in _KEYS[name]:
            raise InputError(f"{key}: unknown key for {name}; {suggestion(key, _KEYS[name])}")
    for key in _KEYS[name]:
        if key not in given:
            raise InputError(f"{key}: missing; {name} takes {' and '.join(_KEYS[name])}")
    if name == "uniform":
        low, high = _number("low", given["low"]), _number("high", given["high"])
        if low >= high:
            raise InputError(f"low: must be below high, but low = {low:g} and high = {high:g}")
        return Uniform(low, high)
    if name == "normal":
        mean, std = _number("mean", given["mean"]), _number("std", given["std"])
        if std <= 0:
            raise InputError(f"std: must be above 0, not {std:g}")
        return Normal(mean, std)
    try:
        return _from_arrays(name, given, description)
    except InputError as error:
        raise InputError(f"{_KEYS[name][0]}: {error}") from None


def _from_arrays(name: str, given: dict[str, Any], description: Description) -> Marginal:
    arrays = {key: real_array(value, key) for key, value in given.items()}
    if name == "empirical":
        return empirical(arrays["samples"])
    if name == "discrete":
        if not abs((total := arrays["probabilities"].sum()) - 1) <= 0.011:
            raise InputError(f"their probabilities must sum to 1, not {total:g}")
        return weighted_values(arrays["values"], arrays["probabilities"])
    if arrays["weights"].shape != (arrays["edges"].size - 1, 32) or arrays["bounded"].size != 2:
        raise InputError('"tabulated" is written by cfpdask itself; use "empirical" or "discrete"')
    loc, scale = given["loc"], given["scale"]
    ends = np.where(given["bounded"], loc + scale * arrays["edges"][[0, -1]], [-np.inf, np.inf])
    panels = Panels(arrays["edges"], arrays["weights"])
    return Density(panels, loc, scale, (float(ends[0]), float(ends[1])), description)


def _number(key: str, value: Any, finite: bool = True) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise InputError(f"{key}: must be a number, without quotes, not {value!r}")
    if np.isnan(value) or (finite and np.isinf(value)):
        raise InputError(f"{key}: must be a finite number, not {value}")
    return float(value)
