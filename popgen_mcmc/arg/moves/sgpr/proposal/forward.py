"""The forward pass of the proposal: the mass of the thread on each branch, in each time cell.

Nothing here needs to be exact, since the traceback's density is computed as it is drawn. What is
approximate costs acceptance. Hazards and times are measured from the cut, and a piece is the part
of a branch in one cell.
"""

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.data import Data
from popgen_mcmc.arg.graph.tree import Record, Tree, num_internal, regraft, root
from popgen_mcmc.arg.moves.sgpr.messages import background
from popgen_mcmc.arg.moves.sgpr.messages.site import send_messages
from popgen_mcmc.arg.moves.sgpr.proposal import table
from popgen_mcmc.arg.moves.sgpr.proposal.emission import (
    emit,
    list_minor,
    spread_matches,
    weight_within,
)
from popgen_mcmc.arg.moves.sgpr.proposal.sequence import (
    cross_sequence,
    mean_survival,
    rates_in,
    renewal,
)
from popgen_mcmc.arg.moves.sgpr.proposal.subcell_mass import WIDTH, add_lump, dilute
from popgen_mcmc.arg.moves.sgpr.proposal.table import FLOOR
from popgen_mcmc.arg.moves.sgpr.proposal.transitions import cross_event, shape_branch
from popgen_mcmc.arg.moves.sgpr.workspace import (
    AT_EVENT,
    AT_SITE,
    FRESH,
    INFLOW,
    KEPT,
    OCCUPANCY,
    RENEWAL,
    STAY,
    TOTAL,
    Pruned,
    Scratch,
    cell_of,
)
from popgen_mcmc.jit import inline, inner
from popgen_mcmc.simd import Vector, cumulative, decay, load, shift, splat, store, total


@inner
def forward(tree: Tree, first: Record, data: Data, pruned: Pruned, scratch: Scratch) -> None:
    """Fill the table, from the pruned tree at the left end and the run ``first`` if pinned."""
    stretch, steps, cells = pruned.stretch[0], pruned.steps, pruned.cells
    grid, shapes, listed = scratch.grid, scratch.shapes, scratch.branches
    branches, is_sparse = listed[: _list_above_cut(tree, stretch, listed)], stretch.is_sparse
    for branch in branches:
        shape_branch(tree, stretch, branch, grid, shapes)
    occupancy, masses = _occupancy(branches, shapes), scratch.masses if is_sparse else pruned.table
    _begin(tree, first, pruned, occupancy, branches, shapes, masses)
    store(cells, (0, TOTAL), _cell_totals(branches, masses))
    rates, messages = rates_in(tree, stretch, occupancy, grid), 0
    for index in range(1, stretch.num_steps):
        step, mass = steps[index], load(cells, (index - 1, TOTAL))
        store(cells, (index, OCCUPANCY), occupancy)
        if step.kind == RENEWAL:
            renewal(mass, occupancy, grid, cells[index])
        else:
            lengths = stretch.recombination * (step.genetic - steps[index - 1].genetic)
            seen = step.mutational - steps[index - 1].mutational
            cross_sequence(mass, occupancy, rates, lengths, seen, cells[index])
        step.scale = 1 / total(mass)
        if is_sparse:
            table.advance(cells[index - 1], cells[index], step.scale)
        else:
            before, masses = masses, pruned.table[index * len(tree) :]
            _advance(cells[index], step.scale, branches, shapes, before, masses)
        _dilute(pruned, index, shapes, masses)
        if step.kind == AT_SITE:
            step.messages = messages
            messages = send_messages(tree, step, data, pruned, scratch.inside)
        if is_sparse:
            occupancy = _lazy_step(tree, index, occupancy, data, pruned, scratch)
        elif step.kind == AT_SITE:
            rate, matches = data.sites[step.site].rate, pruned.matches[step.messages :]
            mass = emit(tree, stretch, step, rate, matches, branches, grid, shapes, masses)
            store(cells, (index, TOTAL), mass)
        else:
            if index == stretch.meeting:
                _confine(data.mates[stretch.focal], branches, masses)
            elif step.is_buried:
                regraft(tree, step.moved, step.target, step.join_time, step.join_hazard)
            elif step.kind == AT_EVENT:
                cross_event(tree, pruned, index, occupancy, branches, grid, shapes, masses)
                branches = listed[: _list_above_cut(tree, stretch, listed)]
                occupancy = _occupancy(branches, shapes)
            store(cells, (index, TOTAL), _cell_totals(branches, masses))
        if step.kind == AT_EVENT and not step.is_buried:
            rates = rates_in(tree, stretch, occupancy, grid)


@inline
def _lazy_step(
    tree: Tree, index: int, occupancy: Vector, data: Data, pruned: Pruned, scratch: Scratch
) -> Vector:
    """What happens at the end of a step, in a large tree. Returns the new occupancy."""
    stretch, step, cells = pruned.stretch[0], pruned.steps[index], pruned.cells[index]
    grid, shapes, masses, listed = scratch.grid, scratch.shapes, scratch.masses, scratch.branches
    count, others = 0, splat(1.0)
    if step.kind == AT_SITE:
        count = spread_matches(tree, step, pruned, scratch.matches, listed)
    elif step.is_buried:
        regraft(tree, step.moved, step.target, step.join_time, step.join_hazard)
        background.after_event(tree, stretch, step, data, pruned.sparse)
    elif step.kind == AT_EVENT:
        count = table.list_moved(tree, stretch, step, listed, shapes, masses)
    elif index == stretch.meeting:
        listed[0], count, others = data.mates[stretch.focal], 1, splat(0.0)
    few = listed[:count]
    widths = table.take(few, cells, shapes, masses)
    if step.kind == AT_SITE:
        rate = data.sites[step.site].rate
        emit(tree, stretch, step, rate, scratch.matches, few, grid, shapes, masses)
        others = weight_within(tree, step, step.major, rate, grid, pruned)
        minor = listed[count:][: list_minor(tree, pruned, listed[count:])]
        weight = weight_within(tree, step, 1 - step.major, rate, grid, pruned)
        table.weigh_apart(index, minor, weight, others, cells, shapes, masses, pruned)
    elif step.kind == AT_EVENT and count:
        aside = table.set_aside(step, pruned.lumps[index], few)
        others = cross_event(tree, pruned, index, occupancy, few, grid, shapes, masses)
        table.bring_back(step, pruned.lumps[index], aside)
        background.after_event(tree, stretch, step, data, pruned.sparse)
        for branch in few:
            widths = widths - load(shapes, (branch, WIDTH))
        occupancy = occupancy - widths
    elif count:
        _confine(data.mates[stretch.focal], few, masses)
    table.give_back(few, others, cells, shapes, masses)
    if table.is_worn(cells):
        few = listed[: _list_above_cut(tree, stretch, listed)]
        occupancy = table.take(few, cells, shapes, masses)
        table.restart(cells)
        store(cells, TOTAL, _cell_totals(few, masses))
    table.log_rows(index, few, masses, pruned)
    return occupancy


@inline
def _dilute(
    pruned: Pruned, index: int, shapes: NDArray[np.float32], masses: NDArray[np.float32]
) -> None:
    step, lumps = pruned.steps[index], pruned.lumps[index - 1, : pruned.steps[index - 1].num_lumps]
    inflow, rows = pruned.cells[index, INFLOW], pruned.cells[index * pruned.stretch[0].is_sparse]
    lazy = rows[KEPT], rows[FRESH]
    step.num_lumps = dilute(lumps, inflow, step.scale, lazy, shapes, masses, pruned.lumps[index])


@inline
def _list_above_cut(tree: Tree, stretch: Record, branches: NDArray[np.uint32]) -> int:
    """List the branches that reach above the cut, the stem first, and return their number."""
    branches[0], count = root(tree), 1
    for rank in range(tree[stretch.cut].rank + 1, num_internal(tree)):
        internal = tree[tree[rank].ranked]
        branches[count], branches[count + 1] = internal.left, internal.right
        count += 2
    return count


@inline
def _occupancy(branches: NDArray[np.uint32], shapes: NDArray[np.float32]) -> Vector:
    """Per cell, the hazard of joining any branch."""
    summed = load(shapes, (branches[0], WIDTH))
    for index in range(1, len(branches), 2):
        pair = load(shapes, (branches[index], WIDTH)) + load(shapes, (branches[index + 1], WIDTH))
        summed = summed + pair
    return summed


@inline
def _cell_totals(branches: NDArray[np.uint32], masses: NDArray[np.float32]) -> Vector:
    summed = load(masses, branches[0])
    for index in range(1, len(branches), 2):
        summed = summed + (load(masses, branches[index]) + load(masses, branches[index + 1]))
    return summed


@inline
def _begin(
    tree: Tree,
    first: Record,
    pruned: Pruned,
    occupancy: Vector,
    branches: NDArray[np.uint32],
    shapes: NDArray[np.float32],
    masses: NDArray[np.float32],
) -> None:
    stretch, pinned, lumps = pruned.stretch[0], pruned.stretch[0].pinned_start, pruned.lumps[0]
    density = decay(shift(cumulative(occupancy), 1)) * mean_survival(occupancy)
    density = density * (FLOOR if pinned else 1.0)
    for branch in branches:
        store(masses, branch, density * load(shapes, (branch, WIDTH)))
    pruned.steps[0].num_lumps = pinned
    if pinned:
        cell = cell_of(pruned.borders, first.hazard)
        add_lump(lumps, 0, first.branch, cell, first.hazard, first.hazard, 1.0)
        masses[first.branch, cell], lumps[0].even = 1.0, 0.0
    table.restart(pruned.cells[0])
    if stretch.is_sparse:
        background.begin(tree, stretch, pruned.sparse)
        table.clear(pruned)
        table.log_rows(0, branches, masses, pruned)


@inline
def _advance(
    cells: NDArray[np.float32],
    scale: float,
    branches: NDArray[np.uint32],
    shapes: NDArray[np.float32],
    before: NDArray[np.float32],
    after: NDArray[np.float32],
) -> None:
    stay, inflow = load(cells, STAY) * scale, load(cells, INFLOW) * scale + FLOOR
    for branch in branches:
        store(after, branch, load(before, branch) * stay + inflow * load(shapes, (branch, WIDTH)))


@inline
def _confine(only: int, branches: NDArray[np.uint32], masses: NDArray[np.float32]) -> None:
    kept = load(masses, only) * (1 / total(load(masses, only)))
    for branch in branches:
        store(masses, branch, splat(0.0))
    store(masses, only, kept)
