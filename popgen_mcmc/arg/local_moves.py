"""Cheap exact moves that keep every local tree: breakpoints, break times and loops."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.coalescent import draw_break, draw_join, hazard_at
from popgen_mcmc.arg.graph import (
    Graph,
    branches_of,
    copy_event,
    locate,
    locus_of,
    place,
)
from popgen_mcmc.arg.likelihood import Data, site_log_likelihood
from popgen_mcmc.arg.tree import (
    Record,
    Records,
    Tree,
    copy_tree,
    leaf_below,
    num_joints,
    regraft,
    sibling,
    total_length,
)
from popgen_mcmc.arg.window import Scratch
from popgen_mcmc.jit import inline, kernel


@kernel
def slide_breakpoints(
    graph: Graph, data: Data, recombination: float, scratch: Scratch, rng: Generator
) -> int:
    """Propose each event anywhere between its neighbours. Returns how many moved."""
    events, knots, sites, tree = graph.events, data.knots, data.sites, scratch.trees[0]
    copy_tree(graph.first, tree)
    accepted, first, length = 0, 0, total_length(tree)
    for index in range(len(events)):
        event = events[index]
        left = locus_of(events[index - 1]) if index > 0 else locus_of(knots[0])
        right = locus_of(events[index + 1]) if index + 1 < len(events) else locus_of(knots[-1])
        x, genetic, mutational = locate(knots, left[1] + rng.random() * (right[1] - left[1]))
        while first > 0 and sites[first - 1].x >= min(x, event.x):
            first -= 1
        while first < len(sites) and sites[first].x < min(x, event.x):
            first += 1
        gain, longer = 0.0, 0.0  # of the tree to the left, over the tree to the right
        moved, target = branches_of(tree, event)
        if moved != target:
            gain = _log_likelihood(tree, data, first, max(x, event.x), scratch.inside)
            regraft(tree, moved, target, event.join_time, event.join_hazard)
            gain -= _log_likelihood(tree, data, first, max(x, event.x), scratch.inside)
            longer, length = length - total_length(tree), total_length(tree)
        exposed = recombination * (genetic - event.genetic) + mutational - event.mutational
        log_ratio = (gain if x > event.x else -gain) - longer * exposed
        if left[0] < x < right[0] and math.log(rng.random()) < log_ratio:
            place(event, (x, genetic, mutational))
            accepted += 1
    return accepted


@inline
def _log_likelihood(
    tree: Tree, data: Data, site: int, end: float, inside: NDArray[np.float64]
) -> float:
    summed = 0.0
    while site < len(data.sites) and data.sites[site].x < end:
        summed += site_log_likelihood(tree, data, site, inside)
        site += 1
    return summed


@kernel
def redraw_unseen(
    graph: Graph,
    out: Records,
    knots: Records,
    epochs: Records,
    recombination: float,
    tree: Tree,
    rng: Generator,
) -> int:
    """Draw, given the trees, what they do not show: where each branch broke, and all loops.

    Loops are the recombinations of the prior that happen to rejoin their own branch. Writes the
    events to ``out`` and returns their number.
    """
    copy_tree(graph.first, tree)
    written, genetic = 0, 0.0
    for index in range(len(graph.events) + 1):
        is_last = index == len(graph.events)
        end = knots[-1].genetic if is_last else graph.events[index].genetic
        length = total_length(tree)
        genetic -= math.log1p(-rng.random()) / (recombination * length)
        while genetic < end:
            if written + len(graph.events) - index >= len(out):
                raise MemoryError("the graph has outgrown its buffer")
            if _recombine_into_loop(tree, epochs, length, out[written], rng):
                place(out[written], locate(knots, genetic))
                written += 1
            genetic -= math.log1p(-rng.random()) / (recombination * length)
        genetic = end
        if not is_last:
            event = graph.events[index]
            moved, target = branches_of(tree, event)
            if moved != target:
                copy_event(event, out[written])
                _redraw_break(tree, epochs, moved, target, out[written], rng)
                written += 1
                regraft(tree, moved, target, event.join_time, event.join_hazard)
    return written


@inline
def _recombine_into_loop(
    tree: Tree, epochs: Records, length: float, event: Record, rng: Generator
) -> bool:
    """Break the tree at a uniform point, and say if the lineage rejoins its own branch."""
    left, branch, upper = rng.random() * length, 0, 0.0
    for slot in range(2 * num_joints(tree) - 1, -1, -1):
        joint = tree[tree[slot >> 1].ranked]
        branch, upper = joint.right if slot & 1 else joint.left, joint.time
        left -= upper - tree[branch].time
        if left < 0:
            break
    event.break_time = upper + min(left, 0.0)
    event.join_time, lineages = draw_join(tree, epochs, event.break_time, rng)
    if event.join_time >= upper or rng.random() * lineages >= 1:
        return False
    event.break_hazard = hazard_at(epochs, event.break_time)
    event.join_hazard = hazard_at(epochs, event.join_time)
    event.moved_leaf = event.target_leaf = leaf_below(tree, branch)
    return True


@inline
def _redraw_break(
    tree: Tree, epochs: Records, moved: int, target: int, event: Record, rng: Generator
) -> None:
    """If a joint only changes its time, either branch under it may be the one that broke."""
    joint, other = tree[moved].parent, sibling(tree, moved)
    high = min(tree[joint].time, event.join_time)
    time, weight = draw_break(tree, epochs, tree[moved].time, high, False, rng)
    if target == joint or target == other:  # noqa: SIM109 (their types differ when compiled)
        other_time, other_weight = draw_break(tree, epochs, tree[other].time, high, False, rng)
        if rng.random() * (weight + other_weight) < other_weight:
            time, moved, other = other_time, other, moved
        event.target_leaf = leaf_below(tree, other)
    event.moved_leaf = leaf_below(tree, moved)
    event.break_time, event.break_hazard = time, hazard_at(epochs, time)
