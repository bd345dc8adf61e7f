"""Passes of regrafting, as proposals that are accepted on the ratio of the site's weights.

A pass is reversible under the neutral posterior: its stretches are disjoint and pinned, so their
reversible steps commute. So are several passes whose cuts are drawn alike and independently.
"""

import math

import numpy as np

from popgen_mcmc.arg.graph.events import Graph
from popgen_mcmc.arg.moves.sgpr.aim import Aim
from popgen_mcmc.arg.moves.sgpr.move import Cut, draw_cuts, regraft_at
from popgen_mcmc.selection.weighted import WeightedGraph

# These affect speed alone, which `benchmarks.selection` shows.
USUAL_PASSES = 2  # in a sweep, at the cuts of a neutral one
RECENT_PASSES = 2  # within the allele's lifetime
CARRIER_PASSES = 8  # along the carriers' own lineages
# Of a stretch, in the recombinations that a typical thread expects.
LENGTH = 8.0
CARRIER_LENGTH = 20.0  # A carrier's thread is short, and recombines far less.
_JUST_ABOVE = 1 + 1e-9


def regraft(graph: WeightedGraph) -> None:
    rng = graph.rng
    _propose(graph, "regraft", draw_cuts(graph.state, graph.segment, USUAL_PASSES, rng), LENGTH)
    recent = graph.prior.lifetime(graph.step) * rng.uniform(-0.1, 1.3, RECENT_PASSES).clip(0)
    _propose(graph, "regraft", list(map(Cut, recent)), LENGTH)
    for _ in range(CARRIER_PASSES):
        _propose(graph, "regraft_carrier", [_cut_of_carriers(graph)], CARRIER_LENGTH)


def _cut_of_carriers(graph: WeightedGraph) -> Cut:
    """Where they have a random number of ancestors. The graph under the cut tells where that is,
    so the same cut is as likely after the pass."""
    times = graph.tree.carrier_times()
    ancestors = round(graph.rng.uniform(1, math.sqrt(len(times))) ** 2)
    aim = Aim(graph.position, np.flatnonzero(graph.carriers))
    return Cut(times[ancestors - 1] * _JUST_ABOVE, aim=aim)


def _propose(graph: WeightedGraph, name: str, cuts: list[Cut], length: float) -> None:
    """Make the passes, and undo them if the weights refuse their tree at the site."""
    segment = graph.segment
    before = Graph(*(part.copy() for part in segment.graph))
    for cut in cuts:
        regraft_at(graph.state, segment, cut, length, graph.rng)
    tree = graph.read()[1]
    if not (tree.equals(graph.tree) or graph.accept(name, tree, graph.step)):
        segment.graph = before
