"""What models return, brought to one form: rows of numbers, and the layout that names them."""

import math
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .checks import Floats, Mask

# Each output's name and shape. A model that returns no dict has one output, named "".
Layout = tuple[tuple[str, tuple[int, ...]], ...]
UNNAMED = "value"  # what that output is called in tables


class RunFailure(Exception):
    """A run gave no usable result. The message is the whole cause."""


@dataclass
class Runs:
    """Results at consecutive points. A failed run has a cause, and its row means nothing."""

    layout: Layout
    values: Floats  # (n, width)
    causes: dict[int, str] = field(default_factory=dict)

    @classmethod
    def failure(cls, cause: str, count: int = 1) -> "Runs":
        return cls((), np.empty((count, 0)), dict.fromkeys(range(count), cause))

    @property
    def good(self) -> Mask:
        good = np.ones(len(self.values), dtype=bool)
        good[list(self.causes)] = False
        return good

    def row(self, index: int) -> "Runs":
        if index in self.causes:
            return Runs.failure(self.causes[index])
        return Runs(self.layout, self.values[index : index + 1])

    def conformed(self, layout: Layout) -> "Runs":
        """The same runs in `layout`; those of another shape have failed."""
        if self.layout == layout:
            return self
        if sorted(self.layout) == sorted(layout):
            own = {name: columns for name, _, columns in output_columns(self.layout)}
            values = np.hstack([self.values[:, own[name]] for name, _ in layout])
            return Runs(layout, values, self.causes)
        cause = f"wrong shape: returned {describe(self.layout)}, not {describe(layout)}"
        causes = dict.fromkeys(range(len(self.values)), cause) | self.causes
        return Runs(layout, np.full((len(self.values), width(layout)), np.nan), causes)


def as_runs(result: Any, count: int | None) -> Runs:
    """From a model's return value: for one point, or with `count` rows from a vectorised one."""
    named = isinstance(result, Mapping)
    layout, parts = [], []
    for name, value in result.items() if named else [("", result)]:
        what = f"output {name!r}" if named else "the result"
        array = _numbers(value, what)
        if count is None or (count == 1 and array.ndim == 0):
            array = array[None]
        elif array.shape[:1] != (count,):
            raise RunFailure(
                f"wrong shape: {what} has shape {array.shape} for {count} point(s); a vectorized "
                "model returns a row for each point"
            )
        layout.append((str(name), array.shape[1:]))
        parts.append(array.reshape(len(array), -1))
    if not parts or (named and "" in result):
        raise RunFailure("returned a dict with no outputs, or with an empty name")
    runs = Runs(tuple(layout), np.hstack(parts))
    for name, _, columns in output_columns(runs.layout):
        for row in np.flatnonzero(~np.isfinite(runs.values[:, columns]).all(axis=1)).tolist():
            kind = "NaN" if np.isnan(runs.values[row, columns]).any() else "infinity"
            runs.causes[row] = f"returned {kind}" + (f" in output {name!r}" if named else "")
    return runs


def output_columns(layout: Layout) -> Iterator[tuple[str, tuple[int, ...], slice]]:
    start = 0
    for name, shape in layout:
        yield name, shape, slice(start, start := start + math.prod(shape))


def column_names(layout: Layout) -> list[str]:
    """A label for each number of a row, such as "stress" or "field[2][0]"."""
    return [
        (name or UNNAMED) + "".join(f"[{i}]" for i in index)
        for name, shape in layout
        for index in np.ndindex(shape)
    ]


def width(layout: Layout) -> int:
    return sum(math.prod(shape) for _, shape in layout)


def layout_from_json(listed: Any) -> Layout:
    return tuple((name, tuple(shape)) for name, shape in listed)


def describe(layout: Layout) -> str:
    return ", ".join(
        (f"{name!r}: " if name else "") + (f"shape {shape}" if shape else "a number")
        for name, shape in layout
    )


def _numbers(value: Any, what: str) -> Floats:
    try:
        array = (
            np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else np.asarray(value)
        )
        if array.dtype.kind == "O" and not any(item is None for item in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.dtype.kind not in "biuf" or array.size == 0:
        raise RunFailure(f"{what} is {reprlib.repr(value)}, not a real number or an array of them")
    return array.astype(float)
