"""Slide a pulse, or the split of a population that gave one, past the other lineages' times.

Few lineages take such a junction. A rubber band would drag all the others along, which then pull it
back. Here only the joins that hold the split down make way, each within its own bounds. The order
of the times changes, so the whole prior is worked out anew.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.events import Graph, branches_of, recombine
from popgen_mcmc.arg.graph.tree import Record, Records, Tree, copy_tree, num_internal, root
from popgen_mcmc.arg.moves import break_times
from popgen_mcmc.arg.moves.base import Counts, Move, added
from popgen_mcmc.arg.moves.times.layout import Layout, layout_of, mutated_ends
from popgen_mcmc.arg.prior.density import log_prior
from popgen_mcmc.arg.prior.hazards import set_times
from popgen_mcmc.arg.prior.hyperpriors import MEAN_SPLIT
from popgen_mcmc.arg.prior.routes import Routes, deme_at, make_routes
from popgen_mcmc.arg.state import Latent, SegmentState, State
from popgen_mcmc.inputs.demography import NONE, Demography
from popgen_mcmc.jit import inline, kernel

# These affect speed alone, which `benchmarks.populations` shows.
SLIDES = 4  # of each time
STEP, STEP_RANGE = 0.015, 30  # Steps in log are log-uniform, from the first to their product.


class _Side(NamedTuple):
    """One segment's graph, as a slide sees it."""

    segment: SegmentState
    graph: Graph  # without the loops that are integrated out
    kept: NDArray[np.bool_]  # [point of the layout]: those of that graph
    layout: Layout
    mutated: NDArray[np.int64]
    holders: NDArray[np.int64]  # the points that make way


def _slide(state: State, rng: Generator) -> Counts:
    if not (state.model.infer_demography and state.model.has_pulses):
        return {}
    shape = state.shape
    sources = {shape.demes[pulse.source].split for pulse in shape.pulses} - {NONE}
    splits = sorted(sources | {pulse.split for pulse in shape.pulses})
    return added(_slide_one(state, split, rng) for split in splits)


def _slide_one(state: State, split: int, rng: Generator) -> Counts:
    """The stem's loops above all pulses would hold the oldest split, so they are integrated out."""
    state.condition_on(Latent.MUTATIONS, rng)
    model = state.demography()
    is_pulse = any(pulse.split == split for pulse in model.pulses)
    stem_top = math.inf if is_pulse else max(model.splits[pulse.split] for pulse in model.pulses)
    sides = [_side(state, segment, split, stem_top) for segment in state.segments]
    times = [side.layout.times for side in sides]
    density, counts = _log_density(state, model, sides, times, stem_top), []
    for _ in range(SLIDES):
        step = rng.standard_normal() * STEP * STEP_RANGE ** rng.random()
        old = model.splits[split]
        new = old * math.exp(step)
        trial_model = replace(
            model, splits=(*model.splits[:split], new, *model.splits[split + 1 :])
        )
        trial_times = [each.copy() for each in times]
        gain = step - (new - old) / (2 * MEAN_SPLIT * math.exp(state.centre))
        for side, own in zip(sides, trial_times, strict=True):
            gain += make_way(side.layout._replace(times=own), side.kept, side.holders, old, new)
        trial = -math.inf
        if gain > -math.inf and _keeps_order(state, model, trial_model):
            trial = _log_density(state, trial_model, sides, trial_times, stem_top)
        is_accepted = -rng.standard_exponential() < trial - density + gain
        if is_accepted:
            model, times, density = trial_model, trial_times, trial
        counts.append({"slide": (is_accepted, 1)})
    state.parameters.splits[:] = model.splits
    for side, own in zip(sides, times, strict=True):
        side.segment.graph = side.graph
        set_times(side.graph, own[side.kept], state.routes(side.segment))
    state.condition_on(Latent.HIDDEN_SITES, rng)  # The mutations went by the events' numbers.
    break_times.MOVE.apply(state, rng)
    return added(counts)


def _side(state: State, segment: SegmentState, split: int, stem_top: float) -> _Side:
    routes, tree = state.routes(segment), segment.workspace.tree
    layout = layout_of(segment, routes)
    first, events = segment.graph
    stays = ~stem_loops(segment.graph, stem_top, tree)
    kept = np.concatenate([np.ones(len(first), bool), stays, stays])
    leaving = routes.junctions[(routes.junctions["split"] == split)]
    holds = np.zeros(len(kept), bool)
    if len(leaving) == 1 and not leaving["pulse"][0]:
        mark_holders(segment.graph, routes.junctions, leaving[0], tree, holds)
    graph = Graph(first, events[stays])
    return _Side(segment, graph, kept, layout, mutated_ends(segment), np.flatnonzero(holds))


def _keeps_order(state: State, old: Demography, new: Demography) -> bool:
    """Of the junctions at each deme. Its samples, and its death, must also stay within it."""
    for number, deme in enumerate(new.demes):
        orders = [
            [j.split for j in m.junctions if number in (j.origin, j.goal)] for m in (old, new)
        ]
        latest, earliest = new.span(deme)
        ages = np.concatenate([own.ages[own.homes == number] for own in state.segments])
        times = np.concatenate([ages, np.take(new.splits, np.array(orders[1], int))])
        if orders[0] != orders[1] or np.any(times < latest) or np.any(ages >= earliest):
            return False
    return True


def _log_density(
    state: State,
    model: Demography,
    sides: list[_Side],
    times: list[NDArray[np.float64]],
    top: float,
) -> float:
    kinds = {side.segment.samples: side.segment for side in sides}
    routes = {key: make_routes(model, own.ages, own.homes) for key, own in kinds.items()}
    return sum(
        _log_side(side, own, routes[side.segment.samples], state, top)
        for side, own in zip(sides, times, strict=True)
    )


def _log_side(
    side: _Side, times: NDArray[np.float64], routes: Routes, state: State, stem_top: float
) -> float:
    graph = Graph(side.graph.first.copy(), side.graph.events.copy())
    set_times(graph, times[side.kept], routes)
    if not np.array_equal(graph.events["pulses"], side.graph.events["pulses"]):
        return -math.inf  # A lineage no longer floats past a pulse that it took.
    end, tree = side.segment.data.knots["genetic"][-1], side.segment.workspace.tree
    stem_top = min(stem_top, routes.oldest_split)
    prior = log_prior(graph, routes, stem_top, state.parameters.recombination, end, tree)
    exposed = side.layout.points["mutational"][side.holders] @ times[side.holders]
    return float(prior - exposed + np.log(np.diff(times[side.mutated])).sum())


@kernel
def stem_loops(graph: Graph, above: float, tree: Tree) -> NDArray[np.bool_]:
    found = np.zeros(len(graph.events), np.bool_)
    copy_tree(graph.first, tree)
    for index, event in enumerate(graph.events):
        moved, target = branches_of(tree, event)
        found[index] = moved == root(tree) and event.break_time > above
        recombine(tree, moved, target, event)
    return found


@kernel
def mark_holders(
    graph: Graph, junctions: Records, split: Record, tree: Tree, holds: NDArray[np.bool_]
) -> None:
    """Mark each join of a clade that came wholly through the split with one that did not."""
    is_pure = np.zeros(len(tree), np.bool_)
    under = np.nextafter(split.time, 0.0)
    copy_tree(graph.first, tree)
    _mark_pure(tree, junctions, split, is_pure)
    for rank in range(num_internal(tree)):
        node = tree[rank].ranked
        holds[node] = (
            is_pure[tree[node].left] != is_pure[tree[node].right] and tree[node].time > under
        )
    for index, event in enumerate(graph.events):
        moved, target = branches_of(tree, event)
        recombine(tree, moved, target, event)
        if moved != target and event.join_time > under:
            _mark_pure(tree, junctions, split, is_pure)
            joint = tree[tree[moved].parent]
            holds[len(tree) + index] = is_pure[joint.left] != is_pure[joint.right]


@inline
def _mark_pure(tree: Tree, junctions: Records, split: Record, is_pure: NDArray[np.bool_]) -> None:
    under = np.nextafter(split.time, 0.0)
    for index in range(len(tree) - 1):
        number = index if 2 * index < len(tree) else tree[index - len(tree) // 2].ranked
        node = tree[number]
        if node.time > under and 2 * index >= len(tree):
            is_pure[number] = is_pure[node.left] and is_pure[node.right]
        else:
            is_pure[number] = deme_at(junctions, node.deme, node.pulses, under) == split.origin


@kernel
def make_way(
    layout: Layout, kept: NDArray[np.bool_], holders: NDArray[np.int64], old: float, new: float
) -> float:
    """Keep each holder at its share of the room above the split. Returns the log Jacobian.

    The opposite slide takes them in the opposite order, which undoes this one.
    """
    _, times, points, links, _ = layout
    log_slopes = 0.0
    for point in holders if new > old else holders[::-1]:
        own, floor, ceiling = points[point], 0.0, np.inf
        for link in links[own.below : own.above]:
            floor = max(floor, times[link.point] * kept[link.point])
        for link in links[own.above : own.end]:
            ceiling = min(ceiling, times[link.point] if kept[link.point] else np.inf)
        before, after = max(floor, old), max(floor, new)
        if not (after < ceiling and before < times[point]):
            return -np.inf
        slope = 1 + (before - after) / (ceiling - before)
        times[point] = after + (times[point] - before) * slope
        log_slopes += math.log(slope)
    return log_slopes


MOVE = Move("slide", _slide, Latent.HIDDEN_SITES)
