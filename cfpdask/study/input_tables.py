"""From a study's [inputs] and [[correlations]] to its inputs, and back from a store."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..checks import whole_number
from ..errors import InputError, blaming
from ..inputs.descriptions import as_marginal, from_description
from ..inputs.joint import Inputs
from ..inputs.marginals import Marginal
from ..tables.sheet import read_column


def with_named_inputs(settings: dict[str, Any]) -> dict[str, Any]:
    """Python callers may give a list of inputs, which are then named x1, x2, ..."""
    if isinstance(settings.get("inputs"), list | tuple):
        return settings | {"inputs": {f"x{i}": v for i, v in enumerate(settings["inputs"], 1)}}
    return settings


def read_inputs(
    tables: dict[str, Any], correlations: Any, folder: Path
) -> tuple[Inputs, dict[str, Any]]:
    """The inputs, and the keys of the stored study that describe them."""
    marginals: dict[str, Marginal] = {}
    described = {name: _add_input(marginals, name, given, folder) for name, given in tables.items()}
    if not marginals:
        raise InputError("inputs: empty; add a table such as [inputs.x] for each input")
    return Inputs(marginals), {"inputs": described}


def stored_inputs(study: dict[str, Any], names: list[str]) -> Inputs:
    """The inputs of a store, from its attribute `study` and its labels."""
    inputs: dict[str, Marginal] = {}
    labels = iter(names)
    for table in study["inputs"].values():
        marginal = from_description({key: item for key, item in table.items() if key != "count"})
        inputs |= {next(labels): marginal for _ in range(table.get("count", 1))}
    return Inputs(inputs)


def _add_input(
    marginals: dict[str, Marginal], name: str, given: Any, folder: Path
) -> dict[str, Any]:
    count = None
    if isinstance(given, Mapping):
        table = dict(given)
        with blaming(f"inputs.{name}.count"):
            if "count" in table:
                count = whole_number(table.pop("count"), "it", 1)
        if isinstance(table.get("samples"), str):
            with blaming(f"inputs.{name}.samples"):
                table["samples"] = read_column(folder / table["samples"], name)
        with blaming(f"inputs.{name}", joint="."):
            marginal = from_description(table)
    elif isinstance(given, str | int | float | list):
        raise InputError(f"inputs.{name}: should be a table, as under [inputs.NAME]")
    else:
        with blaming(f"inputs.{name}"):
            marginal = as_marginal(given)
    for label in [name] if count is None else [f"{name}{i}" for i in range(1, count + 1)]:
        if label in marginals or not label.strip():
            raise InputError(f"inputs.{name}: the name {label!r} is empty or taken; rename it")
        marginals[label] = marginal
    return marginal.description | ({} if count is None else {"count": count})
