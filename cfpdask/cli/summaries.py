"""Printing what a store or a fit says."""

from typing import Any

from ..errors import warn


def print_summary(store: str, format: str) -> None:
    from ..report.statistics import cautions
    from ..report.tables import Summary
    from ..report.text import format_json
    from ..store.results import open_results

    results = open_results(store)
    found = Summary(results)
    if format == "json":
        print(format_json(found.as_json()))
    elif format == "csv":
        print(found.as_csv(), end="")
    else:
        print_tables([found.trial_table(), *found.output_tables()])
    for note in cautions(results):
        warn(note)


def print_tables(tables: list[Any]) -> None:
    print(*tables, sep="\n\n", end="\n\n", flush=True)
