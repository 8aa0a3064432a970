"""The store as its one writer, the client, sees it. Workers never touch it."""

import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..checks import Floats, Ints
from ..errors import warn
from ..outputs import Layout, Runs, layout_from_json
from ..study.study import Study
from . import schema
from .continuation import continued_attributes, new_attributes
from .folder import Folder
from .header import BUILDING, DONE, FAILED, read_header
from .journal import EXISTING, VALIDATION, Entry, Journal, Key
from .lock import Lock

_IN_GROUP = ("points", "weights", "indices", "values", "coefficients")


@dataclass
class Block:
    """Finished trials of one degree and method, all done or all failed."""

    degree: int
    method: str
    trials: list[int]
    status: int
    arrays: dict[str, Any] = field(default_factory=dict)  # by name, with trials on the first axis
    messages: dict[int, str] = field(default_factory=dict)  # by trial, as are the failures
    failures: dict[int, tuple[Floats, list[str]]] = field(default_factory=dict)


class Store:
    """Opening only reads and checks. `begin` takes the lock, and creates or extends the store."""

    def __init__(
        self, folder: Folder, study: Study, fingerprint: dict[str, str], accept_model_change: bool
    ) -> None:
        self.folder, self._study = folder, study
        self._fingerprint, self._accept = fingerprint, accept_model_change
        self._lock: Lock | None = None
        self._load()

    @property
    def layout(self) -> Layout | None:
        return layout_from_json(self._attributes.get("outputs", [])) or None

    @property
    def is_complete(self) -> bool:
        unchanged = self._header is not None and self._header["attributes"] == self._attributes
        return unchanged and bool((self.status == DONE).all())

    @property
    def has_validation(self) -> bool:
        return "validation" in self._attributes

    def status_of(self, degree: int, method: str) -> Ints:
        return self.status[self._place(degree, method)]

    def begin(self, say: Callable[[str], None]) -> None:
        self._lock = Lock(self.folder, say)
        self._load()  # another run may have worked on it since
        self.folder.remove_partial_files()
        stored = self._header["attributes"] if self._header else {}
        if stored and _model_of(stored) != _model_of(self._attributes):
            if self._has_results:
                warn("the model has changed; as you asked, the results stored before are kept")
            self.journal.erase_failures()
        if stored != self._attributes or self.folder.read(BUILDING) is not None:
            self._publish()
        self.journal.tidy(self._is_done)
        if not self._has_results:
            self.journal.erase_failures()
        self.known_failures = self.journal.forget_failures(self._has_failed)

    def close(self) -> None:
        if self._lock is not None:
            self._lock.release()
            self._lock = None

    def record(self, entries: list[Entry]) -> None:
        self._confirm()
        self.journal.add(entries)

    def declare_outputs(self, layout: Layout) -> None:
        if self.layout is None:
            self._attributes["outputs"] = json.loads(json.dumps(layout))
            self._publish()

    def write_validation(self, points: Floats, runs: Runs) -> None:
        self.declare_outputs(runs.layout)
        self._confirm()
        values = np.where(runs.good[:, None], runs.values, np.nan)
        causes = [runs.causes.get(row, "") for row in range(len(points))]
        arrays = schema.split_outputs("values", values, runs.layout)
        for name, data in (arrays | {"points": points, "failure_cause": causes}).items():
            self._put(f"validation/{name}", ..., data)
        self._attributes["validation"] = {"points": len(points), "failed": len(runs.causes)}
        assert self._header is not None
        self._commit(json.dumps(self._header | {"attributes": self._attributes}, indent=1).encode())
        self.journal.settle([VALIDATION])

    def read_validation(self) -> tuple[Floats, Floats]:
        """The points at which the model succeeded, and its values there."""
        with self.folder.explaining("read"):
            points = self._array("validation/points")[...]
            suffixes = schema.output_suffixes(self.layout or ()).values()
            parts = [self._array(f"validation/values{suffix}")[...] for suffix in suffixes]
        values = np.hstack([part.reshape(len(points), -1) for part in parts])
        good = np.isfinite(values).all(axis=1)
        return points[good], values[good]

    def write(self, blocks: list[Block]) -> None:
        """Data first and status last: only the status says that a trial is there."""
        self._confirm()
        groups = defaultdict(list)
        for block in blocks:
            groups[block.degree, block.method, block.status].append(block)
        for (degree, method, status), group in groups.items():
            place = self._place(degree, method)
            trials = np.concatenate([block.trials for block in group])
            self._write_failures(degree, place, trials, group)
            for name in group[0].arrays:
                data = np.concatenate([block.arrays[name] for block in group])
                if name.startswith(_IN_GROUP):
                    self._put_trials(f"degree_{degree}/{name}", place[:1], trials, data)
                else:
                    self._put_trials(name, place, trials, data)
            self._confirm()
            self._put_trials("status", place, trials, np.full(len(trials), status))
            self.status[place][trials] = status
            if status == DONE:
                self.journal.settle((degree, method, trial) for trial in trials.tolist())

    def _write_failures(
        self, degree: int, place: tuple[int, int], trials: Ints, group: list[Block]
    ) -> None:
        failures = {trial: found for block in group for trial, found in block.failures.items()}
        messages = {trial: text for block in group for trial, text in block.messages.items()}
        # What an earlier attempt wrote must be cleared, even if this one had no failure.
        stale = (self._failed_runs[place][trials] > 0) | (self.status[place][trials] == FAILED)
        touched = np.array(sorted({*failures, *messages, *trials[stale].tolist()}), dtype=int)
        if len(touched) == 0:
            return
        counts = np.array([len(failures[t][1]) if t in failures else 0 for t in touched])
        self._put_trials("failed_runs", place, touched, counts)
        self._put_trials("message", place, touched, [messages.get(t, "") for t in touched])
        if "model" in self._attributes["study"]:
            shape = (len(touched), *self._array(f"degree_{degree}/failed_points").shape[2:])
            points, causes = np.full(shape, np.nan), np.full(shape[:2], "", dtype=object)
            for row, trial in enumerate(touched):
                if trial in failures:
                    points[row, : counts[row]], causes[row, : counts[row]] = failures[trial]
            self._put_trials(f"degree_{degree}/failed_points", place[:1], touched, points)
            self._put_trials(f"degree_{degree}/failure_cause", place[:1], touched, causes)

    def _put_trials(self, path: str, place: tuple[int, ...], trials: Ints, data: Any) -> None:
        order = np.argsort(trials)
        for run in np.split(order, np.flatnonzero(np.diff(trials[order]) > 1) + 1):
            where = (*place, slice(trials[run[0]], trials[run[-1]] + 1))
            self._put(path, where, np.asarray(data)[run])

    def _put(self, path: str, where: Any, data: Any) -> None:
        with self.folder.explaining("write"):
            array = self._array(path)
            array[where] = np.asarray(data, dtype=array.dtype)

    def _load(self) -> None:
        self._header = read_header(self.folder)
        self._arrays: dict[str, Any] = {}
        self.journal = Journal(self.folder)
        resolved = self._study._resolved
        if self._header is None:
            self._attributes = new_attributes(resolved, self._fingerprint)
        else:
            self._attributes = continued_attributes(
                self._header["attributes"],
                resolved,
                self._fingerprint,
                self._has_results,
                self._accept,
                self.folder.name,
            )
        study = self._attributes["study"]
        shape = (len(study["methods"]), len(study["space"]["degrees"]), study["trials"])
        self.status, self._failed_runs = np.zeros(shape, np.int8), np.zeros(shape, np.int32)
        if self._header is not None:
            for name, whole in (("status", self.status), ("failed_runs", self._failed_runs)):
                with self.folder.explaining("read"):
                    stored = self._array(name)[...]
                whole[tuple(map(slice, stored.shape))] = stored

    @property
    def _has_results(self) -> bool:
        declared = self._header is not None and "outputs" in self._header["attributes"]
        return declared or self.journal.has_results

    @property
    def _committed(self) -> dict[str, Any]:
        consolidated = (self._header or {}).get("consolidated_metadata") or {}
        return dict(consolidated.get("metadata", {}))

    def _publish(self) -> None:
        """Create or extend. Readers go by the root's consolidated metadata, written last."""
        arrays = schema.variables(self._study, self._attributes)
        files = schema.skeleton(arrays, self._attributes, self._committed)
        root = files.pop("zarr.json")
        self._confirm()
        self.folder.write({BUILDING: b"."})
        self.folder.write(files)
        self._commit(root)
        self.folder.remove(BUILDING)

    def _commit(self, root: bytes) -> None:
        self.folder.write({"zarr.json": root}, durable=True)
        self._header, self._arrays = json.loads(root), {}

    def _array(self, path: str) -> Any:
        import zarr

        if path not in self._arrays:
            store = self.folder.zarr_store(read_only=self._lock is None)
            if path in self._committed:  # its own zarr.json may be ahead, after a kill
                where = zarr.storage.StorePath(store, path)
                self._arrays[path] = zarr.Array.from_dict(where, self._committed[path])
            else:
                self._arrays[path] = zarr.open_array(
                    store, path=path, mode="r+" if self._lock else "r"
                )
        return self._arrays[path]

    def _confirm(self) -> None:
        assert self._lock is not None
        self._lock.confirm()

    def _place(self, degree: int, method: str) -> tuple[int, int]:
        study = self._attributes["study"]
        return study["methods"].index(method), study["space"]["degrees"].index(degree)

    def _is_done(self, key: Key) -> bool:
        if key in (VALIDATION, EXISTING):
            return key == VALIDATION and self.has_validation
        return bool(self.status_of(*key[:2])[key[2]] == DONE)

    def _has_failed(self, key: Key) -> bool:
        return key not in (VALIDATION, EXISTING) and self.status_of(*key[:2])[key[2]] == FAILED


def _model_of(attributes: dict[str, Any]) -> tuple[Any, Any]:
    return attributes["study"].get("model"), attributes["model_fingerprint"]
