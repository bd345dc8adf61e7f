"""A graph as a list of times, so that they can be moved without walking along its trees.

Each time is a *point*. Points are numbered as nodes in `mutation_mapping.py`, with the join of each
loop in its unused number. Then come the events' breaks. Given the mutations on each edge, and while
no point passes one that it is linked to, the log density is

    sum over points of  joins log(1 / 2N(t)) - exposure H(t) - (r genetic + mutational) t
    + sum over mutations of  log(length of its edge)

A point's exposure depends on the order of all times, and its other factors are fixed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.events import Graph, branches_of
from popgen_mcmc.arg.graph.tree import Records, Tree, copy_tree, leaf_below, regraft, sibling
from popgen_mcmc.arg.prior.hazards import times_of
from popgen_mcmc.arg.state import SegmentState
from popgen_mcmc.jit import inline, kernel

# A node is in the tree to the left of the events from `born` up to `dies`, in the place `slot`.
# Its links to points below it run from `below` to `above`, and those to points above on to `end`.
POINT = np.dtype(
    [(name, "f8") for name in ("genetic", "mutational")]
    + [(name, "u4") for name in ("born", "dies", "slot", "below", "above", "end")],
    align=True,
)
LINK = np.dtype([("point", "u4"), ("mutations", "u4")], align=True)
TERM = np.dtype(
    [(name, "f8") for name in ("time", "joins", "exposure", "genetic", "mutational")], align=True
)
LOWER, UPPER, MUTATIONS = range(3)  # columns of a list of pairs


class Layout(NamedTuple):
    haplotypes: int
    times: NDArray[np.float64]
    points: Records
    links: Records


def layout_of(segment: SegmentState) -> Layout:
    """It renames some of the events' branches, by leaves that stay right whatever the times."""
    points, links = _survey(segment.graph, segment.mapping.edges, segment.workspace.tree)
    return Layout(len(segment.ages), times_of(segment.graph), points, links)


def mutated_ends(segment: SegmentState) -> NDArray[np.int64]:
    """The lower and the upper point of each mutation's edge."""
    edges = segment.mapping.edges[segment.mapping.edges["mutations"] > 0]
    return np.repeat(np.stack([edges["child"], edges["parent"]], 1), edges["mutations"], 0)


@inline
def num_events(layout: Layout) -> int:
    return len(layout.times) // 2 - layout.haplotypes


@kernel
def _survey(graph: Graph, edges: Records, tree: Tree) -> tuple[Records, Records]:
    first, events = graph
    points, names = np.zeros(len(first) + 2 * len(events), POINT), np.arange(len(first))
    pairs, count = np.zeros((len(edges) + 3 * len(events), 3), np.int64), len(edges)
    for index in range(len(edges)):
        edge = edges[index]
        pairs[index, LOWER], pairs[index, UPPER] = edge.child, edge.parent
        pairs[index, MUTATIONS] = edge.mutations
        for node, sign in ((edge.parent, 1), (edge.child, -1)):
            points[node].genetic += sign * edge.genetic
            points[node].mutational += sign * edge.mutational
    for node in range(len(first) // 2, len(first)):
        points[node].dies, points[node].slot = len(events), node
    copy_tree(first, tree)
    for index in range(len(events)):
        event, join = events[index], len(first) + index
        moved, target = branches_of(tree, event)
        parent, broke = tree[moved].parent, join + len(events)
        last = join if moved == target else broke
        for lower, upper in ((names[moved], broke), (broke, join), (last, names[parent])):
            pairs[count, LOWER], pairs[count, UPPER], count = lower, upper, count + 1
        if target == parent:
            target = sibling(tree, moved)
            event.target_leaf = leaf_below(tree, target)
        if moved != target:
            points[join].born, points[join].dies, points[join].slot = index + 1, len(events), parent
            points[names[parent]].dies, names[parent] = index + 1, join
            regraft(tree, moved, target, event.join_time, event.join_hazard)
    links = np.empty(2 * len(pairs), LINK)
    _link(pairs, points, links)
    return points, links


@inline
def _link(pairs: NDArray[np.int64], points: Records, links: Records) -> None:
    """A counting sort, which fills each point's two ranges from their ends."""
    for pair in range(len(pairs)):
        points[pairs[pair, UPPER]].below += 1
        points[pairs[pair, LOWER]].above += 1
    count = 0
    for point in points:
        point.below += count
        point.above += point.below
        point.end = count = point.above
    for pair in range(len(pairs)):
        lower, upper = pairs[pair, LOWER], pairs[pair, UPPER]
        points[upper].below -= 1
        points[lower].above -= 1
        down, up = links[points[upper].below], links[points[lower].above]
        down.point, up.point = lower, upper
        down.mutations = up.mutations = pairs[pair, MUTATIONS]


@kernel
def terms_of(layout: Layout) -> Records:
    """Each point's factors in the log density.

    Summing by parts turns the integral of k dH into a term for each time at which k changes. The
    lineages at a time are one more than the nodes above it, less the leaves above it.
    """
    leaves, times, points, _ = layout
    events, terms, nodes = num_events(layout), np.zeros(len(times), TERM), np.empty(leaves - 1)
    ages, joins, breaks = times[:leaves], times[2 * leaves :][:events], times[len(times) - events :]
    ancient = ages[: leaves * (_count_above(ages, 0.0) > 0)]
    for node in range(len(nodes)):
        nodes[node] = times[leaves + node]
    for point in range(2 * leaves + events):
        time, event, own, term = times[point], point - 2 * leaves, points[point], terms[point]
        if event == -1:  # the node at infinite time
            continue
        term.time, term.genetic, term.mutational = time, own.genetic, own.mutational
        if point >= leaves:
            term.joins = 1
            term.exposure = 1 + _count_above(nodes, time) - _count_above(ancient, time)
            term.exposure += _count_afloat(breaks[own.born : own.dies], joins[own.born :], time)
        elif time > 0:
            # In the first tree a new sample pairs with those before it, and with half its peers.
            peers = 0
            for age in ages:
                peers += age == time
            before = _count_above(nodes, time) - _count_above(ages, time) + 1 - peers
            term.exposure = -(before + (peers - 1) / 2 + _count_afloat(breaks, joins, time))
        if event >= 0:
            term = terms[point + events]
            term.time = breaks[event]
            term.exposure = _count_above(ancient, term.time) - _count_above(nodes, term.time) - 1
            if own.slot:
                nodes[own.slot - leaves] = time
    return terms


@inline
def _count_above(times: NDArray[np.float64], time: float) -> int:
    count = 0
    for index in range(len(times)):
        count += times[index] > time
    return count


@inline
def _count_afloat(breaks: NDArray[np.float64], joins: NDArray[np.float64], time: float) -> int:
    count = 0
    for index in range(len(breaks)):
        count += (breaks[index] < time) & (time < joins[index])
    return count
