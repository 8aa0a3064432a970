"""The report: one HTML page with its figures inside, which needs no network and no script."""

import base64
import io
import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..errors import InputError
from ..files import replacing
from ..store.header import DONE, FAILED, PENDING
from ..store.results import open_results
from . import figures as plots
from .statistics import cautions
from .tables import Summary
from .text import TextTable, printable

PathLike = str | os.PathLike[str]

_MOST_PLOTTED_OUTPUTS = 12
# Text stays text, so the browser finds glyphs for names in any script.
_STYLE: Any = {"svg.fonttype": "none", "text.usetex": False, "svg.hashsalt": "cfpdask"}


def write_report(
    stores: PathLike | Sequence[PathLike], out: PathLike = "report.html", figures: str | None = None
) -> list[Path]:
    """Write a page on one or more stores, finished or not, and return the paths written.

    With `figures` as "png" or "pdf", each figure is also saved in the folder <page>-figures.
    """
    if figures not in (None, "png", "pdf"):
        raise InputError(f'figures must be "png" or "pdf", not {figures!r}')
    out = Path(out)
    if out.is_file() and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out} exists and is no HTML page, so it is left as it is: add .html")
    paths = [stores] if isinstance(stores, str | os.PathLike) else stores
    written, sections = [out], []
    for number, results in enumerate([open_results(path) for path in paths], 1):
        summary, images = Summary(results), []
        for place, (title, plot) in enumerate(_plots(results, summary), 1):
            svg, saved = _render(plot, ["svg", figures or ""])
            images.append((title, base64.b64encode(svg).decode()))
            if figures:
                words = f"{number}.{place}-{results.attrs['study']['name'][:60]}-{title[:60]}"
                name = re.sub(r"[^\w.]+", "-", words).lower()
                written.append(out.with_name(f"{out.stem}-figures") / f"{name}.{figures}")
                with replacing(written[-1]) as file:
                    file.write(saved)
        sections.append(_section(results, summary) | {"images": images})

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    with replacing(out) as file:
        file.write(template.render(sections=sections).encode())
    return written


def _plots(results: xr.Dataset, summary: Summary) -> Iterator[tuple[str, Callable[..., Any]]]:
    yield "Condition number", partial(plots.plot_condition, results)
    if results["error"].notnull().any():
        yield "Validation error", partial(plots.plot_error, results)
    if summary.best() is not None:
        for name, suffix in list(summary.outputs.items())[:_MOST_PLOTTED_OUTPUTS]:
            yield f"Sobol indices of {name}", partial(plots.plot_sobol, results, output=name)
            if np.prod(results[f"mean{suffix}"].shape[3:]) > 1:
                yield f"Field {name}", partial(plots.plot_field, results, output=name)


def _render(plot: Callable[..., Any], formats: list[str]) -> list[bytes]:
    images = [io.BytesIO() for _ in formats]
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((5.4, 3.8), layout="constrained")
        plot(figure.add_subplot())
        for image, kind in zip(images, formats, strict=True):
            if kind:
                figure.savefig(image, format=kind, dpi=150)
    return [image.getvalue() for image in images]


def _section(results: xr.Dataset, summary: Summary) -> dict[str, Any]:
    status = results["status"].values
    counts = {"done": DONE, "failed": FAILED, "pending": PENDING}
    tables = [summary.trial_table(), *summary.output_tables()]
    tables[0].title = "Trials"
    if messages := Counter(filter(None, results["message"].values[status != PENDING])):
        rows = [[f"{count:,}", text] for text, count in messages.most_common(10)]
        tables.append(TextTable("Failures", ["trials", "message"], rows))
    settings = {**results.attrs["study"], "versions": results.attrs["versions"]}
    return {
        "name": results.attrs["study"]["name"],
        "counts": {word: int((status == code).sum()) for word, code in counts.items()},
        "cautions": cautions(results),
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
