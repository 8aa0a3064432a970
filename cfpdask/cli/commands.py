"""The commands. Each imports what it needs, so that --help answers at once."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .. import __version__
from ..errors import InputError
from .run_command import run
from .summaries import print_tables

app = typer.Typer(
    help="Polynomial surrogates of expensive simulators, from as few runs as possible.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class SummaryFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class FitFormat(StrEnum):
    table = "table"
    json = "json"


class FigureFormat(StrEnum):
    png = "png"
    pdf = "pdf"


StudyFile = Annotated[Path, Argument(help="A study file.")]
Method = Annotated[str | None, Option(help="By default the study's first.")]
Degree = Annotated[int | None, Option(min=0, help="By default the study's highest.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def init(file: Annotated[Path, Argument()] = Path("study.toml")) -> None:
    """Write a commented study that runs as it is."""
    from ..files import replacing

    if file.exists():
        raise InputError(f"{file} exists, and is left as it is: give another name")
    with replacing(file) as stream:
        stream.write(Path(__file__).with_name("study.toml").read_bytes())
    print(f"wrote {file}; run it with: cfpdask run {file}", file=sys.stderr)


app.command()(run)


@app.command()
def summary(
    store: Annotated[str, Argument(help="A store's path or URL.")],
    format: Annotated[SummaryFormat, Option()] = SummaryFormat.table,
) -> None:
    """Print a store's statistics, also while its study runs."""
    from .summaries import print_summary

    print_summary(store, format)


@app.command()
def report(
    stores: Annotated[list[str], Argument(metavar="STORE...", help="Stores' paths or URLs.")],
    out: Annotated[Path, Option(help="The HTML page.")] = Path("report.html"),
    figures: Annotated[
        FigureFormat | None, Option(help="Also save each figure, in a folder beside the page.")
    ] = None,
) -> None:
    """Write one self-contained HTML page of figures and tables."""
    from ..report.page import write_report

    for path in write_report(stores, out, figures):
        print(f"wrote {path}", file=sys.stderr)


@app.command()
def design(
    study: StudyFile,
    out: Annotated[Path, Option(help="The CSV file.")] = Path("points.csv"),
    method: Method = None,
    degree: Degree = None,
    size: Annotated[
        int | None, Option(min=1, help="Points in all, existing ones included.")
    ] = None,
    existing: Annotated[Path | None, Option(help="A CSV file of runs to keep and add to.")] = None,
) -> None:
    """Write points to CSV, for a simulator that is run elsewhere."""
    from ..execution.offline import write_design
    from ..study.study import Study

    print(
        write_design(Study.from_file(study), out, method, degree, size, existing), file=sys.stderr
    )


@app.command()
def fit(
    study: StudyFile,
    runs: Annotated[Path, Argument(help="A CSV file with a column for each input and output.")],
    sparse: Annotated[bool, Option("--sparse", help="Choose the terms from the runs.")] = False,
    format: Annotated[FitFormat, Option()] = FitFormat.table,
    save: Annotated[Path | None, Option(help="Save the surrogate to this .npz file.")] = None,
    method: Annotated[str | None, Option(help="The design's, which decides the weights.")] = None,
    degree: Degree = None,
    output: Annotated[list[str] | None, Option(help="Fit only this column; may repeat.")] = None,
) -> None:
    """Fit runs made elsewhere, and print moments, Sobol indices and the leave-one-out error."""
    from ..execution.offline import fit_runs
    from ..report.text import format_json, output_tables
    from ..study.study import Study

    fitted = fit_runs(Study.from_file(study), runs, sparse, method, degree, output or None)
    if save is not None:
        fitted.save(save)
    if format == "json":
        print(format_json(fitted.as_json()))
    else:
        source = f"{fitted.runs.good.sum():,} runs, {len(fitted.surrogate.space):,} terms"
        print_tables(output_tables(fitted.as_json()["outputs"], source))
