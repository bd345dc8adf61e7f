"""How branches divide into pieces by time cell, and how an event moves mass among them."""

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.tree import Record, Records, Tree, climb, regraft, root, signed
from popgen_mcmc.arg.moves.sgpr.proposal.subcell_mass import (
    FRACTION,
    TIME,
    WIDTH,
    add_lump,
    add_part,
    mass_within,
    put_back,
    relative_density,
    take_out,
)
from popgen_mcmc.arg.moves.sgpr.workspace import (
    CAPTURES,
    CELLS,
    ESCAPED,
    HIGH_HAZARD,
    HIGH_TIME,
    LOW_HAZARD,
    LOW_TIME,
    Pruned,
    cell_of,
)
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
    splat,
    splice,
    store,
    total,
)


@inline
def _widths(stretch: Record, grid: NDArray[np.float32], low: float, high: float) -> Vector:
    """The part of each cell that lies between two hazards."""
    upper = minimum(load(grid, HIGH_HAZARD), high - stretch.cut_hazard)
    return maximum(upper - maximum(load(grid, LOW_HAZARD), low - stretch.cut_hazard), 0.0)


@inline
def stem_length(tree: Tree, stretch: Record, grid: NDArray[np.float32]) -> float:
    """A finite length for the stem that reaches beyond the grid."""
    return grid[HIGH_TIME, CELLS - 1] + abs(stretch.cut_time - tree[root(tree)].time)


@inner
def shape_branch(
    tree: Tree, stretch: Record, branch: int, grid: NDArray[np.float32], shapes: NDArray[np.float32]
) -> None:
    node, parent = tree[branch], tree[tree[branch].parent]
    length = stem_length(tree, stretch, grid) if branch == root(tree) else parent.time - node.time
    low = node.time - stretch.cut_time
    lower, upper = load(grid, LOW_TIME), load(grid, HIGH_TIME)
    middle = 0.5 * (clamp(lower, low, low + length) + clamp(upper, low, low + length))
    store(shapes, (branch, WIDTH), _widths(stretch, grid, node.hazard, parent.hazard))
    store(shapes, (branch, TIME), middle)
    store(shapes, (branch, FRACTION), clamp((middle - low) * (1 / length), 0.0, 1.0))


@inline
def _density(
    tree: Tree,
    stretch: Record,
    branch: int,
    shapes: NDArray[np.float32],
    masses: NDArray[np.float32],
) -> Vector:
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
    exposed, lineages = cumulative(occupancy), occupancy / (high - low)
    spared = lane(exposed - lineages * (high - end), cell) - (exposed - lineages * (high - middle))
    gain = clamp(spared - (middle - start), -25.0, 25.0)
    return decay(maximum(0.0 - gain, 0.0)) / decay(maximum(gain, 0.0))


@inline
def _meet_floating(
    tree: Tree,
    pruned: Pruned,
    index: int,
    occupancy: Vector,
    branches: NDArray[np.uint32],
    grid: NDArray[np.float32],
    shapes: NDArray[np.float32],
    masses: NDArray[np.float32],
) -> tuple[Vector, Vector]:
    """The chance that the event's lineage floats past the thread, and the density that it joins."""
    stretch, step = pruned.stretch[0], pruned.steps[index]
    joined, cell = step.join_hazard, cell_of(pruned.borders, step.join_hazard)
    forced = step.held and not pruned.steps[index + 1].held
    branch, lumps = climb(tree, step.target, step.join_time), pruned.lumps[index, : step.num_lumps]
    there = relative_density(lumps, branch, cell, shapes[branch, WIDTH, cell], joined, joined)
    # Within a cell the thread thins out upwards, as it joins one of the lineages there.
    low, high = load(grid, LOW_HAZARD), load(grid, HIGH_HAZARD)
    middle = low + (high - low) / (2.0 + occupancy * (1 / 3 + occupancy * (1 / 18)))
    bottom = max(tree[branch].hazard, pruned.borders[cell])
    top = min(tree[tree[branch].parent].hazard, pruned.borders[cell + 1])
    tilt = lane(occupancy / (high - low), cell) * (joined - (bottom + top) / 2)
    there = 1.0 if forced else there * masses[branch, cell] / (1 + tilt + 0.6 * tilt**2)
    start = max(step.break_hazard - stretch.cut_hazard, 0.0)
    missed = decay(maximum(minimum(middle, joined - stretch.cut_hazard) - start, 0.0))
    missed = missed * (1e-20 if forced else 1.0)
    for each in branches:
        store(masses, each, load(masses, each) * missed)
    step.missed = lane(missed, cell_of(pruned.borders, step.lost_hazard))
    return missed, there * _capture_weights(stretch, step, cell, occupancy, grid)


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
    (lower, upper), (low, border, high) = densities, hazards
    if not borders[0] < border < borders[CELLS]:
        return lower, upper, count
    cell = cell_of(borders, border)
    below, above = lane(lower, cell), lane(upper, cell)
    if below > above:
        low, high = max(low, borders[cell]), border
    else:
        low, high = border, min(high, borders[cell + 1])
    count = add_lump(lumps, count, branch, cell, low, high, abs(below - above) * (high - low))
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
            count = add_lump(moved, count, branch, lump.cell, lump.low, lump.high, lump.mass)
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
            lump.mass, lump.high = mass_within(lump, 0.0, step.join_hazard), step.join_hazard
    return count


@inner
def cross_event(
    tree: Tree,
    pruned: Pruned,
    index: int,
    occupancy: Vector,
    branches: NDArray[np.uint32],
    grid: NDArray[np.float32],
    shapes: NDArray[np.float32],
    masses: NDArray[np.float32],
) -> Vector:
    """Apply a step's event to the tree and to the masses, as docs/methods.md sets out.

    Returns the factor that any branch is owed that is not among ``branches``.
    """
    stretch, step, borders = pruned.stretch[0], pruned.steps[index], pruned.borders
    moved, target, sibling = step.moved, step.target, step.sibling
    broken, joined, lost = step.break_hazard, step.join_hazard, step.lost_hazard
    missed, captured, step.missed = splat(1.0), splat(0.0), 1.0
    if step.join_time > stretch.cut_time:
        missed, captured = _meet_floating(
            tree, pruned, index, occupancy, branches, grid, shapes, masses
        )
    store(pruned.cells, (index, CAPTURES), captured)
    old_lumps, lumps = pruned.lumps[index, : step.num_lumps], pruned.lumps[index + 1]
    take_out(old_lumps, masses)
    kept, bottom = _density(tree, stretch, moved, shapes, masses), tree[moved].hazard
    store(pruned.cells, (index, ESCAPED), kept * _widths(stretch, grid, broken, lost))
    count = _move_lumps(step, old_lumps, pruned.cells[index, ESCAPED], lumps)
    step.atom = total(load(pruned.cells, (index, ESCAPED))) * (lost < borders[CELLS])
    count = add_lump(lumps, count, sibling, cell_of(borders, lost), lost, lost, step.atom)

    upper = other = kept
    kept, lower, count = _level(
        (kept, captured), (bottom, broken, joined), moved, borders, lumps, count
    )
    carried = kept * _widths(stretch, grid, bottom, broken)
    span = (broken, lost, tree[step.internal].hazard)
    if target != moved:
        carried = carried + lower * _widths(stretch, grid, broken, joined)
        lower = _density(tree, stretch, sibling, shapes, masses)
        upper = _density(tree, stretch, step.internal, shapes, masses)
        other = _density(tree, stretch, target, shapes, masses)
        span = (tree[sibling].hazard, lost, tree[tree[step.internal].parent].hazard)
    lower, upper, count = _level((lower, upper), span, sibling, borders, lumps, count)
    if target == moved:
        carried = carried + lower * _widths(stretch, grid, broken, lost)
        carried = carried + upper * _widths(stretch, grid, lost, span[2])
    else:
        regraft(tree, moved, target, step.join_time, step.join_hazard)
        count, merged = (
            _split_lumps(step, lumps, count),
            splice(lower, cell_of(borders, lost), upper),
        )
        for which, branch in enumerate((moved, sibling, target, step.internal)):
            shape_branch(tree, stretch, branch, grid, shapes)
            density = merged if which == 1 or target == sibling else other
            store(masses, branch, density * load(shapes, (branch, WIDTH)))
    store(masses, moved, carried)
    step.num_lumps = put_back(lumps[:count], masses, pruned.lumps[index])
    return missed
