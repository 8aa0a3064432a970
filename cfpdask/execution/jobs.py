"""A study together with its store, checked against each other and ready to run."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..clusters.base import Cluster, Worker
from ..errors import InputError
from ..store.folder import Folder
from ..store.trials import TrialStore
from ..store.writer import Identity
from ..study.study import Study
from . import workload
from .progress import Display, Progress

if TYPE_CHECKING:
    import xarray

    from .loop import Loop

PathLike = str | os.PathLike[str]


class Job:
    """Creating one writes nothing."""

    def __init__(self, study: Study | PathLike, out: PathLike | None, accept_change: bool) -> None:
        if not isinstance(study, Study | str | os.PathLike):
            raise InputError(f"study must be a path or a cfpdask.Study, not {type(study).__name__}")
        study = study if isinstance(study, Study) else Study.from_file(study)
        self.name, self._comparison = study.name, study.comparison
        self.simulator = study.build_simulator()
        fingerprint = self.simulator.fingerprint if self.simulator else {}
        identity = Identity(
            study.resolved,
            fingerprint,
            accept_change,
            self.simulator.findings if self.simulator else (),
        )
        self.store = TrialStore(
            Folder(study.default_store if out is None else out), identity, study.comparison
        )

    @property
    def has_work(self) -> bool:
        return any(workload.missing_trials(self._comparison, self.store).values())

    @property
    def headline(self) -> str:
        return workload.headline(self.name, self._comparison, self.store)

    @property
    def state(self) -> str:
        status = self.store.status
        return f"{(status > 0).sum():,} of {status.size:,} trials in {self.store.folder.name}"

    @property
    def idle_note(self) -> str:
        """What to say when there is no work."""
        return f"{self.name}: all trials are already stored"

    def results(self) -> "xarray.Dataset":
        from ..store.results import open_results

        return open_results(self.store.folder.location)

    def describe(self, workers: list[Worker]) -> tuple[list[str], list[list[str]]]:
        """The header and rows of a dry run's table. Refuses work that the workers cannot hold."""
        return workload.describe(self._comparison, self.store, workers)

    def loop(self, cluster: Cluster, display: Display) -> tuple["Loop", Progress]:
        from .comparison import ComparisonLoop

        comparison, missing = (
            self._comparison,
            workload.missing_trials(self._comparison, self.store),
        )
        costs = {(k, m): workload.trial_seconds(comparison.plans[k], m) for k, m in missing}
        runs = sum(workload.missing_runs(comparison, self.store))
        progress = Progress(display, self.name, missing, costs, runs)
        return ComparisonLoop(comparison, self.simulator, self.store, cluster, progress), progress


def prepare_jobs(
    files: Sequence[PathLike], out: str | None, overrides: dict[str, int], accept_change: bool
) -> list[Job]:
    """Check several studies before any runs. `out` is then the folder of their stores."""
    jobs: dict[str, Job] = {}
    for file in files:
        study, place = Study.from_file(file, **overrides), out
        if out is not None and len(files) > 1:
            place = f"{out.rstrip('/')}/{os.path.basename(study.default_store)}"
        job = Job(study, place, accept_change)
        if jobs.setdefault(job.store.folder.location, job) is not job:
            raise InputError(f"{file}: name: another study is called {study.name!r}; rename one")
    return list(jobs.values())
