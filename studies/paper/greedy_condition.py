"""The paper's two greedy designs at d=2, on the same candidates: cfp against cfp-condition."""

import argparse
import time

import numpy as np
from scipy import stats

import cfpdask as cfp

METHODS = ("cfp", "cfp-condition")
FAMILIES = {
    "Legendre": (stats.uniform(-1, 2), lambda y: np.exp(-(y**2).sum(axis=1))),
    "Hermite": (stats.norm(0, np.sqrt(0.5)), lambda y: np.exp(-y.sum(axis=1))),
}
SPACES = [*((cfp.total_degree, degree) for degree in (4, 10, 16, 20)), (cfp.hyperbolic_cross, 30)]


def trial(space, method, model, seed):
    """The design's condition number, the fit's RMS error, and the time to choose the points."""
    start = time.process_time()
    design = cfp.design(space, method, seed)
    seconds = time.process_time() - start
    surrogate = cfp.fit(space, design.points, model(design.points))
    elsewhere = space.sample(1000, seed=10**6)
    error = np.sqrt(np.mean((surrogate(elsewhere) - model(elsewhere)) ** 2))
    return design.condition_number, error, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    trials = parser.parse_args().trials
    print("| space | M | condition number | trials won | error | seconds |\n" + "|---" * 6 + "|")
    for family, (distribution, model) in FAMILIES.items():
        for index_set, degree in SPACES:
            space = cfp.Space([distribution] * 2, index_set(2, degree))
            found = np.array([[trial(space, m, model, s) for m in METHODS] for s in range(trials)])
            condition, error, seconds = (f"{a:.2g} / {b:.2g}" for a, b in found.mean(axis=0).T)
            won = np.count_nonzero(found[:, 1, 0] < found[:, 0, 0])
            name = f"{family}, {index_set.__name__.replace('_', ' ')} {degree}"
            size = len(space) + len(space) // 20
            print(f"| {name} | {size} | {condition} | {won} | {error} | {seconds} |", flush=True)


if __name__ == "__main__":
    main()
