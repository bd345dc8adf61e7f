"""The grid of times, and the prior on it: a Wright-Fisher population with few generations.

Level 0 is the present. At level j > 0 any two lineages merge with chance w[j] = 1 / (an integer),
and the last level merges all. Several may merge at once, so branches may have no length. A graph
on the grid keeps levels in its `hazard` fields, with one more than the last for the top node.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.tree import Records, Tree, num_joints, signed
from popgen_mcmc.jit import inline

# Cells grow by a quarter each at first. Later they grow slowly, since a level at which lineages
# merge with chance w has room for only 1 / w of them. All in units of the coalescent.
GROWTH, LATE_WIDTH, LATE_GROWTH, REACH = 0.25, 0.12, 0.06, 9.0


class Grid(NamedTuple):
    """By level."""

    times: NDArray[np.float64]
    chances: NDArray[np.float64]
    edges: NDArray[np.float64]  # the time at which the level's cell starts


def make_grid(epochs: Records, haplotypes: int) -> Grid:
    """Cells in each of which a pair is as likely to coalesce as under ``epochs``."""
    hazards, chances = [0.0], [0.0]
    while hazards[-1] < REACH:
        width = min(
            GROWTH * (hazards[-1] + 0.5 / haplotypes), LATE_WIDTH + LATE_GROWTH * hazards[-1]
        )
        chances.append(1 / round(-1 / math.expm1(-width)))
        hazards.append(hazards[-1] - math.log1p(-chances[-1]))
    starts = np.array(hazards)
    middles = starts + np.append(np.diff(starts) / 2, 1.0)
    times, edges = (np.append(0.0, times_at(epochs, each)) for each in (middles, starts))
    return Grid(times, np.array([*chances, 1.0]), edges)


def times_at(epochs: Records, hazards: NDArray[np.float64]) -> NDArray[np.float64]:
    epoch = epochs[np.searchsorted(epochs["hazard"], hazards, side="right") - 1]
    times: NDArray[np.float64] = epoch["start"] + (hazards - epoch["hazard"]) / epoch["rate"]
    return times


@inline
def level_of(tree: Tree, node: int) -> int:
    return signed(tree[node].hazard)


@inline
def levels_of(tree: Tree, branch: int) -> range:
    """Where a branch can be joined: not at its top. Unsigned, which spares a check at each use."""
    low, high = max(tree[branch].hazard, 1.0), tree[tree[branch].parent].hazard
    return range(np.uint64(low), np.uint64(high))


@inline
def num_branches(tree: Tree) -> int:
    """Of a pruned tree, in which the first joint holds the leaf that was cut off."""
    return 2 * num_joints(tree) - 1


@inline
def branch_at(tree: Tree, index: int) -> int:
    """The branches of a pruned tree in some order. The stem is last."""
    joint = tree[tree[1 + (index >> 1)].ranked]
    return signed(joint.right if index & 1 else joint.left)
