"""The keys of a study file, their types and their defaults."""

import os
import re
import tomllib
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..errors import InputError, suggestion
from ..files import read_text

Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class SpaceSection(Section):
    index_set: str = "total_degree"
    degrees: list[Natural] = []
    indices: list[list[Natural]] | None = None


class SamplingSection(Section):
    candidates: Any = 10_000
    oversampling: Annotated[float, Field(ge=0)] = 0.05
    size: Count | None = None
    existing: Any = None


class ModelSection(Section):
    builtin: str | None = None
    python: Any = None
    command: Annotated[list[str], Field(min_length=1)] | None = None
    umbridge: str | None = None
    name: str | None = None
    options: dict[str, Any] = {}
    vectorized: bool = False
    batch_size: Count = 128
    template: str | None = None
    files: list[str] = []
    timeout: Annotated[float, Field(gt=0)] | None = None
    max_replacements: Natural | None = None


class FitSection(Section):
    sparse: bool = False


class ValidationSection(Section):
    points: Natural = 1000


class Settings(Section):
    name: Annotated[str, Field(min_length=1)] = "study"
    seed: Natural = 0
    trials: Count = 1
    methods: Annotated[list[str], Field(min_length=1)] = ["cfp"]
    inputs: dict[str, Any]
    space: SpaceSection
    sampling: SamplingSection = SamplingSection()
    model: ModelSection | None = None
    fit: FitSection = FitSection()
    validation: ValidationSection = ValidationSection()


_SECTIONS: dict[str, type[Section]] = {
    "": Settings,
    "space": SpaceSection,
    "sampling": SamplingSection,
    "model": ModelSection,
    "fit": FitSection,
    "validation": ValidationSection,
}


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    text = read_text(path)
    # Text pasted from a web page is often indented with no-break spaces.
    for attempt in (text, text.replace("\xa0", " ")):
        try:
            return tomllib.loads(attempt)
        except tomllib.TOMLDecodeError as error:
            problem = str(error)
    place = re.search(r"at line (\d+)", problem)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    cure = "mend the TOML syntax"
    if re.search("[“”‘’„]", line):
        cure = 'use straight quotes (")'
    elif re.search(r"=\s*-?\d+,\d", line):
        cure = "write numbers with a decimal point"
    elif "\\" in line:
        cure = "write paths with / instead of \\"
    raise InputError(f"{path}: {problem}{f' in {line[:80]!r}' if line else ''}; {cure}")


def validate(given: dict[str, Any]) -> Settings:
    try:
        return Settings.model_validate(_plain(given))
    except ValidationError as error:
        # A misspelt key also makes the right one missing: the misspelling is the news.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    *parents, last = first["loc"]
    key = ".".join(str(part) for part in first["loc"] if isinstance(part, str))
    if first["type"] == "extra_forbidden":
        homes = [name for name, section in _SECTIONS.items() if last in section.model_fields]
        cure = suggestion(last, _SECTIONS[str(parents[0]) if parents else ""].model_fields)
        if homes:
            cure = "it belongs " + (f"under [{homes[0]}]" if homes[0] else "above the first table")
        raise InputError(f"{key}: unknown key; {cure}")
    if first["type"] == "missing":
        raise InputError(f"{key}: missing; `cfpdask init` writes an example")
    expected = re.sub(r"^\w+ should", "should", first["msg"]).replace("a valid ", "a ")
    expected = re.sub("a dictionary.*", "a table", expected).replace("a integer", "a whole number")
    expected = expected.partition(" after validation")[0]
    quoted = isinstance(first["input"], str) and "number" in expected
    raise InputError(f"{key}: {expected}{' without quotes' * quoted}, not {first['input']!r}")


def _plain(value: Any) -> Any:
    """Python callers may write tuples, ranges and NumPy numbers where a file has lists."""
    if isinstance(value, dict):
        raw = ("inputs", "options", "candidates", "existing", "python")
        return {key: item if key in raw else _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
