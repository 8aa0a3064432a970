"""400,000 candidates at M = 1,077 on four workers of 2 GB, against one worker that holds them."""

import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from harness import table

import cfpdask as cfp


def measure(store, workers, memory):
    study = cfp.Study(
        inputs={"y": {"distribution": "uniform", "low": -1, "high": 1, "count": 25}},
        space={"index_set": "hyperbolic_cross", "degrees": [5]},
        sampling={"candidates": 400_000},
    )
    start, client, worker = time.perf_counter(), 0, 0
    running = cfp.start(study, store, workers=workers, memory_limit=memory, progress=False)
    while not running.done:
        client = max(client, psutil.Process().memory_info().rss)
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                worker = max(worker, child.memory_info().rss)
        time.sleep(0.5)
    running.wait()
    points = cfp.open_results(store, 5)["points"].values
    return points, [
        f"{workers} × {memory}",
        time.perf_counter() - start,
        worker / 1e9,
        client / 1e9,
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        spread, first = measure(Path(folder) / "spread.zarr", 4, "2GB")
        whole, second = measure(Path(folder) / "whole.zarr", 1, "8GB")
    assert np.array_equal(spread, whole)
    table(["workers (same points)", "seconds", "largest worker GB", "client GB"], [first, second])
