"""Rounds of single times, sizes and splits, and then warps, all on one layout of each graph.

Sizes and joins hold each other, and loosen only by turns. A turn costs about a hundredth of a sweep
once the graph is laid out, so a sweep makes many.
"""

from enum import Enum, auto
from functools import partial

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.moves import hotspots
from popgen_mcmc.arg.moves.base import Counts, Move, added
from popgen_mcmc.arg.moves.overrelaxation import overrelaxed
from popgen_mcmc.arg.moves.times import sizes, splits
from popgen_mcmc.arg.moves.times.layout import layout_of, mutated_ends
from popgen_mcmc.arg.moves.times.single import step_times
from popgen_mcmc.arg.moves.times.sizes import Scales
from popgen_mcmc.arg.moves.times.terms import count_borders, terms_of
from popgen_mcmc.arg.moves.times.warping import GENETIC, NOW, Graphs, Warping, begin_warping
from popgen_mcmc.arg.moves.times.warps import WARPS, warp_slabs
from popgen_mcmc.arg.prior.hazards import set_times
from popgen_mcmc.arg.prior.hyperpriors import RATE_INVERSE_SCALE, RATE_SHAPE
from popgen_mcmc.arg.state import Latent, SegmentState, State

# Joins hold the sizes the more firmly the more there are. With sizes given, the fewest will do.
FEWEST_ROUNDS, MOST_ROUNDS, EVENTS_PER_ROUND = 2, 6, 150


class Rate(Enum):
    """What becomes of an inferred recombination rate."""

    HELD = auto()
    FRESH = auto()  # drawn anew, given the warped times
    CARRIED = auto()  # through the warps at its quantile, which is mirrored unless hotspots do so


class _Layouts:
    """Of all segments."""

    def __init__(self, state: State) -> None:
        self.state = state
        layouts = state.map(layout_of, state.segments, map(state.routes, state.segments))
        self.of = dict(zip(state.segments, layouts, strict=True))
        self.events = sum(len(segment.graph.events) for segment in state.segments)
        borders = count_borders(state.routes(state.segments[0]))
        counts = [len(layout.times) + borders for layout in self.of.values()]
        self.offsets = np.cumsum([0, *counts[:-1]])  # of their terms
        ends = map(mutated_ends, state.segments)
        self.mutated = np.concatenate(list(map(np.add, ends, self.offsets)))
        self._graphs: Graphs | None = None  # until the times change

    def step(self, segment: SegmentState, rng: Generator) -> Counts:
        self._graphs = None
        layout, routes = self.of[segment], self.state.routes(segment)
        rate, none_held = self.state.parameters.recombination, np.zeros(len(layout.times), bool)
        return {"node_time": step_times(layout, routes, rate, none_held, rng)}

    def graphs(self) -> Graphs:
        if self._graphs is None:
            routes = map(self.state.routes, self.of)
            terms = list(self.state.map(terms_of, self.of.values(), routes))
            joined = terms[0] if len(terms) == 1 else np.concatenate(terms)
            self._graphs = Graphs(joined, self.mutated, self.events)
        return self._graphs

    def take_times(self, warping: Warping) -> None:
        self._graphs = None
        for layout, offset in zip(self.of.values(), self.offsets, strict=True):
            warped = warping.times[NOW, offset:][: len(layout.times)]
            np.copyto(layout.times, warped, where=np.isfinite(layout.times))


def _move_times(rate: Rate, state: State, rng: Generator) -> Counts:
    layouts, counts, model = _Layouts(state), [], state.model
    wanted = layouts.events // EVENTS_PER_ROUND * (model.infer_history or model.infer_demography)
    for _ in range(min(max(wanted, FEWEST_ROUNDS), MOST_ROUNDS)):
        counts += state.each_segment(layouts.step, rng)
        if model.infer_history:
            counts.append(_update_history(state, layouts, rng))
        elif model.infer_demography:
            counts.append(_update_demography(state, layouts, rng))
    counts.append(_warp(rate, state, layouts, rng))
    for segment, layout in layouts.of.items():
        set_times(segment.graph, layout.times, state.routes(segment))
    return added(counts)


def _update_history(state: State, layouts: _Layouts, rng: Generator) -> Counts:
    scales = _scales(state, Rate.HELD)
    tallies = sizes.tally(layouts.graphs().terms, scales)
    state.parameters.log_roughness, accepted = sizes.update_sizes(tallies, scales, rng)
    return {"size": (accepted, sizes.SIZE_UPDATES)}


def _update_demography(state: State, layouts: _Layouts, rng: Generator) -> Counts:
    graphs, scales = layouts.graphs(), _scales(state, Rate.HELD)
    resized = sizes.update_deme_sizes(sizes.tally(graphs.terms, scales), scales, rng)
    warping = begin_warping(graphs, scales)
    stretched = splits.stretch_splits(graphs, scales, splits.kinship_of(state), warping, rng)
    layouts.take_times(warping)
    return {
        "size": (resized, sizes.DEME_UPDATES * len(scales.log_sizes)),
        "split": (stretched, splits.STRETCHES * len(scales.splits)),
    }


def _warp(rate: Rate, state: State, layouts: _Layouts, rng: Generator) -> Counts:
    """Also draws an inferred rate."""
    graphs, scales = layouts.graphs(), _scales(state, rate)
    warping = begin_warping(graphs, scales)
    before = float(warping.sums[NOW, GENETIC])
    accepted = warp_slabs(graphs, scales, warping, rng)
    if scales.infer_recombination:
        _redraw_rate(state, layouts.events, (before, warping.sums[NOW, GENETIC]), rate, rng)
    layouts.take_times(warping)
    return {"warp": (accepted, WARPS)}


def _redraw_rate(
    state: State, events: int, lengths: tuple[float, float], how: Rate, rng: Generator
) -> None:
    """``lengths`` are the genetic branch lengths before the warps and after."""
    parameters, shape = state.parameters, RATE_SHAPE + events
    before, after = (np.array([[shape], [RATE_INVERSE_SCALE + each]]) for each in lengths)
    if how is Rate.FRESH:
        rate = rng.gamma(shape) / after[1]
    elif hotspots.moves_rate(state):
        rate = parameters.recombination * before[1] / after[1]
    else:
        rate = overrelaxed(np.array([parameters.recombination]), before, after, rng)
    parameters.recombination = float(rate[0])


def _scales(state: State, rate: Rate) -> Scales:
    parameters, model, shape = state.parameters, state.model, state.shape
    fixed = [segment.ages.max() for segment in state.segments] + [d.died for d in shape.demes]
    return Scales(
        starts=shape.starts,
        firsts=shape.firsts,
        log_sizes=parameters.log_sizes,
        splits=parameters.splits,
        log_roughness=parameters.log_roughness,
        centre=state.centre,
        has_student_steps=model.size_prior == "student",
        infer_history=model.infer_history,
        infer_demography=model.infer_demography,
        infer_recombination=model.infer_recombination and rate is not Rate.HELD,
        recombination=parameters.recombination,
        oldest_fixed=float(max(*fixed, *(() if model.infer_demography else shape.splits))),
    )


MOVE = Move("times", partial(_move_times, Rate.CARRIED), Latent.MUTATIONS)
AT_HELD_RATE = Move("times", partial(_move_times, Rate.HELD), Latent.MUTATIONS)
WITH_FRESH_RATE = Move("times", partial(_move_times, Rate.FRESH), Latent.MUTATIONS)
