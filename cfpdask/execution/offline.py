"""Designs for runs that are made elsewhere, and fits to what comes back."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..files import replacing
from ..learners.fixed import FixedDesign
from ..learners.plan import DesignPlan
from ..sampling.designs import design_size, require_candidates, warn_if_singular
from ..sampling.methods import SELECTING, WEIGHTED, check_method, require_room
from ..study.comparison import build_comparison
from ..study.settings import FitSection
from ..study.study import Study
from ..surrogates.least_squares import fit
from ..surrogates.surrogate import STATISTICS, Surrogate, by_input
from ..tables.runs import ImportedRuns, read_runs
from ..tables.sheet import format_csv, read_sheet
from .blas import one_blas_thread

PathLike = str | os.PathLike[str]


@dataclass
class Fit:
    """A surrogate, and the file of runs that it was fitted to."""

    surrogate: Surrogate  # with one axis of outputs
    runs: ImportedRuns

    def as_json(self) -> dict[str, Any]:
        outputs = {}
        for k, name in enumerate(self.runs.outputs):
            found = {key: getattr(self.surrogate, key)[..., k][()] for key in STATISTICS}
            outputs[name] = by_input(found, self.surrogate.space.names)
        return {"outputs": outputs}

    def save(self, path: PathLike) -> None:
        """A single output is saved as a number, and several as a row in the file's order."""
        if Path(path).is_file() and Path(path).suffix != ".npz":
            raise InputError(f"{path} exists and would be lost: save to a name that ends in .npz")
        (self.surrogate.column(0) if len(self.runs.outputs) == 1 else self.surrogate).save(path)


def write_design(
    study: Study,
    out: PathLike,
    method: str | None,
    degree: int | None,
    size: int | None,
    existing: PathLike | None,
) -> str:
    """Write the points of the study's trial 0, and return a line that says what was written."""
    method, plan = check_method(method or study.comparison.methods[0]), _plan(study, degree)
    held = study.comparison.existing if existing is None else read_runs(existing, study.inputs)
    good = plan.existing if held is None else held.points[held.good]
    sampling = study.settings.sampling
    size = design_size(plan.space, size or sampling.size, good, sampling.oversampling)
    require_room(plan.space, method, size, plan.n_candidates)
    if method in SELECTING:
        require_candidates(plan.n_candidates, size - len(good))
    _require_expendable(out, study.inputs.names)

    avoided = plan.avoided if existing is None or held is None else held.points[~held.good]
    if held is not None and held.failed_rows and size > len(good):
        warn(f"{_rows(held.failed_rows)} no output: the new points keep away from those runs")
    learner = FixedDesign(replace(plan, size=size, existing=good, avoided=avoided), method, 0)
    with one_blas_thread():
        new = learner.ask(learner.missing)
    warn_if_singular(plan.space, method, np.vstack([good, new]))
    outputs = held.outputs if held else []
    rows: list[Any] = [[*point, *[""] * len(outputs)] for point in new.tolist()]
    if held is not None:
        kept = np.hstack([held.points, held.values]).tolist()
        rows[:0] = [["" if np.isnan(cell) else cell for cell in row] for row in kept]
    text = format_csv([*study.inputs, *outputs], rows)
    with replacing(out) as file:
        # Without the mark, Excel reads names that are not ASCII in a legacy code page.
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
    after = f", after the {len(held.points):,} existing" if held else ""
    return f"wrote {len(new):,} {method} points for degree {plan.degree} to {out}{after}"


def fit_runs(
    study: Study,
    path: PathLike,
    sparse: bool,
    method: str | None,
    degree: int | None,
    outputs: list[str] | None,
) -> Fit:
    method, space = check_method(method or study.comparison.methods[0]), _plan(study, degree).space
    runs = read_runs(path, study.inputs, outputs)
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
    if sparse or study.settings.fit.sparse:
        from ..surrogates.sparse import fit_sparse

        return Fit(fit_sparse(space, points[order], values[order]), runs)
    if len(points) < len(space):
        raise InputError(
            f"{path} has {len(points):,} successful runs, and the degree needs {len(space):,}: "
            f"get more points with `cfpdask design --existing {path}`, or use --sparse or --degree"
        )
    return Fit(fit(space, points[order], values[order], weighted=method in WEIGHTED), runs)


def _plan(study: Study, degree: int | None) -> DesignPlan:
    plans, settings = study.comparison.plans, study.settings
    if degree is None or degree in plans:
        return plans[max(plans) if degree is None else degree]
    if settings.space.indices is not None:
        raise InputError("--degree does not apply to a study that lists its own space.indices")
    space = settings.space.model_copy(update={"degrees": [degree]})
    other = settings.model_copy(update={"space": space, "methods": ["cfp"], "fit": FitSection()})
    return build_comparison(other, study.inputs, study.folder).plans[degree]


def _require_expendable(out: PathLike, names: Sequence[str]) -> None:
    """Only a file that holds nothing but points may be overwritten."""
    if not Path(out).is_file() or Path(out).stat().st_size == 0:
        return
    try:
        table = read_sheet(out, names)
        expendable = len(table.header) == len(table.columns)
    except InputError:
        expendable = False
    if not expendable:
        raise InputError(f"{out} holds more than points, and would be lost: choose another --out")


def _rows(numbers: list[int]) -> str:
    listed = ", ".join(map(str, numbers[:20])) + (", ..." if len(numbers) > 20 else "")
    return f"row {listed} has" if len(numbers) == 1 else f"rows {listed} have"
