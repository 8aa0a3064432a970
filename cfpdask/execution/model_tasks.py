"""What workers do to run a model. Each thread keeps its model's process from task to task."""

import pickle
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..models.host import Host
from ..models.simulator import Simulator, call
from .shared_data import SharedData

_guard = threading.Lock()
_hosts: dict[int, tuple[str, Host]] = {}  # by thread: the study that it serves, and its host
_ended: deque[str] = deque(maxlen=100)


def evaluate(study_id: str, pickled: bytes, shared: SharedData[Simulator]) -> tuple[bytes, float]:
    """Call the model once for each unit of points. Also returns the seconds taken.

    The lists of units and of results travel pickled: Dask would frame each small array apart.
    """
    simulator, units = shared.open(), pickle.loads(pickled)
    if simulator.isolated:
        host = _host(study_id, simulator)
        busy = host.busy_seconds
        return pickle.dumps([host.run(points) for points in units]), host.busy_seconds - busy
    start, model = time.perf_counter(), simulator.load(Path())
    with np.errstate(all="ignore"):
        results = [call(model, points, simulator.vectorized) for points in units]
    return pickle.dumps(results), time.perf_counter() - start


def end_models(study_id: str) -> None:
    """End this study's models, even in mid-evaluation."""
    with _guard:
        _ended.append(study_id)
        ending = [
            _hosts.pop(key)[1] for key, (owner, _) in list(_hosts.items()) if owner == study_id
        ]
    for host in ending:
        host.close()


def _host(study_id: str, simulator: Simulator) -> Host:
    from distributed import get_worker

    with _guard:
        if study_id in _ended:
            raise InterruptedError("the study has stopped")
        owner, host = _hosts.get(threading.get_ident(), (None, None))
        if host is None or owner != study_id:
            if host is not None:
                host.close()
            limit = None
            with suppress(ValueError):
                limit = get_worker().memory_manager.memory_limit
            host = Host(simulator, limit)
            _hosts[threading.get_ident()] = study_id, host
    return host
