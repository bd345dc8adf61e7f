"""Go along the lineages that reach a pulse, and propose new routes a block at a time."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.events import (
    KNOT,
    Graph,
    apply,
    apply_up_to,
    locate,
    locus_of,
    place,
)
from popgen_mcmc.arg.graph.tree import Record, Records, Tree, climb, copy_tree, leaf_below
from popgen_mcmc.arg.moves.reroute.parts import Block, Draft, weigh_parts
from popgen_mcmc.arg.moves.reroute.pattern import FREE, MARK, Ends, survey, trace_pattern
from popgen_mcmc.arg.moves.sgpr.prune import is_whole, prune
from popgen_mcmc.arg.moves.sgpr.records import SWITCHED
from popgen_mcmc.arg.moves.sgpr.rethread import Rewrite
from popgen_mcmc.arg.moves.sgpr.stretch import (
    BIRTH,
    LEFT_END,
    PINNED,
    close_listing,
    copy_skipped,
    must_pin_end,
    open_stretch,
    take_plan,
)
from popgen_mcmc.arg.moves.sgpr.tracks import LINEAGE, deal_lineages
from popgen_mcmc.arg.moves.sgpr.workspace import Context
from popgen_mcmc.arg.prior.routes import deme_at
from popgen_mcmc.jit import inline, inner, kernel

OLD, NEW = range(2)


class Dealt(NamedTuple):
    lineages: Records  # all that cross the cut
    tracks: NDArray[np.int64]  # to go along


class Room(NamedTuple):
    tree: Tree  # the whole one of the old graph that the pass has reached
    draft: Draft
    marks: Records
    patterns: NDArray[np.int64]  # [OLD or NEW, step]
    borders: Records  # [OLD or NEW, border]: a block's ends and the switches between them
    pulse: Records  # its one junction


@kernel
def list_lineages(graph: Graph, left: float, cut: float, tree: Tree) -> tuple[Records, int]:
    """Those that cross the cut, and the number of their tracks."""
    lineages = np.empty(len(tree) + len(graph.events), LINEAGE)
    count, tracks = deal_lineages(
        graph, left, cut, tree, np.empty((2, len(tree)), np.int64), lineages
    )
    return lineages[:count], tracks


@kernel
def reroute_tracks(
    graph: Graph,
    buffer: Records,
    dealt: Dealt,
    plan: Record,
    pulse: Records,
    context: Context,
    rng: Generator,
) -> tuple[Records, int]:
    """Returns the events, in ``buffer``, and the tracks finished: see `rethread.make_passes`."""
    first, events = graph
    steps, half = len(context.pruned.cells), len(buffer) // 2
    draft = Draft(first.copy(), first.copy(), buffer[:1].copy(), buffer[:0])
    patterns, borders = np.empty((2, steps), np.int64), np.empty((2, steps + 1), KNOT)
    room = Room(first.copy(), draft, np.empty(steps, MARK), patterns, borders, pulse)
    take_plan(plan, context)
    stretch = context.pruned.stretch[0]
    for finished, track in enumerate(dealt.tracks):
        if len(events) > stretch.most_events:
            return events, finished
        out = buffer[half * (finished % 2) :][:half]
        copy_tree(first, room.tree)
        stretch.next_event = stretch.next_site = stretch.read = stretch.written = 0
        for lineage in dealt.lineages:
            if lineage.track == track:
                _go_along(Rewrite(first, events, out), lineage, plan, room, context, rng)
        stretch.next_event = len(events)
        copy_skipped(stretch, events, out)
        events = out[: stretch.written]
    return events, len(dealt.tracks)


@inner
def _go_along(
    rewrite: Rewrite, lineage: Record, plan: Record, room: Room, context: Context, rng: Generator
) -> None:
    data, routes, pruned, scratch = context
    events, knots, tree = rewrite.events, data.knots, room.tree
    stretch = pruned.stretch[0]
    opening, locus = LEFT_END, locus_of(knots[0])
    born = apply_up_to(tree, events, stretch.next_event, lineage.birth)
    if born > stretch.next_event:
        opening, locus = BIRTH, locus_of(events[born - 1])
    stretch.next_event = born
    leaf = lineage.leaf
    node = tree[climb(tree, leaf, plan.cut_time)]
    has_ended = (
        deme_at(routes.junctions, node.deme, node.pulses, plan.cut_time) != room.pulse[0].origin
    )
    while locus.x < knots[len(knots) - 1].x and not has_ended:
        copy_skipped(stretch, events, rewrite.out)
        start = stretch.next_event
        copy_tree(tree, scratch.tree)
        place(stretch, locate(knots, locus.genetic + plan.stretch * (0.5 + rng.random())))
        open_stretch(climb(tree, leaf, plan.cut_time), locus, opening, context, rng)
        first_site, pulses = stretch.next_site, stretch.pulses
        prune(events, context)
        stop, next_site = stretch.next_event, stretch.next_site
        has_ended, is_cut_short = stretch.lineage_ends, stretch.leaves_route
        block = Block(tree, events[start:stop], leaf, first_site, opening, must_pin_end(context))
        locus = locus_of(pruned.steps[stretch.num_steps - 1])
        leaf = leaf_below(scratch.tree, stretch.cut)
        is_free = stretch.deme == room.pulse[0].origin and not pulses & ~plan.free_pulse
        if is_free and _reroute(rewrite, block, plan, room, context, rng):
            stretch.read = stop
        stretch.next_event, stretch.next_site = stop + (has_ended or is_cut_short), next_site
        for event in events[start : stretch.next_event]:
            apply(tree, event)
        opening = PINNED


@inner
def _reroute(
    rewrite: Rewrite, block: Block, plan: Record, room: Room, context: Context, rng: Generator
) -> bool:
    """Propose other routes along a block that has been pruned, and write them if accepted."""
    stretch = context.pruned.stretch[0]
    old = close_listing(block.pinned_end, context)
    marks = room.marks[: stretch.num_steps]
    patterns, borders = room.patterns, room.borders
    # The parts may need a few more steps than the whole.
    if not is_whole(stretch, old) or stretch.num_steps > len(context.pruned.steps) - 8:
        return False
    old_count = _read_old(old.runs, patterns[OLD], borders[OLD], context)
    left = patterns[OLD, 0] if stretch.pinned_start else FREE
    ends = Ends(left, patterns[OLD, len(marks) - 1] if block.pinned_end else FREE)
    survey(marks, room.pulse[0].share, ends, context)
    log_ratio = -trace_pattern(marks, ends, patterns[NEW], False, rng)
    new_count = _place_switches(marks, patterns[NEW], borders[NEW], context, rng)
    if not old_count or (old_count == new_count == 2 and patterns[OLD, 0] == patterns[NEW, 0]):
        return False
    plan.proposed += 1
    log_ratio += trace_pattern(marks, ends, patterns[OLD], True, rng)
    written = 0
    walk, first, birth, _ = room.draft
    birth[0] = rewrite.out[max(stretch.written - 1, 0)]
    for turn in (OLD, NEW):
        count = new_count if turn == NEW else old_count
        free = len(rewrite.out) - len(rewrite.events) + stretch.read
        draft = Draft(walk, first, birth, rewrite.out[stretch.written : free * turn])
        weight, written = weigh_parts(
            block, borders[turn, :count], patterns[turn, 0], draft, context, rng
        )
        if not weight > -np.inf:
            return False
        log_ratio += weight if turn == NEW else -weight
    if not -rng.standard_exponential() < log_ratio:
        return False
    if block.opening == BIRTH:
        rewrite.out[stretch.written - 1] = birth[0]
    elif block.opening == LEFT_END:
        copy_tree(first, rewrite.first)
    stretch.written += written
    plan.accepted += 1
    return True


@inline
def _read_old(runs: Records, pattern: NDArray[np.int64], borders: Records, context: Context) -> int:
    """Returns the number of borders, or 0 if two switches share a step."""
    stretch = context.pruned.stretch[0]
    steps = context.pruned.steps
    end, count = stretch.num_steps, 1
    state = int(stretch.pulses & stretch.free_pulse != 0)  # at the right end
    for index in range(len(runs) - 1, -1, -1):
        if runs[index].kind == SWITCHED:
            if runs[index].step == end:
                return 0
            pattern[runs[index].step : end] = state
            end, state = runs[index].step, 1 - state
    pattern[:end] = state
    place(borders[0], locus_of(steps[0]))
    for run in runs:
        if run.kind == SWITCHED:
            place(borders[count], locus_of(run))
            count += 1
    place(borders[count], locus_of(steps[stretch.num_steps - 1]))
    return count + 1


@inline
def _place_switches(
    marks: Records, pattern: NDArray[np.int64], borders: Records, context: Context, rng: Generator
) -> int:
    """Returns the number of borders."""
    steps = context.pruned.steps
    place(borders[0], locus_of(steps[0]))
    count = 1
    for index in range(1, len(marks)):
        if pattern[index] != pattern[index - 1]:
            low, high = marks[index - 1].genetic, marks[index].genetic
            locus = locate(context.data.knots, low + rng.random() * (high - low))
            place(borders[count], locus)
            count += 1
    place(borders[count], locus_of(steps[len(marks) - 1]))
    return count + 1
