"""The time cells, and what a thread sees of the pruned graph from its route.

A thread keeps one route along a stretch. Each junction that leads into its deme or out of it lies
on a border between cells, so in any one cell another lineage is either beside it or *hidden*.
"""

import math

from popgen_mcmc.arg.graph.tree import Record, Records, Tree
from popgen_mcmc.arg.moves.sgpr.records import (
    AT_EVENT,
    CELLS,
    HIGH_HAZARD,
    HIGH_TIME,
    LOW_HAZARD,
    LOW_TIME,
    cell_of,
)
from popgen_mcmc.arg.moves.sgpr.workspace import Context, Pruned, thread_route
from popgen_mcmc.arg.prior.epochs import hazard_at
from popgen_mcmc.arg.prior.routes import beyond, deme_at, follow_route
from popgen_mcmc.jit import inline, inner

_AT_THE_CUT = 1 + 1e-12  # A junction this near needs no border of its own.


@inner
def lay_grid(context: Context) -> None:
    """Divide the time above the cut into cells that grow geometrically, but for the junctions."""
    _, _, pruned, scratch = context
    stretch = pruned.stretch[0]
    times = pruned.border_times
    if len(pruned.junctions):
        follow_route(thread_route(context), pruned.epochs)
    _place_borders(pruned)
    for junction in pruned.junctions:
        junction.cell = cell_of(times, junction.time)
    stretch.cut_hazard = hazard_at(pruned.epochs, stretch.cut_time)
    grid = scratch.grid
    for border in range(CELLS + 1):
        pruned.borders[border] = hazard_at(pruned.epochs, times[border])
        time = times[border] - stretch.cut_time
        hazard = pruned.borders[border] - stretch.cut_hazard
        if border < CELLS:
            grid[LOW_TIME, border], grid[LOW_HAZARD, border] = time, hazard
        if border > 0:
            grid[HIGH_TIME, border - 1], grid[HIGH_HAZARD, border - 1] = time, hazard
    stretch.laid_deme, stretch.laid_pulses = stretch.deme, stretch.pulses


@inline
def _next_junction(pruned: Pruned, after: float) -> float:
    """The time of the next one at the thread's deme, or else the top of the cells."""
    stretch = pruned.stretch[0]
    here, found = stretch.deme, stretch.cut_time + stretch.reach
    for junction in pruned.junctions:
        if junction.time > after and (junction.origin == here or junction.goal == here):
            found = min(found, junction.time)
        here = beyond(junction, here, stretch.pulses)
    return float(found)


@inline
def _place_borders(pruned: Pruned) -> None:
    """Each junction takes the nearest border that leaves one for each of the others."""
    stretch = pruned.stretch[0]
    times = pruned.border_times
    cut_time, finest = stretch.cut_time, stretch.finest
    top = cut_time + stretch.reach
    waiting, time = 0, cut_time * _AT_THE_CUT
    while time < top:
        time = _next_junction(pruned, time)
        waiting += 1
    growth = math.log1p(stretch.reach / finest) / CELLS
    times[0] = cut_time
    border, level, time = 0, 0.0, cut_time * _AT_THE_CUT
    while waiting:
        time = _next_junction(pruned, time)
        waiting -= 1
        next_level = math.log1p((time - cut_time) / finest)
        end = min(max(round(next_level / growth), border + 1), CELLS - waiting)
        for inside in range(border + 1, end):
            share = (inside - border) / (end - border)
            times[inside] = cut_time + finest * math.expm1(level + share * (next_level - level))
        times[end] = time
        border, level = end, next_level


@inner
def look_from_route(old: Records, context: Context) -> None:
    """After `prune`: give the pruned graph and the runs ``old`` the hazards along the route."""
    _, _, pruned, scratch = context
    stretch = pruned.stretch[0]
    epochs = pruned.epochs
    if stretch.deme != stretch.laid_deme or stretch.pulses != stretch.laid_pulses:
        lay_grid(context)
    _set_hazards(scratch.start, epochs)
    _set_hazards(scratch.tree, epochs)
    for run in old:
        run.hazard = hazard_at(epochs, run.time)
    for step in pruned.steps[1 : stretch.num_steps]:
        if step.kind == AT_EVENT:
            step.break_hazard = hazard_at(epochs, step.break_time)
            step.join_hazard = hazard_at(epochs, step.join_time)
            step.lost_hazard = hazard_at(epochs, step.lost_time)
            step.hidden = hidden_cells(pruned, step.break_deme, step.pulses)
            here = deme_at(pruned.junctions, stretch.deme, stretch.pulses, step.lost_time)
            step.is_lost_hidden = here != step.lost_deme


@inline
def _set_hazards(tree: Tree, epochs: Records) -> None:
    for node in tree:
        node.hazard = hazard_at(epochs, node.time)


@inline
def hidden_cells(pruned: Pruned, deme: int, pulses: int) -> int:
    """A bit for each cell in which a lineage on this route is not in the thread's deme."""
    stretch = pruned.stretch[0]
    here, there = stretch.deme, deme + 0
    hidden = passed = 0
    for junction in pruned.junctions:
        under = (1 << junction.cell) - 1
        hidden |= (under & ~passed) * (here != there)
        passed = under
        here, there = beyond(junction, here, stretch.pulses), beyond(junction, there, pulses)
    return hidden


@inline
def cells_off_route(pruned: Pruned, pulses: int, top: float) -> int:
    """A bit for each cell from which a lineage with ``pulses`` and the thread differ up to ``top``.

    From there, neither can take over the other's branch.
    """
    differing, cells = pulses ^ pruned.stretch[0].pulses, 0
    for junction in pruned.junctions:
        if junction.pulse & differing and junction.time <= top:
            cells = (1 << junction.cell) - 1
    return cells


@inline
def hidden_of(pruned: Pruned, node: Record) -> int:
    """`hidden_cells` of the branch above a node."""
    return hidden_cells(pruned, node.deme, node.pulses)


@inline
def shared_hazard(pruned: Pruned, hidden: int, low: float, high: float) -> float:
    """The part of the span between two hazards in which a lineage is beside the thread."""
    shared = max(high - low, 0.0)
    cell = 0
    while hidden >> cell:
        if hidden >> cell & 1:
            shared -= max(min(high, pruned.borders[cell + 1]) - max(low, pruned.borders[cell]), 0.0)
        cell += 1
    return shared
