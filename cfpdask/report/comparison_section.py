"""The content of the page on a comparison of methods."""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..store.header import DONE, FAILED, PENDING
from . import figures as plots
from .outcome_section import Render
from .statistics import cautions
from .tables import Summary
from .text import TextTable

_MOST_PLOTTED_OUTPUTS = 12


def comparison_section(results: xr.Dataset, render: Render) -> dict[str, Any]:
    status, summary = results["status"].values, Summary(results)
    counts = {"done": DONE, "failed": FAILED, "pending": PENDING}
    tables = [summary.trial_table(), *summary.output_tables()]
    tables[0].title = "Trials"
    if messages := Counter(filter(None, results["message"].values[status != PENDING])):
        rows = [[f"{count:,}", text] for text, count in messages.most_common(10)]
        tables.append(TextTable("Each trial's first failure", ["trials", "message"], rows))
    settings = {**results.attrs["study"], "versions": results.attrs["versions"]}
    return {
        "name": results.attrs["study"]["name"],
        "counts": {word: int((status == code).sum()) for word, code in counts.items()},
        "cautions": cautions(results) + summary.doubts(),
        "failed_runs": int(results["failed_runs"].sum()),
        "images": [
            (title, render(title, partial(_draw, plot))) for title, plot in _plots(results, summary)
        ],
        "tables": tables,
        "settings": TextTable("Settings", ["key", "value"], list(_flattened(settings))),
    }


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[list[str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            text = json.dumps(value, ensure_ascii=False)
            yield [prefix + key, text if len(text) < 300 else text[:300] + "…"]


def _plots(results: xr.Dataset, summary: Summary) -> Iterator[tuple[str, Callable[..., Any]]]:
    yield "Condition number", partial(plots.plot_condition, results)
    if results["error"].notnull().any():
        for name in list(summary.outputs)[:_MOST_PLOTTED_OUTPUTS]:  # each in its own units
            yield f"Validation error of {name}", partial(plots.plot_error, results, output=name)
    if summary.best() is not None:
        for name, suffix in list(summary.outputs.items())[:_MOST_PLOTTED_OUTPUTS]:
            yield f"Sobol indices of {name}", partial(plots.plot_sobol, results, output=name)
            if np.prod(results[f"mean{suffix}"].shape[3:]) > 1:
                yield f"Field {name}", partial(plots.plot_field, results, output=name)


def _draw(plot: Callable[..., Any], figure: Figure) -> None:
    plot(figure.add_subplot())
