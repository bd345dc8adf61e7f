"""How an event of the pruned graph moves the forward mass among the pieces."""

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.events import recombine
from popgen_mcmc.arg.graph.tree import Record, Records, climb, has_pulses, signed
from popgen_mcmc.arg.moves.sgpr.proposal.pieces import (
    Pieces,
    clear_cells,
    shape_branch,
    widths_between,
)
from popgen_mcmc.arg.moves.sgpr.proposal.subcell_mass import (
    add_lump,
    add_part,
    mass_within,
    put_back,
    relative_density,
    take_out,
)
from popgen_mcmc.arg.moves.sgpr.records import (
    CAPTURES,
    CELLS,
    ESCAPED,
    HIGH_HAZARD,
    LOW_HAZARD,
    WIDTH,
    Part,
    cell_of,
    piece_of,
)
from popgen_mcmc.arg.moves.sgpr.sight import cells_off_route, hidden_of
from popgen_mcmc.arg.moves.sgpr.workspace import Pruned
from popgen_mcmc.jit import inline, inner
from popgen_mcmc.simd import (
    Vector,
    clamp,
    cumulative,
    decay,
    lane,
    load,
    maximum,
    minimum,
    shift,
    splat,
    splice,
    store,
    total,
)


@inline
def _density(pieces: Pieces, branch: int) -> Vector:
    """Its mass per hazard, in each cell."""
    tree, stretch, _, shapes, masses = pieces
    density = load(masses, branch) / maximum(load(shapes, (branch, WIDTH)), 1e-20)
    above_cut = tree[tree[branch].parent].time > stretch.cut_time
    return splice(density, CELLS * above_cut, 0.0)


@inline
def _capture_weights(
    stretch: Record, step: Record, cell: int, occupancy: Vector, grid: NDArray[np.float32]
) -> Vector:
    """The event's density if it joins the thread in each cell, over that of its pruned form."""
    low, high = load(grid, LOW_HAZARD), load(grid, HIGH_HAZARD)
    start = max(step.break_hazard - stretch.cut_hazard, 0.0)
    end = step.join_hazard - stretch.cut_hazard
    middle = 0.5 * (clamp(low, start, end) + clamp(high, start, end))
    exposed = cumulative(occupancy)
    lineages = occupancy / (high - low)
    spared = lane(exposed - lineages * (high - end), cell) - (exposed - lineages * (high - middle))
    gain = clamp(spared - (middle - start), -25.0, 25.0)
    return decay(maximum(0.0 - gain, 0.0)) / decay(maximum(gain, 0.0))


@inline
def _meet_floating(
    index: int, occupancy: Vector, branches: NDArray[np.uint32], pieces: Pieces, pruned: Pruned
) -> tuple[Vector, Vector]:
    """The chance that the event's lineage floats past the thread, and the density that it joins."""
    tree, stretch, grid, shapes, masses = pieces
    step = pruned.steps[index]
    joined = step.join_hazard
    cell = cell_of(pruned.borders, joined)
    forced = step.held and not pruned.steps[index + 1].held
    branch = climb(tree, step.target, step.join_time)
    lumps = pruned.lumps[index, : step.num_lumps]
    there = relative_density(lumps, Part(branch, cell, joined, joined), shapes[branch, WIDTH, cell])
    # Within a cell the thread thins out upwards, as it joins one of the lineages there.
    low, high = load(grid, LOW_HAZARD), load(grid, HIGH_HAZARD)
    middle = low + (high - low) / (2.0 + occupancy * (1 / 3 + occupancy * (1 / 18)))
    piece = piece_of(tree, pruned.borders, branch, cell)
    tilt = lane(occupancy / (high - low), cell) * (joined - (piece.low + piece.high) / 2)
    there = 1.0 if forced else there * masses[branch, cell] / (1 + tilt + 0.6 * tilt**2)
    start = max(step.break_hazard - stretch.cut_hazard, 0.0)
    reached = minimum(middle, joined - stretch.cut_hazard)
    passed = maximum(reached - start, 0.0)
    captured = there * _capture_weights(stretch, step, cell, occupancy, grid)
    if step.hidden:
        store(pruned.cells, (index, CAPTURES), splat(1.0))  # as room to work in
        clear_cells(pruned.cells[index, CAPTURES], step.hidden)
        beside = load(pruned.cells, (index, CAPTURES))
        widths = widths_between(stretch, grid, step.break_hazard, joined)
        within = maximum(reached - maximum(low, start), 0.0)
        apart = shift(cumulative(widths * (1.0 - beside)), 1) + within * (1.0 - beside)
        passed = maximum(passed - apart, 0.0)
        captured = captured * beside / decay(minimum(apart, 25.0))
    missed = decay(passed) * (1e-20 if forced else 1.0)
    for each in branches:
        store(masses, each, load(masses, each) * missed)
    step.missed = lane(missed, cell_of(pruned.borders, step.lost_hazard))
    return missed, captured


@inline
def _level(
    densities: tuple[Vector, Vector],
    hazards: tuple[float, float, float],
    branch: int,
    borders: NDArray[np.float64],
    lumps: Records,
    count: int,
) -> tuple[Vector, Vector, int]:
    """Where two parts of a branch meet within a cell, list what the denser has more as a lump."""
    lower, upper = densities
    low, border, high = hazards
    if not borders[0] < border < borders[CELLS]:
        return lower, upper, count
    cell = cell_of(borders, border)
    below, above = lane(lower, cell), lane(upper, cell)
    if below > above:
        low, high = max(low, borders[cell]), border
    else:
        low, high = border, min(high, borders[cell + 1])
    excess = abs(below - above) * (high - low)
    count = add_lump(lumps, count, Part(branch, cell, low, high), excess)
    even = min(below, above)
    lower = splice(lower, cell, splice(even, cell + 1, lower))
    return lower, splice(upper, cell, splice(even, cell + 1, upper)), count


@inline
def _move_lumps(step: Record, lumps: Records, escaped: NDArray[np.float32], moved: Records) -> int:
    """Onto the branches of the tree without the lost node; or into ``escaped``."""
    count = 0
    for lump in lumps:
        if lump.branch == step.moved:
            escaped[lump.cell] += mass_within(lump, step.break_hazard, step.lost_hazard)
            count = add_part(moved, count, lump, step.moved, -np.inf, step.break_hazard)
            count = add_part(moved, count, lump, step.moved, step.lost_hazard, np.inf)
        else:
            is_merged = lump.branch == step.internal and step.target != step.moved
            branch = step.sibling if is_merged else signed(lump.branch)
            count = add_lump(moved, count, Part(branch, lump.cell, lump.low, lump.high), lump.mass)
    return count


@inline
def _split_lumps(step: Record, lumps: Records, count: int) -> int:
    """The new node divides the target branch."""
    for index in range(count):
        lump = lumps[index]
        if lump.branch == step.target and lump.low > step.join_hazard:
            lump.branch = step.internal
        elif lump.branch == step.target and lump.high > step.join_hazard:
            count = add_part(lumps, count, lump, step.internal, step.join_hazard, np.inf)
            lump.mass = mass_within(lump, 0.0, step.join_hazard)
            lump.high = step.join_hazard
    return count


@inner
def cross_event(
    index: int, occupancy: Vector, branches: NDArray[np.uint32], pieces: Pieces, pruned: Pruned
) -> Vector:
    """Apply a step's event to the tree and to the masses.

    `traceback_events.undo_event` lists the cases. Returns the factor that any branch is owed that
    is not among ``branches``.
    """
    tree, stretch, grid, shapes, masses = pieces
    step = pruned.steps[index]
    borders = pruned.borders
    moved, target, sibling = step.moved, step.target, step.sibling
    broken, joined, lost = step.break_hazard, step.join_hazard, step.lost_hazard

    # The event's lineage floats past the thread, or captures it.
    missed = splat(1.0)
    captured = splat(0.0)
    step.missed = 1.0
    if step.join_time > stretch.cut_time:
        missed, captured = _meet_floating(index, occupancy, branches, pieces, pruned)
    store(pruned.cells, (index, CAPTURES), captured)

    # Mass on the part of the branch that goes away inherits the time of the lost node.
    old_lumps = pruned.lumps[index, : step.num_lumps]
    lumps = pruned.lumps[index + 1]  # as room to work in
    take_out(old_lumps, masses)
    kept = _density(pieces, moved)
    bottom = tree[moved].hazard
    store(pruned.cells, (index, ESCAPED), kept * widths_between(stretch, grid, broken, lost))
    count = _move_lumps(step, old_lumps, pruned.cells[index, ESCAPED], lumps)
    if has_pulses(tree):
        barred = cells_off_route(pruned, step.pulses, step.join_time)
        clear_cells(pruned.cells[index, CAPTURES], barred)
        captured = load(pruned.cells, (index, CAPTURES))
        barred = cells_off_route(pruned, step.moved_pulses, step.lost_time)
        clear_cells(pruned.cells[index, ESCAPED], barred)
    step.atom = total(load(pruned.cells, (index, ESCAPED))) * (lost < borders[CELLS])
    step.atom *= not step.is_lost_hidden
    count = add_lump(lumps, count, Part(sibling, cell_of(borders, lost), lost, lost), step.atom)

    # The moved branch keeps its mass under the break, and has the captured mass above it.
    upper = other = kept
    span = (bottom, broken, joined)
    kept, lower, count = _level((kept, captured), span, moved, borders, lumps, count)
    carried = kept * widths_between(stretch, grid, bottom, broken)

    # The branches under and above the lost node become one. In a loop, both are the moved branch.
    span = (broken, lost, tree[step.internal].hazard)
    if target != moved:
        carried = carried + lower * widths_between(stretch, grid, broken, joined)
        lower = _density(pieces, sibling)
        upper = _density(pieces, step.internal)
        other = _density(pieces, target)
        span = (tree[sibling].hazard, lost, tree[tree[step.internal].parent].hazard)
    lower, upper, count = _level((lower, upper), span, sibling, borders, lumps, count)
    recombine(tree, moved, target, step)
    if target == moved:
        carried = carried + lower * widths_between(stretch, grid, broken, lost)
        carried = carried + upper * widths_between(stretch, grid, lost, span[2])
        if has_pulses(tree):  # The loop may have put the branch on another route.
            shape_branch(pieces, moved, hidden_of(pruned, tree[moved]))
    else:
        # The new node divides the target, whose two parts keep its density.
        count = _split_lumps(step, lumps, count)
        merged = splice(lower, cell_of(borders, lost), upper)
        for which, branch in enumerate((moved, sibling, target, step.internal)):
            shape_branch(pieces, branch, hidden_of(pruned, tree[branch]))
            density = merged if which == 1 or target == sibling else other
            store(masses, branch, density * load(shapes, (branch, WIDTH)))
    store(masses, moved, carried)
    step.num_lumps = put_back(lumps[:count], masses, pruned.lumps[index])
    return missed
