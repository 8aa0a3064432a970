"""Water flow through a borehole between two aquifers (Harper and Gupta, 1983)."""

import numpy as np


def flow(points):
    """In m³ a year, for all points at once."""
    radius, influence, upper_t, upper_head, lower_t, lower_head, length, conductivity = points.T
    log_ratio = np.log(influence / radius)
    resistance = (
        1 + 2 * length * upper_t / (log_ratio * radius**2 * conductivity) + upper_t / lower_t
    )
    return {"flow": 2 * np.pi * upper_t * (upper_head - lower_head) / (log_ratio * resistance)}
