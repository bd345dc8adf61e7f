"""What is watched for convergence: the graph's densities, its size and its local heights."""

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.data import Data
from popgen_mcmc.arg.graph.events import Graph, apply_up_to, branches_of, locus_of, recombine
from popgen_mcmc.arg.graph.tree import (
    Tree,
    copy_tree,
    root,
    signed,
    total_length,
)
from popgen_mcmc.arg.graph.workspace import Workspace
from popgen_mcmc.arg.likelihood.felsenstein import site_log_likelihood
from popgen_mcmc.arg.prior.density import log_prior
from popgen_mcmc.arg.prior.epochs import mean_pair_time
from popgen_mcmc.arg.prior.pooled import pooled_sizes
from popgen_mcmc.arg.prior.routes import Routes
from popgen_mcmc.arg.state import SegmentState, State
from popgen_mcmc.jit import kernel


def observe(state: State) -> dict[str, float]:
    segments, rate = state.segments, state.parameters.recombination
    measured = [_measure_segment(segment, state.routes(segment), rate) for segment in segments]
    log_likelihood, prior, changes, area = map(float, np.sum(measured, axis=0))
    bases = sum(segment.genotypes.right - segment.genotypes.left for segment in segments)
    genetic = sum(float(segment.data.knots["genetic"][-1]) for segment in segments)
    return {
        "log_likelihood": log_likelihood,
        "log_prior": prior,
        "recombinations": changes,
        "branch_length": area / bases,
        "ne": _pairwise_size(state),
        "recombination_rate": rate * genetic / bases,
        **{name: state.parameters.nuisance[name] for name in state.model.inferred_nuisance},
        **_demography(state),
    }


def _pairwise_size(state: State) -> float:
    """Half the mean coalescence time of a pair."""
    if not state.model.demography:
        return mean_pair_time(state.history()) / 2
    return float(pooled_sizes(state.demography(), state.segments[0].homes, np.zeros(1))[0])


def _demography(state: State) -> dict[str, float]:
    if not state.model.infer_demography:
        return {}
    return dict(zip(state.shape.parameters, state.demography().values.tolist(), strict=True))


def heights(segment: SegmentState, positions: NDArray[np.float64]) -> NDArray[np.float64]:
    order, found = np.argsort(positions), np.empty(len(positions))
    ordered = np.asarray(positions, float)[order]
    found[order] = _heights(segment.graph, ordered, segment.workspace.tree)
    return found


def _measure_segment(segment: SegmentState, routes: Routes, rate: float) -> tuple[float, ...]:
    graph, data, workspace = segment.graph, segment.data, segment.workspace
    listed, *others = measure(graph, data, workspace)
    listed += segment.log_read_likelihood()
    end = data.knots["genetic"][-1]
    prior = log_prior(graph, routes, routes.oldest_split, rate, end, workspace.tree)
    return listed + segment.unlisted.log_likelihood(graph, data, workspace), prior, *others


@kernel
def measure(graph: Graph, data: Data, workspace: Workspace) -> tuple[float, int, float]:
    """Log likelihood, changes of tree, and branch length times bases."""
    tree, events, sites = workspace.tree, graph.events, data.sites
    copy_tree(graph.first, tree)
    left, site, changes, area, log_likelihood = locus_of(data.knots[0]), 0, 0, 0.0, 0.0
    for index in range(len(events) + 1):
        right = locus_of(events[index]) if index < len(events) else locus_of(data.knots[-1])
        while site < len(sites) and sites[site].x < right.x:
            log_likelihood += site_log_likelihood(tree, data, site, workspace.inside)
            site += 1
        length = total_length(tree)
        area += length * (right.x - left.x)
        log_likelihood, left = log_likelihood - length * (right.mutational - left.mutational), right
        if index < len(events):
            moved, target = branches_of(tree, events[index])
            changes += moved != target
            recombine(tree, moved, target, events[index])
    return log_likelihood, changes, area


@kernel
def _heights(graph: Graph, positions: NDArray[np.float64], tree: Tree) -> NDArray[np.float64]:
    """The root's time at each of some increasing positions."""
    copy_tree(graph.first, tree)
    found = np.empty(len(positions))
    read = signed(0)
    for index in range(len(positions)):
        read = apply_up_to(tree, graph.events, read, positions[index])
        found[index] = tree[root(tree)].time
    return found
