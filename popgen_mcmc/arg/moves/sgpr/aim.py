"""Aim a pass at the ancestors that some haplotypes have at one site."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.events import Graph
from popgen_mcmc.arg.graph.tree import Tree, climb, top
from popgen_mcmc.arg.moves.sgpr.tracks import LABEL, LINEAGE, deal_lineages
from popgen_mcmc.arg.state import SegmentState
from popgen_mcmc.jit import kernel


class Aim(NamedTuple):
    position: float
    leaves: NDArray[np.int64]


def draw_offset(segment: SegmentState, cut: float, aim: Aim, rng: Generator) -> float:
    """A plan's, for one of the tracks that the ancestors are on at the ``cut``.

    Those depend on the graph under the cut alone, so the choice is as likely after the pass.
    """
    left = float(segment.data.knots["x"][0])
    offsets = np.unique(_offsets(segment.graph, left, cut, aim, segment.workspace.tree))
    offsets = offsets[offsets < 1]
    return float(offsets[rng.integers(len(offsets))]) if len(offsets) else rng.random()


@kernel
def _offsets(graph: Graph, left: float, cut: float, aim: Aim, tree: Tree) -> NDArray[np.float64]:
    """By leaf: the middle of its track's share of all tracks, or 1 if its lineage is the stem."""
    first, events = graph
    lineages = np.empty(len(first) + len(events), LINEAGE)
    room = np.empty((2, len(first)), np.int64)
    tracks = deal_lineages(graph, left, cut, tree, room, lineages)[1]
    passed = 0
    while passed < len(events) and events[passed].x <= aim.position:
        passed += 1
    deal_lineages(Graph(first, events[:passed]), left, cut, tree, room, lineages)
    offsets = np.empty(len(aim.leaves))
    for index, leaf in enumerate(aim.leaves):
        track = room[LABEL, climb(tree, leaf, cut)]
        offsets[index] = 1.0 if track == top(tree) else (track + 0.5) / tracks
    return offsets
