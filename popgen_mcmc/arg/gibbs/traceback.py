"""The stochastic traceback: draw the thread from right to left, and write the whole graph's events.

The state is a branch and a level. Events fill their buffer from its end.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.gibbs.grid import Grid, branch_at, level_of, levels_of, num_branches
from popgen_mcmc.arg.gibbs.transitions import (
    AFLOAT,
    INFLOW,
    QUIET,
    STAY,
    WEIGHT,
    Room,
    breakable,
    survey,
    weigh_misses,
    weigh_origins,
)
from popgen_mcmc.arg.graph import locus_of, place
from popgen_mcmc.arg.tree import (
    Record,
    Records,
    Tree,
    attach,
    climb,
    leaf_below,
    regraft,
    root,
    signed,
)
from popgen_mcmc.jit import inline, inner, kernel

CURSOR = np.dtype([(name, "i8") for name in ("branch", "level", "unwritten")], align=True)


@kernel
def traceback(
    tree: Tree,
    steps: Records,
    columns: Records,
    grid: Grid,
    room: Room,
    cursors: Records,
    out: Records,
    rng: Generator,
) -> None:
    """Walk the pruned tree and the one cursor back along the block that `forward` last crossed."""
    cursor = cursors[0]
    if steps[len(steps) - 1].last == len(columns) - 1:
        room.levels[WEIGHT], room.levels[INFLOW] = 1.0, 0.0
        _choose_state(tree, room.table[len(steps)], room.levels[INFLOW], room.levels, cursor, rng)
    for index in range(len(steps) - 1, -1, -1):
        step = steps[index]
        if step.joined:
            event = _next_event(out, cursor, columns[step.first])
            _undo_event(tree, step, grid, room.levels, room.table[index], cursor, event, rng)
            continue
        for column in range(step.last, step.first - 1, -1):
            if columns[column].recombination > 0:
                row, done = column - steps[0].first, column - step.first
                _cross_column(tree, columns[column], index, row, done, grid, room, cursor, out, rng)


@kernel
def join_first(tree: Tree, cursors: Records, grid: Grid) -> None:
    """Put the leaf back into the first pruned tree, where the traceback has ended."""
    branch, level = cursors[0].branch, cursors[0].level
    attach(tree, signed(tree[0].ranked), branch, grid.times[level], float(level))


@inline
def _next_event(out: Records, cursor: Record, column: Record) -> Record:
    cursor.unwritten -= 1
    place(out[cursor.unwritten], locus_of(column))
    return out[cursor.unwritten]


@inline
def _set_levels(event: Record, grid: Grid, broken: int, joined: int) -> None:
    event.break_time, event.break_hazard = grid.edges[broken], broken
    event.join_time, event.join_hazard = grid.times[joined], joined


@inner
def _choose_state(
    tree: Tree,
    masses: NDArray[np.float64],
    arrived: NDArray[np.float64],
    levels: NDArray[np.float64],
    cursor: Record,
    rng: Generator,
) -> None:
    """Draw a state in proportion to its mass times its level's WEIGHT, plus what has arrived."""
    left = 0.0
    for drawing in (False, True):
        for index in range(num_branches(tree)):
            branch = branch_at(tree, index)
            for level in levels_of(tree, branch):
                left -= masses[branch, level] * levels[WEIGHT, level] + arrived[level]
                cursor.branch, cursor.level = branch, level
                if drawing and left < 0:
                    return
        left *= -rng.random()


@inline
def _cross_column(
    tree: Tree,
    column: Record,
    index: int,
    row: int,
    done: int,
    grid: Grid,
    room: Room,
    cursor: Record,
    out: Records,
    rng: Generator,
) -> None:
    """The thread stays, loops or jumps into a column that ``done`` precede in its stretch."""
    level, stays = cursor.level, room.stays[index]
    kept = room.table[index, cursor.branch, level] * room.scales[index] * stays[STAY, level] ** done
    before = kept + (room.arrived[row - 1, level] if done else 0.0)
    point = rng.random() * (kept * stays[STAY, level] + room.arrived[row, level])
    if point <= before * stays[QUIET, level]:
        return
    event = _next_event(out, cursor, column)
    survey(tree, grid, room.levels)
    if point <= before * stays[STAY, level]:
        _loop(tree, grid, room.levels, level, event, rng)
    else:
        _jump(tree, index, row, done, grid, room, cursor, event, rng)


@inner
def _loop(
    tree: Tree, grid: Grid, levels: NDArray[np.float64], high: int, event: Record, rng: Generator
) -> None:
    joined, summed = 1, 0.0
    for level in range(1, high):
        weight = levels[AFLOAT, level] * grid.chances[level]
        summed += weight
        if rng.random() * summed < weight:
            joined = level
    _set_levels(event, grid, _break(tree, grid, levels, joined, event, rng), joined)
    event.target_leaf = event.moved_leaf


@inner
def _jump(
    tree: Tree,
    index: int,
    row: int,
    done: int,
    grid: Grid,
    room: Room,
    cursor: Record,
    event: Record,
    rng: Generator,
) -> None:
    levels, branch, joined = room.levels, cursor.branch, cursor.level
    weigh_origins(joined, levels)
    for level in range(levels.shape[1]):
        earlier = room.arrived[row - 1, level] if done else 0.0
        levels[INFLOW, level] = levels[WEIGHT, level] * earlier
        levels[WEIGHT, level] *= room.scales[index] * room.stays[index, STAY, level] ** done
    _choose_state(tree, room.table[index], levels[INFLOW], levels, cursor, rng)
    broken = _break(tree, grid, levels, min(joined, cursor.level), event, rng)
    _set_levels(event, grid, broken, joined)
    leaf = _cut_leaf(tree)
    event.target_leaf = leaf_below(tree, branch) if event.moved_leaf == leaf else leaf


@inline
def _cut_leaf(tree: Tree) -> int:
    return signed(tree[tree[0].ranked].left)


@inner
def _break(
    tree: Tree, grid: Grid, levels: NDArray[np.float64], level: int, event: Record, rng: Generator
) -> int:
    """Of a lineage afloat at ``level``: set whose it is, and return the level over its break."""
    root_level = level_of(tree, root(tree))
    while level > 1 and rng.random() * levels[AFLOAT, level] >= breakable(grid, level, root_level):
        level -= 1
    on_stem = level > root_level and rng.random() < 0.5
    event.moved_leaf = leaf_below(tree, root(tree)) if on_stem else _cut_leaf(tree)
    return level


@inner
def _undo_event(
    tree: Tree,
    step: Record,
    grid: Grid,
    levels: NDArray[np.float64],
    before: NDArray[np.float64],
    cursor: Record,
    event: Record,
    rng: Generator,
) -> None:
    moved, lost, level = step.moved, step.lost, cursor.level
    if step.target != moved:
        regraft(tree, moved, step.sibling, grid.times[lost], float(lost))
        if cursor.branch == step.joint:
            cursor.branch = step.target
    event.moved_leaf, event.target_leaf = step.moved_leaf, step.target_leaf
    if cursor.branch == moved and step.broken <= level < step.joined:  # It joined the thread.
        _set_levels(event, grid, step.broken, level)
        event.target_leaf, cursor.level = _cut_leaf(tree), step.joined
        cursor.branch = climb(tree, step.target_leaf, grid.times[step.joined])
        return
    _set_levels(event, grid, step.broken, step.joined)
    cursor.branch = climb(tree, cursor.branch, grid.times[level])
    if level == lost and cursor.branch == climb(tree, moved, grid.times[lost]):
        survey(tree, grid, levels)
        weigh_misses(step, levels)
        summed = before[cursor.branch, lost] * levels[WEIGHT, lost]
        for origin in range(step.broken, lost):  # The thread may have been left on the old branch.
            weight = before[moved, origin] * levels[WEIGHT, origin]
            summed += weight
            if rng.random() * summed < weight:
                cursor.branch, cursor.level = moved, origin
