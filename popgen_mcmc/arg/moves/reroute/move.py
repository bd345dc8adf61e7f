"""Which lineages are rerouted in a sweep."""

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.data import NO_SIDE
from popgen_mcmc.arg.graph.tree import Records
from popgen_mcmc.arg.moves.base import Counts, added, local_move
from popgen_mcmc.arg.moves.reroute.scan import Dealt, list_lineages, reroute_tracks
from popgen_mcmc.arg.moves.sgpr.schedule import plan_pass
from popgen_mcmc.arg.moves.sgpr.workspace import context_for
from popgen_mcmc.arg.state import Latent, SegmentState, State

# These affect speed alone, which `benchmarks.populations` shows.
MOST_TRACKS = 12  # for each pulse, in a sweep
TRACTS = 4.0  # the length of a block, in tracts of the pulse's age
LONGEST = 60.0  # and at most, in the recombinations that a typical thread expects


def _reroute(state: State, segment: SegmentState, rng: Generator) -> Counts:
    junctions = state.routes(segment).junctions
    pulses = np.flatnonzero((junctions["pulse"] > 0) & (junctions["share"] > 0))
    return added(_at_pulse(state, segment, junctions[each : each + 1], rng) for each in pulses)


def _at_pulse(state: State, segment: SegmentState, pulse: Records, rng: Generator) -> Counts:
    routes, rate = state.routes(segment), state.parameters.recombination
    cut = float(np.nextafter(pulse["time"][0], 0))
    plans = plan_pass(cut, LONGEST, routes, rate, state.pair_time)
    plans["stretch"] = min(plans["stretch"][0], TRACTS / (rate * cut))
    plans["free_pulse"] = pulse["pulse"]
    left = segment.data.knots["x"][0]
    lineages, tracks = list_lineages(segment.graph, left, cut, segment.workspace.tree)
    # A thread that is not accepted must leave the phase and the genotypes as they are.
    data = segment.data._replace(flip_odds=np.zeros_like(segment.data.flip_odds), side=NO_SIDE)
    waiting = rng.permutation(tracks)[:MOST_TRACKS]
    while len(waiting):
        buffer = segment.event_room(rate, routes, 2)
        context = context_for(data, routes, len(segment.graph.events), plans)
        dealt = Dealt(lineages, waiting)
        events, done = reroute_tracks(segment.graph, buffer, dealt, plans[0], pulse, context, rng)
        segment.keep_events(events)
        waiting = waiting[done:]
        del context  # so that a larger workspace is not mapped beside this one
    return {"reroute": (plans["accepted"][0], plans["proposed"][0])}


MOVE = local_move("reroute", _reroute, Latent.HIDDEN_SITES)
