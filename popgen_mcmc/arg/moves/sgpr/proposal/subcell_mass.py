"""Forward mass that is known to lie in only a part of its piece.

An event that merges two branches, or hands the thread a node's time, leaves mass uneven within a
piece. Spread evenly, it would lead the traceback to times that earlier sites rule out. So the
excess is listed as a lump until fresh, even mass has outgrown it, or it has become faint.

A lump covers the hazards [low, high], which may be one point. `mass` is its share of its piece, and
`even` the share in no lump. While an event is being crossed both are absolute.
"""

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.tree import Record, Records
from popgen_mcmc.jit import inline

LUMP = np.dtype(
    [(name, "f8") for name in ("low", "high", "mass", "even")] + [("branch", "u4"), ("cell", "u4")],
    align=True,
)
MOST_LUMPS = 20
ROOM = 3 * MOST_LUMPS + 8  # An event may split each, and add some.
NEGLIGIBLE = 0.3  # of the even mass
FAINT = 0.01  # of the mass on all branches
# Rows of `shapes[branch]`: a piece's width in hazard, its middle, and how far up that is.
WIDTH, TIME, FRACTION = range(3)


@inline
def add_lump(
    lumps: Records, count: int, branch: int, cell: int, low: float, high: float, mass: float
) -> int:
    lump = lumps[count]
    lump.branch, lump.cell, lump.low, lump.high, lump.mass = branch, cell, low, high, mass
    return count + (mass > 0)


@inline
def _keep(lump: Record, mass: float, even: float, kept: Record) -> None:
    """Field by field: a record that is copied whole and then changed is moved byte by byte."""
    kept.branch, kept.cell, kept.low, kept.high = lump.branch, lump.cell, lump.low, lump.high
    kept.mass, kept.even = mass, even


@inline
def mass_within(lump: Record, low: float, high: float) -> float:
    if lump.low == lump.high:
        return lump.mass * (low < lump.low < high)
    return lump.mass * max(min(high, lump.high) - max(low, lump.low), 0.0) / (lump.high - lump.low)


@inline
def add_part(lumps: Records, count: int, lump: Record, branch: int, low: float, high: float) -> int:
    """List the part of ``lump`` between two hazards as lying on ``branch``."""
    mass = mass_within(lump, low, high)
    return add_lump(lumps, count, branch, lump.cell, max(low, lump.low), min(high, lump.high), mass)


@inline
def relative_density(
    lumps: Records, branch: int, cell: int, width: float, low: float, high: float
) -> float:
    """A piece's mean density over [low, high], or at that point, if its whole mass were one."""
    even, lumped = 1.0, 0.0
    for lump in lumps:
        if lump.branch == branch and lump.cell == cell:
            even = lump.even
            if low < high:
                lumped += mass_within(lump, low, high) / (high - low)
            elif lump.low < low < lump.high:
                lumped += lump.mass / (lump.high - lump.low)
    return even / max(width, 1e-20) + lumped


@inline
def dilute(
    lumps: Records,
    inflow: NDArray[np.float32],
    scale: float,
    lazy: tuple[NDArray[np.float32], NDArray[np.float32]],
    shapes: NDArray[np.float32],
    masses: NDArray[np.float32],
    kept: Records,
) -> int:
    """Carry lumps over a step, into ``kept``. ``lazy`` turns rows into masses: see `table.py`."""
    count = 0
    for lump in lumps:
        cell, width = lump.cell, shapes[lump.branch, WIDTH, lump.cell]
        whole = max(masses[lump.branch, cell] * lazy[0][cell] + width * lazy[1][cell], 1e-37)
        fresh = min(scale * inflow[cell] * width / whole, 1.0)
        mass, even = lump.mass * (1 - fresh), lump.even + (1 - lump.even) * fresh
        _keep(lump, mass, even, kept[count])
        count += (mass > NEGLIGIBLE * even) & (mass * whole > FAINT)
    return count


@inline
def take_out(lumps: Records, masses: NDArray[np.float32]) -> None:
    """Make the lumps absolute, and leave only the even mass in ``masses``."""
    for lump in lumps:
        lump.mass *= masses[lump.branch, lump.cell]
        lump.even *= masses[lump.branch, lump.cell]
    for lump in lumps:
        masses[lump.branch, lump.cell] = lump.even


@inline
def put_back(lumps: Records, masses: NDArray[np.float32], kept: Records) -> int:
    """Undo `take_out`. Lumps that matter go to ``kept``, and their number is returned."""
    for lump in lumps:
        lump.even = masses[lump.branch, lump.cell]
    for lump in lumps:
        masses[lump.branch, lump.cell] += lump.mass
    count = 0
    for lump in lumps:
        whole = masses[lump.branch, lump.cell]
        _keep(lump, lump.mass / whole, lump.even / whole, kept[count])
        count += count < MOST_LUMPS and whole > 0 and lump.mass > NEGLIGIBLE * lump.even
    return count
