"""CSV files of points, and of the outputs that the user has added to them."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..checks import Floats, Mask
from ..errors import Finding, InputError, suggestion, warn
from ..failure_codes import find_failure_codes, is_declared
from ..inputs.marginals import Marginal
from ..outputs import Layout, column_names, describe
from ..runs import RunTable
from .sheet import Sheet, read_sheet

_NOTES = re.compile(r"notes?|comments?|remarks?", re.IGNORECASE)
_COUNTERS = re.compile(
    r"|#|(run|case|row|sample|point)?[ _]?(id|no\.?|nr|index|number)?|unnamed: 0"
)


@dataclass
class ImportedRuns:
    """Runs from a user's file. Their outputs are named columns, not yet a model's layout."""

    points: Floats
    outputs: list[str]
    values: Floats  # (rows, outputs)
    row_numbers: list[int]
    units: dict[str, str] = field(default_factory=dict)  # by column, where the file gives them
    findings: list[Finding] = field(default_factory=list)

    @property
    def good(self) -> Mask:
        return np.asarray(np.isfinite(self.values).all(axis=1))

    @property
    def failed_rows(self) -> list[int]:
        return [self.row_numbers[i] for i in np.flatnonzero(~self.good)]

    def as_runs(self, layout: Layout) -> RunTable:
        """The outputs as a model with this layout returns them."""
        wanted, folded = column_names(layout), [name.casefold() for name in self.outputs]
        if len(wanted) == len(folded) and not layout[0][0] and set(wanted) != set(folded):
            warn(
                f"sampling.existing: taking {self.outputs[:5]} as the model's output, in that order"
            )
            return RunTable.of(self.points, layout, self.values)
        for name in wanted:
            if name.casefold() not in folded:
                raise InputError(
                    f"sampling.existing: has no column {name!r}, and the model returns "
                    f"{describe(layout)}: give a column for each number, or none at all"
                )
        columns = [folded.index(name.casefold()) for name in wanted]
        return RunTable.of(self.points, layout, self.values[:, columns])


def read_runs(
    path: str | os.PathLike[str],
    inputs: Mapping[str, Marginal],
    outputs: Sequence[str] | None = None,
    failure_codes: Sequence[float] = (),
) -> ImportedRuns:
    """Every other column of numbers is an output, unless `outputs` names them."""
    sheet = read_sheet(path, list(inputs))
    kept = [i for i, row in enumerate(sheet.rows) if any(row[c] for c in sheet.columns)]
    for i in sorted(set(range(len(sheet.rows))) - set(kept)):
        warn(f"{path}, row {sheet.numbers[i]} has no inputs, and is left out")
    sheet.rows, sheet.numbers = [sheet.rows[i] for i in kept], [sheet.numbers[i] for i in kept]

    columns = _output_columns(sheet) if outputs is None else _named_columns(sheet, outputs)
    numbers = sheet.parse([*sheet.columns, *columns])
    points = numbers[:, : len(inputs)]
    for j, marginal in enumerate(inputs.values()):
        points[:, j] = _within_support(sheet, sheet.columns[j], points[:, j], marginal)
    names = [sheet.header[column] for column in columns]
    values = numbers[:, len(inputs) :]
    values[is_declared(values, failure_codes)] = np.nan
    certain, findings = find_failure_codes(values, names, sheet.numbers)
    values[certain] = np.nan
    return ImportedRuns(points, names, values, sheet.numbers, findings=findings)


def _output_columns(sheet: Sheet) -> list[int]:
    columns: list[int] = []
    for column, name in enumerate(sheet.header):
        cells = sheet.cells(column)
        if column not in sheet.columns and (_NOTES.fullmatch(name) or not name):
            _require_whole_neighbour(sheet, column)
        if column in sheet.columns or _NOTES.fullmatch(name) or not (name or any(cells)):
            continue
        counter = _COUNTERS.fullmatch(name.lower()) and all(cell.isdigit() for cell in cells)
        if counter or sheet.text_share(column) > 0.5:
            kind = "row numbers" if counter else "text" if any(cells) else "nothing"
            warn(
                f"{sheet.path}: column {name or column + 1!r} holds {kind}, so it is not an output"
            )
        elif not name or name in (sheet.header[other] for other in columns):
            raise InputError(
                f"{sheet.path}, row {sheet.numbers[0] - 1}, column {column + 1}: "
                "give this output a name of its own in the header"
            )
        else:
            columns.append(column)
    return columns


def _require_whole_neighbour(sheet: Sheet, column: int) -> None:
    """Digits in a spare column, after a column of integers, are the halves of a decimal comma."""
    pairs = enumerate(zip(sheet.cells(column - 1), sheet.cells(column), strict=True))
    split = [i for i, (a, b) in pairs if a.lstrip("-").isdigit() and re.fullmatch(r"\d+(E.*)?", b)]
    if column and sheet.separator == "," and 2 * len(split) > len(sheet.rows):
        cells = ",".join(sheet.rows[split[0]][column - 1 : column + 1])
        problem = f"{cells} may be one number with a decimal comma; save with semicolons"
        raise sheet.error(split[0], column - 1, problem)


def _named_columns(sheet: Sheet, outputs: Sequence[str]) -> list[int]:
    folded = [name.casefold() for name in sheet.header]
    for name in outputs:
        if name.casefold() not in folded:
            raise InputError(
                f"{sheet.path} has no column {name!r}; {suggestion(name, sheet.header)}"
            )
    return [
        sheet.header.index(name) if name in sheet.header else folded.index(name.casefold())
        for name in outputs
    ]


def _within_support(sheet: Sheet, column: int, values: Floats, marginal: Marginal) -> Floats:
    """Spreadsheets round: a value just off the support is put back, and one far off is an error."""
    for row in np.flatnonzero(~np.isfinite(values)):
        raise sheet.error(row, column, "the input's value is missing; fill it in")
    outside = ~marginal.allows(values)
    nearest = np.where(outside, marginal.physical(marginal.standardise(values)), values)
    slack = 0.01 * marginal.spread if marginal.affine else 0
    for row in np.flatnonzero(outside & ~(np.abs(nearest - values) <= slack)):
        problem = f"{marginal!r} cannot take {values[row]:g}; check the units and the study file"
        raise sheet.error(row, column, problem)
    return nearest
