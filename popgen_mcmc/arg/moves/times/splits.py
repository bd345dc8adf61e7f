"""Move a split or a pulse, and stretch its demes' times like a rubber band.

Given the graph, a split cannot pass the youngest join between its sides, which lies within a few
generations of it. So the times beside it must go along (Rannala and Yang 2003).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.tree import Records
from popgen_mcmc.arg.moves.times.sizes import Scales, copy_sizes
from popgen_mcmc.arg.moves.times.warping import NOW, Graphs, Warp, Warping, set_warp, try_warps
from popgen_mcmc.arg.state import State
from popgen_mcmc.jit import inline, kernel

# These affect speed alone, which `benchmarks.populations` shows.
STRETCHES = 3  # of each split, in a round
STEP = 2.4  # in log, over the root of the number of times under the split that go along
WHOLE_DEMES = 0.7  # the share of stretches that reach down as far as they can
# How far they reach above the split is log-uniform, from the first to their product.
REACH, REACH_RANGE = 0.5, 20  # in units of twice the prior's size


class Kinship(NamedTuple):
    """How the demes hang together, and the times in them that no stretch may move."""

    junctions: Records  # Their times may be out of date.
    fixed_demes: NDArray[np.int64]
    fixed_times: NDArray[np.float64]  # samples' ages, and when a deme died out


def kinship_of(state: State) -> Kinship:
    demes = state.shape.demes
    fixed = {(number, deme.died) for number, deme in enumerate(demes)}
    for segment in state.segments:
        fixed |= set(zip(segment.homes.tolist(), segment.ages.tolist(), strict=True))
    homes, times = zip(*sorted(fixed), strict=True)
    junctions = state.routes(state.segments[0]).junctions
    return Kinship(junctions, np.array(homes), np.array(times, float))


def scatter_splits(state: State, factor: float) -> None:
    """Before there is a graph. Their order, and that with the samples' ages, stays."""
    base, splits = kinship_of(state).fixed_times.max(), state.parameters.splits
    splits[:] = np.where(splits > base, base + (splits - base) * factor, splits)


@kernel
def stretch_splits(
    graphs: Graphs, scales: Scales, kinship: Kinship, state: Warping, rng: Generator
) -> int:
    """Returns the stretches accepted."""
    accepted = 0
    for split in range(len(scales.splits)):
        points = _count_under(graphs, scales, kinship, state, split)
        for _ in range(STRETCHES):
            spared = 0.0 if rng.random() < WHOLE_DEMES else rng.random()
            step = rng.standard_normal() * STEP * (1 - spared) ** 0.5 / math.sqrt(points + 4)
            reach = 2 * math.exp(scales.centre) * REACH * REACH_RANGE ** rng.random()
            old = scales.splits[split]
            new = old * math.exp(step)
            band = Warp(spared, old, new, max(old, new) + reach)
            copy_sizes(scales.splits, state.splits)
            state.splits[split] = new
            if _lay_band(kinship, scales.splits, split, band, state.warps):
                accepted += try_warps(graphs, scales, state, step, rng)
    return accepted


@inline
def _is_beside(kinship: Kinship, deme: int, split: int) -> bool:
    """Whether lineages enter or leave the deme there."""
    found = False
    for junction in kinship.junctions:
        found |= junction.split == split and (junction.origin == deme or junction.goal == deme)
    return found


@inline
def _count_under(
    graphs: Graphs, scales: Scales, kinship: Kinship, state: Warping, split: int
) -> int:
    """The times under a split in its demes. No stretch of that split changes their number."""
    count = 0
    for deme in range(len(state.warps)):
        if _is_beside(kinship, deme, split):
            for index, term in enumerate(graphs.terms):
                count += (term.deme == deme) & (state.times[NOW, index] < scales.splits[split])
    return count


@inline
def _lay_band(
    kinship: Kinship,
    splits: NDArray[np.float64],
    split: int,
    band: Warp,
    warps: NDArray[np.float64],
) -> bool:
    """Give each deme its warp, or say that the split would pass something.

    The band's `low` is the share of the room under the split that is spared. Each choice is
    symmetric in the old time and the new.
    """
    spared, old, new, highest = band
    warps[:] = 0.0
    for deme in range(len(warps)):
        if _is_beside(kinship, deme, split):
            low, high = _room(kinship, splits, split, deme)
            if not low < new < high:
                return False
            low += spared * (min(old, new) - low)
            set_warp(warps, deme, Warp(low, old, new, min(high, highest)))
    return True


@inline
def _room(
    kinship: Kinship, splits: NDArray[np.float64], split: int, deme: int
) -> tuple[float, float]:
    """The nearest fixed times and other splits in a deme, under this split and above it."""
    low, high = 0.0, np.inf
    for index in range(len(kinship.fixed_demes)):
        if kinship.fixed_demes[index] == deme:
            low, high = _narrowed(low, high, splits[split], kinship.fixed_times[index])
    for other in range(len(splits)):
        if other != split and _is_beside(kinship, deme, other):
            low, high = _narrowed(low, high, splits[split], splits[other])
    return low, high


@inline
def _narrowed(low: float, high: float, middle: float, bound: float) -> tuple[float, float]:
    return (max(low, bound), high) if bound < middle else (low, min(high, bound))
