"""Takes a study's missing trials through candidates, selection, evaluation and fit."""

import asyncio
from collections.abc import Iterator
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..checks import Floats
from ..clusters.base import Cluster
from ..models.simulator import Simulator
from ..outputs import Runs, width
from ..sampling.methods import SELECTING, drew_badly
from ..store.header import DONE, FAILED
from ..store.journal import EXISTING, VALIDATION, Entry
from ..store.schema import split_outputs
from ..store.trials import Block, Store
from ..study.study import Study
from . import tasks as work
from . import workload as plan
from .evaluator import Evaluator
from .progress import Progress
from .task_client import Tasks
from .write_queue import Outbox

_BATCH_BYTES = 30_000_000
_SINGULAR = "the points repeat too much to determine all terms, whatever the retry; use cfp"


@dataclass
class _Trial:
    number: int
    points: Floats
    values: Floats | None = None
    failed_points: list[Floats] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)
    given_up: str = ""

    def add(self, points: Floats, runs: Runs) -> None:
        good = runs.good if runs.causes else slice(None)
        self.failed_points += [points[row] for row in sorted(runs.causes)]
        self.causes += [runs.causes[row] for row in sorted(runs.causes)]
        if self.values is None:
            self.points, self.values = points[good], runs.values[good]
        else:
            self.points = np.vstack([self.points, points[good]])
            self.values = np.vstack([self.values, runs.values[good]])


class Conductor:
    def __init__(
        self,
        study: Study,
        simulator: Simulator | None,
        store: Store,
        cluster: Cluster,
        progress: Progress,
    ) -> None:
        self._study, self._store, self._cluster, self._progress = study, store, cluster, progress
        self._tasks, self._outbox = Tasks(cluster.client), Outbox(store)
        self._journaled = simulator is not None and simulator.isolated
        self._problems = {k: self._tasks.share(problem) for k, problem in study._problems.items()}
        self._threads = cluster.planned_threads or 1
        self._spread: set[tuple[int, str]] = set()
        self._one_spread = asyncio.Lock()
        self._evaluate: Evaluator | None = None
        if simulator is not None and (model := study._settings.model):
            median = np.hstack([m.quantile(np.array([0.5])) for m in study._inputs.values()])[None]
            self._evaluate = Evaluator(
                self._tasks,
                simulator,
                model.batch_size,
                median,
                store,
                self._outbox.record,
                progress,
            )

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as services:
                running = [
                    services.create_task(job) for job in (self._watch(), self._outbox.serve())
                ]
                await self._run_trials()
                for service in running:
                    service.cancel()
        finally:
            try:
                self._outbox.close()
            finally:
                if self._journaled and self._evaluate:
                    with suppress(Exception):  # a lost cluster has ended them already
                        self._cluster.run_on_workers(partial(work.end_run, self._evaluate.run_id))

    async def _watch(self) -> None:
        while True:
            self._progress.waiting = await asyncio.to_thread(self._cluster.poll)
            connected = self._cluster.connected_threads
            self._threads = max(1, connected, self._cluster.planned_threads)
            if self._evaluate:
                self._evaluate.resize(connected, self._threads)
            self._progress.show()
            await asyncio.sleep(0.5)

    async def _run_trials(self) -> None:
        await self._cluster.require_cfpdask(self._tasks)
        workers = await asyncio.to_thread(self._cluster.workers)
        self._threads = max(self._threads, sum(worker.threads for worker in workers))
        self._spread = plan.needing_spread(self._study, self._store, workers)
        async with asyncio.TaskGroup() as group:
            self._existing = group.create_task(self._evaluate_existing())
            self._validation = group.create_task(self._validate())
            window: set[asyncio.Task[None]] = set()
            for rank, (degree, wanted) in enumerate(self._batches(), 1):
                window.add(group.create_task(self._run_batch(degree, wanted, rank)))
                while len(window) > 2 * self._threads:
                    _, window = await asyncio.wait(window, return_when=asyncio.FIRST_COMPLETED)

    def _batches(self) -> Iterator[tuple[int, dict[str, list[int]]]]:
        """Sized as they are needed: by then the model's speed and output size are known."""
        study = self._study
        for degree, problem in study._problems.items():
            missing = {m: self._store.status_of(degree, m) != DONE for m in study._methods}
            left = np.flatnonzero(np.any(list(missing.values()), axis=0))
            own_seconds = max(plan.trial_seconds(problem, method) for method in missing)
            while len(left):
                aim = 4 * plan.task_seconds(self._threads)  # a batch makes at least four tasks
                seconds, numbers = own_seconds, problem.n_candidates * problem.space.dimension
                if self._evaluate:
                    seconds += problem.size * (self._progress.seconds_a_run or aim)
                    numbers += problem.size * width(self._evaluate.layout or ())
                limits = (aim / seconds, _BATCH_BYTES / (8 * numbers))
                count = max(
                    1, int(min(*limits, max(len(left) / (2 * self._threads), limits[0] / 8)))
                )
                trials, left = left[:count], left[count:]
                yield degree, {m: trials[mask[trials]].tolist() for m, mask in missing.items()}

    async def _run_batch(self, degree: int, wanted: dict[str, list[int]], rank: int) -> None:
        known = self._store.journal.designs
        sharing = {
            trial
            for method, trials in wanted.items()
            if method in SELECTING and (degree, method) not in self._spread
            for trial in trials
            if (degree, method, trial) not in known
        }
        pools = None
        if sharing and isinstance(self._study._problems[degree].candidates, int):
            draw = partial(work.candidates, sorted(sharing))
            pools = self._tasks.submit("candidates", draw, self._problems[degree], rank=rank)
        async with asyncio.TaskGroup() as group:
            for method, trials in wanted.items():
                if trials:
                    shared = method in SELECTING and (degree, method) not in self._spread
                    chosen = self._select(degree, method, trials, pools if shared else None, rank)
                    group.create_task(self._run_method(degree, method, chosen, rank))
            del pools  # so that workers drop them once selection is over

    async def _select(
        self, degree: int, method: str, numbers: list[int], pools: Any, rank: int
    ) -> list[_Trial]:
        known = self._store.journal.designs
        designs = {t: known[degree, method, t] for t in numbers if (degree, method, t) in known}
        if missing := [trial for trial in numbers if trial not in designs]:
            chosen = await self._choose(degree, method, rank, work.select, [missing], pools)
            designs |= zip(missing, chosen, strict=True)
            if self._journaled:  # another processor might round its way to other points
                entries = [Entry((degree, method, t), designs[t], None) for t in missing]
                await self._outbox.record(entries)
        return [_Trial(number, designs[number]) for number in numbers]

    async def _choose(
        self, degree: int, method: str, rank: int, task: Any, data: list[Any], *shared: Any
    ) -> Any:
        spread = (degree, method) in self._spread
        async with AsyncExitStack() as stack:
            if spread:  # such a matrix takes the whole cluster's memory
                await stack.enter_async_context(self._one_spread)
                await self._cluster.gather_workers(
                    partial(plan.fits_spread, self._study._problems[degree], method)
                )
            function = partial(task, method, *data, spread)
            parcel = self._problems[degree]
            return await self._tasks.call("select", function, parcel, *shared, rank=rank)

    async def _run_method(self, degree: int, method: str, selection: Any, rank: int) -> None:
        trials: list[_Trial] = await selection
        if self._evaluate:
            problem = self._study._problems[degree]
            for trial in trials if self._journaled and not problem.sparse else ():
                if drew_badly(problem.space, method, trial.points):  # before its runs are paid for
                    trial.given_up = _SINGULAR
            held, sound = len(problem.existing), [trial for trial in trials if not trial.given_up]
            requests = [((degree, method, trial.number), trial.points[held:]) for trial in sound]
            results = await self._evaluate(requests, rank) if requests else []
            existing, file = await self._existing, self._study._existing
            if file and file.outputs and results:
                existing = file.as_runs(results[0].layout)
            async with asyncio.TaskGroup() as group:
                for trial, (_, points), runs in zip(sound, requests, results, strict=True):
                    if existing:
                        trial.add(trial.points[:held], existing)
                    trial.add(points, runs)
                    if trial.causes:
                        group.create_task(self._replace_failures(degree, method, trial, rank))

        whole = [trial for trial in trials if not trial.given_up]
        arrays = await self._fit(degree, method, whole, rank) if whole else {}
        kept = [place for place, trial in enumerate(whole) if not trial.given_up]
        for status, members, data in (
            (DONE, [whole[place] for place in kept], {k: v[kept] for k, v in arrays.items()}),
            (FAILED, [trial for trial in trials if trial.given_up], {}),
        ):
            if members:
                block = Block(degree, method, [trial.number for trial in members], status, data)
                for trial in members:
                    if trial.causes:
                        block.failures[trial.number] = np.array(trial.failed_points), trial.causes
                    if trial.causes or trial.given_up:
                        block.messages[trial.number] = trial.given_up or trial.causes[0]
                await self._outbox.put(block, self._evaluate.layout if self._evaluate else None)
                self._progress.count_trials(degree, method, len(members), status == FAILED)

    async def _replace_failures(self, degree: int, method: str, trial: _Trial, rank: int) -> None:
        assert self._evaluate is not None
        size, limit = self._study._problems[degree].size, self._study._replacement_limit(degree)
        while len(trial.points) < size:
            points = f"more than model.max_replacements = {limit}"
            if len(trial.causes) <= limit:
                data = [trial.number, trial.points, np.array(trial.failed_points)]
                points = await self._choose(degree, method, rank, work.replace, data)
            if isinstance(points, str):
                trial.given_up = (
                    f"{len(trial.causes)} runs failed, {points}; first: {trial.causes[0]}"
                )
                return
            (runs,) = await self._evaluate([((degree, method, trial.number), points)], rank)
            trial.add(points, runs)

    async def _fit(
        self, degree: int, method: str, trials: list[_Trial], rank: int
    ) -> dict[str, Any]:
        points = np.array([trial.points for trial in trials])
        values = np.array([trial.values for trial in trials]) if self._evaluate else None
        layout = (self._evaluate and self._evaluate.layout) or ()
        function = partial(work.fit, method, points, values, layout)
        shared = self._problems[degree], await self._validation
        fitted: work.Fitted = await self._tasks.call("fit", function, *shared, rank=rank)
        for place in fitted.singular:
            trials[place].given_up = _SINGULAR
        given = {} if values is None else split_outputs("values", values, layout)
        return fitted.arrays | given | {"points": points}

    async def _evaluate_existing(self) -> Runs | None:
        """Existing points that came without outputs are run once, for all trials."""
        file = self._study._existing
        if file is None or file.outputs or self._evaluate is None:
            return None
        return (await self._evaluate([(EXISTING, file.points)], 0))[0]

    async def _validate(self) -> Any:
        """The validation points that succeeded and their values, ready to send to fits."""
        count = self._study._validation_points
        if not count or self._evaluate is None:
            return None
        if not self._store.has_validation:
            problem = next(iter(self._study._problems.values()))
            points = problem.space.sample(count, problem.stream(0, "validation"))
            (runs,) = await self._evaluate([(VALIDATION, points)], 0)
            await self._outbox.in_turn(self._store.write_validation, points, runs)
        points, values = await self._outbox.in_turn(self._store.read_validation)
        return self._tasks.share((points, values)) if len(points) else None
