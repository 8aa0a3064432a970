"""One degree of a study, as workers see it."""

from dataclasses import dataclass

import numpy as np

from ..checks import Floats
from ..polynomials.space import Space
from ..surrogates.surrogate import most_sparse_terms

# The purposes of random streams. Stored results depend on these numbers.
_STREAMS = {"candidates": 0, "draw": 1, "replace": 2, "validation": 3}


@dataclass(frozen=True)
class Problem:
    seed: int
    degree: int
    space: Space
    size: int
    candidates: int | Floats
    existing: Floats
    sparse: bool

    @property
    def n_candidates(self) -> int:
        return self.candidates if isinstance(self.candidates, int) else len(self.candidates)

    def most_terms(self, outputs: int) -> int:
        return most_sparse_terms(self.size, outputs) if self.sparse else len(self.space)

    def stream(self, trial: int, purpose: str, attempt: int = 0) -> np.random.Generator:
        degree = 0 if purpose == "validation" else self.degree
        key = (degree, trial, _STREAMS[purpose], attempt)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
