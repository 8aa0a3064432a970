"""fit_sparse against OpenTURNS' LARS at equal runs, also with noise."""

import warnings

import numpy as np
from harness import optional, table, timed
from truth import true_error

import cfpdask as cfp

TRIALS = 3
# Name in uqtestfuns, runs, noise as a share of the output's standard deviation.
CASES = [
    ("Ishigami", 60, 0),
    ("Borehole", 100, 0),
    ("WingWeight", 100, 0),
    ("Piston", 150, 0),
    ("RobotArm", 200, 0),
    ("Ishigami", 150, 0.05),
    ("Borehole", 100, 0.05),
    ("WingWeight", 100, 0.2),
]


def refined_points(inputs, runs, seed):
    """A refined design for the largest hyperbolic cross that the runs can determine."""
    crosses = (cfp.hyperbolic_cross(len(inputs), k) for k in range(1, 30))
    indices = max((cross for cross in crosses if len(cross) < runs), key=len)
    return cfp.design(cfp.Space(inputs, indices), "cfp-refined", seed, size=runs).points


def trial(case, noise, seed):
    from peers import lars, lars_degrees

    spread = case.function(case.sample(5000, 0)).std()
    jitter = noise * spread * np.random.default_rng(seed).standard_normal(case.runs)
    latin, refined = case.latin(seed), refined_points(case.inputs, case.runs, seed)
    values = case.function(latin) + jitter
    fits = (timed(lars, case.inputs, latin, values, k) for k in lars_degrees(len(case.inputs)))
    peer, peer_seconds = min((true_error(case, fit), seconds) for fit, seconds in fits)
    ours, seconds = timed(cfp.fit_sparse, case.inputs, latin, values)
    best = cfp.fit_sparse(case.inputs, refined, case.function(refined) + jitter)
    return peer, true_error(case, ours), true_error(case, best), peer_seconds, seconds


def main():
    from functions import published

    rows = []
    for name, runs, noise in CASES:
        trials = [trial(published(name, runs), noise, seed) for seed in range(TRIALS)]
        rows.append([name, runs, f"{noise:.0%}", *np.median(trials, axis=0)])
    errors = ["OpenTURNS, lhs", "cfpdask, lhs", "cfpdask, cfp-refined"]
    table(["function", "runs", "noise", *errors, "OpenTURNS s", "cfpdask s"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfp.CfpWarning)
    if all(map(optional, ("uqtestfuns", "openturns", "sklearn"))):
        main()
