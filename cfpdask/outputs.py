"""What models return, brought to one form: rows of numbers, and the layout that names them."""

import math
import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .checks import Floats

# Each output's name and shape. A model that returns no dict has one output, named "".
Layout = tuple[tuple[str, tuple[int, ...]], ...]
UNNAMED = "value"  # what that output is called in tables


class RunFailure(Exception):
    """A run gave no usable result. The message is the whole cause."""


def flatten(result: Any, count: int | None) -> tuple[Layout, Floats]:
    """A model's return value as rows: one, or `count` of them from a vectorised model."""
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
    return tuple(layout), np.hstack(parts)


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
