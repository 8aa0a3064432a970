"""Where the model fails, as far as the runs show."""

from functools import cached_property

import numpy as np

from ..checks import Floats, Mask
from ..inputs.joint import Inputs
from ..polynomials.space import Space
from ..sampling.replacement import risk_model
from ..surrogates.quasi_random import unit_points


class FailureMap:
    def __init__(self, inputs: Inputs, good: Floats, failed: Floats) -> None:
        self._inputs, self._good, self.failed = inputs, good, failed
        space = Space(inputs, np.zeros((1, len(inputs))))
        self._risk = risk_model(space, good, failed) if len(failed) and len(good) else None

    def is_safe(self, points: Floats) -> Mask:
        """At least the safest tenth of the points count as safe, so that a study can go on."""
        if self._risk is None or len(points) == 0:
            return np.ones(len(points), bool)
        risks = self._risk(points)
        return risks <= max(0.0, float(np.quantile(risks, 0.1)))

    @cached_property
    def share(self) -> float:
        """The probability of inputs that are nearer to a failed run than to a successful one."""
        from scipy.spatial import KDTree

        if self._risk is None:
            return float(len(self.failed) > 0)
        points = self._inputs.quantiles(unit_points(2048, len(self._inputs), 0))
        runs = np.vstack([self._good, self.failed])
        # Nearness in the risk itself, which has found out which inputs matter.
        places = [np.clip(self._risk(each), -3, 3)[:, None] for each in (runs, points)]
        tree = KDTree(np.hstack([self._inputs.to_scores(runs) / len(self._inputs), places[0]]))
        nearest = tree.query(
            np.hstack([self._inputs.to_scores(points) / len(self._inputs), places[1]])
        )[1]
        return float(np.mean(nearest >= len(self._good)))
