"""Sparse Bayesian regression over a dictionary that grows around the terms that matter.

Each sweep fits all the dictionary's terms at once under Gaussian priors, works out what the runs
say of each term given the others, re-learns the priors from that, and swaps the least promising
terms for neighbours of the most important ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, cholesky, qr, solve_triangular

from ..checks import Floats
from ..inputs.marginals import Marginal
from ..polynomials.basis import Basis
from ..polynomials.indices import Term, to_array
from .greedy import evident_terms
from .prior import Prior

_SWEEPS = 22
_TOP_DEGREE = 40
_LEAST_NOISE = 1e-30
_FLAT = 100.0  # the constant term's variance, for values scaled to variance 1


@dataclass(frozen=True)
class Regression:
    """The posterior for Gaussian priors. It is linear in the values, so it serves any output."""

    terms: list[Term]
    variances: Floats
    whitener: Floats  # L⁻¹, where L Lᵀ is the covariance of the runs
    whitened: Floats  # L⁻¹ times the basis, (M, terms)

    def coefficients(self, values: Floats) -> Floats:
        return self.variances[:, None] * (self.whitened.T @ (self.whitener @ values))

    def left_out(self, values: Floats) -> Floats:
        """Each run's error when predicted from the others, under the same priors."""
        precision = np.einsum("km,km->m", self.whitener, self.whitener)
        return self.whitener.T @ (self.whitener @ values) / precision[:, None]


def regress(marginals: tuple[Marginal, ...], z: Floats, values: Floats) -> Regression:
    """For one output with mean 0 and variance 1, at standardised points `z`."""
    runs, dimension = z.shape
    limits = [min(_TOP_DEGREE, len(np.unique(column)) - 1) for column in z.T]
    limits = [min(k, (m.n_values or k + 1) - 1) for k, m in zip(limits, marginals, strict=True)]
    capacity = max(1000, 3 * dimension, min(6 * runs, 6000 + runs))
    prior = Prior(dimension)
    terms, coefficients, noise = evident_terms(marginals, z, values, limits)
    if noise < 1e-22:  # the output is a short polynomial, and this is it
        basis = Basis(marginals, to_array([(), *terms], dimension))(z)
        return _posterior([(), *terms], np.full(len(basis), _FLAT), 1e-26, basis)
    variances, noise = coefficients**2 + 1e-60, max(noise, 1e-4)
    leaders = [(), *terms]
    sweeps_left = _SWEEPS
    for sweep in range(2 * _SWEEPS + 1):
        if sweeps_left > 2:  # the last sweeps let a fixed dictionary settle
            fresh = _promising(leaders, terms, limits, prior, capacity - len(terms))
            terms = terms + fresh
            if fresh:
                variances = np.append(variances, prior.variances(prior.features(fresh)))
        basis = Basis(marginals, to_array([(), *terms], dimension))(z)
        fitted = _posterior([(), *terms], np.append(_FLAT, variances), noise, basis)
        if sweeps_left == 0 or not terms:
            break

        # What the runs say of each term if it alone had no prior.
        white, columns = fitted.whitener @ values, fitted.whitened[:, 1:]
        precision = np.einsum("mt,mt->t", columns, columns) + 1e-200
        estimates = columns.T @ white / precision
        noises = np.maximum(1 / precision - variances, 1e-14 / precision)
        learnt = prior.learn(prior.features(terms), estimates, noises)
        variances = np.maximum(learnt**0.7 * variances**0.3, 1e-60)  # damped, or it oscillates
        # MacKay's fixed point for the noise variance.
        pull = np.sum((fitted.whitener.T @ white) ** 2) / np.sum(fitted.whitener**2)
        noise = float(np.clip(noise * pull, _LEAST_NOISE, 1))

        # While the noise estimate is still falling fast, a sweep does not count against the limit.
        if sweep >= _SWEEPS or pull > 0.3 or noise < 1e-24:
            sweeps_left -= 1
        if sweeps_left > 2:
            order = np.argsort(-variances, kind="stable")[: 2 * capacity // 3]
            terms, variances = [terms[i] for i in order], variances[order]
            leaders = [(), *terms[: max(20, min(runs // 2, 6000 // dimension))]]
    return fitted


def _posterior(terms: list[Term], variances: Floats, noise: float, basis: Floats) -> Regression:
    scaled = basis * np.sqrt(variances)[:, None]
    runs = basis.shape[1]
    covariance = blas.dsyrk(1, scaled.T, lower=True)
    lengths = np.diag(covariance).copy()
    covariance[np.diag_indices(runs)] += noise
    try:
        factor = cholesky(covariance, lower=True, check_finite=False)
        accurate = (np.diag(factor) ** 2 > 1e-9 * lengths).all()
    except np.linalg.LinAlgError:
        accurate = False
    if accurate:
        whitened = solve_triangular(factor, basis.T, lower=True, check_finite=False)
    else:
        # QR never squares the matrix, so it keeps twice the digits, if the largest rows come first.
        stacked = np.vstack([scaled, np.diag(np.sqrt(noise + _LEAST_NOISE * lengths))])
        order = np.argsort(-np.abs(stacked).max(axis=1), kind="stable")
        stacked[order], upper = qr(stacked[order], mode="economic", check_finite=False)
        factor, whitened = upper.T, stacked[: len(terms)].T / np.sqrt(variances)
    whitener = solve_triangular(factor, np.eye(runs), lower=True, check_finite=False)
    return Regression(terms, variances, whitener, whitened)


def _promising(
    leaders: list[Term], present: list[Term], limits: list[int], prior: Prior, room: int
) -> list[Term]:
    """The leaders' most likely neighbours. Steps of 2 get past terms that symmetry removes."""
    found: dict[Term, None] = {}
    for leader in leaders:
        powers = dict(leader)
        for j, limit in enumerate(limits):
            before = tuple(pair for pair in leader if pair[0] < j)
            after = leader[len(before) + (j in powers) :]
            own = powers.get(j, 0)
            for power in (own + 1, own + 2, own - 1):
                if 0 <= power <= limit:
                    found[(*before, (j, power), *after) if power else before + after] = None
    known = {(), *present}
    fresh = [term for term in found if term not in known]
    if len(fresh) <= room:
        return fresh
    order = np.argsort(-prior.variances(prior.features(fresh)), kind="stable")
    return [fresh[i] for i in order[:room]]
