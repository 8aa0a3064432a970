"""`learn` against the better of two peers at equal runs: its error, its honesty and its time."""

import time
import warnings

import numpy as np
from harness import optional, table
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


def main():
    if not all(map(optional, ("uqtestfuns", "openturns", "sklearn"))):
        return
    from functions import main_cases, second_cases

    warnings.simplefilter("ignore", cfp.CfpWarning)
    for label, cases, seeds in (
        ("main set", main_cases(), SEEDS),
        ("second set", second_cases(), 3),
    ):
        report(label, cases, [[study(case, seed) for seed in range(seeds)] for case in cases])


if __name__ == "__main__":
    main()
