"""Kill studies at random, resume them, and compare the end with an undisturbed run.

Each round creates a store and extends it twice. Only processes that this script starts are killed.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr

import cfpdask as cfp

MODEL = """
import time
import numpy as np

def f(x):
    time.sleep(0.01)
    if x[0] > 0.95:
        raise RuntimeError("diverged")
    return {"a": np.exp(x[0]) * x[1], "b": np.sin(x)}
"""
STUDY = """
trials = {}
methods = {}
space.degrees = {}
inputs.x = {{ distribution = "uniform", low = -1, high = 1, count = 2 }}
sampling.candidates = 1000
model.python = "model.py:f"
validation.points = 20
"""
STAGES = [(6, ["cfp"], [3]), (10, ["cfp", "mc"], [3]), (10, ["cfp", "mc"], [2, 3])]
FAULTS = {"client SIGKILL": 6, "worker SIGKILL": 1, "group SIGKILL": 1, "Ctrl-C": 1, "SIGTERM": 1}


def marked(mark):
    """Our processes, known by their environment even after their parent has died."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("CFPDASK_SOAK") == mark:
                found.append(process)
    return found


def attempt(folder, fault, delay):
    """Run the study, with `fault` at `delay` seconds after it locks the store.

    Returns whether the fault struck, and whether the study finished.
    """
    mark, locks = uuid.uuid4().hex, folder / "out.zarr" / "_cfpdask" / "lock"
    command = [sys.executable, "-m", "cfpdask", "run", "study.toml", "--out", "out.zarr"]
    stale = set(locks.glob("*"))
    with open(folder / "log", "w") as log:
        environment = os.environ | {"CFPDASK_SOAK": mark}
        options = {"stdout": log, "stderr": log, "start_new_session": True}
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        process = subprocess.Popen(command, cwd=folder, env=environment, **options)
    while process.poll() is None and set(locks.glob("*")) <= stale:
        time.sleep(0.005)
    with suppress(subprocess.TimeoutExpired):
        process.wait(delay)
    struck = process.poll() is None and any(locks.glob("*")) and strike(process, fault)
    code = process.wait(300)
    deadline = time.monotonic() + 30
    while marked(mark):
        assert time.monotonic() < deadline, f"left behind after {fault}: {marked(mark)}"
        time.sleep(0.05)
    allowed = [0] if not struck or fault == "worker SIGKILL" else [0, 130, -9, -15]
    assert code in allowed, (fault, code, (folder / "log").read_text())
    return struck, code == 0


def strike(process, fault):
    with suppress(psutil.Error, ProcessLookupError):
        if fault == "worker SIGKILL":
            # Workers are the children of the fork server, which is the client's child.
            workers = [w for c in psutil.Process(process.pid).children() for w in c.children()]
            for worker in workers[:1]:
                worker.kill()
            return bool(workers)
        send = os.kill if fault == "client SIGKILL" else os.killpg
        number = {"Ctrl-C": signal.SIGINT, "SIGTERM": signal.SIGTERM}.get(fault, signal.SIGKILL)
        send(process.pid, number)
        return True
    return False


def check(store, reference):
    """Every trial that is done must equal the reference's. Returns what was found."""
    try:
        results = cfp.open_results(store)
    except cfp.StoreError as error:
        assert "no study has begun" in str(error), error
        return "never begun"
    xr.open_zarr(store, chunks=None).load()
    for degree in [None, *results["degree"].values.tolist()]:
        found = cfp.open_results(store, degree)
        expected = cfp.open_results(reference, degree).reindex_like(found)
        done = found["status"].values == 1
        for name, array in found.data_vars.items():
            if "trial" in array.dims:
                xr.testing.assert_equal(
                    *(xr.DataArray(a.values[done]) for a in (array, expected[name]))
                )
    if (store / "_cfpdask" / "building").exists():
        return "in mid-extension"
    return "complete" if (results["status"] == 1).all() else "in part"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, faults, states, rounds = random.Random(arguments.seed), Counter(), Counter(), 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        store, reference = folder / "out.zarr", folder / "reference.zarr"
        (folder / "model.py").write_text(MODEL)
        (folder / "study.toml").write_text(STUDY.format(*STAGES[-1]))
        cfp.run(folder / "study.toml", reference, progress=False)
        while faults.total() < arguments.kills:
            for stage in STAGES:
                (folder / "study.toml").write_text(STUDY.format(*stage))
                finished = False
                while not finished:
                    fault = rng.choices(list(FAULTS), list(FAULTS.values()))[0]
                    # A third fall while the store is being created or extended.
                    delay = rng.uniform(0, rng.choice([0.6, 5, 5]))
                    more = faults.total() < arguments.kills
                    struck, finished = attempt(folder, fault, delay if more else 300)
                    state = check(store, reference)
                    if struck:
                        faults[fault] += 1
                        states[state] += 1
                assert state == "complete"
            store.rename(folder / f"round-{(rounds := rounds + 1)}.zarr")
            print(f"round {rounds}: identical after {faults.total()} kills in all", flush=True)
    print(f"faults: {dict(faults)}\nthe store afterwards: {dict(states)}")


if __name__ == "__main__":
    main()
