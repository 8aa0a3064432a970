"""Figures and the HTML page. Each plot takes a Matplotlib `ax`, and returns the one it drew on."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .figures import plot_condition, plot_design, plot_error, plot_field, plot_sobol
    from .page import write_report

__all__ = [
    "plot_condition",
    "plot_design",
    "plot_error",
    "plot_field",
    "plot_sobol",
    "write_report",
]


def __getattr__(name: str) -> Any:
    """Matplotlib loads only when a figure is wanted, and not for a printed table."""
    if name not in __all__:
        raise AttributeError(f"module 'cfpdask.report' has no attribute {name!r}")
    return getattr(import_module(".page" if name == "write_report" else ".figures", __name__), name)


def __dir__() -> list[str]:
    return __all__
