"""A mend for the /groups page of Dask's dashboard, which fails for graphs such as ours.

It lays out kinds of task in the order of their names, not of their dependencies, and raises
KeyError if a kind comes before one that it depends on, or if that one has been forgotten.
"""

import inspect
import sys
from types import SimpleNamespace
from typing import Any


def mend_groups_page() -> None:
    """Where Dask's layout fails, leave out the arrows. Does nothing if no dashboard is loaded."""
    graph = getattr(
        sys.modules.get("distributed.dashboard.components.scheduler"), "TaskGroupGraph", None
    )
    own = getattr(graph, "update_layout", None)
    if graph is None or own is None or own.__module__ == __name__:
        return
    own = inspect.unwrap(own)  # without the wrapper that logs each error

    def update_layout(page: Any) -> Any:
        try:
            return own(page)
        except KeyError:
            names = page.scheduler.task_groups
            apart = {name: SimpleNamespace(name=name, dependencies=()) for name in names}
            return own(SimpleNamespace(scheduler=SimpleNamespace(task_groups=apart)))

    graph.update_layout = update_layout
