"""What is watched for convergence: the graph's densities, its size and its local heights."""

import math

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.coalescent import epoch_at, exposure, pair_exposure
from popgen_mcmc.arg.graph import Graph, apply, branches_of, locus_of
from popgen_mcmc.arg.likelihood import Data, site_log_likelihood
from popgen_mcmc.arg.tree import Records, Tree, copy_tree, num_joints, regraft, root, total_length
from popgen_mcmc.arg.window import Scratch
from popgen_mcmc.jit import kernel


@kernel
def measure(
    graph: Graph, data: Data, epochs: Records, recombination: float, scratch: Scratch
) -> tuple[float, float, int, float]:
    """Log likelihood, log prior, changes of tree, and branch length times bases.

    The prior is a density by times and genetic positions.
    """
    tree, events, sites = scratch.trees[0], graph.events, data.sites
    copy_tree(graph.first, tree)
    log_likelihood, log_prior = 0.0, -pair_exposure(tree, epochs)
    for rank in range(num_joints(tree)):
        log_prior += math.log(epochs[epoch_at(epochs, tree[tree[rank].ranked].time)].rate)
    left, site, changes, area = locus_of(data.knots[0]), 0, 0, 0.0
    for index in range(len(events) + 1):
        right = locus_of(events[index]) if index < len(events) else locus_of(data.knots[-1])
        while site < len(sites) and sites[site].x < right[0]:
            log_likelihood += site_log_likelihood(tree, data, site, scratch.inside)
            site += 1
        length = total_length(tree)
        area += length * (right[0] - left[0])
        log_prior -= length * (right[1] - left[1]) * recombination
        log_likelihood, left = log_likelihood - length * (right[2] - left[2]), right
        if index < len(events):
            event = events[index]
            log_prior += math.log(recombination * epochs[epoch_at(epochs, event.join_time)].rate)
            log_prior -= exposure(tree, epochs, event.break_time, event.join_time)
            moved, target = branches_of(tree, event)
            changes += moved != target
            regraft(tree, moved, target, event.join_time, event.join_hazard)
    return log_likelihood, log_prior, changes, area


@kernel
def heights(graph: Graph, positions: NDArray[np.float64], tree: Tree) -> NDArray[np.float64]:
    """The root's time at each of some increasing positions."""
    copy_tree(graph.first, tree)
    found, read = np.empty(len(positions)), 0
    for index in range(len(positions)):
        while read < len(graph.events) and graph.events[read].x <= positions[index]:
            apply(tree, graph.events[read])
            read += 1
        found[index] = tree[root(tree)].time
    return found


@kernel
def tree_lengths(graph: Graph, tree: Tree) -> NDArray[np.float64]:
    copy_tree(graph.first, tree)
    lengths = np.empty(len(graph.events) + 1)
    for index in range(len(lengths)):
        lengths[index] = total_length(tree)
        if index < len(graph.events):
            apply(tree, graph.events[index])
    return lengths
