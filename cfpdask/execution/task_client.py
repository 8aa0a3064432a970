"""Dask tasks as things to await, with names that the dashboard shows."""

import asyncio
import logging
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

from distributed import Future, KilledWorker
from distributed.client import FutureCancelledError
from distributed.comm import CommClosedError

from .. import __version__
from ..errors import ClusterError
from .shared_data import SharedData

log = logging.getLogger(__name__)

_LARGEST_INLINE = 300_000
_RETRIES = 4


class TaskClient:
    """Submits tasks to a Dask client, and lets coroutines wait for their results."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def share(self, content: Any) -> Any:
        """An argument for many tasks. Small ones ride along, so that tasks may go anywhere."""
        shared_data = SharedData(content)
        if len(shared_data.data) <= _LARGEST_INLINE:
            return shared_data
        return self.submit("setup", partial(_same, shared_data))

    def submit(
        self, name: str, function: Callable[..., Any], *shared: Any, rank: int = 0, host: str = ""
    ) -> Future:
        """Lower ranks run first. Bind plain data into `function`: Dask would walk through it."""
        key = f"{name}-{uuid.uuid4().hex}"
        try:
            future: Future = self.client.submit(
                function, *shared, key=key, priority=-rank, workers=[host] if host else None
            )
        except Exception as error:
            if self.client.status == "running":
                raise
            raise _lost(error) from None
        return future

    async def result(self, future: Future) -> Any:
        """Raises KilledWorker if several workers died while they held the task."""
        loop = self.client.loop.asyncio_loop
        try:
            return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(_wait(future), loop))
        except (FutureCancelledError, CommClosedError) as error:
            raise _lost(error) from None

    async def call(self, name: str, function: Callable[..., Any], *shared: Any, rank: int) -> Any:
        """Submit and wait. If our own tasks keep killing workers, memory must be short."""
        future = self.submit(name, function, *shared, rank=rank)
        for _ in range(_RETRIES):
            try:
                return await self.result(future)
            except KilledWorker:
                log.info("workers died while they held %s; trying it again", future.key)
                await asyncio.to_thread(future.retry)
        raise ClusterError(
            f"workers keep dying during {name} tasks, most likely out of memory: give each worker "
            "more (see --dry-run), and run again"
        )

    async def require_cfpdask(self) -> None:
        """Waits for a first worker, and makes an adaptive cluster start one."""
        # Nothing of ours is in this task: the worker may lack the package.
        function = partial(eval, "__import__('cfpdask').__version__")
        try:
            found = await self.call("setup", function, rank=0)
        except ImportError:
            found = "none"
        if found != __version__:
            raise ClusterError(
                f"the workers need cfpdask {__version__}, and have {found}: install it there"
            )


async def _wait(future: Future) -> Any:
    try:
        await future.exception()
        # Dask shares one fetch among all waiters: cancelling it would break the client for good.
        return await asyncio.shield(future)
    except FutureCancelledError as error:
        # As it is, this would pass for the cancelling of the coroutine itself.
        raise _lost(error) from None


def _same(value: Any) -> Any:
    return value


def _lost(error: BaseException) -> ClusterError:
    return ClusterError(
        f"lost the Dask scheduler, or its tasks were cancelled ({type(error).__name__}); "
        "finished work is stored: start a cluster and run again"
    )
