"""Metropolis steps for the population sizes, given all times."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.tree import Record, Records
from popgen_mcmc.arg.prior.epochs import last_reached
from popgen_mcmc.arg.prior.hyperpriors import log_deme_size_prior, log_size_prior
from popgen_mcmc.jit import inline, inner, kernel

SIZE_UPDATES = 120
# Each kind of proposal is taken if a uniform number is under its bound, and over the one before.
ONE_EPOCH, SEVERAL_EPOCHS, ROUGHNESS = 0.35, 0.85, 0.92  # The rest change the sizes' spread too.
SIZE_STEP, SIZE_STEP_RANGE = 0.03, 30  # Steps are log-uniform, from the first to their product.
OVERHANG = 8  # A run of epochs may begin this far before the first, which the data say least of.
DEME_UPDATES = 4  # of each size, where there are several populations
DEME_STEP = 2.4  # in standard deviations of the size, given the times
JOINS, EXPOSURE, PASSING, TALLIES = range(4)  # rows of the tallies by epoch, and their number


class Scales(NamedTuple):
    starts: NDArray[np.float64]  # of all epochs, deme by deme
    firsts: NDArray[np.int64]  # where each deme's epochs begin, and the last one's end
    log_sizes: NDArray[np.float64]
    splits: NDArray[np.float64]
    log_roughness: float
    centre: float  # of the log sizes' prior
    has_student_steps: bool
    infer_history: bool
    infer_demography: bool
    infer_recombination: bool
    recombination: float
    oldest_fixed: float  # No warp of all demes reaches below it: a sample's age, or a given split.


@inline
def copy_sizes(source: NDArray[np.float64], target: NDArray[np.float64]) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inline
def add_point(tallies: NDArray[np.float64], scales: Scales, time: float, term: Record) -> None:
    first = scales.firsts[term.deme]
    epoch = first + last_reached(scales.starts[first:], scales.firsts[term.deme + 1] - first, time)
    tallies[JOINS, epoch] += term.joins
    tallies[EXPOSURE, epoch] += term.exposure * (time - scales.starts[epoch])
    tallies[PASSING, epoch] += term.exposure


@inline
def add_passing(tallies: NDArray[np.float64], scales: Scales) -> None:
    """After all points: each is also exposed to the whole of every earlier epoch of its deme."""
    starts, firsts = scales.starts, scales.firsts
    for deme in range(len(firsts) - 1):
        for epoch in range(firsts[deme + 1] - 2, firsts[deme] - 1, -1):
            passing = tallies[PASSING, epoch + 1]
            tallies[EXPOSURE, epoch] += passing * (starts[epoch + 1] - starts[epoch])
            tallies[PASSING, epoch] += passing


@kernel
def tally(terms: Records, scales: Scales) -> NDArray[np.float64]:
    tallies = np.zeros((TALLIES, len(scales.starts)))
    for term in terms:
        add_point(tallies, scales, term.time, term)
    add_passing(tallies, scales)
    return tallies


@inline
def _log_epoch(tallies: NDArray[np.float64], epoch: int, size: float) -> float:
    return float(-tallies[JOINS, epoch] * size - tallies[EXPOSURE, epoch] * math.exp(-size) / 2)


@inner
def log_history(
    sizes: NDArray[np.float64], roughness: float, tallies: NDArray[np.float64], scales: Scales
) -> float:
    """The terms of the log posterior that hold the sizes. Sizes and roughness are in log."""
    density = 0.0
    for epoch in range(len(sizes)):
        density += _log_epoch(tallies, epoch, sizes[epoch])
        if scales.infer_demography:
            density += log_deme_size_prior(sizes[epoch], scales.centre)
    if scales.infer_history:
        density += log_size_prior(sizes, roughness, scales.centre, scales.has_student_steps)
    return density


@kernel
def update_deme_sizes(tallies: NDArray[np.float64], scales: Scales, rng: Generator) -> int:
    """Each is independent of the others. Updates them in place, and returns the steps accepted."""
    sizes, accepted = scales.log_sizes, 0
    for epoch in range(len(sizes)):
        for _ in range(DEME_UPDATES):
            old = sizes[epoch]
            new = old + rng.standard_normal() * DEME_STEP / math.sqrt(tallies[JOINS, epoch] + 0.5)
            gain = _log_epoch(tallies, epoch, new) + log_deme_size_prior(new, scales.centre)
            gain -= _log_epoch(tallies, epoch, old) + log_deme_size_prior(old, scales.centre)
            if -rng.standard_exponential() < gain:
                sizes[epoch] = new
                accepted += 1
    return accepted


@kernel
def update_sizes(tallies: NDArray[np.float64], scales: Scales, rng: Generator) -> tuple[float, int]:
    """Shift a run of epochs; or change the log roughness, alone or with the sizes' spread.

    Updates `scales.log_sizes` in place. Returns the log roughness, and the updates accepted.
    """
    sizes, epochs, roughness = scales.log_sizes, len(scales.starts), scales.log_roughness
    trial = np.empty(epochs)
    density, accepted = log_history(sizes, roughness, tallies, scales), 0
    for _ in range(SIZE_UPDATES):
        copy_sizes(sizes, trial)
        kind, log_jacobian, trial_roughness = rng.random(), 0.0, roughness
        step = rng.standard_normal() * SIZE_STEP * SIZE_STEP_RANGE ** rng.random()
        if kind < SEVERAL_EPOCHS:
            first = int(rng.random() * (epochs + OVERHANG)) - OVERHANG
            count = 1 if kind < ONE_EPOCH else 1 + int(rng.random() ** 2 * 1.5 * epochs)
            for epoch in range(max(first, 0), min(max(first + count, 1), epochs)):
                trial[epoch] += step
        else:
            trial_roughness += step
        if kind > ROUGHNESS:
            pivot, log_jacobian = sizes[2 * epochs // 3], (epochs - 1) * step
            for epoch in range(epochs):
                trial[epoch] = pivot + (sizes[epoch] - pivot) * math.exp(step)
        trial_density = log_history(trial, trial_roughness, tallies, scales)
        if math.log(rng.random()) < trial_density - density + log_jacobian:
            copy_sizes(trial, sizes)
            density, roughness, accepted = trial_density, trial_roughness, accepted + 1
    return roughness, accepted
