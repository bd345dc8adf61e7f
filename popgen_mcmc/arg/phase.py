"""Moves of a diploid's unknown phase."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.encoding import Blocks
from popgen_mcmc.arg.graph import Graph, apply, branches_of
from popgen_mcmc.arg.likelihood import Data, site_log_likelihood, swap_phase
from popgen_mcmc.arg.tree import Tree, copy_tree, regraft, sibling
from popgen_mcmc.arg.window import Scratch
from popgen_mcmc.inputs import intervals
from popgen_mcmc.jit import kernel


def switch_at_cherries(
    graph: Graph,
    data: Data,
    unseen: NDArray[np.int64],
    diploids: list[Blocks],
    tree: Tree,
    rng: Generator,
) -> None:
    """Where a diploid's haplotypes are siblings, toss a coin for which goes on as which.

    Neither prior nor likelihood can tell. But it turns a switch error, which takes two threads to
    mend, into a detour of one thread.
    """
    events, cherries = graph.events, _list_cherries(graph, data.mates, tree)
    chosen = cherries[rng.random(len(cherries)) < 0.5]
    for each in diploids:
        first, second = each.haplotype, each.haplotype + 1
        points = chosen[chosen[:, 1] == first, 0]
        points = points[~intervals.contains(each.tied, np.ceil(events["x"][points]))]
        if not len(points):
            continue
        for leaves in (events["moved_leaf"], events["target_leaf"]):
            own = np.flatnonzero((leaves == first) | (leaves == second))
            own = own[intervals.contains(points, own)]
            leaves[own] = first + second - leaves[own]
        sites = each.sites[intervals.contains(events["x"][points], data.sites["x"][each.sites])]
        data.calls[sites, first : second + 1] = data.calls[sites, first : second + 1][:, ::-1]
        rows = each.unseen[intervals.contains(events["x"][points], unseen[each.unseen, 1])]
        unseen[rows, 0] = first + second - unseen[rows, 0]


@kernel
def _list_cherries(graph: Graph, mates: NDArray[np.int64], tree: Tree) -> NDArray[np.int64]:
    """Rows: an event that breaks or joins one of two sibling mates, and the first of the two."""
    copy_tree(graph.first, tree)
    found, count = np.empty((2 * len(graph.events), 2), np.int64), 0
    for index in range(len(graph.events)):
        event = graph.events[index]
        moved, target = branches_of(tree, event)
        for leaf in (moved, target):
            if leaf < len(mates) and sibling(tree, leaf) == mates[leaf]:
                joint = tree[tree[leaf].parent]
                if joint.time < tree[joint.parent].time:  # A grid's polytomy has no siblings.
                    found[count, 0], found[count, 1] = index, min(leaf, mates[leaf])
                    count += 1
        regraft(tree, moved, target, event.join_time, event.join_hazard)
    return found[:count]


@kernel
def redraw_phase(
    graph: Graph,
    data: Data,
    haplotype: int,
    sites: NDArray[np.int64],
    blocks: NDArray[np.int64],
    scratch: Scratch,
    rng: Generator,
) -> int:
    """Draw the orientation of each of a diploid's blocks. Returns how many were swapped."""
    tree, log_odds, read = scratch.trees[0], np.zeros(blocks.max() + 1), 0
    copy_tree(graph.first, tree)
    for index, site in enumerate(sites):
        while read < len(graph.events) and graph.events[read].x <= data.sites[site].x:
            apply(tree, graph.events[read])
            read += 1
        for sign in (-1, 1):
            log_odds[blocks[index]] += sign * site_log_likelihood(tree, data, site, scratch.inside)
            swap_phase(data, site, haplotype)
    swaps = 0
    for block in range(len(log_odds)):
        log_odds[block] = rng.random() * (1 + math.exp(-log_odds[block])) < 1
        swaps += int(log_odds[block])
    for index, site in enumerate(sites):
        if log_odds[blocks[index]]:
            swap_phase(data, site, haplotype)
    return swaps
