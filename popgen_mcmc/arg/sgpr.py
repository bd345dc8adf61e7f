"""Sub-graph pruning and re-grafting: one pass of windows, from left to right, at one cut time.

The lineages that cross the cut never change. A window's ends depend only on the pruned graph to
their left, which the rest of the pass keeps. So neither the choice of lineage nor that of window
enters the Metropolis-Hastings ratio. Windows that overlapped would break this.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.coalescent import hazard_at
from popgen_mcmc.arg.forward import forward
from popgen_mcmc.arg.graft import graft
from popgen_mcmc.arg.graph import Graph, Locus, apply, branches_of, locate, locus_of, place
from popgen_mcmc.arg.likelihood import Data
from popgen_mcmc.arg.prune import hold, last_run, prune, start_run
from popgen_mcmc.arg.simd import CELLS
from popgen_mcmc.arg.traceback import traceback
from popgen_mcmc.arg.tree import (
    Record,
    Records,
    Tree,
    attach,
    copy_tree,
    detach,
    leaf_below,
    num_joints,
    regraft,
    retime,
    sibling,
)
from popgen_mcmc.arg.weight import log_weight, scatter_loops
from popgen_mcmc.arg.window import (
    FIRST,
    HIGH_HAZARD,
    HIGH_TIME,
    LOW_HAZARD,
    LOW_TIME,
    Path,
    Pruned,
    Scratch,
)
from popgen_mcmc.jit import inline, kernel

NO_LINEAGE = -1
LEFT_END, BIRTH, PINNED = range(3)  # how a window opens
HELD, REJECTED, ACCEPTED = range(3)  # how a move ends; a held thread has no other path
WAIT_FOR_BIRTH = 0.75  # how often a window waits for a new lineage, whose start is not pinned


class Pass(NamedTuple):
    cut_time: float
    finest: float  # the scale of the first time cell, in generations
    reach: float  # of the last cell, above the cut
    window: float  # genetic length
    longest_step: float  # genetic length
    recombination: float  # the factor on the map
    new_leaf: int  # if not NO_LINEAGE, follow this leaf, pin no right end and accept every path


@kernel
def sgpr_pass(
    graph: Graph,
    out: Records,
    data: Data,
    epochs: Records,
    plan: Pass,
    pruned: Pruned,
    scratch: Scratch,
    rng: Generator,
) -> tuple[int, int, int]:
    """Change the first tree in place, and write the events to ``out``.

    Returns their number, and the moves accepted and proposed.
    """
    window, tree, events = pruned.window[0], scratch.trees[0], graph.events
    _lay_grid(epochs, plan, pruned, scratch)
    copy_tree(graph.first, tree)
    window.next_event = window.next_site = window.read = window.written = 0
    locus, right = locus_of(data.knots[0]), data.knots[len(data.knots) - 1].x
    length, opening, accepted, proposed = plan.window * rng.random(), LEFT_END, 0, 0
    while locus[0] < right:
        lineage = plan.new_leaf
        if lineage == NO_LINEAGE and (opening == LEFT_END or rng.random() > WAIT_FOR_BIRTH):
            lineage = pick_lineage(tree, plan.cut_time, rng)
        if lineage == NO_LINEAGE:
            limit = locate(data.knots, locus[1] + length)
            lineage, locus = _await_birth(tree, window, events, limit)
            opening = PINNED if lineage == NO_LINEAGE else BIRTH
            if opening == PINNED and locus[0] < right:
                lineage = pick_lineage(tree, plan.cut_time, rng)
        _copy_skipped(window, events, out)
        if lineage != NO_LINEAGE:
            place(window, locate(data.knots, locus[1] + length))
            open_window(tree, lineage, locus, opening, data, pruned, scratch, rng)
            outcome = _move(graph, out, opening, plan, data, epochs, pruned, scratch, rng)
            accepted, proposed = accepted + (outcome == ACCEPTED), proposed + (outcome != HELD)
            locus = locus_of(pruned.steps[window.num_steps - 1])
        opening, length = PINNED, plan.window
    _copy_skipped(window, events, out)
    return window.written, accepted, proposed


@inline
def _copy_skipped(window: Record, events: Records, out: Records) -> None:
    """Write out, as they are, the events that have been passed."""
    for index in range(window.read, window.next_event):
        out[window.written] = events[index]
        window.written += 1
    window.read = window.next_event


@inline
def _lay_grid(epochs: Records, plan: Pass, pruned: Pruned, scratch: Scratch) -> None:
    window, grid = pruned.window[0], scratch.grid
    window.cut_time, window.cut_hazard = plan.cut_time, hazard_at(epochs, plan.cut_time)
    window.recombination, window.longest_step = plan.recombination, plan.longest_step
    growth = math.log1p(plan.reach / plan.finest) / CELLS
    for edge in range(CELLS + 1):
        time = plan.finest * math.expm1(growth * edge)
        pruned.edge_times[edge] = plan.cut_time + time
        pruned.edges[edge] = hazard_at(epochs, plan.cut_time + time)
        hazard = pruned.edges[edge] - window.cut_hazard
        if edge < CELLS:
            grid[LOW_TIME, edge], grid[LOW_HAZARD, edge] = time, hazard
        if edge > 0:
            grid[HIGH_TIME, edge - 1], grid[HIGH_HAZARD, edge - 1] = time, hazard


@inline
def pick_lineage(tree: Tree, time: float, rng: Generator) -> int:
    """Any branch that crosses ``time``, each as likely; none above the root."""
    chosen, seen = NO_LINEAGE, 0
    for slot in range(2 * num_joints(tree)):
        joint = tree[tree[slot >> 1].ranked]
        branch = joint.right if slot & 1 else joint.left
        if tree[branch].time <= time < joint.time:
            seen += 1
            if rng.random() * seen < 1:
                chosen = branch
    return chosen


@inline
def _await_birth(tree: Tree, window: Record, events: Records, limit: Locus) -> tuple[int, Locus]:
    """Apply events until one sends a new lineage through the cut, or up to ``limit``."""
    while window.next_event < len(events) and events[window.next_event].x <= limit[0]:
        event = events[window.next_event]
        window.next_event += 1
        moved, target = branches_of(tree, event)
        is_birth = tree[tree[moved].parent].time < window.cut_time < event.join_time
        regraft(tree, moved, target, event.join_time, event.join_hazard)
        if is_birth:
            return moved, locus_of(event)
    return NO_LINEAGE, limit


@inline
def open_window(
    tree: Tree,
    lineage: int,
    locus: Locus,
    opening: int,
    data: Data,
    pruned: Pruned,
    scratch: Scratch,
    rng: Generator,
) -> None:
    """Cut ``lineage`` at ``locus``, and keep a copy of the pruned tree."""
    window, joint = pruned.window[0], tree[tree[lineage].parent]
    window.num_steps, window.num_runs, window.num_loops = 1, 0, 0
    window.pinned_start = opening == PINNED
    place(pruned.steps[0], locus)
    while window.next_site < len(data.sites) and data.sites[window.next_site].x < locus[0]:
        window.next_site += 1
    start_run(window, scratch.runs[0], FIRST, 0, sibling(tree, lineage), (joint.time, joint.hazard))
    window.cut = detach(tree, lineage)
    retime(tree, window.cut, window.cut_time, window.cut_hazard)
    while 2 * lineage >= len(tree):
        lineage = tree[lineage].left if rng.random() < 0.5 else tree[lineage].right
    window.focal = lineage
    copy_tree(tree, scratch.trees[1])


@inline
def _move(
    graph: Graph,
    out: Records,
    opening: int,
    plan: Pass,
    data: Data,
    epochs: Records,
    pruned: Pruned,
    scratch: Scratch,
    rng: Generator,
) -> int:
    """Re-thread an opened window, and leave the whole tree at its right end."""
    window, steps, tree = pruned.window[0], pruned.steps, scratch.trees[0]
    prune(tree, window, graph.events, data, steps, Path(scratch.runs[0], scratch.loops[0]))
    old = Path(scratch.runs[0][: window.num_runs], scratch.loops[0][: window.num_loops])
    end, adding = last_run(window, scratch.runs[0]), plan.new_leaf != NO_LINEAGE
    at_right_end = steps[window.num_steps - 1].x == data.knots[len(data.knots) - 1].x
    window.pinned_end = not (window.lineage_ends or at_right_end or adding)
    if window.pinned_end:
        hold(window, steps, end)
    outcome = HELD if window.num_runs == 1 and steps[1].held else REJECTED
    if outcome != HELD and (window.num_runs, window.num_loops) == (len(old.runs), len(old.loops)):
        accepted, new = _propose(tree, old, adding, data, epochs, pruned, scratch, rng)
        if accepted:
            _replace(graph, out, opening, new, data, epochs, pruned, scratch, rng)
            outcome, end = ACCEPTED, new.runs[len(new.runs) - 1]
    attach(tree, window.cut, end.last_branch, end.time, end.hazard)
    if window.lineage_ends:
        apply(tree, graph.events[window.next_event])
        window.next_event += 1
    return outcome


@inline
def _replace(
    graph: Graph,
    out: Records,
    opening: int,
    new: Path,
    data: Data,
    epochs: Records,
    pruned: Pruned,
    scratch: Scratch,
    rng: Generator,
) -> None:
    window, start, first = pruned.window[0], scratch.trees[1], new.runs[0]
    needed = window.num_steps + len(new.runs) + len(new.loops) + len(graph.events)
    if window.written + needed - window.next_event > len(out):
        raise MemoryError("the graph has outgrown its buffer")
    if opening == BIRTH:
        birth = out[window.written - 1]
        birth.target_leaf = leaf_below(start, first.branch)
        birth.join_time, birth.join_hazard = first.time, first.hazard
    elif opening == LEFT_END:
        copy_tree(start, graph.first)
        attach(graph.first, window.cut, first.branch, first.time, first.hazard)
    window.written += graft(start, new, data, epochs, pruned, out[window.written :], rng)
    window.read = window.next_event


@inline
def _propose(
    tree: Tree,
    old: Path,
    unconditional: bool,
    data: Data,
    epochs: Records,
    pruned: Pruned,
    scratch: Scratch,
    rng: Generator,
) -> tuple[bool, Path]:
    """Draw a path, and say if it is accepted. ``tree`` is the pruned tree at the right end."""
    start, walk, cursor = scratch.trees[1], scratch.trees[2], scratch.cursor[0]
    copy_tree(start, walk)
    forward(walk, old.runs[0], data, pruned, scratch)
    new, log_ratio = old, 0.0
    for replay in (False, True):
        cursor.replay = replay
        runs = old.runs if replay else scratch.runs[1]
        copy_tree(tree, walk)
        log_proposal = traceback(walk, old.runs, runs, cursor, data, epochs, pruned, rng)
        if log_proposal == -np.inf:
            return False, old
        if not replay:
            count = scatter_loops(runs[cursor.run :], scratch.loops[1], data, pruned, rng)
            new = Path(runs[cursor.run :], scratch.loops[1][:count])
            if unconditional or count < 0:
                return count >= 0, new
        copy_tree(start, walk)
        log_importance = (
            log_weight(walk, old if replay else new, data, epochs, pruned) - log_proposal
        )
        log_ratio += -log_importance if replay else log_importance
    return math.log(rng.random()) < log_ratio, new
