"""Split a window of the graph into the pruned graph and the path of the thread."""

import numpy as np

from popgen_mcmc.arg.graph import Locus, branches_of, copy_event, locate, locus_of, place
from popgen_mcmc.arg.likelihood import Data
from popgen_mcmc.arg.tree import Record, Records, Tree, climb, leaf_below, root, sibling
from popgen_mcmc.arg.window import (
    CAPTURED,
    EVENT,
    FIRST,
    INHERITED,
    JUMPED,
    NOTHING,
    RENEWAL,
    RENEWED,
    SITE,
    Path,
    follow,
)
from popgen_mcmc.jit import inline, inner


@inner
def prune(
    tree: Tree, window: Record, events: Records, data: Data, steps: Records, path: Path
) -> None:
    """Walk a pruned tree to the window's end, listing steps and the thread's present path.

    The window ends early where the lineage ends or the steps run out. Both depend on the pruned
    graph alone, so every path of the thread gives the same window.
    """
    window.lineage_ends = False
    while window.num_steps < len(steps) - 3 and not window.lineage_ends:
        locus, kind = locus_of(window), NOTHING
        if window.next_site < len(data.sites) and data.sites[window.next_site].x < locus[0]:
            locus, kind = locus_of(data.sites[window.next_site]), SITE
        if window.next_event < len(events) and events[window.next_event].x <= locus[0]:
            locus, kind = locus_of(events[window.next_event]), EVENT
        furthest = steps[window.num_steps - 1].genetic + window.longest_step
        if furthest < locus[1]:
            _add_step(tree, window, steps, locate(data.knots, furthest), NOTHING)
        elif kind == EVENT:
            _sort_event(tree, window, events[window.next_event], steps, path)
            window.next_event += not window.lineage_ends
        elif kind == SITE:
            _add_step(tree, window, steps, locus, SITE).site = window.next_site
            window.next_site += 1
        else:
            _add_step(tree, window, steps, locus, NOTHING)
            return
    if not window.lineage_ends:
        _add_step(tree, window, steps, locus_of(steps[window.num_steps - 1]), NOTHING)


@inline
def _add_step(tree: Tree, window: Record, steps: Records, locus: Locus, kind: int) -> Record:
    step = steps[window.num_steps]
    window.num_steps += 1
    place(step, locus)
    step.kind, step.held, step.root_time = kind, False, tree[root(tree)].time
    return step


@inline
def start_run(
    window: Record, runs: Records, kind: int, step: int, branch: int, when: tuple[float, float]
) -> Record:
    """Append a run. One that does not fit overwrites the last, and the count tells of it."""
    run = runs[min(window.num_runs, len(runs) - 1)]
    window.num_runs += 1
    run.kind, run.step, run.branch, run.last_branch = kind, step, branch, branch
    run.time, run.hazard = when
    return run


@inline
def last_run(window: Record, runs: Records) -> Record:
    return runs[min(window.num_runs, len(runs)) - 1]


@inline
def hold(window: Record, steps: Records, run: Record) -> None:
    """Mark a run whose time is needed at its end, if that time was also handed to it."""
    if run.kind == INHERITED or (run.kind == FIRST and window.pinned_start):
        for index in range(run.step + 1, window.num_steps):
            steps[index].held = True


@inline
def _sort_event(tree: Tree, window: Record, event: Record, steps: Records, path: Path) -> None:
    """Give an event of the whole graph to the thread or to the pruned graph."""
    run, cut = last_run(window, path.runs), window.cut
    moved, target = branches_of(tree, event)
    if moved == cut and event.break_time > run.time:
        moved = climb(tree, run.last_branch, event.break_time)
    if target == cut and event.join_time > run.time:
        target = climb(tree, run.last_branch, event.join_time)
    if moved != cut and moved != tree[cut].left and moved != root(tree):
        _add_pruned_event(tree, window, event, moved, target, steps, path.runs)
    elif event.join_time > window.cut_time:
        _add_thread_event(tree, window, event, moved, target, steps, path)
    elif moved == target:
        _add_pruned_event(tree, window, event, moved, target, steps, path.runs)
    else:
        _add_step(tree, window, steps, locus_of(event), NOTHING)
        window.lineage_ends = True


@inline
def _add_thread_event(
    tree: Tree, window: Record, event: Record, moved: int, target: int, steps: Records, path: Path
) -> None:
    """The thread or the stem broke, and rejoined above the cut: the pruned tree is unchanged."""
    stem, renewal = root(tree), event.break_time < window.cut_time
    own = stem if moved == stem else window.cut
    looped = target == own and event.join_time < last_run(window, path.runs).time
    if renewal:
        _add_step(tree, window, steps, locus_of(event), NOTHING)
        step = _add_step(tree, window, steps, locus_of(event), RENEWAL)
        copy_event(event, step)
        step.moved = own
    if not looped:
        branch, when = stem if moved == stem else target, (event.join_time, event.join_hazard)
        kind = RENEWED if renewal else JUMPED
        run = start_run(window, path.runs, kind, window.num_steps - renewal, branch, when)
        place(run, locus_of(event))
    elif not renewal:
        loop = path.loops[min(window.num_loops, len(path.loops) - 1)]
        window.num_loops += 1
        place(loop, locus_of(event))
        loop.step = window.num_steps


@inline
def _add_pruned_event(
    tree: Tree,
    window: Record,
    event: Record,
    moved: int,
    target: int,
    steps: Records,
    runs: Records,
) -> None:
    """An event that stays. If it joined the thread, it now joins where the thread did."""
    run, index = last_run(window, runs), window.num_steps
    step = _add_step(tree, window, steps, locus_of(event), EVENT)
    copy_event(event, step)
    captured = target == window.cut
    if captured:
        target, step.join_time, step.join_hazard = run.last_branch, run.time, run.hazard
    if step.join_time > window.cut_time:  # The leaves may have been the thread's.
        step.moved_leaf, step.target_leaf = leaf_below(tree, moved), leaf_below(tree, target)
    step.moved, step.joint, step.sibling = moved, tree[moved].parent, sibling(tree, moved)
    step.target = step.sibling if target == step.joint else target
    if target == moved:
        step.sibling, step.lost_time, step.lost_hazard = moved, step.join_time, step.join_hazard
    else:
        step.lost_time, step.lost_hazard = tree[step.joint].time, tree[step.joint].hazard
    if captured:
        hold(window, steps, run)
        follow(tree, step, moved, -np.inf)
        start_run(window, runs, CAPTURED, index, moved, (event.join_time, event.join_hazard))
    elif run.last_branch == moved and step.break_time < run.time < step.lost_time:
        branch = follow(tree, step, step.sibling, step.lost_time)
        start_run(window, runs, INHERITED, index, branch, (step.lost_time, step.lost_hazard))
    else:
        run.last_branch = follow(tree, step, run.last_branch, run.time)
