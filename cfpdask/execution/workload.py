"""What a study will cost, and where its candidate matrices fit."""

from dataclasses import dataclass

import numpy as np

from ..checks import format_bytes
from ..errors import InputError
from ..learners.plan import Problem
from ..sampling import methods
from ..store.header import DONE
from ..store.trials import Store
from ..study.study import Study

# Dask starts to spill at 70% of a worker's limit, and its interpreter takes about this much.
_USABLE, _INTERPRETER = 0.7, 150_000_000


@dataclass(frozen=True)
class Worker:
    threads: int
    memory: float  # the limit in bytes, or infinity

    @property
    def room(self) -> float:
        return max(_USABLE * self.memory - _INTERPRETER, 0.1 * self.memory)


def task_seconds(threads: int, waiting_seconds: float = 0) -> float:
    """Quick work is grouped to this length, so that the scheduler sees at most 200 tasks a second.

    While much work waits, tasks of up to a second bring that down to 25, for a scheduler that
    shares its cores. They shrink towards the end, so that the workers finish together.
    """
    return max(0.12, threads / 200, min(1, threads / 25, waiting_seconds / (3 * threads)))


def trial_seconds(problem: Problem, method: str) -> float:
    """A rough cost without the model, to size batches and to weigh progress."""
    size, count = problem.size, problem.n_candidates
    seconds = 5e-4 + size**3 / 4e9
    if method in methods.SELECTING:
        seconds += count * (2e-8 * (size + problem.space.dimension) + size**2 / 2e10)
    if method == "cfp-refined":
        seconds += 0.05 + size**2 / 1e5
    return seconds + (0.1 + size**2 / 7e4 if problem.sparse else 0)


def task_bytes(problem: Problem, method: str) -> tuple[int, int]:
    """The candidate matrix, and all else that a trial's largest task holds."""
    space, count = problem.space, problem.n_candidates if method in methods.SELECTING else 0
    matrix = methods.matrix_bytes(space, method, problem.size, count)
    return matrix, methods.working_bytes(len(space), space.dimension, problem.size, count)


def fits_spread(problem: Problem, method: str, workers: list[Worker]) -> bool:
    """The matrix is dealt out evenly, and any worker may be the one that selects."""
    matrix, rest = task_bytes(problem, method)
    return bool(workers) and matrix / len(workers) + rest <= min(w.room for w in workers)


def needing_spread(study: Study, store: Store, workers: list[Worker]) -> set[tuple[int, str]]:
    """The degrees and methods whose matrix must be spread. Refuses what cannot fit even so."""
    spread = set()
    for degree, problem in study._problems.items():
        for method in study._methods:
            matrix, rest = task_bytes(problem, method)
            alone = all(matrix + rest <= worker.room / worker.threads for worker in workers)
            if alone or (store.status_of(degree, method) == DONE).all():
                continue
            if not fits_spread(problem, method, workers):
                smallest = min(workers, key=lambda worker: worker.memory)
                key = "space.degrees" if rest > smallest.room else "sampling.candidates"
                raise InputError(
                    f"{key}: {method} at degree {degree} ({len(problem.space):,} terms) needs "
                    f"{format_bytes(matrix)} for its candidate matrix, which workers can share, "
                    f"and {format_bytes(rest)} on one worker. The cluster has {len(workers)} "
                    f"worker(s) of {format_bytes(smallest.memory)}, with room for "
                    f"{format_bytes(smallest.room)} each: use fewer candidates, a lower degree, "
                    "or more or larger workers"
                )
            if matrix:
                spread.add((degree, method))
    return spread


def missing_trials(study: Study, store: Store) -> dict[tuple[int, str], int]:
    return {
        (degree, method): int(np.count_nonzero(store.status_of(degree, method) != DONE))
        for degree in study._problems
        for method in study._methods
    }


def missing_runs(study: Study, store: Store) -> tuple[int, int]:
    """Model runs still to make, if none fails: for trials, and for validation."""
    if study._settings.model is None:
        return 0, 0
    runs = 0
    for (degree, _), trials in missing_trials(study, store).items():
        problem = study._problems[degree]
        runs += trials * (problem.size - len(problem.existing))
    if runs and study._existing and not study._existing.outputs:
        runs += len(study._existing.points)
    return runs, 0 if store.has_validation else study._validation_points


def describe(
    study: Study, store: Store, workers: list[Worker]
) -> tuple[list[str], list[list[str]]]:
    """For a dry run: a table with a row for each degree."""
    spread, missing = needing_spread(study, store, workers), missing_trials(study, store)
    rows = []
    for degree, problem in study._problems.items():
        trials = sum(missing[degree, method] for method in study._methods)
        runs = trials * (problem.size - len(problem.existing)) if study._settings.model else 0
        memory = format_bytes(max(sum(task_bytes(problem, method)) for method in study._methods))
        if any((degree, method) in spread for method in study._methods):
            memory += ", spread over workers"
        counts = (degree, len(problem.space), problem.size, problem.n_candidates, trials, runs)
        rows.append([*(f"{count:,}" for count in counts), memory])
    header = ["degree", "terms", "points", "candidates", "trials to run", "model runs"]
    return [*header, "memory per task"], rows


def headline(study: Study, store: Store) -> str:
    trials, (runs, validation) = (
        sum(missing_trials(study, store).values()),
        missing_runs(study, store),
    )
    text = f"{study.name}: {trials:,} trial(s) to run"
    text += f", with {runs:,} model runs" if study._settings.model else ""
    text += f" and {validation:,} more for validation" if validation else ""
    return f"{text}, into {store.folder.name}"
