"""What a disk may hold after a power cut, at every step of a study.

Only fsync makes a file's content, or a folder's list of names, last. Until then the disk may hold
the old state or the new one, and content may be torn.
"""

import json
import os
import random
import shutil
import stat
import threading
from pathlib import Path

import numpy as np
import pytest
import zarr
from helpers import assert_same_numbers, calls, python_study

from cfpdask.store.folder import Folder
from cfpdask.store.journal import Journal


class Disk:
    """Watches a folder, whatever writes to it. Files and folders are known by their inodes."""

    def __init__(self, root, patch):
        self.root, self.saved, self.moments = root, set(), []
        self._synced, self._guard, self._held = {}, threading.RLock(), {}
        for name in ("fsync", "replace", "unlink"):
            patch.setattr(os, name, self._watching(name, getattr(os, name)))

    def _watching(self, name, function):
        def watched(target, *more, **options):
            path = os.readlink(f"/proc/self/fd/{target}") if name == "fsync" else os.fspath(target)
            if not path.startswith(str(self.root)) or "/lock/" in path:
                return function(target, *more, **options)
            with self._guard:
                function(target, *more, **options)
                now = {}
                self._read(self.root, now)
                if name == "fsync":
                    inode = os.fstat(target).st_ino
                    self._synced[inode] = now[inode]
                self.moments.append((now, dict(self._synced), set(self.saved)))

        return watched

    def _read(self, path, state):
        try:
            descriptor = os.open(path, os.O_RDONLY)
        except FileNotFoundError:
            return None
        status = os.fstat(descriptor)
        if self._held.setdefault(status.st_ino, descriptor) != descriptor:  # so none is used twice
            os.close(descriptor)
        if stat.S_ISDIR(status.st_mode):
            inside = {child.name: self._read(child, state) for child in path.iterdir()}
            state[status.st_ino] = {name: inode for name, inode in inside.items() if inode}
        else:
            state[status.st_ino] = os.pread(self._held[status.st_ino], status.st_size, 0)
        return status.st_ino

    def files_after(self, moment, lucky, inode=None, path=Path()):
        """`lucky()` says whether a name that was not synced has reached the disk all the same."""
        now, synced, _ = moment
        inode = inode or self.root.stat().st_ino
        old, new = synced.get(inode), now.get(inode, synced.get(inode, b""))
        if isinstance(new, bytes):
            yield path, new if old == new else new[: len(new) // 2]
            return
        for name in sorted({*new, *(old or {})} - {"lock"}):  # a dead run's claim only costs a wait
            child = (new if lucky() else old or {}).get(name)
            if child and not name.endswith(".partial"):
                yield from self.files_after(moment, lucky, child, path / name)

    def close(self):
        for descriptor in self._held.values():
            os.close(descriptor)


def lay_out(files, folder):
    shutil.rmtree(folder, ignore_errors=True)
    for path, data in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(data)


def stored_runs(store, reference):
    """The points whose results the store or its journal has. Those in the store must be right."""
    found = {point for runs in Journal(Folder(store)).runs.values() for point in runs}
    if (store / "zarr.json").exists():
        group = zarr.open_group(store, mode="r")
        for trial in np.flatnonzero(group["status"][0, 0] == 1).tolist():
            for name in ("degree_1/points", "degree_1/values", "degree_1/coefficients"):
                assert np.array_equal(group[name][0, trial], reference[name][0, trial])
            assert group["mean"][0, 0, trial] == reference["mean"][0, 0, trial]
            found |= {point.tobytes() for point in group["degree_1/points"][0, trial]}
    return found


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs Linux")
def test_no_saved_run_is_lost(run, tmp_path, monkeypatch):
    (root := tmp_path / "disk").mkdir()
    add = Journal.add

    def noting(journal, entries):
        add(journal, entries)
        disk.saved |= {point.tobytes() for entry in entries if entry.runs for point in entry.points}

    with monkeypatch.context() as patch:
        disk = Disk(root, patch)
        patch.setattr(Journal, "add", noting)
        for trials in (1, 2):  # the second rewrites the chunks that hold the first
            run(
                study := python_study(tmp_path, "return x[0]", trials=trials, degrees=[1]),
                "disk/out.zarr",
            )
    disk.close()
    reference = zarr.open_group(root / "out.zarr", mode="r")
    assert len(disk.saved) == 6

    rng, seen, after = random.Random(0), set(), tmp_path / "after"
    for number, moment in enumerate(disk.moments):
        for lucky in (lambda: False, lambda: True, lambda: rng.random() < 0.5):
            files = dict(disk.files_after(moment, lucky))
            # Readers go by the root's copy of the arrays' metadata, so these need only be whole.
            own = {path for path in files if path.name == "zarr.json" and len(path.parts) > 2}
            assert all(json.loads(files[path]) for path in own)
            read = {path: data for path, data in files.items() if path not in own}
            if (state := (len(moment[2]), *read.items())) not in seen:
                seen.add(state)
                lay_out(read, after)
                assert moment[2] <= stored_runs(after / "out.zarr", reference), number
        if number % (len(disk.moments) // 4) == 60:
            lay_out(files, after)
            before = len(calls(tmp_path))
            run(study, "after/out.zarr")
            assert len(calls(tmp_path)) - before <= 6 - len(moment[2])
            assert_same_numbers(after / "out.zarr", root / "out.zarr")
