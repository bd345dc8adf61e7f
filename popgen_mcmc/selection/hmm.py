"""Sum over the allele's frequency through time, or draw it, given the tree at its site.

Two carriers coalesce at rate 1 / 2N x, and two others at 1 / 2N (1 - x). Going back in time, the
message at x is the density of the sample's alleles and of the tree so far, given that frequency,
over the neutral coalescent's density of the tree so far. Its slope at x = 0 is the weight of an
origin at that time. Without selection that slope is 1 all along the carriers' stem.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.jit import inline, inner, kernel
from popgen_mcmc.selection.diffusion import (
    BELOW,
    LOG_REST,
    LOG_X,
    OVER_REST,
    OVER_X,
    SHARE,
    Floats,
    Grid,
)

# Columns of a cell's tally: coalescences and pairs times hazard, in each class; the latter for all
# lineages as one class; and the span of the origins that the cell's older border stands for.
CARRIER_JOINS, OTHER_JOINS, CARRIER_PAIRS, OTHER_PAIRS, ALL_PAIRS, YOUNGEST, OLDEST = range(7)
SPENT = 1e-6  # Older origins are left out once they could add no more than this share.
UNDERFLOW = 1e-150


class SiteTree(NamedTuple):
    """The coalescences at the site, in any order."""

    times: Floats
    of_carriers: NDArray[np.bool_]
    stem_top: float  # when the carriers' ancestor joins another lineage

    def equals(self, other: "SiteTree") -> bool:
        is_alike = (self.times == other.times) & (self.of_carriers == other.of_carriers)
        return self.stem_top == other.stem_top and bool(is_alike.all())

    def carrier_times(self) -> Floats:
        """From the oldest, and then 0. Just above the k-th the carriers have k ancestors."""
        return np.append(np.sort(self.times[self.of_carriers])[::-1], 0.0)


@kernel
def tally_cells(tree: SiteTree, borders: Floats, hazards: Floats) -> Floats:
    """A row for each cell up to the top of the stem. The stem's origins have weights that sum to
    its length."""
    carriers, ancestor = 1, 0.0
    cells = len(borders) - 2
    tallies = np.zeros((cells, OLDEST + 1))
    for node in range(len(tree.times)):
        time = tree.times[node]
        if tree.of_carriers[node]:
            carriers, ancestor = carriers + 1, max(ancestor, time)
    others, order = len(tree.times) + 1 - carriers, _in_order(tree.times)
    rank = 0
    for cell in range(cells):
        tally, low, high = tallies[cell], borders[cell], borders[cell + 1]
        rate = (hazards[cell + 1] - hazards[cell]) / (high - low)
        youngest = ancestor if ancestor >= low else (low + high) / 2
        if youngest >= tree.stem_top:
            return tallies[:cell]
        if ancestor < high:
            tally[YOUNGEST] = youngest
            tally[OLDEST] = min((high + borders[cell + 2]) / 2, tree.stem_top)
        while low < high:
            time = tree.times[order[rank]]
            joins = time < min(high, tree.stem_top)
            end = time if joins else high
            half = rate * (end - low) / 2
            tally[CARRIER_PAIRS] += carriers * (carriers - 1) * half
            tally[OTHER_PAIRS] += others * (others - 1) * half
            tally[ALL_PAIRS] += (carriers + others) * (carriers + others - 1) * half
            if joins and tree.of_carriers[order[rank]]:
                tally[CARRIER_JOINS], carriers = tally[CARRIER_JOINS] + 1, carriers - 1
            elif joins:
                tally[OTHER_JOINS], others = tally[OTHER_JOINS] + 1, others - 1
            low, rank = end, rank + joins
    return tallies


@kernel
def _in_order(times: Floats) -> NDArray[np.int64]:
    """An insertion sort: the times come nearly in order, and `argsort` is slow to compile."""
    order = np.empty(len(times), np.int64)
    for node in range(len(times)):
        place = node
        while place > 0 and times[order[place - 1]] > times[node]:
            order[place], place = order[place - 1], place - 1
        order[place] = node
    return order


@kernel
def backward(
    today: Floats, tallies: Floats, grid: Grid, flow: Floats, messages: Floats, origins: Floats
) -> float:
    """The log of the weight of all origins, given ``today``: the sample's chance by frequency.

    Fills row i + 1 of ``messages`` with that of cell i, up to a factor, and ``origins[i]`` with the
    log weight of an origin at its older border.
    """
    drifted, log_scale, log_total = np.zeros(len(today)), 0.0, -np.inf
    for index in range(len(today)):
        messages[0, index] = today[index]
    for cell in range(len(origins)):
        origins[cell] = -np.inf
    for cell in range(len(tallies)):
        tally, piece, message = tallies[cell], grid.pieces[cell], messages[cell + 1]
        _drift_back(grid, grid.entries[cell], messages[cell], drifted)
        log_scale += _select_and_emit(drifted, tally, flow[piece], message)
        if not log_scale > -np.inf:
            break
        if tally[OLDEST] > tally[YOUNGEST]:
            log_slope = log_scale + math.log(_dot(grid.arrivals[piece], message))
            origins[cell] = log_slope + math.log(tally[OLDEST] - tally[YOUNGEST])
            log_total = np.logaddexp(log_total, origins[cell])
            rest = tallies[len(tallies) - 1, OLDEST] - tally[OLDEST]
            if rest * math.exp(log_slope - log_total) < SPENT:
                break
    return log_total


@inline
def _dot(first: Floats, second: Floats) -> float:
    summed = 0.0
    for index in range(len(first)):
        summed += first[index] * second[index]
    return summed


@inner
def _drift_back(grid: Grid, entry: int, message: Floats, drifted: Floats) -> None:
    drift, bands = grid.drifts[entry], grid.bands[entry]
    for index in range(1, len(message) - 1):
        first, end = bands[index, 0], bands[index, 1]
        drifted[index] = _dot(drift[index][first:end], message[first:end])


@inner
def _select_and_emit(drifted: Floats, tally: Floats, flow: Floats, message: Floats) -> float:
    """Fill ``message``, whose largest entry becomes 1, and return the log of the factor."""
    last, highest, largest = len(message) - 1, -np.inf, 0.0
    for index in range(1, last):
        message[index] = (
            -tally[CARRIER_JOINS] * flow[LOG_X, index]
            - tally[OTHER_JOINS] * flow[LOG_REST, index]
            - tally[CARRIER_PAIRS] * flow[OVER_X, index]
            - tally[OTHER_PAIRS] * flow[OVER_REST, index]
        )
        highest = max(highest, message[index])
    for index in range(1, last):
        below, share = int(flow[BELOW, index]), flow[SHARE, index]
        later = (1 - share) * drifted[below] + share * drifted[below + 1]
        emission = message[index] - highest
        message[index] = later * (math.exp(emission) if -300 < emission < 0 else emission == 0)
        largest = max(largest, message[index])
    if largest == 0:
        return -np.inf
    for index in range(1, last):
        message[index] = message[index] / largest if message[index] > UNDERFLOW * largest else 0.0
    return math.log(largest) + highest + tally[ALL_PAIRS]


@kernel
def draw_trajectory(
    cell: int, grid: Grid, flow: Floats, messages: Floats, rng: Generator
) -> tuple[float, Floats]:
    """After `backward`, from an origin in ``cell``: the frequency today, and the path.

    A path has a row for each cell since the origin, with the entries of ``flow`` at its frequency.
    """
    path, weights = np.empty((cell + 1, flow.shape[1])), np.empty(len(grid.frequencies))
    index = _choose(grid.arrivals[grid.pieces[cell]], messages[cell + 1], rng)
    while cell >= 0:
        own, drift = flow[grid.pieces[cell]], grid.drifts[grid.entries[cell]]
        for row in range(len(own)):
            path[cell, row] = own[row, index]
        below, share = int(own[BELOW, index]), own[SHARE, index]
        for later in range(len(weights)):
            weights[later] = (1 - share) * drift[below, later] + share * drift[below + 1, later]
        index, cell = _choose(weights, messages[cell], rng), cell - 1
    return grid.frequencies[index], path


@inline
def log_weight_on_path(tallies: Floats, path: Floats) -> float:
    """One path's term in what `backward` sums, but for factors that do not hold the tree."""
    origin = len(path) - 1
    if len(tallies) <= origin or tallies[origin, OLDEST] <= tallies[origin, YOUNGEST]:
        return -np.inf
    summed = math.log(tallies[origin, OLDEST] - tallies[origin, YOUNGEST])
    for cell in range(len(path)):
        tally, at = tallies[cell], path[cell]
        summed += tally[ALL_PAIRS] - tally[CARRIER_PAIRS] * at[OVER_X]
        summed -= tally[OTHER_PAIRS] * at[OVER_REST] + tally[OTHER_JOINS] * at[LOG_REST]
        summed -= tally[CARRIER_JOINS] * at[LOG_X]
    return summed


@inner
def _choose(prior: Floats, message: Floats, rng: Generator) -> int:
    left, chosen = rng.random() * _dot(prior, message), 0
    for index in range(len(prior)):
        if prior[index] * message[index] > 0 and left >= 0:
            left, chosen = left - prior[index] * message[index], index
    return chosen
