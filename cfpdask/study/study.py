"""A study: checked settings, with the inputs, spaces and model that they describe."""

import hashlib
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import require_memory, whole_number
from ..errors import InputError, suggestion, warn
from ..inputs.descriptions import as_marginal, from_description
from ..inputs.marginals import Marginal
from ..learners.plan import Problem
from ..models.simulator import Simulator
from ..polynomials.indices import INDEX_SETS, count_terms
from ..polynomials.space import Space
from ..sampling import methods
from ..sampling.designs import design_size, require_candidates
from ..tables.runs import RunsFile, read_runs
from ..tables.sheet import read_column
from .settings import read_toml, validate
from .simulators import build_simulator


class Study:
    """A study built in Python. The keywords are the study file's keys, with dicts for its tables.

    An input may also be a frozen scipy.stats distribution, `model` or its "python" may be a
    callable, and "candidates" and "existing" may be arrays. Paths are relative to `folder`.

    Examples
    --------
    >>> from scipy import stats
    >>> Study(inputs={"x": stats.norm()}, space={"degrees": [1, 2]}, model=lambda x: x[0] ** 2)
    Study 'study': 1 input(s), degrees [1, 2], methods ['cfp'], 1 trial(s)
    """

    def __init__(self, *, folder: str | os.PathLike[str] = ".", **settings: Any) -> None:
        self._folder = Path(os.path.abspath(folder))
        self._origin = ""  # the file's name, in front of errors
        if callable(settings.get("model")):
            settings["model"] = {"python": settings["model"]}
        if isinstance(settings.get("inputs"), list | tuple):
            settings["inputs"] = {f"x{i}": value for i, value in enumerate(settings["inputs"], 1)}
        self._settings = validate(settings)
        with _key("methods"):
            self._methods = _distinct([methods.check_method(m) for m in self._settings.methods])
        self._inputs: dict[str, Marginal] = {}
        self._described_inputs = {
            name: self._add_input(name, given) for name, given in self._settings.inputs.items()
        }
        if not self._inputs:
            raise InputError("inputs: empty; add a table such as [inputs.x] for each input")
        self._problems = self._build_problems()

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **overrides: Any) -> "Study":
        """Read a study file. `overrides` replace its top-level keys, as in `trials=5`."""
        settings = {"name": Path(path).stem} | read_toml(path) | overrides
        with _key(str(path)):
            if "folder" in settings:
                raise InputError("folder: unknown key; paths are relative to the study file")
            study = cls(folder=Path(path).parent, **settings)
        study._origin = str(path)
        return study

    @property
    def name(self) -> str:
        return self._settings.name

    def __repr__(self) -> str:
        return (
            f"Study {self.name!r}: {len(self._inputs)} input(s), degrees {list(self._problems)}, "
            f"methods {self._methods}, {self._settings.trials} trial(s)"
        )

    # The rest serves the package.

    @property
    def _default_store(self) -> str:
        return os.path.join("results", re.sub(r"[/\\:\x00-\x1f]", "_", self.name) + ".zarr")

    @property
    def _validation_points(self) -> int:
        return self._settings.validation.points if self._settings.model else 0

    def _build_simulator(self) -> Simulator | None:
        """Anew for each run, since the model's files or closure may have changed."""
        if self._settings.model is None:
            return None
        with _key(self._origin):
            return build_simulator(self._settings.model, self._inputs, self._folder)

    def _replacement_limit(self, degree: int) -> int:
        if self._settings.model is None:
            return 0
        limit = self._settings.model.max_replacements
        return max(10, self._problems[degree].size) if limit is None else limit

    @cached_property
    def _existing(self) -> RunsFile | None:
        given = self._settings.sampling.existing
        with _key("sampling.existing"):
            runs = None if given is None else self._read_points(given, outputs=None)
        if runs is not None and runs.failed_rows:
            warn(f"sampling.existing: rows {runs.failed_rows} have no output, and are left out")
            good = runs.good
            return RunsFile(runs.points[good], runs.outputs, runs.values[good], [])
        return runs

    @cached_property
    def _resolved(self) -> dict[str, Any]:
        """The study as it is stored: defaults filled in, and tables of points as digests."""
        settings = self._settings
        resolved = dict(settings) | {"inputs": self._described_inputs}
        problem = next(iter(self._problems.values()))
        existing = self._existing and np.hstack([self._existing.points, self._existing.values])
        resolved["space"] = dict(settings.space) | {"degrees": list(self._problems)}
        resolved["sampling"] = dict(settings.sampling) | {
            "candidates": problem.candidates,
            "existing": existing,
        }
        if settings.model and callable(settings.model.python):
            resolved["model"] = dict(settings.model) | {"python": "a Python callable"}
        return dict(_as_json(resolved))

    def _add_input(self, name: str, given: Any) -> dict[str, Any]:
        count = None
        if isinstance(given, Mapping):
            table = dict(given)
            with _key(f"inputs.{name}.count"):
                if "count" in table:
                    count = whole_number(table.pop("count"), "it", 1)
            if isinstance(table.get("samples"), str):
                with _key(f"inputs.{name}.samples"):
                    table["samples"] = read_column(self._folder / table["samples"], name)
            with _key(f"inputs.{name}", joint="."):
                marginal = from_description(table)
        elif isinstance(given, str | int | float | list):
            raise InputError(f"inputs.{name}: should be a table, as under [inputs.NAME]")
        else:
            with _key(f"inputs.{name}"):
                marginal = as_marginal(given)
        for label in [name] if count is None else [f"{name}{i}" for i in range(1, count + 1)]:
            if label in self._inputs or not label.strip():
                raise InputError(f"inputs.{name}: the name {label!r} is empty or taken; rename it")
            self._inputs[label] = marginal
        return marginal.description | ({} if count is None else {"count": count})

    def _build_problems(self) -> dict[int, Problem]:
        settings, sampling = self._settings, self._settings.sampling
        spaces = self._build_spaces()
        candidates = sampling.candidates
        with _key("sampling.candidates"):
            if isinstance(candidates, int | float | np.number):
                candidates = whole_number(candidates, "it", 1)
            else:
                candidates = self._read_points(candidates, outputs=[]).points
        drawing = [method for method in self._methods if method not in methods.SELECTING]
        if drawing and not isinstance(candidates, int):
            warn(f"{', '.join(drawing)} will draw new points, and not keep to your candidates")
        existing = self._existing.points if self._existing else np.empty((0, len(self._inputs)))

        problems = {}
        for degree, space in spaces.items():
            with _key("sampling.size"):
                size = design_size(space, sampling.size, existing, sampling.oversampling)
            problems[degree] = problem = Problem(
                settings.seed, degree, space, size, candidates, existing, settings.fit.sparse
            )
            if settings.fit.sparse and size < 3:
                raise InputError("fit.sparse: needs at least 3 runs; raise sampling.size")
            if len(drawing) < len(self._methods):
                with _key(f"sampling.candidates: at degree {degree}", joint=", "):
                    require_candidates(problem.n_candidates, size - len(existing))
        return problems

    def _build_spaces(self) -> dict[int, Space]:
        section, dimension = self._settings.space, len(self._inputs)
        if section.indices is not None:
            if section.model_fields_set != {"indices"}:
                raise InputError("space.indices: give this, or index_set and degrees, not both")
            with _key("space.indices"):
                space = Space(self._inputs, section.indices)
            return {int(space.indices.sum(axis=1).max()): space}
        if section.index_set not in INDEX_SETS:
            cure = suggestion(section.index_set, INDEX_SETS)
            raise InputError(f"space.index_set: {section.index_set!r} is unknown; {cure}")
        with _key("space.degrees"):
            if not section.degrees:
                raise InputError("missing; write for example degrees = [3]")
            degrees = sorted(_distinct(section.degrees))
            terms = count_terms(section.index_set, dimension, degrees[-1])
            if not any(marginal.n_values for marginal in self._inputs.values()):
                what = f"degree {degrees[-1]} has {terms:,} terms, and their design matrix alone"
                require_memory(8 * terms**2, what, "lower the degree")
            build = INDEX_SETS[section.index_set]
            return {degree: Space(self._inputs, build(dimension, degree)) for degree in degrees}

    def _read_points(self, given: Any, outputs: list[str] | None) -> RunsFile:
        if isinstance(given, str | os.PathLike):
            return read_runs(self._folder / given, self._inputs, outputs)
        space = Space(self._inputs, np.zeros((1, len(self._inputs))))
        points = space._allowed_points(given, "the array")
        return RunsFile(points, [], points[:, :0], [])


@contextmanager
def _key(key: str, joint: str = ": ") -> Iterator[None]:
    """Put the key at fault in front of any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}{joint}{error}" if key else str(error)) from None


def _distinct(items: list[Any]) -> list[Any]:
    for item in items:
        if items.count(item) > 1:
            raise InputError(f"{item!r} is listed twice; remove one")
    return items


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(value.tobytes()).hexdigest()[:16]
        return f"an array of shape {value.shape} with digest {digest}"
    if isinstance(value, Mapping) or hasattr(value, "model_fields_set"):
        return {str(k): _as_json(item) for k, item in dict(value).items() if item is not None}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return re.sub(r" at 0x[0-9a-f]+", "", str(value))
