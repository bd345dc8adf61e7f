"""Draw each pulse's share, given how many of the lineages that met it took it."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import betaln, expit

from popgen_mcmc.arg.graph.events import Graph, branches_of, recombine
from popgen_mcmc.arg.graph.tree import Records, Tree, copy_tree, signed, top
from popgen_mcmc.arg.moves.base import Counts, Move
from popgen_mcmc.arg.prior.hyperpriors import SHARE_BETA
from popgen_mcmc.arg.prior.routes import beyond, deme_at
from popgen_mcmc.arg.state import State
from popgen_mcmc.jit import inline, kernel

TOOK, STAYED = range(2)


@kernel
def count_choices(graph: Graph, junctions: Records, tree: Tree) -> NDArray[np.int64]:
    """[junction, TOOK or STAYED], over the first tree's branches and the events' lineages."""
    counts = np.zeros((len(junctions), 2), np.int64)
    copy_tree(graph.first, tree)
    for node in tree[: top(tree)]:
        _add(counts, junctions, node.deme, node.pulses, (node.time, tree[node.parent].time))
    for event in graph.events:
        moved, target = branches_of(tree, event)
        deme = deme_at(junctions, tree[moved].deme, tree[moved].pulses, event.break_time)
        _add(counts, junctions, deme, event.pulses, (event.break_time, event.join_time))
        recombine(tree, moved, target, event)
    return counts


@inline
def _add(
    counts: NDArray[np.int64], junctions: Records, deme: int, pulses: int, span: tuple[float, float]
) -> None:
    here = signed(deme)
    for index, junction in enumerate(junctions):
        if junction.origin == here and span[0] < junction.time <= span[1]:
            counts[index, TOOK if pulses & junction.pulse else STAYED] += 1
        here = beyond(junction, here, pulses)


def _redraw(state: State, rng: Generator) -> Counts:
    """Half of the prior lies on a share of 0, to which only a pulse that none took can go."""
    if not (state.model.infer_demography and state.shape.pulses):
        return {}
    junctions = state.routes(state.segments[0]).junctions
    counts = sum(count_choices(own.graph, junctions, own.workspace.tree) for own in state.segments)
    for pulse in range(len(state.shape.pulses)):
        took, stayed = np.asarray(counts)[junctions["pulse"] == 1 << pulse][0]
        first, second = SHARE_BETA[0] + took, SHARE_BETA[1] + stayed
        is_none = not took and rng.random() > expit(betaln(first, second) - betaln(*SHARE_BETA))
        state.parameters.shares[pulse] = 0.0 if is_none else rng.beta(first, second)
    return {}


MOVE = Move("pulse_shares", _redraw)
