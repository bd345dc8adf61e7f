"""A first phase, from the copying model. It only starts a chain.

From a wrong phase, a graph of many diploids takes on recombinations that explain the switch errors,
and then holds on to both. So unknown phase is annealed: copied stretches are short at first, and it
settles locally before it settles over long distances. Given phase is then searched for switches.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg import copying as copy
from popgen_mcmc.arg.copying import Copying
from popgen_mcmc.arg.data import UNPHASED_SHARED, UNPHASED_SINGLETON, Data, swap_calls, toggle_flip
from popgen_mcmc.arg.graph.tree import Record, Records
from popgen_mcmc.arg.initial.first_genotypes import recall
from popgen_mcmc.arg.model import SWITCH_RATE
from popgen_mcmc.arg.moves.name_swap import swap_columns, turn_all
from popgen_mcmc.arg.phasing import FREE, Phasing, list_switches, switch_odds
from popgen_mcmc.arg.state import SegmentState, State
from popgen_mcmc.jit import inline, kernel

# Few haplotypes are the hardest to phase, and their rounds are cheap.
FEWEST_ROUNDS, MOST_ROUNDS, ROUNDS_TIMES_HAPLOTYPES = 120, 600, 15_000
ANNEALING_MISMATCH = 0.25  # over the number of haplotypes
ROUNDS_PER_RECALL = 3
RECALL_POWER = 1.5  # on that of the phase: `benchmarks.thin`
# Among many haplotypes a switch is plain to see, and a round costs their square.
FEWEST_SEARCHES, MOST_SEARCHES, SEARCHES_TIMES_HAPLOTYPES = 2, 30, 3000
SEARCH_HEAT = 0.3  # extra jumps per site, over the number of haplotypes
# A plain draw from the copying model keeps twice the wrong switches that a graph's posterior has,
# and the graph is slow to shed them. So the search sharpens the model's odds, and the prior's less.
SEARCH_POWER, SEARCH_PRIOR_POWER = 3.0, 2.0


def guess_phase(state: State, segment: SegmentState, rng: Generator) -> None:
    """Shuffle what is unknown of the phase, and anneal it together with the weighed genotypes."""
    data, phasing, haplotypes = segment.data, segment.phasing, len(segment.ages)
    segment.set_phase(_shuffled(phasing.hets["previous"], rng), segment.flipped)
    weighed = np.flatnonzero(segment.is_weighed.any(axis=0))
    weighed = weighed[data.mates[weighed] > weighed]
    is_open = len(weighed) or np.any(phasing.hets["previous"] == FREE)
    if haplotypes > 2 and len(phasing.shared) and is_open:
        copying, hazards = _copying_of(state, segment)
        copying = copying._replace(mismatch=ANNEALING_MISMATCH / haplotypes)
        rounds = min(max(ROUNDS_TIMES_HAPLOTYPES // haplotypes, FEWEST_ROUNDS), MOST_ROUNDS)
        for turn, (heat, power) in enumerate(np.geomspace((1, 2), (0.5 / haplotypes, 3.5), rounds)):
            copying.jumps[:] = -np.expm1(-hazards - heat)
            rephase(data, phasing, segment.turned, 0.0, copying, power, rng)
            if len(weighed) and (rounds - turn) % ROUNDS_PER_RECALL == 1:
                recall(data, weighed, copying, power * RECALL_POWER, rng)
        segment.refresh_nulls()


def guess_switches(state: State, segment: SegmentState, rng: Generator) -> None:
    phasing, turned, haplotypes = segment.phasing, segment.turned, len(segment.ages)
    rate = state.parameters.nuisance[SWITCH_RATE]
    if haplotypes > 2 and len(phasing.shared) and rate:
        copying, hazards = _copying_of(state, segment)
        copying.jumps[:] = -np.expm1(-hazards - SEARCH_HEAT / haplotypes)
        rounds = min(max(SEARCHES_TIMES_HAPLOTYPES // haplotypes, FEWEST_SEARCHES), MOST_SEARCHES)
        for _ in range(rounds):
            sharpened = rate**SEARCH_PRIOR_POWER
            rephase(segment.data, phasing, turned, sharpened, copying, SEARCH_POWER, rng)
            switches = int(list_switches(phasing, turned).sum())
            if not switches:
                break
            rate = (0.5 + switches) / (1 + len(turned))


def _copying_of(state: State, segment: SegmentState) -> tuple[Copying, NDArray[np.float64]]:
    given = (
        segment.data,
        segment.phasing.shared,
        2 * state.pair_time * state.parameters.recombination,
    )
    return copy.make_copying(*given), copy.jump_hazards(*given)


@kernel
def _shuffled(previous: NDArray[np.int32], rng: Generator) -> NDArray[np.bool_]:
    turned = np.zeros(len(previous), np.bool_)
    for het, before in enumerate(previous):
        turned[het] = rng.random() < 0.5 if before == FREE else before >= 0 and turned[before]
    return turned


@kernel
def rephase(
    data: Data,
    phasing: Phasing,
    turned: NDArray[np.bool_],
    switch_rate: float,
    copying: Copying,
    power: float,
    rng: Generator,
) -> None:
    """At each het in turn, draw its orientation and that of all to its right."""
    for diploid in phasing.diploids:
        copy.begin(copying, diploid.haplotype, data.calls.shape[1])
        _rephase_one(data, phasing.hets, diploid, turned, switch_rate, copying, power, rng)
        copy.refresh(copying, data, diploid.haplotype)


@inline
def _rephase_one(
    data: Data,
    hets: Records,
    diploid: Record,
    turned: NDArray[np.bool_],
    switch_rate: float,
    copying: Copying,
    power: float,
    rng: Generator,
) -> None:
    first, row, is_crossed = diploid.haplotype, 0, False
    passed, has_drawn_hets = 0, len(data.phreds) > 0  # Those lie between the listed ones.
    for het in range(diploid.first, diploid.end):
        site = hets[het].site
        if is_crossed and has_drawn_hets:
            swap_columns(data.calls[passed:site], first)
        passed = site + 1
        while row < len(copying.sites) and copying.sites[row] < site:
            copy.advance(copying, row, first, False)
            row += 1
        kind, switch, flip = data.flips[site, first] >> 1, False, False
        if row < len(copying.sites) and kind != UNPHASED_SINGLETON:
            odds = switch_odds(hets, turned, het, switch_rate) * (het > diploid.first)
            summed = 0.0
            for choice in range(4 if kind == UNPHASED_SHARED else 2 if odds else 0):
                weight = copy.chance(copying, row, first, choice & 1 == 1, choice > 1) ** power
                weight *= odds if choice & 1 else 1.0
                summed += weight
                if rng.random() * summed < weight:
                    switch, flip = choice & 1 == 1, choice > 1
        if switch:
            copy.cross_over(copying)
            is_crossed = not is_crossed
            turn_all(turned[het : diploid.end])
        if flip:
            toggle_flip(data, site, first)
            copy.advance(copying, row, first, True)
            row += 1
        if is_crossed:
            swap_calls(data, site, first)
    if is_crossed and has_drawn_hets:
        swap_columns(data.calls[passed:], first)
