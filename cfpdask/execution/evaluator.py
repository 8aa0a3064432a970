"""Spreading model runs over workers, saving them as they come, and noticing a broken model."""

import asyncio
import logging
import pickle
import uuid
from collections import Counter, deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

from distributed import KilledWorker

from ..checks import Floats
from ..errors import ModelError
from ..models.simulator import Simulator
from ..outputs import Layout, width
from ..runs import RunTable
from ..store.journal import Entry, Key
from ..store.writer import StoreWriter
from . import model_tasks
from .progress import Progress
from .task_client import TaskClient
from .workload import task_seconds

log = logging.getLogger(__name__)

# After this many failures and no success, the model gets one last try at the inputs' medians.
_FIRST_FEW = 6
# Where every run is paid for from a budget there is no such try, so the model gets more chances.
_FIRST_FEW_WITHOUT_PROBE = 12
# The outputs' shape is settled once this many runs agree on it. One odd first run is not enough.
_AGREEING = 5
_TASK_BYTES = 20_000_000


@dataclass
class _Call:
    """One call of the model.

    A vectorised model may round differently in other company, so which points share a call must
    never depend on the cluster.
    """

    key: Key
    points: Floats
    start: int  # the first point's row in the request
    results: list[tuple[int, RunTable]]

    def singles(self) -> list["_Call"]:
        rows = range(len(self.points))
        return [_Call(self.key, self.points[i : i + 1], self.start + i, self.results) for i in rows]


class Evaluator:
    """Turns points into runs. Quick runs are grouped into tasks, by their measured time.

    Without a `median`, the model is never run at a point that was not asked for.
    """

    def __init__(
        self,
        tasks: TaskClient,
        simulator: Simulator,
        median: Floats | None,
        store: StoreWriter,
        record: Callable[[list[Entry]], Awaitable[None]],
        progress: Progress,
    ) -> None:
        self.study_id = uuid.uuid4().hex
        self.layout: Layout | None = store.layout
        self._tasks, self._shared = tasks, tasks.share(simulator)
        self._step = simulator.batch_size if simulator.vectorized else 1
        self._median, self._store, self._progress = median, store, progress
        self._record = record if simulator.isolated else None  # built-in runs cost less than a file
        self._connected = self._threads = 1
        self._in_flight = self._failures = 0
        self._has_worked = False
        self._patience = _FIRST_FEW_WITHOUT_PROBE if median is None else _FIRST_FEW
        self._first_cause = ""
        self._shapes: Counter[Layout] = Counter()
        self._changed = asyncio.Event()
        self._turn, self._judging, self._suspect = asyncio.Lock(), asyncio.Lock(), asyncio.Lock()

    def resize(self, connected: int, threads: int) -> None:
        self._connected, self._threads = connected, threads
        self._changed.set()

    async def __call__(self, requests: list[tuple[Key, Floats]], rank: int) -> list[RunTable]:
        """The runs at each request's points, from the journal where it has them."""
        results: list[list[tuple[int, RunTable]]] = [[] for _ in requests]
        units = []
        for (key, points), found in zip(requests, results, strict=True):
            known = self._store.journal.runs.get(key, {})
            for start in range(0, len(points), self._step):
                unit = _Call(key, points[start : start + self._step], start, found)
                if not known or not any(point.tobytes() in known for point in unit.points):
                    units.append(unit)
                    continue
                for single in unit.singles():
                    if (runs := known.get(single.points.tobytes())) is None:
                        units.append(single)
                    else:
                        self._count_layout(runs)
                        self._progress.recalled += 1
                        found.append((single.start, runs))
        await self._run_all(units, rank)
        if self.layout is None:
            await self._confirm_model()
        return [
            self._joined(found, points)
            for (_, points), found in zip(requests, results, strict=True)
        ]

    async def _run_all(self, units: list[_Call], rank: int) -> None:
        waiting = deque(units)
        # Requests take turns whole, so that early trials finish early.
        async with asyncio.TaskGroup() as group, self._turn:
            while waiting:
                await self._free_slot()
                chunk = [waiting.popleft()]
                room = self._points_a_task(len(waiting) * self._step) - len(chunk[0].points)
                while waiting and (room := room - len(waiting[0].points)) >= 0:
                    chunk.append(waiting.popleft())
                self._in_flight += 1
                group.create_task(self._run_chunk(chunk, rank))

    async def _free_slot(self) -> None:
        while True:
            if not self._has_worked and self._failures >= self._patience:
                await self._confirm_model()
            cautious = min(self._threads, self._connected + _FIRST_FEW)
            if self._in_flight < (2 * self._threads + 2 if self._has_worked else cautious):
                return
            await self._next_change()

    def _points_a_task(self, waiting: int) -> float:
        seconds = self._progress.seconds_a_run
        if seconds is None or self.layout is None or not self._has_worked:
            return 1
        aim = task_seconds(self._threads, waiting * seconds)
        return min(aim / seconds, _TASK_BYTES / (8 * width(self.layout)))

    async def _run_chunk(self, chunk: list[_Call], rank: int) -> None:
        results = await self._call_model([unit.points for unit in chunk], rank)
        again, entries = [], []
        for unit, runs in zip(chunk, results, strict=True):
            if runs is None:
                again += unit.singles()
                self._failures += self._median is not None
                continue
            self._count_layout(runs)
            for row, cause in runs.causes.items():
                log.info("the run at %s failed: %s", runs.points[row].tolist(), cause)
            if runs.causes and unit.points.tobytes() not in self._store.known_failures:
                self._failures += len(runs.causes)
            self._has_worked |= len(runs.causes) < len(unit.points)
            unit.results.append((unit.start, runs))
            entries.append(Entry(unit.key, unit.points, runs))
        self._in_flight -= 1
        self._changed.set()
        if self._record and entries:
            await self._record(entries)
        if again:
            await self._run_all(again, rank)

    async def _call_model(self, units: list[Floats], rank: int) -> list[RunTable | None]:
        async def attempt() -> list[RunTable | None]:
            function = partial(model_tasks.evaluate, self.study_id, pickle.dumps(units))
            future = self._tasks.submit("evaluate-runs", function, self._shared, rank=rank)
            pickled, seconds = await self._tasks.result(future)
            results: list[RunTable | None] = pickle.loads(pickled)
            self._progress.count_runs(sum(len(runs.values) for runs in results if runs), seconds)
            return results

        try:
            return await attempt()
        except KilledWorker:
            if sum(map(len, units)) > 1:
                return [None] * len(units)
        # Dask blames every task on a dead worker, so each suspect is tried again without the rest.
        async with self._suspect:
            try:
                return await attempt()
            except KilledWorker:
                return [RunTable.failed(units[0], "crashed: the run kills its worker")]

    def _count_layout(self, runs: RunTable) -> None:
        self._first_cause = self._first_cause or next(iter(runs.causes.values()), "")
        if self.layout is None and (good := len(runs.values) - len(runs.causes)):
            alike = next((s for s in self._shapes if sorted(s) == sorted(runs.layout)), runs.layout)
            self._shapes[alike] += good
            if len(self._shapes) == 1 and self._shapes[alike] >= _AGREEING:
                self.layout = alike

    async def _confirm_model(self) -> None:
        """Decide whether the model works at all, and what its outputs are."""
        async with self._judging:
            while not (self._has_worked and self.layout):
                if self._in_flight == 0 or (len(self._shapes) > 1 and self._median is not None):
                    break
                await self._next_change()
            if self.layout is None and len(self._shapes) == 1:
                self.layout, self._has_worked = next(iter(self._shapes)), True
            if self._has_worked and self.layout:
                return
            probe = None if self._median is None else (await self._call_model([self._median], 0))[0]
            if probe is not None and not probe.causes:
                self.layout = self.layout or probe.layout
            elif self._shapes:
                self.layout = max(sorted(self._shapes), key=self._shapes.__getitem__)
            else:
                raise ModelError(
                    f"the model failed in all of its first runs, so the study has stopped. Mend it "
                    f"and run again. Its error: {probe.causes[0] if probe else self._first_cause}"
                )
            self._has_worked = True
            self._changed.set()

    async def _next_change(self) -> None:
        self._changed.clear()
        await self._changed.wait()

    def _joined(self, parts: list[tuple[int, RunTable]], points: Floats) -> RunTable:
        assert self.layout is not None
        ordered = [runs for _, runs in sorted(parts, key=itemgetter(0))]
        return RunTable.joined(ordered or [RunTable.failed(points, "")], self.layout)
