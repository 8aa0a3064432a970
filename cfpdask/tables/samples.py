"""Files of observations of one input, or of several together."""

import os
from collections.abc import Sequence

import numpy as np

from ..checks import Floats
from .sheet import read_column as read_column
from .sheet import read_sheet


def read_columns(path: str | os.PathLike[str], names: Sequence[str]) -> Floats:
    sheet = read_sheet(path, names)
    values = sheet.parse(sheet.columns)
    for row, j in np.argwhere(~np.isfinite(values)):
        raise sheet.error(row, sheet.columns[j], "a sample is missing; fill it in, or remove it")
    return values
