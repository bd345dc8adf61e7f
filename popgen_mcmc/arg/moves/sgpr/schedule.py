"""Where to cut, and how long the stretches are. No choice here looks at the graph."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.tree import Record, Records
from popgen_mcmc.arg.prior.epochs import hazard_at, time_at
from popgen_mcmc.jit import inline, inner, kernel

NO_LINEAGE = -1
PASS = np.dtype(
    [
        ("cut_time", "f8"),
        ("finest", "f8"),  # the scale of the first time cell, in generations
        ("reach", "f8"),  # of the last cell, above the cut
        ("stretch", "f8"),  # genetic length
        ("longest_step", "f8"),  # genetic length
        ("recombination", "f8"),  # the factor on the map
        ("new_leaf", "i8"),  # if not NO_LINEAGE, follow it, pin no right end and accept every path
        *[(name, "i8") for name in ("level", "accepted", "proposed")],
    ]
)
# The last level cuts leaves, and the others spread evenly over a power of the expected number of
# lineages, down to FEWEST_LINEAGES. That is the square root up to USUAL_HAPLOTYPES, and then less.
LEVELS = 10
FEWEST_LINEAGES, USUAL_HAPLOTYPES = 1.3, 20
# A high cut is cheap and replaces many events. So a level gets passes in inverse proportion to its
# lineages, up to MANY_LINEAGES, and extra ones in inverse proportion to their square.
PASSES, MANY_LINEAGES = 11, 4
# Each haplotype beyond the usual adds this many passes, which go to levels by their lineages' root.
PASSES_PER_HAPLOTYPE = 0.1
# Events that no SNP reveals mix slowly. Tuning adds passes for each event per SNP beyond the usual.
USUAL_EVENTS, EXTRA_PER_EVENT, MOST_EXTRA = 1.3, 3.0, 6.0
# A stretch's length is counted in the recombinations that a typical thread expects.
FIRST_LENGTH, SHORTEST, LONGEST = 10.0, 0.3, 100.0
TARGET_ACCEPTANCE = 0.7
STEP_LENGTH = 0.2  # likewise
REACH = 9.0  # of the time cells, in units of the coalescent
FAR_REACHING = 0.05  # the share of passes that reach further, so that no node is out of range


@kernel
def plan_sweep(
    ages: NDArray[np.float64],
    lengths: NDArray[np.float64],
    extra: float,
    epochs: Records,
    recombination: float,
    pair_time: float,
    rng: Generator,
) -> Records:
    """A sweep's passes, in random order. ``lengths`` are those of the stretches, by level."""
    added = PASSES_PER_HAPLOTYPE * max(len(ages) - USUAL_HAPLOTYPES, 0)
    plans, count, due = np.zeros(int(PASSES + extra + added) + 2, PASS), 0, rng.random()
    usual_sum = extra_sum = added_sum = 0.0
    for level in range(LEVELS):
        lineages = _lineages(level + 0.5, len(ages))
        usual_sum += 1 / min(lineages, MANY_LINEAGES)
        extra_sum, added_sum = extra_sum + lineages**-2, added_sum + math.sqrt(lineages)
    for level in range(LEVELS):
        lineages = _lineages(level + 0.5, len(ages))
        due += PASSES / (min(lineages, MANY_LINEAGES) * usual_sum)
        due += extra / (lineages**2 * extra_sum) + added * math.sqrt(lineages) / added_sum
        while count + 1 <= due:
            place = int(rng.random() * (count + 1))
            plans[count] = plans[place]
            plan, count = plans[place], count + 1
            plan.cut_time, plan.level = _draw_cut(level, ages, epochs, rng), level
            _fill(plan, lengths[level], epochs, recombination, pair_time)
            if rng.random() < FAR_REACHING:
                plan.reach /= (1 - rng.random()) ** 2
    return plans[:count]


@kernel
def plan_pass(
    cut_time: float, length: float, epochs: Records, recombination: float, pair_time: float
) -> Records:
    plans = np.zeros(1, PASS)
    plans[0].cut_time = cut_time
    _fill(plans[0], length, epochs, recombination, pair_time)
    return plans


@inline
def _lineages(level: float, haplotypes: int) -> float:
    share = level / (LEVELS - 1)
    power = 0.5 * math.log(USUAL_HAPLOTYPES) / math.log(max(haplotypes, USUAL_HAPLOTYPES))
    return float(((1 - share) * FEWEST_LINEAGES**power + share * haplotypes**power) ** (1 / power))


@inline
def _draw_cut(level: int, ages: NDArray[np.float64], epochs: Records, rng: Generator) -> float:
    sampled = float(ages[int(rng.random() * len(ages))])
    if level == LEVELS - 1:
        return sampled
    lineages = _lineages(level + rng.random(), len(ages))
    hazard = 2 * math.log((1 - 1 / len(ages)) / (1 - 1 / lineages))
    return time_at(epochs, hazard_at(epochs, sampled) + max(hazard, 0.0))


@inner
def _fill(
    plan: Record, length: float, epochs: Records, recombination: float, pair_time: float
) -> None:
    """``pair_time`` is the mean coalescence time that diversity implies, whatever the prior."""
    cut_time, hazard = plan.cut_time, hazard_at(epochs, plan.cut_time)
    lineages = 1 / (1 - (1 - 1 / epochs[len(epochs) - 1].sampled) * math.exp(-hazard / 2))
    typical = time_at(epochs, hazard + min(2 / lineages, 1.0)) - cut_time
    plan.finest = min(time_at(epochs, hazard + 0.5 / lineages) - cut_time, pair_time / lineages)
    plan.reach = max(time_at(epochs, hazard + REACH) - cut_time, REACH * pair_time)
    plan.stretch = length / (recombination * typical)
    plan.longest_step = STEP_LENGTH / (recombination * max(typical, pair_time))
    plan.recombination, plan.new_leaf = recombination, NO_LINEAGE


def adapt_lengths(lengths: NDArray[np.float64], plans: Records, updates: int) -> None:
    """A Robbins-Monro step towards the target, which few stretches move little."""
    accepted, proposed = (
        np.bincount(plans["level"], plans[name], LEVELS) for name in ("accepted", "proposed")
    )
    surplus = (accepted - TARGET_ACCEPTANCE * proposed) / (proposed + 10)
    lengths[:] = np.clip(lengths * np.exp(4 * surplus / math.sqrt(updates)), SHORTEST, LONGEST)


def extra_passes(events: int, sites: int) -> float:
    return min(max(EXTRA_PER_EVENT * (events / (sites + 10) - USUAL_EVENTS), 0.0), MOST_EXTRA)
