"""Reading a table of numbers that has been through a spreadsheet."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..files import decode, read_bytes
from ..numerals import readings
from .writing import format_csv as format_csv
from .writing import unguard

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "mac_roman", "cp850", "cp932", "gbk")
_MISSING = re.compile(r"|[-–—?]|n/?a|null|none|fail(ed)?|#[a-z/0-9]+[!?]?|err:\d+", re.IGNORECASE)


@dataclass
class Sheet:
    """The cells of a user's table, still as text."""

    path: str
    header: list[str]
    columns: list[int]  # where the wanted names are
    rows: list[list[str]]
    numbers: list[int]  # each row's number, as a spreadsheet shows it
    separator: str = ""

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def text_share(self, column: int) -> float:
        """The share of a column's filled cells that are not numbers; 1 if none is filled."""
        filled = [cell for cell in self.cells(column) if not _MISSING.fullmatch(cell)]
        return sum(not readings(cell) for cell in filled) / len(filled) if filled else 1.0

    def parse(self, columns: Sequence[int]) -> Floats:
        """These columns as numbers, with NaN where a value is missing."""
        found = [[readings(cell) for cell in self.cells(column)] for column in columns]
        marks = [{mark for read in column if len(read) == 1 for mark in read} for column in found]
        anywhere = set().union(*marks)
        values = np.full((len(self.rows), len(columns)), np.nan)
        for j, column in enumerate(columns):
            for i, read in enumerate(found[j]):
                cell = self.rows[i][column]
                if not read and not _MISSING.fullmatch(cell):
                    raise self.error(i, column, f"{cell!r} is not a number; mend it, or empty it")
                if len(set(read.values())) > 1 and not np.isnan(read["."]):
                    # 1,234 or 1.234. The column decides; the file may only confirm a decimal mark.
                    written = "," if "," in cell else "."
                    if len(marks[j]) == 1:
                        read = {mark: read[mark] for mark in marks[j]}
                    elif (anywhere or {"."}) == {written}:
                        read = {written: read[written]}
                    else:
                        options = " or ".join(f"{value:g}" for value in sorted(read.values()))
                        cure = "save numbers with one decimal mark and no thousands separators"
                        raise self.error(i, column, f"{cell!r} could be {options}; {cure}")
                values[i, j] = next(iter(read.values()), np.nan)
        return values

    def error(self, row: int | np.integer[Any], column: int, problem: str) -> InputError:
        return InputError(
            f"{self.path}, row {self.numbers[row]}, column {self.header[column]!r}: {problem}"
        )


def read_sheet(path: str | os.PathLike[str], names: Sequence[str]) -> Sheet:
    """The rows below the first one that has all of `names`, whatever separates the cells."""
    data = read_bytes(path)
    missing = list(names)
    for text in dict.fromkeys(decode(data, str(path), page) for page in _CODE_PAGES):
        for separator, raw in _splittings(text).items():
            rows = [[_clean(cell) for cell in row] for row in raw]
            for top, row in enumerate(rows[:200]):
                header = [unguard(cell) for cell in row]
                places = _places(header, names)
                if all(places):
                    _require_closed_quotes(str(path), raw, separator, len(names))
                    return replace(
                        _below(str(path), header, places, rows, top), separator=separator
                    )
                absent = [name for name, found in zip(names, places, strict=True) if not found]
                missing = min(missing, absent, key=len)
    raise InputError(
        f"{path} has no column for {', '.join(map(repr, missing[:5]))}: "
        "it needs a header row with the name of every input"
    )


def read_column(path: str | os.PathLike[str], name: str) -> Floats:
    """The column called `name`, or the file's only column, with or without a header."""
    try:
        sheet = read_sheet(path, [name])
    except InputError:
        lines = list(enumerate(map(_clean, decode(read_bytes(path), str(path)).split("\n")), 1))
        first = next((i for i, (_, line) in enumerate(lines) if readings(line)), None)
        if first is None or any("," in line for _, line in lines[first - 1 : first]):
            raise
        filled = [(number, line) for number, line in lines[first:] if line]
        sheet = Sheet(str(path), [name], [0], [[c] for _, c in filled], [n for n, _ in filled])
    values = sheet.parse(sheet.columns)[:, 0]
    for row in np.flatnonzero(~np.isfinite(values)):
        raise sheet.error(row, sheet.columns[0], "a sample is missing; fill it in, or remove it")
    return values


def _splittings(text: str) -> dict[str, list[list[str]]]:
    """The text split at each possible separator."""
    splittings = {}
    for separator in (",", ";", "\t", "|", " "):
        lines = io.StringIO(text, newline="")
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            splittings[separator] = list(reader)
        except csv.Error:
            continue
    return splittings


def _require_closed_quotes(path: str, rows: list[list[str]], separator: str, inputs: int) -> None:
    """A quote that is never closed swallows the rows below it."""
    for number, row in enumerate(rows, 1):
        for column, cell in enumerate(row, 1):
            for line in cell.split("\n")[1:]:
                parts = line.split(separator)
                if len(parts) > 1 and sum(bool(readings(_clean(p))) for p in parts) >= inputs:
                    raise InputError(
                        f'{path}, row {number}, column {column}: a quote (") is not closed, so the '
                        "rows below would be lost; remove it"
                    )


def _clean(cell: str) -> str:
    return " ".join(re.sub("[\ufeff\u200b-\u200f]", "", cell).split())


def _places(header: list[str], names: Sequence[str]) -> list[list[int]]:
    """Each name's columns. Case counts only where it tells two names or columns apart."""

    def loose(text: str) -> str:
        return unicodedata.normalize("NFKC", _clean(text)).casefold().replace(";'", ";")

    cells, wanted = [loose(cell) for cell in header], [loose(name) for name in names]
    places = []
    for name, key in zip(names, wanted, strict=True):
        exact = [i for i, cell in enumerate(header) if cell == _clean(name)]
        alike = [i for i, cell in enumerate(cells) if cell == key]
        places.append(exact or (alike if wanted.count(key) == 1 else []))
    return places


def _below(
    path: str, header: list[str], places: list[list[int]], rows: list[list[str]], top: int
) -> Sheet:
    for found in places:
        if len(found) > 1:
            raise InputError(
                f"{path}, row {top + 1}: columns {found[0] + 1} and {found[1] + 1} are both "
                f"called {header[found[0]]!r}; rename one"
            )
    sheet = Sheet(path, header, [found[0] for found in places], [], [])
    for number, row in enumerate(rows[top + 1 :], top + 2):
        comment = bool(row) and row[0].startswith("#") and not any(map(readings, row[1:]))
        if not any(row) or row == rows[top] or (comment and not _MISSING.fullmatch(row[0])):
            continue
        if any(map(readings, row[len(header) :])):
            raise InputError(
                f"{path}, row {number}, column {len(header) + 1}: a number with no header above "
                "it; name the column, or if numbers have decimal commas, save with semicolons"
            )
        sheet.rows.append([*row, *[""] * len(header)][: len(header)])
        sheet.numbers.append(number)
    if not sheet.rows:
        raise InputError(f"{path} has no rows below its header: add the points")
    return sheet
