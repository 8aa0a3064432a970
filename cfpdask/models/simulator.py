"""What every kind of model offers to a study."""

import inspect
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import Finding, InputError, suggestion
from ..inputs.marginals import Marginal
from ..outputs import RunFailure, flatten
from ..runs import RunTable
from .diffusion import diffusion, lowest_diffusivity
from .functions import exponential, gaussian, ishigami

Model = Callable[[Floats], Any]

BUILTINS: dict[str, Callable[..., Floats]] = {
    "diffusion": diffusion,
    "gaussian": gaussian,
    "exponential": exponential,
    "ishigami": ishigami,
}


class Simulator(ABC):
    """A picklable recipe for a model, which workers load."""

    findings: tuple[Finding, ...] = ()  # what is doubtful about the way that the model is set up
    vectorized = False
    batch_size = 128  # the most points in one vectorised call
    isolated = True  # whether it runs in a process of its own
    timeout: float | None = None  # seconds a run
    fingerprint: dict[str, str]  # a digest for each file or function that decides the results

    @abstractmethod
    def load(self, scratch: Path) -> Model: ...


class Builtin(Simulator):
    """One of our own test functions. It is trusted, so it runs inside the worker."""

    vectorized, isolated = True, False

    def __init__(self, name: str, options: dict[str, Any], marginals: list[Marginal]) -> None:
        if name not in BUILTINS:
            raise InputError(f"model.builtin: {name!r} is unknown; {suggestion(name, BUILTINS)}")
        self.fingerprint = {}
        self._function = partial(BUILTINS[name], **options)
        known = list(inspect.signature(BUILTINS[name]).parameters)[1:]
        for key in options.keys() - set(known):
            cure = suggestion(key, known) if known else "it takes none"
            raise InputError(f"model.options.{key}: unknown option for {name}; {cure}")
        try:
            flatten(self._function(np.zeros((1, len(marginals)))), 1)
        except (ValueError, TypeError, RunFailure) as error:
            key = "builtin" if "inputs" in str(error) else "options"
            raise InputError(f"model.{key}: {error}") from None
        if name == "diffusion":
            _require_positive_diffusivity(options.get("sigma", 1.0), marginals)

    def load(self, scratch: Path) -> Model:
        return self._function


def call(model: Model, points: Floats, vectorized: bool) -> RunTable | None:
    """One call of the model. None if several points failed together: each needs its own try."""
    start = time.perf_counter()
    try:
        result = model(points.copy() if vectorized else points[0].copy())
        runs = RunTable.returned(points, result, vectorized)
    except (Exception, SystemExit) as error:
        if len(points) > 1:
            return None
        runs = RunTable.failed(points, explain(error))
    runs.seconds[:] = (time.perf_counter() - start) / len(points)
    return runs


def explain(error: BaseException) -> str:
    """The model's own error in a line, with the place in the user's code."""
    if isinstance(error, RunFailure):
        return str(error)
    package = str(Path(__file__).parents[1])
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((package, "<frozen"))
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {str(error)[:1000]}{place}"


def _require_positive_diffusivity(sigma: float, marginals: list[Marginal]) -> None:
    lowest = lowest_diffusivity(np.array([marginal.support for marginal in marginals]), sigma)
    if lowest == -np.inf:
        raise InputError(
            "model.options.sigma: with unbounded inputs any sigma lets the diffusivity reach 0; "
            "use bounded inputs, such as uniform ones"
        )
    if lowest <= 1e-6:
        raise InputError(
            f"model.options.sigma: {sigma:g} lets the diffusivity reach 0; with these inputs "
            f"keep it below {abs(sigma) / (1 - lowest):.4g}"
        )
