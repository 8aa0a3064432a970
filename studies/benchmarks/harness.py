"""What the benchmarks share: timing, optional peers and Markdown tables."""

import importlib
import sys
import time


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return result, time.perf_counter() - start


def optional(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        print(f"{name} is not installed, so its comparison is skipped; `make peers` installs it.\n")
        return None


def table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        cells = ("-" if cell == "nan" else cell for cell in cells)
        print("| " + " | ".join(cells) + " |")
    print(flush=True)


def chosen(*parts):
    """The parts of a benchmark that the command line names, or else all of them."""
    return [part for part in parts if part.__name__ in sys.argv or len(sys.argv) == 1]
