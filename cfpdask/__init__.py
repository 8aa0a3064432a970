"""Polynomial surrogates of expensive simulators, from Christoffel-weighted Fekete points.

The names in `__all__` are the public interface. They load on first use, so that the command line
starts quickly and numerical work never imports Dask, xarray or zarr.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from . import models, report
    from .errors import CfpWarning, ClusterError, InputError, ModelError, StoreError
    from .execution.running import Run, run, start
    from .inputs.discrete import empirical
    from .polynomials.indices import hyperbolic_cross, total_degree
    from .polynomials.quadrature import optimal_rule
    from .polynomials.space import Space
    from .report.statistics import summarize
    from .sampling.designs import Design, design
    from .store.results import open_results, open_surrogate
    from .study.study import Study
    from .surrogates.least_squares import fit
    from .surrogates.sparse import fit_sparse
    from .surrogates.surrogate import Surrogate, load_surrogate

_HOMES = {
    "errors": ("CfpWarning", "ClusterError", "InputError", "ModelError", "StoreError"),
    "inputs.discrete": ("empirical",),
    "polynomials.indices": ("hyperbolic_cross", "total_degree"),
    "polynomials.quadrature": ("optimal_rule",),
    "polynomials.space": ("Space",),
    "sampling.designs": ("Design", "design"),
    "surrogates.least_squares": ("fit",),
    "surrogates.sparse": ("fit_sparse",),
    "surrogates.surrogate": ("Surrogate", "load_surrogate"),
    "store.results": ("open_results", "open_surrogate"),
    "execution.running": ("Run", "run", "start"),
    "report.statistics": ("summarize",),
    "study.study": ("Study",),
}

__all__ = [
    "CfpWarning",
    "ClusterError",
    "Design",
    "InputError",
    "ModelError",
    "Run",
    "Space",
    "StoreError",
    "Study",
    "Surrogate",
    "design",
    "empirical",
    "fit",
    "fit_sparse",
    "hyperbolic_cross",
    "load_surrogate",
    "models",
    "open_results",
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
