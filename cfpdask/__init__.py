"""Surrogates of expensive simulators from few runs, and how far to trust them.

The names in `__all__` are the public interface. They load on first use, so that the command line
starts quickly and numerical work never imports Dask, xarray or zarr.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from . import models, report
    from .errors import CfpWarning, ClusterError, InputError, ModelError, StoreError
    from .execution.learn import learn
    from .execution.running import Run, run, start
    from .inputs.discrete import categorical, empirical
    from .inputs.joint import correlated
    from .learners.public import Learner
    from .polynomials.indices import hyperbolic_cross, total_degree
    from .polynomials.quadrature import optimal_rule
    from .polynomials.space import Space
    from .report.statistics import summarize
    from .sampling.designs import Design, design
    from .store.opening import open_results, open_runs, open_surrogate
    from .study.study import Study
    from .surrogates.least_squares import fit
    from .surrogates.loading import load_surrogate
    from .surrogates.sparse import fit_sparse
    from .surrogates.surrogate import Surrogate

_HOMES = {
    "errors": ("CfpWarning", "ClusterError", "InputError", "ModelError", "StoreError"),
    "inputs.discrete": ("categorical", "empirical"),
    "polynomials.indices": ("hyperbolic_cross", "total_degree"),
    "polynomials.quadrature": ("optimal_rule",),
    "polynomials.space": ("Space",),
    "sampling.designs": ("Design", "design"),
    "surrogates.least_squares": ("fit",),
    "surrogates.sparse": ("fit_sparse",),
    "surrogates.surrogate": ("Surrogate",),
    "surrogates.loading": ("load_surrogate",),
    "store.opening": ("open_results", "open_runs", "open_surrogate"),
    "learners.public": ("Learner",),
    "execution.learn": ("learn",),
    "inputs.joint": ("correlated",),
    "execution.running": ("Run", "run", "start"),
    "report.statistics": ("summarize",),
    "study.study": ("Study",),
}

__all__ = [
    "CfpWarning",
    "ClusterError",
    "Design",
    "InputError",
    "Learner",
    "ModelError",
    "Run",
    "Space",
    "StoreError",
    "Study",
    "Surrogate",
    "categorical",
    "correlated",
    "design",
    "empirical",
    "fit",
    "fit_sparse",
    "hyperbolic_cross",
    "learn",
    "load_surrogate",
    "models",
    "open_results",
    "open_runs",
    "open_surrogate",
    "optimal_rule",
    "report",
    "run",
    "start",
    "summarize",
    "total_degree",
]


def __getattr__(name: str) -> Any:
    if name in ("models", "report"):
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f".{home}", __name__), name)
            return value
    raise AttributeError(f"module 'cfpdask' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
