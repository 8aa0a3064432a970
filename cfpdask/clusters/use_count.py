"""Changes to the whole process, for users that may come and go in any order."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Generic, TypeVar

T = TypeVar("T")


class UseCountedContext(Generic[T]):
    """A context that is entered when its first user comes, and left when its last user goes."""

    def __init__(self, make: Callable[[], AbstractContextManager[T, bool | None]]) -> None:
        self._make, self._guard, self._exit = make, threading.Lock(), ExitStack()
        self._users = 0

    @contextmanager
    def use(self) -> Iterator[T]:
        with self._guard:
            if not self._users:
                self._value = self._exit.enter_context(self._make())
            self._users += 1
        try:
            yield self._value
        finally:
            with self._guard:
                self._users -= 1
                if not self._users:
                    self._exit.close()
