"""Holding the linear algebra libraries to one thread while tasks run."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from ..clusters.use_count import UseCountedContext

_limit: UseCountedContext[Any] = UseCountedContext(partial(threadpool_limits, 1))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """More would oversubscribe the cores, and change rounding from one cluster to another."""
    with _limit.use():
        yield
