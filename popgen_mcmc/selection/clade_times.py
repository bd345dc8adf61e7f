"""Stretch a slab of time in the carriers' part of the graph, and leave the rest as it is.

Lineages join beneath the carriers' nodes in the trees beside the site, so one node alone cannot
move far. A warp of the whole graph cannot either, for it has ten times the points to please.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.moves.times.layout import Layout
from popgen_mcmc.jit import kernel
from popgen_mcmc.selection.diffusion import Floats


class Stretch(NamedTuple):
    """Multiply the span from `low` to `high` by `factor`, and shift the times above with it."""

    low: float
    high: float
    factor: float


@kernel
def points_under(layout: Layout, point: int) -> NDArray[np.bool_]:
    """The point, and all that links lead down to from it. No change of times changes them."""
    is_under = np.zeros(len(layout.times), np.bool_)
    waiting = np.empty(len(layout.times), np.int64)
    waiting[0] = point
    is_under[point] = True
    count = 1
    while count:
        count -= 1
        own = layout.points[waiting[count]]
        for link in layout.links[own.below : own.above]:
            if not is_under[link.point]:
                is_under[link.point] = True
                waiting[count] = link.point
                count += 1
    return is_under


@kernel
def stretched(
    layout: Layout, is_moved: NDArray[np.bool_], stretch: Stretch
) -> tuple[Floats, float]:
    """The new times and the log Jacobian, which is minus infinity if a point passes its link."""
    low, high, factor = stretch
    times = layout.times.copy()
    count = 0
    for point in range(len(times)):
        if is_moved[point] and times[point] > low:
            count += times[point] <= high
            times[point] += (factor - 1) * (min(times[point], high) - low)
    for point in range(len(times)):
        own = layout.points[point]
        for link in layout.links[own.above : own.end if is_moved[point] else own.above]:
            if times[link.point] <= times[point]:
                return times, -np.inf
    return times, count * math.log(factor)
