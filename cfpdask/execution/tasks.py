"""What workers do: draw candidates, select, evaluate and fit, each for a batch of trials."""

import pickle
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..checks import Floats
from ..clusters.use_count import SharedContext
from ..errors import InputError
from ..learners.plan import Problem
from ..models.host import Host
from ..models.simulator import Simulator, call
from ..outputs import Layout, output_columns
from ..polynomials.space import Space
from ..polynomials.weighting import condition_number, weigh_rows
from ..sampling import methods
from ..sampling.candidates import draw_baseline, draw_candidates
from ..sampling.replacement import replace_failed
from ..sampling.screen import LocalScreen, ScreenFactory
from ..store.schema import STATISTICS, output_suffixes, split_outputs
from ..surrogates.least_squares import lacks_rank, root_mean_square, solve
from ..surrogates.surrogate import Surrogate
from .shared_data import Parcel

_guard = threading.Lock()
_blas_limit: SharedContext[Any] = SharedContext(partial(threadpool_limits, 1))
_hosts: dict[int, tuple[str, Host]] = {}  # by thread: the run that it serves, and its host
_ended: deque[str] = deque(maxlen=100)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """More would oversubscribe the cores, and change rounding from one cluster to another."""
    with _blas_limit.use():
        yield


@one_blas_thread()
def candidates(trials: list[int], parcel: Parcel[Problem]) -> dict[int, Floats]:
    return {trial: _pool(parcel.open(), trial) for trial in trials}


@one_blas_thread()
def select(
    method: str,
    trials: list[int],
    spread: bool,
    parcel: Parcel[Problem],
    pools: dict[int, Floats] | None,
) -> Floats:
    problem, designs = parcel.open(), []
    held = problem.existing
    for trial in trials:
        if method in methods.SELECTING:
            pool = _candidates(problem, pools[trial] if pools else _pool(problem, trial))
            with _screens(spread, parcel, trial) as screen_for:
                points = methods.choose(problem.space, method, problem.size, pool, held, screen_for)
        else:
            rng, wanted = problem.stream(trial, "draw"), problem.size - len(held)
            points = np.vstack([held, draw_baseline(problem.space, method, wanted, rng, len(held))])
        designs.append(points)
    return np.array(designs)


@one_blas_thread()
def replace(
    method: str, trial: int, good: Floats, failed: Floats, spread: bool, parcel: Parcel[Problem]
) -> Floats | str:
    """Points in place of the failed runs, or else why there are none."""
    problem = parcel.open()
    pool = _candidates(problem, _pool(problem, trial)) if method in methods.SELECTING else None
    rng = problem.stream(trial, "replace", attempt=len(failed))
    try:
        with _screens(spread, parcel, trial) as screen_for:
            space, size = problem.space, problem.size
            return replace_failed(space, method, size, good, failed, pool, rng, screen_for)
    except InputError as error:
        return str(error)


def evaluate(run_id: str, pickled: bytes, parcel: Parcel[Simulator]) -> tuple[bytes, float]:
    """Call the model once for each unit of points. Also returns the seconds taken.

    The lists of units and of results travel pickled: Dask would frame each small array apart.
    """
    simulator, units = parcel.open(), pickle.loads(pickled)
    if simulator.isolated:
        host = _host(run_id, simulator)
        busy = host.busy_seconds
        return pickle.dumps([host.run(points) for points in units]), host.busy_seconds - busy
    start, model = time.perf_counter(), simulator.load(Path())
    with np.errstate(all="ignore"):
        results = [call(model, points, simulator.vectorized) for points in units]
    return pickle.dumps(results), time.perf_counter() - start


def end_run(run_id: str) -> None:
    """End this run's models, even in mid-evaluation."""
    with _guard:
        _ended.append(run_id)
        ending = [_hosts.pop(key)[1] for key, (owner, _) in list(_hosts.items()) if owner == run_id]
    for host in ending:
        host.close()


@dataclass
class Fitted:
    arrays: dict[str, Any]  # as the store names them
    singular: list[int]  # the places of trials whose points cannot determine the terms


@one_blas_thread()
def fit(
    method: str,
    points: Floats,
    values: Floats | None,
    layout: Layout,
    parcel: Parcel[Problem],
    validation: Parcel[tuple[Floats, Floats]] | None,
) -> Fitted:
    """For (trials, M, d) points and (trials, M, outputs) values; only conditioning if None."""
    problem, weighted = parcel.open(), method in methods.WEIGHTED
    space, rows, singular = problem.space, [], []
    check = _Validator(problem, *validation.open()) if validation else None
    for place, (design, matrix) in enumerate(zip(points, _matrices(space, points), strict=True)):
        weights = weigh_rows(matrix, weighted)
        row: dict[str, Any] = {"weights": weights, "condition_number": condition_number(matrix)}
        rows.append(row)
        if values is None:
            continue
        if problem.sparse:
            surrogate = _fit_sparse(problem, design, values[place], row)
        else:
            surrogate, condition = solve(space, matrix, weights, values[place])
            row["coefficients"] = surrogate.coefficients
            # With continuous inputs a terrible condition number is a finding; else, a lost rank.
            discrete = any(marginal.n_values for marginal in space._marginals)
            if np.isinf(condition) or (discrete and lacks_rank(space, design, condition)):
                singular.append(place)
        row |= {statistic: getattr(surrogate, statistic) for statistic in STATISTICS}
        if check:
            row |= check.errors(surrogate, layout)

    arrays = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    for name in ("coefficients", *STATISTICS) if values is not None else ():
        arrays |= split_outputs(name, arrays.pop(name), layout)
    return Fitted(arrays, singular)


def _matrices(space: Space, designs: Floats) -> Iterator[Floats]:
    """Each design's Vandermonde matrix. Small ones cost no more together than alone."""
    _, size, dimension = designs.shape
    step = max(1, 30_000 // (size * len(space)))
    for first in range(0, len(designs), step):
        stacked = space.vandermonde(designs[first : first + step].reshape(-1, dimension))
        for row in range(0, len(stacked), size):
            yield np.asfortranarray(stacked[row : row + size])


class _Validator:
    def __init__(self, problem: Problem, points: Floats, values: Floats) -> None:
        self._points, self._values = points, values
        reusable = not problem.sparse and len(points) * len(problem.space) < 10**7
        self._matrix = problem.space.vandermonde(points) if reusable else None

    def errors(self, surrogate: Surrogate, layout: Layout) -> dict[str, Any]:
        if self._matrix is None:
            misses = surrogate(self._points) - self._values
        else:
            misses = self._matrix @ surrogate.coefficients - self._values
        each, suffixes = root_mean_square(misses), output_suffixes(layout)
        return {"error": root_mean_square(each)} | {
            f"error{suffixes[name]}": root_mean_square(each[columns])
            for name, _, columns in output_columns(layout)
            if name
        }


def _fit_sparse(problem: Problem, points: Floats, values: Floats, row: dict[str, Any]) -> Surrogate:
    """Trials have different terms, so `row` gets them padded to one length."""
    from ..surrogates.sparse import fit_sparse

    surrogate = fit_sparse(problem.space, points, values)
    padding = ((0, problem.most_terms(values.shape[1]) - len(surrogate.space)), (0, 0))
    row["indices"] = np.pad(surrogate.space.indices, padding, constant_values=-1)
    row["coefficients"] = np.pad(surrogate.coefficients, padding, constant_values=np.nan)
    return surrogate


def _pool(problem: Problem, trial: int) -> Floats:
    if not isinstance(problem.candidates, int):
        return problem.candidates
    rng = problem.stream(trial, "candidates")
    return draw_candidates(problem.space, problem.size, problem.candidates, rng)


def _candidates(problem: Problem, pool: Floats) -> methods.Candidates:
    return methods.Candidates(pool, own=not isinstance(problem.candidates, int))


@one_blas_thread()
def _standardised_pool(parcel: Parcel[Problem], trial: int) -> Floats:
    return parcel.open().space._standardise(_pool(parcel.open(), trial))


@contextmanager
def _screens(spread: bool, parcel: Parcel[Problem], trial: int) -> Iterator[ScreenFactory]:
    if not spread:
        yield LocalScreen
        return
    from distributed import worker_client

    from .distributed_screen import SpreadScreen

    with worker_client() as client:
        yield partial(SpreadScreen, client, partial(_standardised_pool, parcel, trial))


def _host(run_id: str, simulator: Simulator) -> Host:
    from distributed import get_worker

    with _guard:
        if run_id in _ended:
            raise InterruptedError("the study has stopped")
        owner, host = _hosts.get(threading.get_ident(), (None, None))
        if host is None or owner != run_id:
            if host is not None:
                host.close()
            limit = None
            with suppress(ValueError):
                limit = get_worker().memory_manager.memory_limit
            host = Host(simulator, limit)
            _hosts[threading.get_ident()] = run_id, host
    return host
