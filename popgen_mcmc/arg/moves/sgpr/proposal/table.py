"""Where the forward masses are kept, so that a step need not visit every branch of a large tree.

A small tree has a row for every branch at every step. For a large one, a row is logged only when a
step treats its branch apart from the rest. Those are few: the branches of an event, and those
near or beneath a site's mutation. All others fare alike in each cell, so a piece of width w whose
row holds a has the mass a KEPT + w FRESH, and a step changes just these two.
"""

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.tree import Record, Tree
from popgen_mcmc.arg.moves.sgpr.proposal.subcell_mass import MOST_LUMPS, WIDTH
from popgen_mcmc.arg.moves.sgpr.workspace import (
    FRESH,
    INFLOW,
    KEPT,
    OCCUPANCY,
    ROUNDOFF,
    STAY,
    TOTAL,
    Pruned,
    Sparse,
)
from popgen_mcmc.jit import inline
from popgen_mcmc.simd import Vector, load, maximum, splat, store, total

FLOOR = 1e-22  # Keeps every piece possible, so that no path is beyond leaving.
PRECISION = 2e-7  # of a sum in single precision
# Every row is rewritten before KEPT leaves these bounds, or the totals are this far off.
LEAST_KEPT, MOST_KEPT, MOST_ROUNDOFF = 1e-24, 1e8, 3e-2
_TINY = 1e-33  # One step may take KEPT beyond them, but it must have an inverse.
_ASIDE = 2 * MOST_LUMPS  # where lumps wait that an event does not touch


@inline
def clear(pruned: Pruned) -> None:
    """Row 0 stands for a branch that has not yet reached above the cut."""
    pruned.stretch[0].num_rows = 1
    for note in pruned.sparse.notes:
        note.latest = 0


@inline
def restart(cells: NDArray[np.float32]) -> None:
    """From here the rows hold the masses themselves."""
    store(cells, KEPT, splat(1.0))
    store(cells, FRESH, splat(0.0))
    store(cells, ROUNDOFF, splat(0.0))


@inline
def advance(before: NDArray[np.float32], cells: NDArray[np.float32], scale: float) -> None:
    """Take all branches across a step's sequence."""
    stay, inflow = load(cells, STAY) * scale, load(cells, INFLOW) * scale + FLOOR
    store(cells, KEPT, load(before, KEPT) * stay)
    store(cells, FRESH, load(before, FRESH) * stay + inflow)
    store(cells, ROUNDOFF, load(before, ROUNDOFF) * stay)
    store(cells, TOTAL, load(before, TOTAL) * stay + inflow * load(cells, OCCUPANCY))


@inline
def take(
    branches: NDArray[np.uint32],
    cells: NDArray[np.float32],
    shapes: NDArray[np.float32],
    masses: NDArray[np.float32],
) -> Vector:
    """Turn some branches' rows into masses, and take those out of the total. Returns the widths."""
    kept, fresh, summed, widths = load(cells, KEPT), load(cells, FRESH), splat(0.0), splat(0.0)
    for branch in branches:
        width = load(shapes, (branch, WIDTH))
        mass = maximum(load(masses, branch) * kept + width * fresh, PRECISION * width * fresh)
        store(masses, branch, mass)
        summed, widths = summed + mass, widths + width
    store(cells, ROUNDOFF, load(cells, ROUNDOFF) + PRECISION * load(cells, TOTAL))
    store(cells, TOTAL, maximum(load(cells, TOTAL) - summed, 0.0))
    return widths


@inline
def give_back(
    branches: NDArray[np.uint32],
    others: Vector,
    cells: NDArray[np.float32],
    shapes: NDArray[np.float32],
    masses: NDArray[np.float32],
) -> None:
    """Undo `take`, once the branches that were not taken have been weighed by ``others``."""
    kept, fresh = maximum(load(cells, KEPT) * others, _TINY), load(cells, FRESH) * others
    inverse, summed = 1.0 / kept, load(cells, TOTAL) * others
    for branch in branches:
        mass = load(masses, branch)
        store(masses, branch, (mass - load(shapes, (branch, WIDTH)) * fresh) * inverse)
        summed = summed + mass
    store(cells, KEPT, kept)
    store(cells, FRESH, fresh)
    store(cells, ROUNDOFF, load(cells, ROUNDOFF) * others)
    store(cells, TOTAL, summed)


@inline
def weigh_apart(
    index: int,
    branches: NDArray[np.uint32],
    weight: Vector,
    others: Vector,
    cells: NDArray[np.float32],
    shapes: NDArray[np.float32],
    masses: NDArray[np.float32],
    pruned: Pruned,
) -> None:
    """`take`, weigh and `log_rows` in one loop, before `give_back` weighs by ``others``."""
    stretch, sparse = pruned.stretch[0], pruned.sparse
    kept, fresh, summed, row = load(cells, KEPT), load(cells, FRESH), splat(0.0), stretch.num_rows
    inverse = 1.0 / maximum(kept * others, _TINY)
    for branch in branches:
        inflow = load(shapes, (branch, WIDTH)) * fresh
        mass = maximum(load(masses, branch) * kept + inflow, PRECISION * inflow)
        summed, weighed = summed + mass, (mass * weight - inflow * others) * inverse
        store(masses, branch, weighed)
        store(pruned.table, row, weighed)
        row = _link(sparse, row, index, branch)
    stretch.num_rows = row
    store(cells, TOTAL, maximum(load(cells, TOTAL) - summed, 0.0) + summed * (weight / others))


@inline
def is_worn(cells: NDArray[np.float32]) -> bool:
    kept = load(cells, KEPT)
    is_in_range = total(LEAST_KEPT / kept + kept * (1 / MOST_KEPT)) < 1
    is_precise = total(load(cells, ROUNDOFF)) < MOST_ROUNDOFF * total(load(cells, TOTAL))
    return not (is_in_range and is_precise)


@inline
def list_moved(
    tree: Tree,
    stretch: Record,
    step: Record,
    branches: NDArray[np.uint32],
    shapes: NDArray[np.float32],
    masses: NDArray[np.float32],
) -> int:
    """List an event's branches. Those that do not reach above the cut are emptied."""
    branches[0], branches[1] = step.moved, step.sibling
    branches[2], branches[3] = step.internal, step.target
    count = 1 if step.target == step.moved else 3 if step.target == step.sibling else 4
    for branch in branches[:count]:
        if tree[tree[branch].parent].time <= stretch.cut_time:
            store(masses, branch, splat(0.0))
            store(shapes, (branch, WIDTH), splat(0.0))
    return count


@inline
def set_aside(step: Record, lumps: NDArray[np.void], branches: NDArray[np.uint32]) -> int:
    """Leave only the lumps that lie on some branches. Returns the number of the others."""
    count = aside = 0
    for index in range(step.num_lumps):
        is_on = False
        for branch in branches:
            is_on |= branch == lumps[index].branch
        lumps[count if is_on else _ASIDE + aside] = lumps[index]
        count, aside = count + is_on, aside + (not is_on)
    step.num_lumps = count
    return aside


@inline
def bring_back(step: Record, lumps: NDArray[np.void], aside: int) -> None:
    for index in range(min(aside, MOST_LUMPS - step.num_lumps)):
        lumps[step.num_lumps] = lumps[_ASIDE + index]
        step.num_lumps += 1


@inline
def log_rows(
    index: int, branches: NDArray[np.uint32], masses: NDArray[np.float32], pruned: Pruned
) -> None:
    stretch, sparse = pruned.stretch[0], pruned.sparse
    row = stretch.num_rows
    for branch in branches:
        store(pruned.table, row, load(masses, branch))
        row = _link(sparse, row, index, branch)
    stretch.num_rows = row


@inline
def _link(sparse: Sparse, row: int, index: int, branch: int) -> int:
    note, link = sparse.notes[branch], sparse.links[row]
    link.step, link.earlier, note.latest = index, note.latest, row
    return row + 1


@inline
def rewind(sparse: Sparse) -> None:
    """Before a traceback, which asks `mass_at` for ever earlier steps."""
    for note in sparse.notes:
        note.row = note.latest


@inline
def mass_at(
    pruned: Pruned, nodes: int, index: int, branch: int, cell: int, low: float, high: float
) -> float:
    """The mass after a step on a piece that lies between two hazards."""
    stretch = pruned.stretch[0]
    if not stretch.is_sparse:
        return float(pruned.table[index * nodes + branch, cell])
    note, links = pruned.sparse.notes[branch], pruned.sparse.links
    while links[note.row].step > index:
        note.row = links[note.row].earlier
    # Rounded as the forward pass had it, since the two terms may nearly cancel.
    width = np.float32(high - stretch.cut_hazard) - np.float32(low - stretch.cut_hazard)
    fresh = float(width * pruned.cells[index, FRESH, cell])
    kept = float(pruned.table[note.row, cell]) * pruned.cells[index, KEPT, cell]
    return max(kept + fresh, PRECISION * fresh)
