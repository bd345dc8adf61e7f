"""Stretch a slab of time in a whole graph. The order of all times is kept.

The warps of `arg/moves/times/warps.py` are given by a random step, and decide for themselves. These
take one given time to another, as a change of s asks, and leave the decision to the chain.
"""

from typing import NamedTuple

import numpy as np

from popgen_mcmc.selection.diffusion import Floats


class Warp(NamedTuple):
    """Take the time `old` to `new`, and those between `low` and `high` along with it, linearly.
    Swapping the two gives the inverse."""

    low: float
    old: float
    new: float
    high: float

    def apply(self, times: Floats) -> tuple[Floats, float]:
        """The new times, and the log Jacobian."""
        low, old, new, high = self
        lower, upper = (low < times) & (times < old), (old <= times) & (times < high)
        slopes = (new - low) / (old - low), (high - new) / (high - old)
        warped = np.where(lower, low + (times - low) * slopes[0], times)
        warped = np.where(upper, high - (high - times) * slopes[1], warped)
        counts = np.count_nonzero(lower), np.count_nonzero(upper)
        return warped, float(np.dot(counts, np.log(slopes)))
