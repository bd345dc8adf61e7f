"""The stochastic traceback: draw a path of the thread, or replay one, and return its density.

Drawing and replaying are one piece of code, so the density is that of the draw whatever the
forward pass holds. The cursor keeps a branch and the hazards [low, high] that the current run may
still have. Events narrow that interval, and the time is drawn once the run's start is reached.
"""

import math

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.data import Data
from popgen_mcmc.arg.graph.events import locate, place
from popgen_mcmc.arg.graph.tree import (
    Record,
    Records,
    Tree,
    branch_in,
    climb,
    num_internal,
    regraft,
    root,
    signed,
)
from popgen_mcmc.arg.moves.sgpr.proposal import table, time_slope
from popgen_mcmc.arg.moves.sgpr.proposal.sequence import origins, part_of_step
from popgen_mcmc.arg.moves.sgpr.proposal.subcell_mass import relative_density
from popgen_mcmc.arg.moves.sgpr.workspace import (
    AT_EVENT,
    CAPTURED,
    CAPTURES,
    CELLS,
    ESCAPED,
    FIRST,
    INFLOW,
    INHERITED,
    JUMPED,
    LOSS,
    OCCUPANCY,
    RENEWAL,
    RENEWED,
    STAY,
    TOTAL,
    Pruned,
    cell_of,
)
from popgen_mcmc.arg.prior.epochs import time_at
from popgen_mcmc.jit import inline, inner
from popgen_mcmc.simd import Vector, lane, load, maximum, splat


@inner
def traceback(
    tree: Tree,
    old: Records,
    runs: Records,
    cursor: Record,
    data: Data,
    epochs: Records,
    pruned: Pruned,
    rng: Generator,
) -> float:
    """Fill ``runs`` from its end down to `cursor.run`, or follow it if `cursor.replay` is set.

    ``tree`` is the pruned tree at the right end, and ``old`` the path that pins the ends. Returns
    the log density by hazards and genetic positions: minus infinity at a dead end.
    """
    stretch, steps = pruned.stretch[0], pruned.steps
    cursor.run, cursor.chance, cursor.log_chance = len(runs), 1.0, 0.0
    last = stretch.num_steps - 1
    if stretch.is_sparse:
        table.rewind(pruned.sparse)
    if stretch.pinned_end:
        end = old[len(old) - 1]
        _fix(cursor, runs, pruned, end.last_branch, end.time, end.hazard)
    else:
        _choose_piece(
            tree, cursor, runs, pruned, last, load(pruned.cells, (last, TOTAL)), splat(0.0), rng
        )
    for index in range(last, 0, -1):
        if steps[index].kind == AT_EVENT:
            _undo_event(tree, cursor, runs, epochs, pruned, index, rng)
        if not cursor.fixed:
            cursor.slope += time_slope.at_step(tree, cursor, pruned, index, data)
        if not steps[index].held:
            _cross_step(tree, cursor, runs, data, epochs, pruned, index, rng)
        if not cursor.chance > 0 or (cursor.run < 2 and not cursor.replay):
            return -np.inf
        if not 1e-100 < cursor.chance < 1e100:
            cursor.chance, cursor.log_chance = 1.0, cursor.log_chance + math.log(cursor.chance)
    if stretch.pinned_start and not steps[1].held:
        cursor.chance *= _holds_pin(cursor, old[0])
        cursor.fixed, cursor.time, cursor.low = True, old[0].time, old[0].hazard
    cursor.slope -= time_slope.lineages(cursor, pruned, 1)
    _close_run(cursor, runs, epochs, pruned, FIRST, 0, rng)
    return cursor.log_chance + math.log(cursor.chance) if cursor.chance > 0 else -np.inf


@inline
def _decide(cursor: Record, yes: float, no: float, truth: bool, rng: Generator) -> bool:
    """Choose by two weights, or take ``truth`` in a replay."""
    choice = truth if cursor.replay else rng.random() * (yes + no) < yes
    cursor.chance *= (yes if choice else no) / (yes + no)
    return choice


@inline
def _open_run(cursor: Record, runs: Records, branch: int) -> None:
    cursor.run, cursor.branch = max(cursor.run - 1, 0), branch
    if not cursor.replay:
        runs[cursor.run].last_branch = branch


@inline
def _fix(
    cursor: Record, runs: Records, pruned: Pruned, branch: int, time: float, hazard: float
) -> None:
    """Open a run whose time is known."""
    _open_run(cursor, runs, branch)
    cursor.fixed, cursor.time, cursor.low, cursor.high = True, time, hazard, hazard
    time_slope.enter_cell(cursor, pruned, cell_of(pruned.borders, hazard))


@inner
def _close_run(
    cursor: Record,
    runs: Records,
    epochs: Records,
    pruned: Pruned,
    kind: int,
    step: int,
    rng: Generator,
) -> None:
    """The run starts here: draw its time, unless that is known."""
    run = runs[cursor.run]
    if not cursor.replay:
        run.kind, run.step, run.branch = kind, step, cursor.branch
        run.time, run.hazard = cursor.time, cursor.low
    if not cursor.fixed:
        width, steepness = cursor.high - cursor.low, time_slope.steepness(cursor)
        rise = math.expm1(steepness)
        if not cursor.replay:
            run.hazard = cursor.low + width * math.log1p(rise * rng.random()) / steepness
            run.time = time_at(epochs, run.hazard)
        share = (run.hazard - cursor.low) / width
        density = steepness * math.exp(steepness * share) / (rise * width)
        cursor.chance *= density if cursor.low < run.hazard < cursor.high else 0.0
    run.cell = cell_of(pruned.borders, run.hazard)


@inline
def _piece(tree: Tree, pruned: Pruned, branch: int, cell: int) -> tuple[float, float]:
    low = max(tree[branch].hazard, pruned.borders[cell])
    return low, min(tree[tree[branch].parent].hazard, pruned.borders[cell + 1])


@inline
def _density(
    tree: Tree, pruned: Pruned, index: int, branch: int, cell: int, low: float, high: float
) -> float:
    """The mean forward density after a step, on a part of a piece."""
    bottom, top = _piece(tree, pruned, branch, cell)
    lumps = pruned.lumps[index, : pruned.steps[index].num_lumps]
    relative = relative_density(lumps, branch, cell, top - bottom, low, high)
    return table.mass_at(pruned, len(tree), index, branch, cell, bottom, top) * relative


@inner
def _mass_before(
    tree: Tree, pruned: Pruned, index: int, branch: int, cell: int, low: float, high: float
) -> float:
    """The forward mass on a part of a piece, just left of a step's event."""
    if low >= high:
        return 0.0
    stayed = (
        _density(tree, pruned, index - 1, branch, cell, low, high) * pruned.cells[index, STAY, cell]
    )
    return (stayed + pruned.cells[index, INFLOW, cell]) * (high - low) * pruned.steps[index].scale


@inline
def _choose_cell(
    cursor: Record, runs: Records, pruned: Pruned, weights: Vector, rng: Generator
) -> int:
    """The cell of the run before the current one."""
    summed = 0.0
    for cell in range(CELLS):
        summed += lane(weights, cell)
    if cursor.replay:
        cell = cell_of(pruned.borders, runs[cursor.run - 1].hazard)
    else:
        cell, left = 0, rng.random() * summed - lane(weights, 0)
        while left >= 0 and cell < CELLS - 1:
            cell += 1
            left -= lane(weights, cell)
    cursor.chance *= lane(weights, cell) / summed
    return cell


@inner
def _choose_piece(
    tree: Tree,
    cursor: Record,
    runs: Records,
    pruned: Pruned,
    index: int,
    weights: Vector,
    inflows: Vector,
    rng: Generator,
) -> None:
    """Open a run: a cell by ``weights``, then a branch by its mass and by ``inflows``."""
    cell = _choose_cell(cursor, runs, pruned, weights, rng)
    inflow = lane(inflows, cell)
    first_rank = signed(tree[pruned.stretch[0].cut].rank) + 1
    summed, chosen, weight = 0.0, root(tree), 0.0
    for slot in range(2 * first_rank, 2 * num_internal(tree) + 1):
        branch, _ = branch_in(tree, slot)
        low, high = _piece(tree, pruned, branch, cell)
        if low < high:
            mass = table.mass_at(pruned, len(tree), index, branch, cell, low, high)
            mass += inflow * (high - low)
            summed += mass
            if cursor.replay:
                take = branch == runs[cursor.run - 1].last_branch
            else:
                take = rng.random() * summed < mass
            if take:
                chosen, weight = branch, mass
    cursor.chance *= weight / summed
    _open_run(cursor, runs, chosen)
    cursor.fixed = False
    time_slope.enter_cell(cursor, pruned, cell)
    cursor.low, cursor.high = _piece(tree, pruned, chosen, cell)


@inline
def _holds_pin(cursor: Record, pin: Record) -> bool:
    return (
        not cursor.fixed and cursor.branch == pin.branch and cursor.low < pin.hazard < cursor.high
    )


@inline
def _cross_step(
    tree: Tree,
    cursor: Record,
    runs: Records,
    data: Data,
    epochs: Records,
    pruned: Pruned,
    index: int,
    rng: Generator,
) -> None:
    """Cross a step's sequence leftwards, with any number of jumps; or its renewal."""
    step, cells = pruned.steps[index], pruned.cells
    kind, x, remaining = RENEWED if step.kind == RENEWAL else JUMPED, step.x, 1.0
    stay, jump = cells[index, STAY, cursor.cell], cells[index, INFLOW, cursor.cell]
    while cursor.chance > 0:
        run, cell = runs[cursor.run], cursor.cell
        density = _density(tree, pruned, index - 1, cursor.branch, cell, cursor.low, cursor.high)
        if not _decide(cursor, jump, density * stay, run.kind == kind and run.step == index, rng):
            cursor.slope += time_slope.along_sequence(tree, cursor, pruned, index, remaining)
            return
        elapsed = 0.0
        if kind == JUMPED:
            elapsed = _place_jump(cursor, run, x, remaining, data, pruned, index, rng)
        cursor.slope += time_slope.along_sequence(tree, cursor, pruned, index, remaining - elapsed)
        cursor.slope += time_slope.at_arrival(tree, cursor, pruned, index)
        _close_run(cursor, runs, epochs, pruned, kind, index, rng)
        x, remaining, (stays, inflows) = run.x, elapsed, part_of_step(cells[index], elapsed)
        mass = load(cells, (index - 1, TOTAL)) * stays + load(cells, (index, OCCUPANCY)) * inflows
        weights = origins(mass, cells[index], cell)
        _choose_piece(
            tree, cursor, runs, pruned, index - 1, weights, inflows / maximum(stays, 1e-10), rng
        )
        stay, jump = lane(stays, cursor.cell), lane(inflows, cursor.cell)
        lower = min(max((run.hazard - cursor.low) / (cursor.high - cursor.low), 0.0), 1.0)
        cursor.slope = lower * time_slope.as_lower_end(tree, cursor, pruned, index)
        if kind == RENEWED or (cursor.run == 0 and not cursor.replay):
            return


@inline
def _place_jump(
    cursor: Record,
    run: Record,
    x: float,
    remaining: float,
    data: Data,
    pruned: Pruned,
    index: int,
    rng: Generator,
) -> float:
    """Left of ``x``, and the nearer the less the run lasts. Returns the step's share up to it."""
    start, loss = (
        pruned.steps[index - 1],
        min(max(pruned.cells[index, LOSS, cursor.cell], 1e-6), 20.0),
    )
    length, rise = pruned.steps[index].genetic - start.genetic, math.expm1(loss * remaining)
    if not cursor.replay:
        elapsed = math.log1p(rise * rng.random()) / loss
        place(run, locate(data.knots, start.genetic + elapsed * length))
    elapsed = (run.genetic - start.genetic) / length
    cursor.chance *= (start.x < run.x < x) * loss * math.exp(loss * elapsed) / (rise * length)
    return float(elapsed)


@inline
def _narrow(
    cursor: Record, run: Record, border: float, below: float, above: float, rng: Generator
) -> None:
    """Settle on which side of a hazard the run lies, by the masses on the two sides."""
    if _decide(cursor, below, above, run.hazard < border, rng):
        cursor.high = border
    else:
        cursor.low = border


@inline
def _sides_of_break(
    tree: Tree, cursor: Record, pruned: Pruned, index: int, high: float
) -> tuple[float, float]:
    """On the moved branch up to ``high``: the mass that was there, and the mass just captured."""
    step = pruned.steps[index]
    border = min(max(step.break_hazard, cursor.low), high)
    kept = _mass_before(tree, pruned, index, step.moved, cursor.cell, cursor.low, border)
    return kept, pruned.cells[index, CAPTURES, cursor.cell] * (high - border)


@inner
def _undo_event(
    tree: Tree,
    cursor: Record,
    runs: Records,
    epochs: Records,
    pruned: Pruned,
    index: int,
    rng: Generator,
) -> None:
    step, run, held_after = pruned.steps[index], runs[cursor.run], pruned.steps[index + 1].held
    moved, lost, is_loop = step.moved, step.lost_hazard, step.target == step.moved
    if not is_loop:
        regraft(tree, moved, step.sibling, step.lost_time, lost)
        if cursor.branch == step.internal:
            cursor.branch = step.target
    upper = moved if is_loop else step.internal
    on_moved = cursor.branch == moved
    if cursor.branch == step.sibling:
        inherited = held_after and not step.held
        if cursor.low < lost < cursor.high:
            cell, low, high = cursor.cell, cursor.low, cursor.high
            above = step.missed * _mass_before(tree, pruned, index, upper, cell, lost, high)
            if is_loop:
                kept, captured = _sides_of_break(tree, cursor, pruned, index, lost)
                below = kept + captured
            else:
                below = step.missed * _mass_before(
                    tree, pruned, index, step.sibling, cell, low, lost
                )
            truth = run.kind == INHERITED and run.step == index
            inherited = _decide(cursor, step.atom, below + above, truth, rng)
            if not inherited:
                _narrow(cursor, run, lost, below, above, rng)
        if inherited:
            _inherit(tree, cursor, runs, epochs, pruned, index, rng)
            return
        if cursor.low >= lost:
            cursor.branch, on_moved = upper, False
    if on_moved and cursor.low < step.break_hazard < cursor.high:
        kept, captured = _sides_of_break(tree, cursor, pruned, index, cursor.high)
        _narrow(cursor, run, step.break_hazard, kept, captured, rng)
    if on_moved and cursor.low >= step.break_hazard:
        cursor.slope -= time_slope.lineages(cursor, pruned, index) + 1
        _close_run(cursor, runs, epochs, pruned, CAPTURED, index, rng)
        branch = climb(tree, step.target, step.join_time)
        _fix(cursor, runs, pruned, branch, step.join_time, step.join_hazard)
    elif step.held and not held_after:
        cursor.chance = 0.0


@inline
def _inherit(
    tree: Tree,
    cursor: Record,
    runs: Records,
    epochs: Records,
    pruned: Pruned,
    index: int,
    rng: Generator,
) -> None:
    """The run took over the event's lost node: before, the thread was on the branch that left."""
    step = pruned.steps[index]
    cursor.fixed, cursor.time, cursor.low = True, step.lost_time, step.lost_hazard
    if step.target == step.sibling and step.target != step.moved:
        cursor.branch = step.internal if step.join_time < step.lost_time else step.sibling
    _close_run(cursor, runs, epochs, pruned, INHERITED, index, rng)
    cell = _choose_cell(cursor, runs, pruned, load(pruned.cells, (index, ESCAPED)), rng)
    _open_run(cursor, runs, step.moved)
    cursor.fixed = False
    time_slope.enter_cell(cursor, pruned, cell)
    cursor.low = max(pruned.borders[cell], step.break_hazard)
    cursor.high = min(pruned.borders[cell + 1], step.lost_hazard)
    cursor.chance *= cursor.low < cursor.high
