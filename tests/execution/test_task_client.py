import asyncio
import gc
import logging
import time
import tracemalloc
from functools import partial

import dask
import numpy as np
from helpers import worker_processes

from cfpdask.clusters import choose_cluster
from cfpdask.execution.task_client import TaskClient


def test_the_data_of_finished_tasks_is_not_kept():
    rng, size, count = np.random.default_rng(0), 500_000, 40

    async def send(tasks):
        for _ in range(count):
            assert await tasks.call("evaluate", partial(len, rng.bytes(size)), rank=0) == size

    cluster = choose_cluster(workers=1)
    try:
        cluster.start()
        tracemalloc.start()
        asyncio.run(send(TaskClient(cluster.client)))
        gc.collect()
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        cluster.close()
    assert kept < size * count / 4


def test_clusters_that_overlap_leave_the_process_as_it_was():
    def settings():
        keys = ("admin.low-level-log-length", "worker.multiprocessing-method")
        return logging.getLogger("distributed").level, [
            dask.config.get(f"distributed.{key}") for key in keys
        ]

    before = settings()
    first, second = choose_cluster(workers=1), choose_cluster(workers=1)
    try:
        first.start()
        second.start()
        during = settings()
        first.close()
        assert settings()[1] == during[1] != before[1]
    finally:
        first.close()
        second.close()
    assert settings() == before


def test_cancelling_in_mid_fetch_leaves_the_client_usable(tmp_path):
    fetching, cancelled = tmp_path / "fetching", tmp_path / "cancelled"

    class SlowToSend:
        def __reduce__(self):
            fetching.touch()
            while not cancelled.exists():
                time.sleep(0.01)
            return int, ()

    async def cancel_one_then_ask_again(tasks):
        waiting = [asyncio.create_task(tasks.call("fit", SlowToSend, rank=0))]
        while not fetching.exists():
            await asyncio.sleep(0.01)
        for future in ready:  # more than the five fetches that a client makes at a time
            waiting.append(asyncio.create_task(tasks.result(future)))
            await asyncio.sleep(0.05)
        for task in waiting:
            task.cancel()
        await asyncio.sleep(0.2)
        cancelled.touch()
        return await asyncio.wait_for(tasks.call("fit", partial(abs, -3), rank=0), 60)

    with worker_processes(1) as client:
        ready = client.map(abs, range(10, 20))
        client.gather(ready)
        assert asyncio.run(cancel_one_then_ask_again(TaskClient(client))) == 3
