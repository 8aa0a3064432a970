"""What the test functions' statistics really are, and how a surrogate's claims compare.

Truths and the peers' errors take minutes, so they are kept in results/benchmarks between runs.
"""

import json
from pathlib import Path

import numpy as np
from scipy import stats

CACHE = Path(__file__).parents[2] / "results" / "benchmarks"
STATISTICS = ("mean", "std", "sobol_total")


def cached(name, compute):
    path = CACHE / f"{name}.json"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute()))
    return json.loads(path.read_text())


def true_statistics(case):
    """Each statistic's value and standard error, from 8 scrambled Sobol' samples."""

    def once(seed):
        size = len(case.inputs)
        unit = stats.qmc.Sobol(2 * size, rng=seed).random(2**13 if size > 12 else 2**15) + 2.0**-31
        first, second = (case.from_unit(half) for half in np.split(unit, 2, axis=1))
        values = case.function(first)
        changes = [
            case.function(np.where(row, second, first)) - values for row in np.eye(size, dtype=bool)
        ]
        values = np.append(values, case.function(second))
        return [values.mean(), values.var(), *np.mean(np.square(changes), axis=1) / 2]

    found = np.array(cached(f"truth-{case.name}", lambda: [once(seed) for seed in range(8)]))
    parts = found[:, 0], np.sqrt(found[:, 1]), found[:, 2:] / found[:, 1:2]
    return {
        name: (part.mean(axis=0), part.std(axis=0, ddof=1) / np.sqrt(len(part)))
        for name, part in zip(STATISTICS, parts, strict=True)
    }


def true_error(case, predict):
    points = case.sample(20_000, 999)
    return float(np.sqrt(np.mean((predict(points) - case.function(points)) ** 2)))


def judge(case, surrogate):
    """The true error, and for each interval: whether it holds, its half-width and the miss."""
    truth, error = true_statistics(case), true_error(case, surrogate)
    intervals = {}
    for name, (value, doubt) in truth.items():
        low, high = surrogate.interval(name)
        held = (low - 2 * doubt <= value) & (value <= high + 2 * doubt)
        miss = np.abs(getattr(surrogate, name) - value)
        intervals[name] = np.column_stack([held, (high - low) / 2, miss, doubt])
    return {
        "error": error,
        "relative": error / truth["std"][0],
        "estimate": float(surrogate.error),
        "verdict": surrogate.verdict,
        "intervals": intervals,
    }


def honesty(label, judged, factor):
    """A row of the table of honesty, from one list of judgements for each function."""
    every = [one for function in judged for one in function]
    ratios = np.array([one["estimate"] / one["error"] for one in every])
    row = [
        label,
        len(every),
        f"{np.mean(np.abs(np.log(ratios)) <= np.log(factor)):.0%} within {factor}×",
    ]
    for name in STATISTICS:
        stacks = [np.vstack([one["intervals"][name] for one in function]) for function in judged]
        held = np.mean([stack[:, 0].mean() for stack in stacks])
        # A miss can be measured only where the truth is known much better than the interval says.
        known = [stack[stack[:, 1] > 6 * stack[:, 3] + 1e-12] for stack in stacks]
        widths = [np.median(k[:, 1]) / np.median(k[:, 2]) for k in known if len(k) > 1]
        row.append(f"{held:.0%}, {np.median(widths):.1f}×")
    return [*row, sum(one["verdict"] == "good" and one["relative"] > 0.3 for one in every)]


HONESTY_HEADER = ["surrogate", "fits", "`error`", "mean", "std", "total indices", 'wrongly "good"']
