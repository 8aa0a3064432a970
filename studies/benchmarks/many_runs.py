"""Fits to thousands of Monte Carlo runs: their time, their error and their memory."""

import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from harness import chosen, optional, table
from truth import true_error

import cfpdask as cfp


def learnt(inputs, points, values):
    learner = cfp.Learner(inputs)
    learner.tell(points, values)
    return learner.surrogate()


FITS = {"fit_sparse": cfp.fit_sparse, "Learner.surrogate": learnt}


def measure(case, fit, runs):
    points = case.sample(runs, 0)
    values, start = case.function(points), time.process_time()
    surrogate = FITS[fit](case.inputs, points, values)
    return time.process_time() - start, true_error(case, surrogate) / values.std()


def growth(functions):
    rows = []
    for name in ("Borehole", "RobotArm"):  # each has 8 inputs; one is smooth, and one is not
        for fit in FITS:
            case = functions.published(name, 0)
            seconds, errors = np.transpose([measure(case, fit, n) for n in (500, 2000, 5000)])
            rows.append([name, f"`{fit}`", *seconds, seconds[2] / seconds[0], *errors])
    header = ["function", "fit", "s, 500 runs", "2,000", "5,000", "5,000 / 500"]
    table([*header, "relative error, 500", "2,000", "5,000"], rows)


def alone(fit):
    import functions

    case = functions.Case("diffusion", cfp.models.diffusion, [functions.CENTRED] * 25, 0)
    return *measure(case, fit, 50_000), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def largest(functions):
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = [[f"`{fit}`", *pool.submit(alone, fit).result()] for fit in FITS]
    table(["50,000 runs of 25 inputs", "seconds", "relative error", "peak GB"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfp.CfpWarning)
    if optional("uqtestfuns"):
        for part in chosen(growth, largest):
            part(optional("functions"))
