"""What a study needs of any cluster."""

import asyncio
import logging
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

from ..errors import ClusterError
from .use_count import UseCountedContext

log = logging.getLogger(__name__)

# Undoes changes to the whole process when its last cluster closes.
_process_wide: UseCountedContext[ExitStack] = UseCountedContext(ExitStack)


# Dask starts to spill at 70% of a worker's limit, and its interpreter takes about this much.
_USABLE, _INTERPRETER = 0.7, 150_000_000


@dataclass(frozen=True)
class Worker:
    """The size of one Dask worker."""

    threads: int
    memory: float  # the limit in bytes, or infinity

    @property
    def room(self) -> float:
        return max(_USABLE * self.memory - _INTERPRETER, 0.1 * self.memory)


class Cluster(ABC):
    """A source of workers. Creating one checks its settings, and `start` starts it."""

    client: Any
    connected_threads = 0
    _counted_at = 0.0
    _all_wanted = False

    def __init__(self, planned: list[Worker]) -> None:
        self.planned = planned  # the workers that it will have, if that is known beforehand
        self.planned_threads = sum(worker.threads for worker in planned)
        self._cleanup = ExitStack()

    @abstractmethod
    def start(self) -> None:
        """Set `client`, and put what must be undone on `_cleanup`."""

    def close(self) -> None:
        self._cleanup.close()

    def poll(self) -> str:
        """Called twice a second. Says what the study is waiting for, or raises if it is in vain."""
        if self.client.status in ("closed", "closing"):
            raise ClusterError("lost the Dask scheduler; finished work is stored: run again")
        if time.monotonic() - self._counted_at > (2 if self.connected_threads else 0):
            try:
                self.connected_threads = sum(self.client.nthreads(callback_timeout=30).values())
            except (OSError, AttributeError):
                return "waiting for the scheduler"
            self._counted_at = time.monotonic()
        return "" if self.connected_threads else "waiting for workers"

    def job_script(self) -> str:
        """What would be submitted to a batch system, if anything."""
        return ""

    def workers(self) -> list[Worker]:
        return self.planned or self._connected()

    async def gather_workers(self, enough: Callable[[list[Worker]], bool]) -> None:
        self._all_wanted = True
        while not enough(await asyncio.to_thread(self._connected)):
            await asyncio.sleep(0.5)

    def run_on_workers(self, function: Callable[[], None]) -> None:
        self.client.run(function, on_error="ignore", callback_timeout=10)

    def _connected(self) -> list[Worker]:
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        return [Worker(w["nthreads"], w["memory_limit"] or float("inf")) for w in workers]

    @cached_property
    def _shared_cleanup(self) -> ExitStack:
        return self._cleanup.enter_context(_process_wide.use())

    def _quieten_dask(self) -> None:
        """Our own cluster's troubles reach the user in our words, unless our log is turned on."""
        self._dask_log_level = logging.WARNING if log.isEnabledFor(logging.INFO) else 100
        import_module("distributed")  # it sets up its loggers when it is imported
        # Another run may take the dashboard's port between our look and our start.
        warnings.filterwarnings("ignore", r"Port \d+ is already in use")
        for name in ("distributed", "tornado", "bokeh", "asyncio"):
            logger = logging.getLogger(name)
            self._shared_cleanup.callback(logger.setLevel, logger.level)
            logger.setLevel(self._dask_log_level)

    def _keep_no_messages(self) -> None:
        """For debugging, Dask keeps each connection's last 1,000 messages, data and all."""
        import dask

        self._shared_cleanup.enter_context(
            dask.config.set({"distributed.admin.low-level-log-length": 0})
        )

    def _connect(self, cluster: Any) -> None:
        from distributed import Client

        self._cleanup.callback(cluster.close)
        self.client = Client(cluster, set_as_default=False, timeout=30)
        self._cleanup.callback(self.client.close)
        log.info("the scheduler is at %s", self.client.scheduler.address)
