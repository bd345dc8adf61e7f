"""Passes of stretches, from left to right at one cut time, and the acceptance step of each.

The lineages that cross the cut never change. A stretch's ends depend only on the pruned graph to
their left, which the rest of the pass keeps. So neither the choice of lineage nor that of stretch
enters the Metropolis-Hastings ratio. Stretches that overlapped would break this.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.graph.events import Graph, apply, apply_up_to, locate, locus_of, place
from popgen_mcmc.arg.graph.tree import (
    Record,
    Records,
    Tree,
    climb,
    copy_tree,
    has_pulses,
    leaf_below,
    signed,
)
from popgen_mcmc.arg.moves.sgpr.graft import graft
from popgen_mcmc.arg.moves.sgpr.path_density import log_weight
from popgen_mcmc.arg.moves.sgpr.proposal.forward import forward
from popgen_mcmc.arg.moves.sgpr.prune import is_whole, last_run, prune
from popgen_mcmc.arg.moves.sgpr.records import Path
from popgen_mcmc.arg.moves.sgpr.schedule import NO_LEAF
from popgen_mcmc.arg.moves.sgpr.stretch import (
    BIRTH,
    LEFT_END,
    PINNED,
    attach_thread,
    close_listing,
    copy_skipped,
    must_pin_end,
    open_stretch,
    take_plan,
    trace_path,
    write_start,
)
from popgen_mcmc.arg.moves.sgpr.tracks import LINEAGE, add_lineage, deal_lineages
from popgen_mcmc.arg.moves.sgpr.workspace import Context
from popgen_mcmc.jit import inline, inner, kernel

# The most paths that are drawn. Each further one costs a sixth of a move: `benchmarks.mixing`.
TRIES = 4
# No more are drawn once the level is this far above the best so far, in log and over their number.
# A higher value spends more time on tries that fail: `benchmarks.mixing`.
OUT_OF_REACH = 3.0

# How a move ends, if not with the number of the try that was accepted.
HELD = -1  # The thread has no other path.
REJECTED = 0


class Rewrite(NamedTuple):
    """A graph, as a pass reads and writes it."""

    first: Tree  # changed in place
    events: Records  # as they were before the pass
    out: Records  # room for those after it


@kernel
def make_passes(
    graph: Graph, room: Records, plans: Records, context: Context, rng: Generator
) -> tuple[Records, int]:
    """Change the first tree in place. Returns the events, in ``room``, and the plans finished.

    It stops between two passes if the graph has outgrown the workspace. Another call goes on there.
    """
    first, events = graph
    half = len(room) // 2  # Passes write to the two halves by turns.
    passes = 0
    left = context.data.knots[0].x
    most_events = context.pruned.stretch[0].most_events
    tree = context.scratch.tree
    labels = np.empty((2, len(first)), np.int64)
    for finished, plan in enumerate(plans):
        lineages = np.empty(len(first) + len(events), LINEAGE)
        if plan.new_leaf == NO_LEAF:
            now = Graph(first, events)
            count, tracks = deal_lineages(now, left, plan.cut_time, tree, labels, lineages)
        else:
            count = tracks = add_lineage(lineages, signed(0), left, plan.new_leaf, signed(0))
        take_plan(plan, context)
        spacing = min(plan.spacing, tracks)
        track = (plan.offset + plan.passes) * spacing
        while track < tracks:
            if len(events) > most_events:
                return events, finished
            out = room[half * (passes % 2) :][:half]
            rewrite = Rewrite(first, events, out)
            events = out[: _pass(rewrite, lineages[:count], int(track), plan, context, rng)]
            passes += 1
            plan.passes += 1
            track += spacing
    return events, len(plans)


@inner
def _pass(
    rewrite: Rewrite, lineages: Records, track: int, plan: Record, context: Context, rng: Generator
) -> int:
    """Re-thread a track's lineages, a stretch at a time. Returns the number of events written."""
    first, events, out = rewrite
    knots = context.data.knots
    steps = context.pruned.steps
    stretch = context.pruned.stretch[0]
    tree = context.scratch.tree
    copy_tree(first, tree)
    stretch.next_event = stretch.next_site = stretch.read = stretch.written = 0
    locus = locus_of(knots[0])
    right = knots[len(knots) - 1].x
    for lineage in lineages:
        if lineage.track != track:
            continue
        opening = LEFT_END
        length = plan.stretch * rng.random()  # so that the pins lie elsewhere in each pass
        born = apply_up_to(tree, events, stretch.next_event, lineage.birth)
        if born > stretch.next_event:
            opening = BIRTH
            length = plan.stretch
            locus = locus_of(events[born - 1])
            stretch.next_event = born
        branch = climb(tree, lineage.leaf, plan.cut_time)
        stretch.lineage_ends = False
        while locus.x < right and not stretch.lineage_ends:
            copy_skipped(stretch, events, out)
            place(stretch, locate(knots, locus.genetic + length))
            open_stretch(branch, locus, opening, context, rng)
            outcome = _move(rewrite, opening, plan.new_leaf != NO_LEAF, context, rng)
            _count(plan, outcome, stretch.num_steps)
            opening = PINNED
            length = plan.stretch
            locus = locus_of(steps[stretch.num_steps - 1])
            branch = signed(tree[stretch.cut].left)
            if stretch.lineage_ends or stretch.leaves_route:
                leaf = leaf_below(tree, branch)
                apply(tree, events[stretch.next_event])
                stretch.next_event += 1
                branch = climb(tree, leaf, plan.cut_time)
    stretch.next_event = len(events)
    copy_skipped(stretch, events, out)
    return int(stretch.written)


@inline
def _count(plan: Record, outcome: int, steps: int) -> None:
    plan.accepted += outcome > REJECTED
    plan.accepted_at_once += outcome == 1
    plan.proposed += outcome != HELD
    plan.accepted_steps += steps * (outcome > REJECTED)
    plan.proposed_steps += steps * (outcome != HELD)


@inline
def _move(rewrite: Rewrite, opening: int, is_new: bool, context: Context, rng: Generator) -> int:
    """Re-thread an opened stretch, and leave the whole tree at its right end.

    A leaf that ``is_new`` to the graph has no right end pinned, and takes any possible path.
    """
    _, _, pruned, scratch = context
    stretch = pruned.stretch[0]
    steps = pruned.steps
    prune(rewrite.events, context)
    old = close_listing(must_pin_end(context) and not is_new, context)
    end = last_run(stretch, scratch.old.runs)
    outcome = HELD if stretch.num_runs == 1 and steps[1].held else REJECTED
    if outcome != HELD and is_whole(stretch, old):
        outcome, new = _propose(old, is_new, context, rng)
        if outcome != REJECTED:
            _replace(rewrite, opening, new, context, rng)
            end = new.runs[len(new.runs) - 1]
    attach_thread(scratch.tree, end.last_branch, end, context)
    return outcome


@inline
def _propose(old: Path, unconditional: bool, context: Context, rng: Generator) -> tuple[int, Path]:
    """Draw paths until one is accepted. Returns the number of that try, or REJECTED, and the path.

    Turn 0 replays the old path, and sets the level: the log of U π(old) / q(old). All tries are
    held against that one level, which keeps the move reversible (Park and Atchade 2020).
    """
    scratch = context.scratch
    copy_tree(scratch.start, scratch.walk)
    forward(scratch.walk, old.runs[0], context)
    level = best = -np.inf
    for turn in range(unconditional, 1 + TRIES):
        replay = turn == 0
        log_proposal, path = trace_path(old, replay, context, rng)
        if log_proposal == -np.inf:
            if replay:
                break
            continue
        if unconditional and not has_pulses(scratch.start):
            return turn, path
        log_importance = log_weight(path, context) - log_proposal
        if replay:
            level = log_importance - rng.standard_exponential()
        elif log_importance > level:
            return turn, path
        else:
            best = max(best, log_importance)
            if not unconditional and level - best > OUT_OF_REACH / turn:
                break
    return REJECTED, old


@inline
def _replace(rewrite: Rewrite, opening: int, new: Path, context: Context, rng: Generator) -> None:
    """Write an accepted path: its first joining point, unless that is pinned, and its events."""
    first, events, out = rewrite
    stretch = context.pruned.stretch[0]
    needed = stretch.num_steps + len(new.runs) + len(new.loops) + len(events)
    if stretch.written + needed - stretch.next_event > len(out):
        raise MemoryError("the graph has outgrown its buffer")
    write_start(first, out[max(stretch.written - 1, 0)], opening, new.runs[0], context)
    stretch.written += graft(new, out[stretch.written :], context, rng)
    stretch.read = stretch.next_event
