"""A guess at where each haplotype came through a pulse, for a first graph to be built around.

A reroute moves one lineage while the others stay. So it is slow to bring in a tract that several
lineages share, or that the other haplotypes' trees have left no room for. Nor is it quick to shed
such a tract, so the guess is a draw that is about as sure as the data allow.

The guess is an HMM of two states along each haplotype. It counts the haplotype's alleles by the
sampled demes that lack them, as Skov et al. (2018) count those that an outgroup lacks. Two small
simulations say how much commoner each kind is in a tract.
"""

import math
from typing import NamedTuple

import msprime
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.data import SURE
from popgen_mcmc.arg.graph.tree import Records
from popgen_mcmc.arg.state import SegmentState
from popgen_mcmc.inputs.demography import NONE, Demography
from popgen_mcmc.jit import kernel

Floats = NDArray[np.float64]

# These affect the start alone. They were set by trials on simulated pulses from a ghost.
TRUST = 0.2  # a power on the likelihood, since one long branch gives many alleles
ROUNDS = 6  # of drawing tracts, and fitting the share and the counts to them
MOST_HAPLOTYPES, MOST_DEMES = 20, 4  # to compare with: the first of a deme, and the largest demes
CROSSOVERS, MUTATIONS = 400.0, 4000.0  # in a simulation, on a lineage of a pair's mean time
PRIOR_COUNT = 10.0  # added to each kind's, so that rare kinds say little


class Alleles(NamedTuple):
    """Of one haplotype, those that some deme lacks."""

    sites: NDArray[np.intp]
    kinds: NDArray[np.int64]  # a bit for each such deme


def guess_tracts(
    segment: SegmentState, model: Demography, recombination: float, pair_time: float, rng: Generator
) -> NDArray[np.int16]:
    """[site, haplotype]: the bit of the first pulse that its lineage takes, or 0.

    ``recombination`` is the factor on the map, and ``pair_time`` a pair's mean coalescence time.
    """
    is_missing = segment.genotypes.calls < 0
    calls = np.where(is_missing, -1, segment.data.calls.astype(np.int8) % SURE)
    routes, here = np.zeros(calls.shape, np.int16), segment.homes
    for junction in model.junctions:
        is_met = here == junction.origin
        if junction.pulse == NONE:
            here = np.where(is_met, junction.goal, here)
            continue
        takers = np.flatnonzero(is_met & (segment.ages < junction.time))
        others = _others(segment, takers)
        if not (len(calls) and len(takers) and others and junction.share):
            continue
        models = (_with_share(model, junction.pulse, share) for share in (0.0, 1.0))
        stayed, taken = (_simulate(segment, m, (takers, others), pair_time, rng) for m in models)
        alleles = [_alleles(calls, haplotype, others) for haplotype in takers.tolist()]
        pulse = junction.share, recombination * junction.time
        found = _fit(alleles, segment.data.sites, taken / stayed, pulse, rng).T
        routes[:, takers] += np.int16(1 << junction.pulse) * (found & (routes[:, takers] == 0))
    return routes


def _others(segment: SegmentState, takers: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    """The haplotypes to compare with, by deme."""
    rest = np.setdiff1d(np.arange(len(segment.homes)), takers)
    groups = [rest[segment.homes[rest] == deme] for deme in np.unique(segment.homes[rest])]
    return [each[:MOST_HAPLOTYPES] for each in sorted(groups, key=len)[-MOST_DEMES:]]


def _alleles(calls: NDArray[np.int8], haplotype: int, others: list[NDArray[np.intp]]) -> Alleles:
    own, kinds = calls[:, [haplotype]], np.zeros(len(calls), np.int64)
    for bit, group in enumerate(others):
        is_lacking = (calls[:, group] != own).all(axis=1) & (calls[:, group] >= 0).any(axis=1)
        kinds |= (is_lacking & (own[:, 0] >= 0)) << bit
    return Alleles(np.flatnonzero(kinds), kinds[kinds > 0])


def _with_share(model: Demography, pulse: int, share: float) -> msprime.Demography:
    demography = msprime.Demography.isolated_model([deme.sizes[0] for deme in model.demes])
    for number, deme in enumerate(model.demes):
        for start, size in zip(deme.starts[1:], deme.sizes[1:], strict=True):
            demography.add_population_parameters_change(start, initial_size=size, population=number)
    for each in model.junctions:
        moved = share if each.pulse == pulse else each.share
        demography.add_mass_migration(
            each.time, source=each.origin, dest=each.goal, proportion=moved
        )
    demography.sort_events()
    return demography


def _simulate(
    segment: SegmentState,
    demography: msprime.Demography,
    haplotypes: tuple[NDArray[np.intp], list[NDArray[np.intp]]],
    pair_time: float,
    rng: Generator,
) -> Floats:
    """The count of each kind of allele, in one of the haplotypes that may take the pulse."""
    takers, others = haplotypes
    samples = [
        msprime.SampleSet(1, int(segment.homes[each]), segment.ages[each], ploidy=1)
        for each in np.concatenate([takers[:1], *others])
    ]
    seeds = rng.integers(1, 2**32, 2)
    trees = msprime.sim_ancestry(
        samples,
        demography=demography,
        sequence_length=1,
        discrete_genome=False,
        recombination_rate=CROSSOVERS / pair_time,
        model="smc_prime",
        random_seed=seeds[0],
    )
    trees = msprime.sim_mutations(
        trees, MUTATIONS / pair_time, discrete_genome=False, random_seed=seeds[1]
    )
    groups = np.split(np.arange(len(samples)), np.cumsum([1, *map(len, others)]))[1:-1]
    kinds = _alleles(trees.genotype_matrix().astype(np.int8), 0, groups).kinds
    return np.asarray(np.bincount(kinds, minlength=1 << len(others)) + PRIOR_COUNT, float)


def _fit(
    alleles: list[Alleles],
    sites: Records,
    ratios: Floats,
    pulse: tuple[float, float],
    rng: Generator,
) -> NDArray[np.bool_]:
    """[haplotype, site], by stochastic EM. ``pulse`` is its share and its rate of switches."""
    share, switching = pulse
    exposure = np.diff(sites["mutational"], prepend=0.0)
    redrawn = -np.expm1(-switching * np.diff(sites["genetic"], prepend=-math.inf))
    counts = np.bincount(np.concatenate([each.kinds for each in alleles]), minlength=len(ratios))
    found = np.empty((len(alleles), len(sites)), bool)
    for _ in range(ROUNDS):
        share = min(max(share, 0.01), 0.99)
        rates = counts / (len(alleles) * max(exposure.sum(), 1e-300) * (1 + share * (ratios - 1)))
        for own, row in zip(alleles, found, strict=True):
            log_odds = -exposure * (rates @ (ratios - 1))
            log_odds[own.sites] += np.log(ratios[own.kinds])
            row[:] = draw_states(TRUST * log_odds, redrawn, share, rng)
        share = float(found.mean())
    return found


@kernel
def draw_states(
    log_odds: Floats, redrawn: Floats, share: float, rng: Generator
) -> NDArray[np.bool_]:
    """Before each site the state is ``redrawn`` with some chance, and is then 1 with ``share``."""
    chances, chance = np.empty(len(log_odds)), share
    for site in range(len(chances)):
        chance += redrawn[site] * (share - chance)
        weight = chance * math.exp(min(max(log_odds[site], -20.0), 20.0))
        chance = chances[site] = min(max(weight / (weight + 1 - chance), 1e-12), 1 - 1e-12)
    states = np.empty(len(chances), np.bool_)
    for site in range(len(chances) - 1, -1, -1):
        one, zero = chances[site], 1 - chances[site]
        if site + 1 < len(chances):
            after, mixing = states[site + 1], redrawn[site + 1]
            arriving = mixing * (share if after else 1 - share)
            one *= arriving + (1 - mixing) * after
            zero *= arriving + (1 - mixing) * (not after)
        states[site] = rng.random() * (one + zero) < one
    return states
