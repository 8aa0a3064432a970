"""`run` and `start`: from a study to its store, in the foreground or the background."""

import asyncio
import atexit
import os
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from ..clusters import choose_cluster
from ..clusters.base import Cluster
from ..errors import ClusterError, InputError, StoreError
from ..store.folder import Folder
from ..store.trials import Store
from ..study.study import Study
from . import workload as plan
from .progress import Display, Progress, choose_display

if TYPE_CHECKING:
    import xarray

PathLike = str | os.PathLike[str]


class Job:
    """A study and its store, checked against each other. Nothing is written yet."""

    def __init__(self, study: Study | PathLike, out: PathLike | None, accept_change: bool) -> None:
        if not isinstance(study, Study | str | os.PathLike):
            raise InputError(f"study must be a path or a cfpdask.Study, not {type(study).__name__}")
        self.study = study if isinstance(study, Study) else Study.from_file(study)
        self.simulator = self.study._build_simulator()
        fingerprint = self.simulator.fingerprint if self.simulator else {}
        folder = Folder(self.study._default_store if out is None else out)
        self.store = Store(folder, self.study, fingerprint, accept_change)


def prepare_jobs(
    files: Sequence[PathLike], out: str | None, trials: int | None, accept_change: bool
) -> list[Job]:
    """Check several studies before any runs. `out` is then the folder of their stores."""
    overrides = {} if trials is None else {"trials": trials}
    jobs: dict[str, Job] = {}
    for file in files:
        study, place = Study.from_file(file, **overrides), out
        if out is not None and len(files) > 1:
            place = f"{out.rstrip('/')}/{os.path.basename(study._default_store)}"
        job = Job(study, place, accept_change)
        if jobs.setdefault(job.store.folder.location, job) is not job:
            raise InputError(f"{file}: name: another study is called {study.name!r}; rename one")
    return list(jobs.values())


class Run:
    """A study that runs in the background. `start` returns one."""

    def __init__(self, jobs: list[Job], cluster: Cluster, display: Display) -> None:
        self._jobs, self._cluster, self._display = jobs, cluster, display
        self._error: BaseException | None = None
        self._stopping, self._ended = threading.Event(), threading.Event()
        for job in jobs:
            plan.needing_spread(job.study, job.store, cluster.planned)
        with ExitStack() as locks:
            for job in jobs:
                if not job.store.is_complete:
                    locks.callback(job.store.close)
                    job.store.begin(display.say)
            self._locks = locks.pop_all()
        atexit.register(self.cancel)
        threading.Thread(target=self._work, name="cfpdask", daemon=True).start()

    @property
    def done(self) -> bool:
        """Whether it has ended, for whatever reason."""
        return self._ended.is_set()

    def results(self) -> "xarray.Dataset":
        """What is stored so far, as from `open_results`."""
        from ..store.results import open_results

        return open_results(self._jobs[0].store.folder.location)

    def wait(self, timeout: float | None = None) -> "xarray.Dataset":
        """Wait for the end and return the results, or raise what stopped the study."""
        self._join(timeout)
        return self.results()

    def cancel(self) -> None:
        """Stop, keeping all that has finished. Running the study again resumes it."""
        self._stopping.set()
        self._ended.wait()

    def __repr__(self) -> str:
        store = self._jobs[0].store
        state = "running" if not self.done else "cancelled" if self._stopping.is_set() else "ended"
        state = f"stopped by {self._error!r}" if self._error else state
        stored = f"{(store.status > 0).sum():,} of {store.status.size:,} trials"
        return f"Run of {self._jobs[0].study.name!r}: {state}, {stored} in {store.folder.name}"

    def _join(self, timeout: float | None = None) -> None:
        if not self._ended.wait(timeout):
            raise TimeoutError(f"the study is still running after {timeout} s")
        if self._error is not None:
            raise self._error

    def _work(self) -> None:
        # Ctrl-C reaches every process of the terminal. Those started from here leave it to us.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            with self._locks, ExitStack() as stack:
                started = False
                for job in self._jobs:
                    if not any(plan.missing_trials(job.study, job.store).values()):
                        self._display.say(f"{job.study.name}: all trials are already stored")
                    elif not self._stopping.is_set():
                        self._display.say(plan.headline(job.study, job.store))
                        if not started:
                            stack.callback(self._cluster.close)
                            self._cluster.start()
                            started = True
                            self._display.say(f"Dashboard: {self._cluster.client.dashboard_link}")
                        asyncio.run(self._conduct(job))
                    job.store.close()
        except BaseException as error:
            while isinstance(error, BaseExceptionGroup):
                error = error.exceptions[0]
            self._error = error
        finally:
            atexit.unregister(self.cancel)
            self._ended.set()

    async def _conduct(self, job: Job) -> None:
        from .comparison import Conductor

        # Our large tasks are data that must travel anyway.
        warnings.filterwarnings("ignore", "Sending large graph")
        study, missing = job.study, plan.missing_trials(job.study, job.store)
        costs = {key: plan.trial_seconds(study._problems[key[0]], key[1]) for key in missing}
        runs = sum(plan.missing_runs(study, job.store))
        progress = Progress(self._display, study.name, missing, costs, runs)
        conductor = Conductor(study, job.simulator, job.store, self._cluster, progress)
        task = asyncio.create_task(conductor.run())
        try:
            while not (task.done() or self._stopping.is_set()):
                await asyncio.wait([task], timeout=0.1)
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
            if task.cancelled() and not self._stopping.is_set():
                raise ClusterError("the Dask client cancelled the study: start another, and rerun")
        finally:
            progress.finish()


def start(
    study: Study | PathLike,
    out: PathLike | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    memory_limit: str | int | None = None,
    cluster: PathLike | None = None,
    accept_model_change: bool = False,
    progress: bool = True,
) -> Run:
    """As `run`, but return at once with a `Run` to watch, wait for or cancel."""
    job = Job(study, out, accept_model_change)
    where = choose_cluster(client, workers, memory_limit, cluster=cluster)
    return Run([job], where, choose_display(progress))


def run(
    study: Study | PathLike,
    out: PathLike | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    memory_limit: str | int | None = None,
    cluster: PathLike | None = None,
    accept_model_change: bool = False,
    progress: bool = True,
) -> "xarray.Dataset":
    """Compute a study's missing trials, store them, and return the store's root as a dataset.

    Parameters
    ----------
    study : path of a study file, or Study
    out : path or URL of the zarr store; by default results/<name>.zarr
    client : dask.distributed.Client, optional
        A cluster to use and leave running. Without one, local workers are started.
    workers, memory_limit : optional
        How many local workers (one a core by default), and the memory of each, such as "2GB".
    cluster : path of a dask-jobqueue YAML file, optional
    accept_model_change : bool
        Continue a store although the model's code has changed.
    progress : bool

    Ctrl-C and SIGTERM save what has finished, and then raise KeyboardInterrupt.
    """
    job = Job(study, out, accept_model_change)
    where = choose_cluster(client, workers, memory_limit, cluster=cluster)
    return run_in_foreground([job], where, choose_display(progress)).results()


def run_in_foreground(jobs: list[Job], cluster: Cluster, display: Display) -> Run:
    with _signals_as(signal.default_int_handler):
        running = Run(jobs, cluster, display)
        try:
            running._join()
        except KeyboardInterrupt:
            # Batch systems signal more than once, and saving must not be cut short.
            with _signals_as(lambda *_: display.say("Stopping; this takes a few seconds.")):
                running.cancel()
            # The signal may have hit the cluster too; only a failure to save still matters.
            if isinstance(running._error, StoreError):
                raise running._error from None
            display.say("Interrupted. Finished work is stored: run the same again to resume.")
            raise
    return running


@contextmanager
def _signals_as(handler: Any) -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    stack.callback(signal.signal, number, signal.signal(number, handler))
        yield
