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
from popgen_mcmc.arg.moves.times.warping import (
    NOW,
    Graphs,
    Warp,
    Warping,
    set_warp,
    try_warps,
    warp_of,
    warp_time,
)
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
    carried: NDArray[np.bool_]  # [split, other]: a band's time, between two demes of that split


def kinship_of(state: State) -> Kinship:
    demes = state.shape.demes
    fixed = {(number, deme.died) for number, deme in enumerate(demes)}
    for segment in state.segments:
        fixed |= set(zip(segment.homes.tolist(), segment.ages.tolist(), strict=True))
    homes, times = zip(*sorted(fixed), strict=True)
    junctions = state.routes(state.segments[0]).junctions
    return Kinship(junctions, np.array(homes), np.array(times, float), _carried(state, junctions))


def _carried(state: State, junctions: Records) -> NDArray[np.bool_]:
    carried = np.zeros((len(state.shape.splits),) * 2, bool)
    for band in state.bands.records:
        for split in range(len(state.bands.model.splits)):
            own = junctions[junctions["split"] == split]
            is_beside = {*band["demes"]} <= {*own["origin"], *own["goal"]}
            carried[split, band["first"] :][: band["count"]] = is_beside
    return carried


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
            rubber = Warp(spared, old, new, max(old, new) + reach)
            copy_sizes(scales.splits, state.splits)
            state.splits[split] = new
            if _lay_rubber(kinship, scales.splits, split, rubber, state.warps):
                log_slopes = step + _carry_bands(kinship, scales.bands, split, state)
                accepted += try_warps(graphs, scales, state, log_slopes, rng)
    return accepted


@inline
def _carry_bands(kinship: Kinship, bands: Records, split: int, state: Warping) -> float:
    """Warp the times that go along with a split. Returns their log Jacobian."""
    log_slopes = 0.0
    for band in bands:
        warp = warp_of(state.warps, band.demes[0])
        for other in range(band.first, band.first + band.count):
            if kinship.carried[split, other]:
                state.splits[other], slope = warp_time(warp, state.splits[other])
                log_slopes += math.log(slope)
    return log_slopes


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
def _lay_rubber(
    kinship: Kinship,
    splits: NDArray[np.float64],
    split: int,
    rubber: Warp,
    warps: NDArray[np.float64],
) -> bool:
    """Give each deme its warp, or say that the split would pass something.

    The rubber's `low` is the share of the room under the split that is spared. Each choice is
    symmetric in the old time and the new. Demes that carry a band between them get one warp.
    """
    spared, old, new, highest = rubber
    floor, ceiling = 0.0, highest
    for deme in range(len(warps) * kinship.carried[split].any()):
        if _is_beside(kinship, deme, split):
            low, high = _room(kinship, splits, split, deme)
            floor, ceiling = max(floor, low), min(ceiling, high)
    warps[:] = 0.0
    for deme in range(len(warps)):
        if _is_beside(kinship, deme, split):
            low, high = _room(kinship, splits, split, deme)
            low, high = max(low, floor), min(high, ceiling)
            if not low < new < high:
                return False
            low += spared * (min(old, new) - low)
            set_warp(warps, deme, Warp(low, old, new, high))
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
        stays = other != split and not kinship.carried[split, other]
        if stays and _is_beside(kinship, deme, other):
            low, high = _narrowed(low, high, splits[split], splits[other])
    return low, high


@inline
def _narrowed(low: float, high: float, middle: float, bound: float) -> tuple[float, float]:
    return (max(low, bound), high) if bound < middle else (low, min(high, bound))
