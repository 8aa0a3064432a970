"""Refined against plain CFP on the reference spaces, and how far leave-one-out errors are off."""

import csv
from pathlib import Path

import numpy as np
from harness import table
from scipy import stats

import cfpdask as cfp

TRIALS = 5
REFERENCE = Path(__file__).parents[2] / "tests" / "data" / "ensembles.csv"


def scores(space, model, method, seed, size=None):
    """The condition number, the RMS error, and the leave-one-out error over that."""
    design = cfp.design(space, method, seed, size=size)
    if model is None:
        return design.condition_number, np.nan, np.nan
    surrogate, test = cfp.fit(space, design.points, model(design.points)), space.sample(5000, 999)
    error = np.sqrt(np.mean((surrogate(test) - model(test)) ** 2))
    return design.condition_number, error, surrogate.loo_error / error


def main():
    with open(REFERENCE) as file:
        cases = [row for row in csv.DictReader(file) if row["method"] == "cfp"]
    refinement, honesty = [], []
    for case in cases:
        d, degree = int(case["dimension"]), int(case["degree"])
        marginal = stats.uniform(-1, 2) if case["family"] == "legendre" else stats.norm(0, 0.5**0.5)
        space = cfp.Space([marginal] * d, getattr(cfp, case["index_set"])(d, degree))
        model = getattr(cfp.models, case["model"], None)
        plain, refined = (
            np.median([scores(space, model, method, seed) for seed in range(TRIALS)], axis=0)
            for method in ("cfp", "cfp-refined")
        )
        name = f"{case['family'].title()}, d={d}, {case['index_set'].replace('_', ' ')} {degree}"
        errors = [plain[1], refined[1], refined[1] / plain[1]]
        refinement.append([name, len(space), plain[0], refined[0], case["model"] or "-", *errors])
        if model:
            doubled = [scores(space, model, "cfp", seed, 2 * len(space)) for seed in range(TRIALS)]
            honesty.append([name, plain[2], refined[2], np.median(doubled, axis=0)[2]])
    header = ["space", "N", "condition, cfp", "refined", "model", "error, cfp", "refined", "ratio"]
    table(header, refinement)
    table(["loo_error / true error", "cfp", "cfp-refined", "cfp, M = 2N"], honesty)


if __name__ == "__main__":
    main()
