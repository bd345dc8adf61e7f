"""A first graph in continuous time, made by adding the haplotypes in a random order."""

import logging

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.events import EVENT, Graph, mutational_at
from popgen_mcmc.arg.graph.tree import Records, add_leaf, lone_leaf
from popgen_mcmc.arg.initial.first_data import first_data
from popgen_mcmc.arg.initial.first_tracts import guess_tracts
from popgen_mcmc.arg.moves.sgpr.move import rethread
from popgen_mcmc.arg.moves.sgpr.schedule import plan_pass
from popgen_mcmc.arg.prior.routes import Routes, make_routes
from popgen_mcmc.arg.state import SegmentState
from popgen_mcmc.inputs.demography import Demography

log = logging.getLogger(__name__)

# A first graph gains missing recombinations in a few sweeps, but sheds surplus ones in hundreds.
START_RECOMBINATION = 0.15  # on the rate: `benchmarks.peers` shows the start's worth in short runs
TRIES = 20  # A draw can end in a dead end, which leaves the leaf as it was.
# A graph that the SMC' made without a leaf is likeliest if that leaf hardly has a branch. Over many
# recombinations this outweighs sparse data, so a new thread looks ahead only so far. No benchmark
# isolates these: a shorter look ahead leaves more pins in the first graph.
AHEAD_EVENTS = 2.0  # recombinations
AHEAD_MUTATIONS = 100.0  # and mutations besides


def thread_all(
    segment: SegmentState,
    demography: Demography,
    recombination: float,
    pair_time: float,
    rng: Generator,
) -> None:
    rate, ages, homes = recombination * _sparseness(segment), segment.ages, segment.homes
    tracts = guess_tracts(segment, demography, recombination, pair_time, rng)
    data, segment.data = segment.data, first_data(segment)
    order = rng.permutation(len(ages))
    if tracts[:, order[0]].any():  # A lone leaf has nothing to join.
        order = np.roll(order, -np.argmin(tracts[:, order].any(axis=0)))
    segment.graph = Graph(lone_leaf(ages, order[0], homes), np.zeros(0, EVENT))
    for count in range(2, len(order) + 1):
        leaf = int(order[count - 1])
        routes = make_routes(demography, ages[order[:count]], homes)
        plan = plan_pass(float(ages[leaf]), 1.0, routes, rate, pair_time)
        switches = _switches(segment, tracts[:, leaf], (leaf, order[0]), routes, rng)
        events = np.concatenate([segment.graph.events, switches], dtype=EVENT)
        segment.keep_events(events[np.argsort(events["x"], kind="stable")])
        if not thread_leaf(segment, leaf, plan, routes, pair_time, rng):
            log.info("Haplotype %d starts partly unthreaded, so warm-up may be longer.", leaf)
    segment.data = data


def _switches(
    segment: SegmentState,
    tracts: NDArray[np.int16],
    leaves: tuple[int, int],
    routes: Routes,
    rng: Generator,
) -> Records:
    """Events that put a new leaf on its tracts' routes, and join it to an old one above all splits.

    A thread keeps its route from one such event to the next.
    """
    knots, (new, old) = segment.data.knots, leaves
    genetic = np.append(0.0, segment.data.sites["genetic"])
    sites = np.flatnonzero(np.diff(tracts, prepend=0))
    events = np.zeros(len(sites), EVENT)
    events["genetic"] = rng.uniform(genetic[sites], genetic[sites + 1])
    events["x"] = np.interp(events["genetic"], knots["genetic"], knots["x"])
    events["mutational"] = mutational_at(knots, events["x"])
    events["moved_leaf"], events["target_leaf"], events["pulses"] = new, old, tracts[sites]
    events["break_time"] = segment.ages[new]  # Any higher, and it could take an old leaf along.
    top = max(routes.oldest_split, segment.ages.max())
    events["join_time"] = top * rng.uniform(1, 1.5, len(sites))
    return events


def thread_leaf(
    segment: SegmentState,
    leaf: int,
    plan: Records,
    routes: Routes,
    pair_time: float,
    rng: Generator,
) -> bool:
    """Add a leaf above the root, and thread it by a ``plan`` of length 1.

    Returns whether all of it was threaded.
    """
    add_leaf(segment.graph.first, leaf, routes.oldest_split + pair_time)
    segment.refresh_hazards(routes)
    end = segment.data.knots[-1]
    revealed = end["mutational"] / (plan["recombination"] * end["genetic"] + 1e-12)
    plan["new_leaf"] = leaf
    plan["stretch"] *= AHEAD_EVENTS + AHEAD_MUTATIONS * revealed
    # Once later events rest on the thread, an unpinned end could join them across populations.
    for _ in range(1 if len(routes.junctions) else TRIES):
        rethread(segment, plan, routes, rng)
        if plan["accepted"] == plan["proposed"]:
            return True
    return False


def _sparseness(segment: SegmentState) -> float:
    """Hold back only recombinations that mutations can reveal: the rest are quick to shed."""
    end = segment.data.knots[-1]
    revealed = 2 * end["mutational"] / end["genetic"] if end["genetic"] else 1.0
    return float(max(START_RECOMBINATION, 1 - revealed))
