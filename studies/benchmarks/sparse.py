"""fit_sparse against OpenTURNS' LARS, at equal runs. Needs openturns and uqtestfuns."""

import math

import numpy as np
from harness import optional, table, timed
from scipy import stats

import cfpdask as cfp

TRIALS = 3
# Name in uqtestfuns, runs, noise as a share of the output's standard deviation.
CASES = [
    ("Ishigami", 60, 0),
    ("Ishigami", 150, 0),
    ("Borehole", 100, 0),
    ("WingWeight", 100, 0),
    ("OTLCircuit", 100, 0),
    ("Piston", 150, 0),
    ("Sulfur", 200, 0),
    ("Friedman6D", 100, 0),
    ("RobotArm", 200, 0),
    ("SobolG", 200, 0),
    ("Ishigami", 150, 0.05),
    ("Borehole", 100, 0.05),
    ("WingWeight", 100, 0.2),
]


def marginal(ot, spec):
    """The same input for both tools."""
    p = [float(value) for value in spec.parameters]
    if spec.distribution == "uniform":
        return stats.uniform(p[0], p[1] - p[0]), ot.Uniform(*p)
    if spec.distribution == "normal":
        return stats.norm(*p), ot.Normal(*p)
    if spec.distribution == "lognormal":
        return stats.lognorm(p[1], scale=np.exp(p[0])), ot.LogNormal(*p)
    raise ValueError(spec.distribution)


def problems(ot, uqtestfuns):
    inputs, peers = [stats.uniform(-1, 2)] * 25, [ot.Uniform(-1, 1)] * 25
    yield "diffusion", cfp.models.diffusion, inputs, peers, 394, 0
    for name, runs, noise in CASES:
        options = {"input_dimension": 6} if name == "SobolG" else {}
        function = getattr(uqtestfuns, name)(**options)
        specs = function.prob_input.marginals
        inputs, peers = zip(*(marginal(ot, spec) for spec in specs), strict=True)
        yield name, function, inputs, peers, runs, noise


def lars(ot, peers, points, values, degree):
    """LARS with corrected leave-one-out, over one total degree."""
    joint = ot.JointDistribution(list(peers))
    families = [
        ot.HermiteFactory()
        if peer.getName() == "LogNormal"
        else ot.StandardDistributionPolynomialFactory(peer)
        for peer in peers
    ]
    basis = ot.OrthogonalProductPolynomialFactory(families)
    terms = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        points,
        values[:, None],
        joint,
        ot.FixedStrategy(basis, terms),
        ot.LeastSquaresStrategy(selection),
    )
    algorithm.run()
    model = algorithm.getResult().getMetaModel()
    return lambda x: np.ravel(model(x))


def best_lars(ot, peers, points, values, error):
    """Error and seconds at the degree that does best on the test points, which favours LARS."""
    degrees = [k for k in range(1, 21) if math.comb(len(peers) + k, k) < 4000]
    fits = (timed(lars, ot, peers, points, values, degree) for degree in degrees)
    return min((error(model), seconds) for model, seconds in fits)


def refined_points(inputs, runs, seed):
    """A refined design for the largest hyperbolic cross that the runs can determine."""
    crosses = (cfp.hyperbolic_cross(len(inputs), k) for k in range(1, 6 if runs > 300 else 30))
    indices = max((cross for cross in crosses if len(cross) < runs), key=len)
    return cfp.design(cfp.Space(inputs, indices), "cfp-refined", seed, size=runs).points


def trial(ot, function, inputs, peers, runs, noise, seed):
    space = cfp.Space(inputs, cfp.total_degree(len(inputs), 1))
    test = space.sample(5000, 1000 + seed)
    truth = np.ravel(function(test))
    jitter = noise * truth.std() * np.random.default_rng(seed).standard_normal(runs)

    def error(model):
        return np.sqrt(np.mean((model(test) - truth) ** 2))

    latin, refined = (
        cfp.design(space, "lhs", seed, size=runs).points,
        refined_points(inputs, runs, seed),
    )
    values = np.ravel(function(latin)) + jitter
    peer, peer_seconds = best_lars(ot, peers, latin, values, error)
    ours, seconds = timed(cfp.fit_sparse, inputs, latin, values)
    best = cfp.fit_sparse(inputs, refined, np.ravel(function(refined)) + jitter)
    honesty = ours.loo_error / np.hypot(error(ours), noise * truth.std())
    return peer, error(ours), error(best), len(ours.space), honesty, peer_seconds, seconds


def main():
    ot, uqtestfuns = optional("openturns"), optional("uqtestfuns")
    if not (ot and uqtestfuns):
        return
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.SetThreadsNumber(1)
    rows = []
    for name, function, inputs, peers, runs, noise in problems(ot, uqtestfuns):
        trials = [trial(ot, function, inputs, peers, runs, noise, seed) for seed in range(TRIALS)]
        rows.append([name, len(inputs), runs, f"{noise:.0%}", *np.median(trials, axis=0)])
    errors = ["OpenTURNS, lhs", "cfpdask, lhs", "cfpdask, cfp-refined"]
    rest = ["terms", "loo_error / error", "OpenTURNS s", "cfpdask s"]
    table(["function", "d", "runs", "noise", *errors, *rest], rows)


if __name__ == "__main__":
    main()
