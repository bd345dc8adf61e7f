"""How branches divide into pieces by time cell, and how an event moves mass among them."""

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.simd import (
    CELLS,
    Vector,
    clamp,
    cumulative,
    decay,
    lane,
    load,
    maximum,
    minimum,
    splice,
    store,
)
from popgen_mcmc.arg.tree import Record, Tree, climb, regraft, root
from popgen_mcmc.arg.window import (
    ESCAPED,
    HIGH_HAZARD,
    HIGH_TIME,
    LOW_HAZARD,
    LOW_TIME,
    Pruned,
    cell_of,
)
from popgen_mcmc.jit import inline, inner

# Rows of `shapes[branch]`: a piece's width in hazard, its middle, and how far up that is.
WIDTH, TIME, FRACTION = range(3)


@inline
def _widths(window: Record, grid: NDArray[np.float32], low: float, high: float) -> Vector:
    """The part of each cell that lies between two hazards."""
    upper = minimum(load(grid, HIGH_HAZARD), high - window.cut_hazard)
    return maximum(upper - maximum(load(grid, LOW_HAZARD), low - window.cut_hazard), 0.0)


@inline
def stem_length(tree: Tree, window: Record, grid: NDArray[np.float32]) -> float:
    """A finite length for the stem that reaches beyond the grid."""
    return grid[HIGH_TIME, CELLS - 1] + abs(window.cut_time - tree[root(tree)].time)


@inner
def shape_branch(
    tree: Tree, window: Record, branch: int, grid: NDArray[np.float32], shapes: NDArray[np.float32]
) -> None:
    node, parent = tree[branch], tree[tree[branch].parent]
    length = stem_length(tree, window, grid) if branch == root(tree) else parent.time - node.time
    low = node.time - window.cut_time
    lower, upper = load(grid, LOW_TIME), load(grid, HIGH_TIME)
    middle = 0.5 * (clamp(lower, low, low + length) + clamp(upper, low, low + length))
    store(shapes, (branch, WIDTH), _widths(window, grid, node.hazard, parent.hazard))
    store(shapes, (branch, TIME), middle)
    store(shapes, (branch, FRACTION), clamp((middle - low) * (1 / length), 0.0, 1.0))


@inline
def _density(
    tree: Tree,
    window: Record,
    branch: int,
    shapes: NDArray[np.float32],
    masses: NDArray[np.float32],
) -> Vector:
    density = load(masses, branch) / maximum(load(shapes, (branch, WIDTH)), 1e-20)
    above_cut = tree[tree[branch].parent].time > window.cut_time
    return splice(density, CELLS * above_cut, 0.0)


@inline
def _capture_weights(
    window: Record, step: Record, cell: int, occupancy: Vector, grid: NDArray[np.float32]
) -> Vector:
    """The event's density if it joins the thread in each cell, over that of its pruned form."""
    low, high = load(grid, LOW_HAZARD), load(grid, HIGH_HAZARD)
    start = max(step.break_hazard - window.cut_hazard, 0.0)
    end = step.join_hazard - window.cut_hazard
    middle = 0.5 * (clamp(low, start, end) + clamp(high, start, end))
    exposed, lineages = cumulative(occupancy), occupancy / (high - low)
    spared = lane(exposed - lineages * (high - end), cell) - (exposed - lineages * (high - middle))
    gain = clamp(spared - (middle - start), -25.0, 25.0)
    return decay(maximum(0.0 - gain, 0.0)) / decay(maximum(gain, 0.0))


@inner
def cross_event(
    tree: Tree,
    pruned: Pruned,
    index: int,
    occupancy: Vector,
    branches: NDArray[np.uint32],
    grid: NDArray[np.float32],
    shapes: NDArray[np.float32],
) -> None:
    """Apply a step's event to the tree and to the masses, as docs/methods.md sets out."""
    window, step, edges = pruned.window[0], pruned.steps[index], pruned.edges
    masses, moved, target, sibling = pruned.table[index], step.moved, step.target, step.sibling
    broken, joined, lost = step.break_hazard, step.join_hazard, step.lost_hazard
    zero = splice(0.0, CELLS, occupancy)
    captured = zero
    if step.join_time > window.cut_time:
        cell = cell_of(edges, joined)
        forced = step.held and not pruned.steps[index + 1].held
        there = _density(tree, window, climb(tree, target, step.join_time), shapes, masses)
        captured = _capture_weights(window, step, cell, occupancy, grid)
        captured = captured * (1.0 if forced else lane(there, cell))
        middle = 0.5 * (load(grid, LOW_HAZARD) + load(grid, HIGH_HAZARD))
        beside = minimum(middle, joined - window.cut_hazard) - max(broken - window.cut_hazard, 0.0)
        missed = decay(maximum(beside, 0.0)) * (1e-20 if forced else 1.0)
        for branch in branches:
            store(masses, branch, load(masses, branch) * missed)

    kept = _density(tree, window, moved, shapes, masses)
    escaped = kept * _widths(window, grid, broken, lost)
    carried = kept * _widths(window, grid, tree[moved].hazard, broken)
    carried = carried + captured * _widths(window, grid, broken, joined)
    if target == moved:
        lower = carried / maximum(_widths(window, grid, tree[moved].hazard, lost), 1e-20)
        upper = other = kept
    else:
        lower = _density(tree, window, sibling, shapes, masses)
        upper = _density(tree, window, step.joint, shapes, masses)
        other = _density(tree, window, target, shapes, masses)
    store(pruned.cells, (index, ESCAPED), escaped)
    break_cell, lost_cell = cell_of(edges, broken), cell_of(edges, lost)
    step.kept, step.captured = lane(kept, break_cell), lane(captured, break_cell)
    step.lower, step.upper = lane(lower, lost_cell), lane(upper, lost_cell)
    step.atom = lane(cumulative(escaped), CELLS - 1) * (lost < edges[CELLS])
    atom = splice(0.0, lost_cell, splice(step.atom, lost_cell + 1, zero))

    if target != moved:
        regraft(tree, moved, target, step.join_time, step.join_hazard)
        shape_branch(tree, window, moved, grid, shapes)
        store(masses, moved, carried)
    for which in range(1 if target == moved else 3):
        branch = (sibling, target, step.joint)[which]
        shape_branch(tree, window, branch, grid, shapes)
        low, high = tree[branch].hazard, tree[tree[branch].parent].hazard
        if which == 0 or target == sibling:
            mass = lower * _widths(window, grid, low, min(high, lost))
            mass = mass + upper * _widths(window, grid, max(low, lost), high)
            store(masses, branch, mass + atom * (1.0 * (low < lost < high)))
        else:
            store(masses, branch, other * load(shapes, (branch, WIDTH)))
