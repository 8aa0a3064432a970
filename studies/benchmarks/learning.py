"""`learn` against the better of two peers at equal runs: its error, its honesty and its time."""

import time
import warnings

import numpy as np
from harness import chosen, optional, table
from truth import HONESTY_HEADER, cached, honesty, judge, true_error

import cfpdask as cfp

SEEDS = 5


def peers_errors(case):
    from peers import peer_errors

    def once(points):
        return peer_errors(
            case.inputs, points, case.function(points), lambda f: true_error(case, f)
        )

    return np.array(
        cached(f"peers-{case.name}", lambda: [once(case.latin(s)) for s in range(SEEDS)])
    )


def study(case, seed):
    start = time.process_time()
    surrogate = cfp.learn(case.function, case.inputs, case.runs, seed=seed, vectorized=True)
    seconds = time.process_time() - start
    points = case.latin(seed)
    values, start = case.function(points), time.process_time()
    cfp.fit_sparse(case.inputs, points, values)
    return {"seconds": seconds, "sparse": time.process_time() - start} | judge(case, surrogate)


def report(label, cases, judged):
    rows = []
    for case, found in zip(cases, judged, strict=True):
        peers = peers_errors(case)
        ours = {
            key: np.median([one[key] for one in found])
            for key in ("error", "relative", "seconds", "sparse")
        }
        best = np.median(peers.min(axis=1))
        peer = "LARS" if np.median(peers[:, 0]) < np.median(peers[:, 1]) else "GP"
        honest = np.median([one["estimate"] / one["error"] for one in found])
        rows.append(
            [
                case.name,
                len(case.inputs),
                case.runs,
                ours["relative"],
                peer,
                ours["error"] / best,
                honest,
                ours["seconds"],
                ours["seconds"] / ours["sparse"],
            ]
        )
    header = [
        "function",
        "inputs",
        "runs",
        "relative error",
        "best peer",
        "over the peer's",
        "`error` / truth",
        "seconds",
        "over `fit_sparse`",
    ]
    table(header, rows)
    ratios = [row[5] for row in rows]
    print(f"{label}: median {np.median(ratios):.2g}, worst {max(ratios):.2g}\n")
    table(HONESTY_HEADER, [honesty(f"`learn`, {label}", judged, 2)])


def main_set(functions):
    cases = functions.main_cases()
    report("main set", cases, [[study(case, seed) for seed in range(SEEDS)] for case in cases])


def second_set(functions):
    cases = functions.second_cases()
    report("second set", cases, [[study(case, seed) for seed in range(3)] for case in cases])


def batches(functions):
    """What it costs to choose each round while the one before it is still under way."""

    def error(case, batch=None):
        surrogate = cfp.learn(case.function, case.inputs, case.runs, batch=batch, vectorized=True)
        return true_error(case, surrogate)

    cases, rows = functions.main_cases()[:-1], []
    usual = np.array([error(case) for case in cases])
    for rounds in (10, 4, 2):
        ratios = np.array([error(case, -(-case.runs // rounds)) for case in cases]) / usual
        rows.append([f"1/{rounds} of the budget", *np.quantile(ratios, [0.5, 0.25, 0.75])])
    table(["`batch`", "error over that with no `batch`", "lower quartile", "upper quartile"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfp.CfpWarning)
    if all(map(optional, ("uqtestfuns", "openturns", "sklearn"))):
        for part in chosen(main_set, second_set, batches):
            part(optional("functions"))
