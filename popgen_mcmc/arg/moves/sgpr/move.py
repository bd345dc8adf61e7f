"""Passes of pruning and regrafting: at many levels of time for a sweep, or one at a given cut."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.graph.tree import Records
from popgen_mcmc.arg.moves.base import Counts, Move
from popgen_mcmc.arg.moves.sgpr import schedule
from popgen_mcmc.arg.moves.sgpr.aim import Aim, draw_offset
from popgen_mcmc.arg.moves.sgpr.rethread import make_passes
from popgen_mcmc.arg.moves.sgpr.workspace import context_for
from popgen_mcmc.arg.prior.routes import Routes
from popgen_mcmc.arg.state import Latent, SegmentState, State

_FIRST_TURNS = 10**6  # A chain enters the cycle of cuts at a random one of so many turns.


class Cut(NamedTuple):
    time: float  # in generations
    reach: float | None = None  # of the time cells above it, in generations; by default the usual
    aim: Aim | None = None  # by default any track is taken


def regraft_at(
    state: State, segment: SegmentState, cut: Cut, length: float, rng: Generator
) -> None:
    """One pass along a random track: a reversible move if ``cut`` ignores the graph above it.

    ``length`` is that of its stretches, in the recombinations that a typical thread expects.
    The state must have `Latent.HIDDEN_SITES`.
    """
    routes = state.routes(segment)
    rate = state.parameters.recombination
    plans = schedule.plan_pass(cut.time, length, routes, rate, state.pair_time)
    if cut.reach is not None:
        plans["reach"] = cut.reach
    plans["offset"] = draw_offset(segment, cut.time, cut.aim, rng) if cut.aim else rng.random()
    rethread(segment, plans, routes, rng)


def draw_cuts(state: State, segment: SegmentState, count: int, rng: Generator) -> list[Cut]:
    """Each is that of a random one of a sweep's passes."""
    haplotypes = len(segment.ages)
    passes = schedule.passes_by_level(schedule.lineages_by_level(haplotypes), haplotypes, 0.0)
    levels = rng.choice(schedule.LEVELS, count, p=passes / passes.sum())
    plans = _plan(state, segment, levels, np.ones(schedule.LEVELS), rng)
    return [Cut(*each) for each in plans[["cut_time", "reach"]].tolist()]


def rethread(segment: SegmentState, plans: Records, routes: Routes, rng: Generator) -> None:
    """Make the passes. Each plan is told how many threads it accepted and proposed."""
    plans["passes"] = plans["accepted"] = plans["proposed"] = 0
    while len(plans):
        room = segment.event_room(plans["recombination"][0], routes, 2)
        context = context_for(segment.data, routes, len(segment.graph.events), plans)
        events, finished = make_passes(segment.graph, room, plans, context, rng)
        segment.keep_events(events)
        plans = plans[finished:]
        del context  # so that a larger workspace is not mapped beside this one


def _plan(
    state: State, segment: SegmentState, levels: np.ndarray, lengths: np.ndarray, rng: Generator
) -> Records:
    routes = state.routes(segment)
    rates = state.parameters.recombination, state.pair_time
    samples = segment.ages, segment.homes
    return schedule.plan_levels(levels, samples, lengths, routes, rates, rng)


def _regraft(state: State, rng: Generator) -> Counts:
    tuning = state.tuning
    lengths = tuning.values.setdefault("lengths", np.full(schedule.LEVELS, schedule.FIRST_LENGTH))
    extra = float(tuning.values.get("extra_passes", 0.0))
    haplotypes = max(len(segment.ages) for segment in state.segments)
    state.regrafts = (state.regrafts or int(rng.integers(_FIRST_TURNS))) + 1
    cuts = schedule.cuts_of_turn(state.regrafts, haplotypes, extra, tuning.share)
    if not len(cuts):
        return {}
    rng.shuffle(cuts)

    def make(segment: SegmentState, own: Generator) -> Records:
        plans = _plan(state, segment, cuts["level"].copy(), lengths, own)
        plans["spacing"] = cuts["spacing"]
        plans["offset"] = cuts["offset"]
        rethread(segment, plans, state.routes(segment), own)
        return plans

    made = state.each_segment(make, rng)
    plans = made[0] if len(made) == 1 else np.concatenate(made)
    if tuning.is_on:
        schedule.adapt_lengths(lengths, plans, tuning.sweeps)
        events = sum(len(segment.graph.events) for segment in state.segments)
        sites = sum(len(segment.genotypes.positions) for segment in state.segments)
        tuning.values["extra_passes"] = np.array(schedule.extra_passes(events, sites))
    return {"regraft": (plans["accepted"].sum(), plans["proposed"].sum())}


MOVE = Move("regraft", _regraft, Latent.HIDDEN_SITES)
