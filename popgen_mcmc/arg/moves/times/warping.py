"""The Metropolis-Hastings step of a warp: a piecewise-linear map of time, in all graphs at once.

Each deme has a map of its own, and they agree at the splits. The order of the times within a deme
is kept, so no lineage changes its population, and the terms of `terms.py` stay as they are.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.tree import Records
from popgen_mcmc.arg.moves.times.sizes import (
    EXPOSURE,
    JOINS,
    TALLIES,
    Scales,
    add_passing,
    add_point,
    copy_sizes,
    log_history,
)
from popgen_mcmc.arg.prior.hyperpriors import RATE_INVERSE_SCALE, RATE_SHAPE, log_split_prior
from popgen_mcmc.jit import inline, inner, kernel

NOW, TRIAL = range(2)
DENSITY, GENETIC = range(2)


class Warp(NamedTuple):
    """Take `before` to `after`, and the times between `low` and `high` along with it.

    Swapping the first two gives the inverse. If `high` is infinite, later times are shifted.
    """

    low: float
    before: float
    after: float
    high: float


class Graphs(NamedTuple):
    """All that their density needs besides the times."""

    terms: Records
    mutated: NDArray[np.int64]  # as `layout.mutated_ends` gives it
    events: int


class Warping(NamedTuple):
    """The state of a series of warps. The first index is NOW or TRIAL."""

    warps: NDArray[np.float64]  # [deme, field of Warp]: those to be tried
    splits: NDArray[np.float64]  # where they take the splits
    times: NDArray[np.float64]  # [2, term]
    tallies: NDArray[np.float64]  # [2, row, epoch]
    sums: NDArray[np.float64]  # [2, DENSITY or GENETIC]: the second is length times genetic length
    sizes: NDArray[np.float64]  # of the trial


@inline
def warp_time(warp: Warp, time: float) -> tuple[float, float]:
    """The new time and the slope."""
    low, before, after, high = warp
    if not low < time < high:
        return time, 1.0
    if time < before:
        slope = (after - low) / (before - low)
        return low + (time - low) * slope, slope
    slope = 1 + (before - after) / (high - before)
    return after + (time - before) * slope, slope


@inline
def set_warp(warps: NDArray[np.float64], deme: int, warp: Warp) -> None:
    warps[deme, 0], warps[deme, 1], warps[deme, 2], warps[deme, 3] = warp


@inline
def _warp_of(warps: NDArray[np.float64], deme: int) -> Warp:
    return Warp(warps[deme, 0], warps[deme, 1], warps[deme, 2], warps[deme, 3])


@kernel
def begin_warping(graphs: Graphs, scales: Scales) -> Warping:
    epochs = len(scales.starts)
    state = Warping(
        np.zeros((len(scales.firsts) - 1, 4)),
        scales.splits.copy(),
        np.empty((2, len(graphs.terms))),
        np.empty((2, TALLIES, epochs)),
        np.empty((2, 2)),
        scales.log_sizes.copy(),
    )
    for index in range(len(graphs.terms)):
        state.times[NOW, index] = graphs.terms[index].time
    _warp_graphs(graphs, scales, state)
    _add_parameters(scales, state)
    _accept(scales, state)
    return state


@inner
def try_warps(
    graphs: Graphs, scales: Scales, state: Warping, log_ratio: float, rng: Generator
) -> bool:
    """Those in ``state``. ``log_ratio`` has the proposal's, and the Jacobian of the splits.

    The sizes and splits of ``scales`` change in place.
    """
    log_slopes = _warp_graphs(graphs, scales, state)
    _carry_sizes(scales, state)
    _add_parameters(scales, state)
    gain = state.sums[TRIAL, DENSITY] - state.sums[NOW, DENSITY] + log_slopes + log_ratio
    if not -rng.standard_exponential() < gain:
        return False
    _accept(scales, state)
    return True


@inner
def _accept(scales: Scales, state: Warping) -> None:
    copy_sizes(state.sizes, scales.log_sizes)
    copy_sizes(state.splits, scales.splits)
    copy_sizes(state.times[TRIAL], state.times[NOW])
    copy_sizes(state.sums[TRIAL], state.sums[NOW])
    for row in range(TALLIES):
        copy_sizes(state.tallies[TRIAL, row], state.tallies[NOW, row])


@inner
def _warp_graphs(graphs: Graphs, scales: Scales, state: Warping) -> float:
    """Fill the trial's times, tallies and sums, less the parameters. Returns the log Jacobian."""
    terms, mutated, events = graphs
    times, warped, tallies = state.times[NOW], state.times[TRIAL], state.tallies[TRIAL]
    tallies[:] = 0.0
    genetic, density, log_slopes, slopes = 0.0, 0.0, 0.0, 1.0
    for index in range(len(terms)):
        term = terms[index]
        time, slope = warp_time(_warp_of(state.warps, term.deme), times[index])
        add_point(tallies, scales, time, term)
        genetic += term.genetic * time
        density -= term.mutational * time
        warped[index] = time
        slopes *= 1.0 if term.is_split else slope
        if index & 31 == 31:
            log_slopes, slopes = log_slopes + math.log(slopes), 1.0
    add_passing(tallies, scales)
    lengths = 1.0
    for index in range(len(mutated)):
        lengths *= warped[mutated[index, 1]] - warped[mutated[index, 0]]
        if index & 15 == 15:
            density, lengths = density + math.log(lengths), 1.0
    if scales.infer_recombination:
        density -= (RATE_SHAPE + events) * math.log(RATE_INVERSE_SCALE + genetic)
    else:
        density -= scales.recombination * genetic
    state.sums[TRIAL, DENSITY] = density + math.log(lengths)
    state.sums[TRIAL, GENETIC] = genetic
    return log_slopes + math.log(slopes)


@inner
def _add_parameters(scales: Scales, state: Warping) -> None:
    density = log_history(state.sizes, scales.log_roughness, state.tallies[TRIAL], scales)
    for split in state.splits:
        density += log_split_prior(split, scales.centre)
    state.sums[TRIAL, DENSITY] += density


@inline
def _carry_sizes(scales: Scales, state: Warping) -> None:
    """Shift each inferred log size along with its times, by what the inverse warp undoes."""
    for epoch in range(len(state.sizes)):
        state.sizes[epoch] = scales.log_sizes[epoch]
        if scales.infer_history:
            state.sizes[epoch] += _log_stretch(scales.starts, epoch, _warp_of(state.warps, 0))
        elif scales.infer_demography:
            state.sizes[epoch] += _log_wait(state.tallies[TRIAL], epoch, scales.centre)
            state.sizes[epoch] -= _log_wait(state.tallies[NOW], epoch, scales.centre)


@inline
def _log_stretch(starts: NDArray[np.float64], epoch: int, warp: Warp) -> float:
    """How far an epoch is stretched. Unlike its joins, that varies smoothly between epochs."""
    back = Warp(warp.low, warp.after, warp.before, warp.high)
    low = starts[epoch]
    high = starts[epoch + 1] if epoch + 1 < len(starts) else 2 * low + 1
    stretched = warp_time(warp, high)[0] - warp_time(warp, low)[0]
    shrunk = warp_time(back, high)[0] - warp_time(back, low)[0]
    return math.log(stretched / shrunk) / 2


@inline
def _log_wait(tallies: NDArray[np.float64], epoch: int, centre: float) -> float:
    """A pair's mean wait for a join in an epoch, with one more join as the prior would have it."""
    return math.log((tallies[EXPOSURE, epoch] + 2 * math.exp(centre)) / (tallies[JOINS, epoch] + 1))
