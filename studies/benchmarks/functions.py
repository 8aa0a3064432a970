"""The test functions on which surrogates are compared, each with its inputs and number of runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import uqtestfuns
from scipy import stats

import cfpdask as cfp

UNIT, CENTRED, NORMAL = stats.uniform(), stats.uniform(-1, 2), stats.norm()


@dataclass
class Case:
    name: str
    function: Any  # (n, d) points to n values
    inputs: list
    runs: int

    def sample(self, count, seed):
        rng = np.random.default_rng(seed)
        return self.from_unit(rng.random((count, len(self.inputs))))

    def latin(self, seed):
        return self.from_unit(
            stats.qmc.LatinHypercube(len(self.inputs), rng=seed).random(self.runs)
        )

    def from_unit(self, unit):
        return np.stack([m.ppf(u) for m, u in zip(self.inputs, unit.T, strict=True)], axis=1)


def as_scipy(marginal):
    p = [float(value) for value in marginal.parameters]
    match marginal.distribution:
        case "uniform":
            return stats.uniform(p[0], p[1] - p[0])
        case "normal":
            return stats.norm(*p)
        case "lognormal":
            return stats.lognorm(p[1], scale=np.exp(p[0]))
        case "gumbel":
            return stats.gumbel_r(*p)
        case "triangular":
            return stats.triang((p[2] - p[0]) / (p[1] - p[0]), p[0], p[1] - p[0])
        case "trunc-normal":
            return stats.truncnorm((p[2] - p[0]) / p[1], (p[3] - p[0]) / p[1], p[0], p[1])
    raise ValueError(marginal.distribution)


def published(name, runs, **options):
    """A function from uqtestfuns."""
    function = getattr(uqtestfuns, name)(**options)
    inputs = [as_scipy(marginal) for marginal in function.prob_input.marginals]
    return Case(name, lambda x: np.ravel(function(x)), inputs, runs)


def falling(x):
    return 1 / np.arange(1, x.shape[1] + 1)


def low_pass_gain(x):
    resistance, capacitance, load, frequency = x.T
    return -20 * np.log10(
        np.hypot(1 + resistance / load, 2 * np.pi * frequency * resistance * capacitance)
    )


def arrhenius(x):
    factor, energy, temperature = x.T
    return factor * np.exp(-energy / (8.314 * temperature))


def main_cases():
    decades = [stats.loguniform(*ends) for ends in ((1e2, 1e4), (1e-9, 1e-6), (1e3, 1e6))]
    reaction = [stats.lognorm(0.3, scale=1e9), stats.norm(6e4, 2e3), stats.uniform(300, 60)]
    return [
        published("Ishigami", 60),
        published("Borehole", 100),
        published("WingWeight", 100),
        published("OTLCircuit", 100),
        published("Piston", 100),
        published("Sulfur", 100),
        published("Friedman6D", 100),
        published("RobotArm", 150),
        published("SobolG", 150, input_dimension=6),
        published("Franke1", 60),
        published("DampedOscillator", 150),
        published("FourBranch", 100),
        published("Welch20D", 100),
        Case("cusp", lambda x: np.exp(-np.abs(x - 0.4) @ (3 * falling(x))), [UNIT] * 4, 100),
        Case(
            "hinge", lambda x: np.maximum(x @ falling(x) - 0.2, 0) + x[:, 1] / 4, [CENTRED] * 5, 80
        ),
        Case("front", lambda x: np.tanh(3 * x @ falling(x)), [CENTRED] * 6, 100),
        Case("wave", lambda x: np.cos(1 + 4 * x @ falling(x) ** 0.5), [UNIT] * 8, 120),
        Case("corner peak", lambda x: (1 + x @ (2 * falling(x))) ** -6.0, [UNIT] * 5, 100),
        Case(
            "narrow peak", lambda x: 1 / (1 + 40 * ((x - 0.35) ** 2).sum(axis=1)), [UNIT] * 3, 100
        ),
        Case("jump", lambda x: (x[:, 0] + x[:, 1] ** 2 > 0.3) + x[:, 1], [CENTRED] * 2, 80),
        Case("low-pass", low_pass_gain, [*decades, stats.uniform(500, 1500)], 80),
        Case("Arrhenius", arrhenius, reaction, 50),
        Case("softplus, 30 inputs", lambda x: np.logaddexp(0, x @ falling(x)), [NORMAL] * 30, 150),
        Case("diffusion", cfp.models.diffusion, [CENTRED] * 25, 394),
    ]


def second_cases():
    """More functions, as a check that the method is not fitted to the main ones."""
    return [
        published("Franke2", 60),
        published("McLainS3", 50),
        published("LimNonPoly", 40),
        published("DetteCurved", 60),
        published("Dette8D", 120),
        published("Alemazkoor20D", 100),
        published("Moon3D", 30),
        published("BratleyD", 100, input_dimension=8),
        published("CantileverBeam2D", 30),
        published("RSCircularPipeCrack", 30),
        published("GaytonHat", 30),
        published("Cheng2D", 50),
        published("UndampedOscillator", 60),
        published("GenzProductPeak", 100, input_dimension=5),
        published("GenzDiscontinuous", 100, input_dimension=3),
        published("Piston20D", 100),
        published("MorrisM", 150, input_dimension=20),
        published("SobolLevitan", 100, input_dimension=12),
    ]
