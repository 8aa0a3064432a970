"""Designs for runs that are made elsewhere, and fits to what comes back."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..files import replacing
from ..learners.plan import Problem
from ..sampling.designs import design_size, require_candidates, warn_if_singular
from ..sampling.methods import SELECTING, WEIGHTED, check_method, require_room
from ..study.study import Study
from ..surrogates.least_squares import fit
from ..surrogates.surrogate import Surrogate
from ..tables.runs import RunsFile, read_runs
from ..tables.sheet import format_csv, read_table
from . import tasks
from .shared_data import Parcel

PathLike = str | os.PathLike[str]


@dataclass
class Fit:
    surrogate: Surrogate  # with one axis of outputs
    runs: RunsFile

    def as_json(self) -> dict[str, Any]:
        surrogate, names = self.surrogate, self.surrogate.space.names
        first, total = surrogate.sobol_first, surrogate.sobol_total
        outputs = {
            name: {
                "mean": surrogate.mean[k],
                "std": surrogate.std[k],
                "sobol_first": dict(zip(names, first[:, k], strict=True)),
                "sobol_total": dict(zip(names, total[:, k], strict=True)),
                "loo_error": surrogate.loo_error[k],
            }
            for k, name in enumerate(self.runs.outputs)
        }
        return {"outputs": outputs}

    def save(self, path: PathLike) -> None:
        """A single output is saved as a number, and several as a row in the file's order."""
        if Path(path).is_file() and Path(path).suffix != ".npz":
            raise InputError(f"{path} exists and would be lost: save to a name that ends in .npz")
        full = self.surrogate
        if len(self.runs.outputs) == 1:
            full = Surrogate(full.space, full.coefficients[:, 0], full.loo_error[0], full._constant)
        full.save(path)


def write_design(
    study: Study,
    out: PathLike,
    method: str | None,
    degree: int | None,
    size: int | None,
    existing: PathLike | None,
) -> str:
    """Write the points of the study's trial 0, and return a line that says what was written."""
    method, problem = check_method(method or study._methods[0]), _problem(study, degree)
    held = study._existing if existing is None else read_runs(existing, study._inputs)
    good = problem.existing if held is None else held.points[held.good]
    sampling = study._settings.sampling
    size = design_size(problem.space, size or sampling.size, good, sampling.oversampling)
    require_room(problem.space, method, size, problem.n_candidates)
    if method in SELECTING:
        require_candidates(problem.n_candidates, size - len(good))
    _require_expendable(out, study)

    parcel = Parcel(replace(problem, size=size, existing=good))
    if held is not None and held.failed_rows and size > len(good):
        warn(f"{_rows(held.failed_rows)} no output: the new points keep away from those runs")
        new = tasks.replace(method, 0, good, held.points[~held.good], False, parcel)
        if isinstance(new, str):
            raise InputError(new)
    else:
        new = tasks.select(method, [0], False, parcel, None)[0][len(good) :]

    warn_if_singular(problem.space, method, np.vstack([good, new]))
    outputs = held.outputs if held else []
    rows: list[Any] = [[*point, *[""] * len(outputs)] for point in new.tolist()]
    if held is not None:
        kept = np.hstack([held.points, held.values]).tolist()
        rows[:0] = [["" if np.isnan(cell) else cell for cell in row] for row in kept]
    text = format_csv([*study._inputs, *outputs], rows)
    with replacing(out) as file:
        # Without the mark, Excel reads names that are not ASCII in a legacy code page.
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
    after = f", after the {len(held.points):,} existing" if held else ""
    return f"wrote {len(new):,} {method} points for degree {problem.degree} to {out}{after}"


def fit_runs(
    study: Study,
    path: PathLike,
    sparse: bool,
    method: str | None,
    degree: int | None,
    outputs: list[str] | None,
) -> Fit:
    method, space = check_method(method or study._methods[0]), _problem(study, degree).space
    runs = read_runs(path, study._inputs, outputs)
    if not runs.outputs:
        raise InputError(f"{path} has no outputs: add a column of numbers, with a name, for each")
    if runs.failed_rows:
        gaps = [
            n
            for n, column in zip(runs.outputs, runs.values.T, strict=True)
            if not np.isfinite(column).all()
        ]
        cure = f" (in {gaps}; --output chooses the columns)" * (len(gaps) < len(runs.outputs))
        warn(
            f"{path}: {_rows(runs.failed_rows)} an empty or NaN output{cure}: "
            f"{len(runs.failed_rows)} failed run(s) left out, which can bias the statistics"
        )
    if not runs.good.any():
        raise InputError(f"{path} has no successful run: fill in the outputs")
    points, values = runs.points[runs.good], runs.values[runs.good]
    order = np.lexsort(points.T)  # the order of rows must not even change the rounding
    if sparse or study._settings.fit.sparse:
        from ..surrogates.sparse import fit_sparse

        return Fit(fit_sparse(space, points[order], values[order]), runs)
    if len(points) < len(space):
        raise InputError(
            f"{path} has {len(points):,} successful runs, and the degree needs {len(space):,}: "
            f"get more points with `cfpdask design --existing {path}`, or use --sparse or --degree"
        )
    return Fit(fit(space, points[order], values[order], weighted=method in WEIGHTED), runs)


def _problem(study: Study, degree: int | None) -> Problem:
    degree = max(study._problems) if degree is None else degree
    if degree in study._problems:
        return study._problems[degree]
    if study._settings.space.indices is not None:
        raise InputError("--degree does not apply to a study that lists its own space.indices")
    space = {"index_set": study._settings.space.index_set, "degrees": [degree]}
    given = {"seed": study._settings.seed, "sampling": dict(study._settings.sampling)}
    return Study(folder=study._folder, inputs=study._inputs, space=space, **given)._problems[degree]


def _require_expendable(out: PathLike, study: Study) -> None:
    """Only a file that holds nothing but points may be overwritten."""
    if not Path(out).is_file() or Path(out).stat().st_size == 0:
        return
    try:
        table = read_table(out, list(study._inputs))
        expendable = len(table.header) == len(table.columns)
    except InputError:
        expendable = False
    if not expendable:
        raise InputError(f"{out} holds more than points, and would be lost: choose another --out")


def _rows(numbers: list[int]) -> str:
    listed = ", ".join(map(str, numbers[:20])) + (", ..." if len(numbers) > 20 else "")
    return f"row {listed} has" if len(numbers) == 1 else f"rows {listed} have"
