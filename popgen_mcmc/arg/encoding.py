"""Turn a segment's genotypes, masks and maps into the arrays that the kernels read."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.coalescent import mean_pair_time
from popgen_mcmc.arg.graph import KNOT
from popgen_mcmc.arg.likelihood import SITE, Data
from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.arg.simd import ALLELES
from popgen_mcmc.arg.tree import Records
from popgen_mcmc.inputs.genotypes import MISSING, PHASED, UNPHASED, Genotypes

# Rows of `Data.leaves`: calls that may be wrong, a missing call, then calls that are sure.
UNKNOWN = ALLELES
SURE = ALLELES + 1
# Invariant bases that some haplotypes lack are pooled until they expect this many differences.
POOLED_DIVERSITY = 0.05


@dataclass(frozen=True)
class Blocks:
    """A diploid's heterozygous sites of unknown phase. Those of one block swap together."""

    haplotype: int
    sites: NDArray[np.int64]
    blocks: NDArray[np.int64]  # numbered from zero


@dataclass(frozen=True)
class Encoded:
    data: Data
    listed: NDArray[np.int64]  # the row in `data.sites` of each of the genotypes' sites
    ages: NDArray[np.float64]
    unphased: list[Blocks]
    names: NDArray[np.bytes_]  # [listed site, allele]


# Each chain, and each draw, is restored onto the same segment.
_encoded: WeakKeyDictionary[Segment, tuple[Model, Encoded]] = WeakKeyDictionary()


def encode(segment: Segment, model: Model) -> Encoded:
    """The arrays are shared among chains: copy any that is to change."""
    known = _encoded.get(segment)
    if known is None or known[0] is not model:
        known = _encoded[segment] = model, _encode(segment, model)
    return known[1]


def _encode(segment: Segment, model: Model) -> Encoded:
    genotypes = segment.genotypes
    knots = _knots(segment)
    pair_time = mean_pair_time(model.history)
    pooled_at, pooled_rates, pooled_calls = _pool_partly_seen(segment, knots, pair_time)
    positions = np.concatenate([genotypes.positions, pooled_at])
    order = np.argsort(positions, kind="stable")
    listed = np.argsort(order)[: len(genotypes.positions)]

    leaves = _leaves(model.error_rate)
    calls = np.concatenate([_calls(genotypes), pooled_calls])[order]
    roots = np.full((len(order), ALLELES), 1 / ALLELES)
    roots[listed] = _root_priors(genotypes, model.ancestral_accuracy)
    sites = np.zeros(len(order), SITE)
    sites["x"] = positions[order]
    for scale in ("genetic", "mutational"):
        sites[scale] = np.interp(sites["x"], knots["x"], knots[scale])
    rates = np.concatenate([segment.mutation.get_rate(genotypes.positions), pooled_rates])
    sites["rate"] = rates[order] / 3
    sites["log_null"] = -np.inf
    if model.error_rate > 0:
        sites["log_null"][listed] = _log_null(calls[listed], leaves, roots[listed])

    ploidies = [individual.ploidy for individual in genotypes.individuals]
    ages = np.repeat([float(individual.age) for individual in genotypes.individuals], ploidies)
    mates, unphased = _phase_blocks(genotypes, listed)
    loose = np.zeros((len(order) if unphased else 0, len(ages)), bool)
    for each in unphased:
        alone = each.sites[np.bincount(each.blocks)[each.blocks] == 1]
        loose[alone, each.haplotype] = loose[alone, mates[each.haplotype]] = True
    data = Data(knots, sites, calls, leaves, roots, mates, loose)
    return Encoded(data, listed, ages, unphased, _allele_names(genotypes))


def _allele_names(genotypes: Genotypes) -> NDArray[np.bytes_]:
    """The root, or a node between two mutations, may have an allele that nobody has."""
    completed = {
        alleles: [name.encode() for name in dict.fromkeys((*alleles, *"ACGT"))][:ALLELES]
        for alleles in set(genotypes.alleles)
    }
    names = np.array([completed[alleles] for alleles in genotypes.alleles], bytes)
    return names.reshape(-1, ALLELES)


def _within(intervals: NDArray[np.int64], positions: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.searchsorted(intervals.ravel(), positions, side="right") % 2 == 1


def _knots(segment: Segment) -> Records:
    genotypes = segment.genotypes
    changes = [genotypes.accessible.ravel(), segment.mutation.position]
    x = np.concatenate(
        [*changes, segment.recombination.position, [genotypes.left, genotypes.right]]
    )
    x = np.unique(np.clip(x.astype(float), genotypes.left, genotypes.right))
    knots = np.zeros(len(x), KNOT)
    knots["x"] = x
    seen = np.diff(x) * _within(genotypes.accessible, x[:-1])
    knots["genetic"][1:] = np.cumsum(np.diff(x) * segment.recombination.get_rate(x[:-1]))
    knots["mutational"][1:] = np.cumsum(seen * segment.mutation.get_rate(x[:-1]))
    return knots


def _pool_partly_seen(
    segment: Segment, knots: Records, pair_time: float
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.uint8]]:
    """Sites that give back the mutation charged to branches that nobody saw.

    Each stands for a pool of invariant bases, and lacks the calls that the middle one lacks.
    """
    genotypes = segment.genotypes
    mutation = knots["mutational"][-1]
    if not len(genotypes.unseen) or mutation == 0:
        return np.zeros(0), np.zeros(0), np.zeros((0, genotypes.num_haplotypes), np.uint8)
    count = min(int(2 * pair_time * mutation / POOLED_DIVERSITY) + 1, genotypes.num_accessible)
    middles = (np.arange(count) + 0.5) * mutation / count
    bases = np.floor(np.interp(middles, knots["mutational"], knots["x"]))
    calls = np.full((count, genotypes.num_haplotypes), SURE, np.uint8)
    for haplotype in np.unique(genotypes.unseen[:, 0]):
        intervals = genotypes.unseen[genotypes.unseen[:, 0] == haplotype, 1:]
        calls[_within(intervals, bases), haplotype] = UNKNOWN
    partly = (calls == UNKNOWN).any(axis=1)
    return bases[partly] + 0.5, np.full(partly.sum(), mutation / count), calls[partly]


def _leaves(error_rate: float) -> NDArray[np.float64]:
    sure = np.eye(ALLELES)
    doubtful = sure * (1 - error_rate) + (1 - sure) * error_rate / 3
    return np.concatenate([doubtful, np.full((1, ALLELES), 1 / ALLELES), sure])


def _calls(genotypes: Genotypes) -> NDArray[np.uint8]:
    """A singleton's calls are sure: every tree fits them, so no error is needed."""
    calls = genotypes.calls
    counts = np.stack([(calls == allele).sum(axis=1) for allele in range(ALLELES)], axis=1)
    singleton = counts.sum(axis=1) - counts.max(axis=1) <= 1
    return np.where(calls == MISSING, UNKNOWN, calls + SURE * singleton[:, None]).astype(np.uint8)


def _root_priors(genotypes: Genotypes, accuracy: float) -> NDArray[np.float64]:
    """An annotated allele that is wrong stands for one of the site's other alleles."""
    priors = np.full((len(genotypes.positions), ALLELES), 1 / ALLELES)
    known = np.flatnonzero(genotypes.ancestral != MISSING)
    counts = np.array([max(len(genotypes.alleles[site]), 2) for site in known])[:, None]
    priors[known] = (np.arange(ALLELES) < counts) * (1 - accuracy) / (counts - 1)
    priors[known, genotypes.ancestral[known]] = accuracy
    return priors


def _log_null(
    calls: NDArray[np.uint8], leaves: NDArray[np.float64], roots: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The likelihood with no mutation. Taking it away keeps errors to sites that do vary."""
    with np.errstate(divide="ignore"):
        by_allele = [np.log(leaves[:, allele])[calls].sum(axis=1) for allele in range(ALLELES)]
        return np.logaddexp.reduce(np.stack(by_allele, axis=1) + np.log(roots), axis=1)


def _phase_blocks(
    genotypes: Genotypes, listed: NDArray[np.int64]
) -> tuple[NDArray[np.int64], list[Blocks]]:
    mates, unphased, haplotype = np.arange(genotypes.num_haplotypes), [], 0
    for index, individual in enumerate(genotypes.individuals):
        if individual.ploidy == 2:
            mates[[haplotype, haplotype + 1]] = haplotype + 1, haplotype
            sets = genotypes.phase_sets[:, index].astype(np.int64)
            differ = genotypes.calls[:, haplotype] != genotypes.calls[:, haplotype + 1]
            sites = np.flatnonzero(differ & (sets != PHASED))
            if len(sites):
                names = np.where(sets[sites] == UNPHASED, -1 - sites, sets[sites])
                blocks = np.unique(names, return_inverse=True)[1]
                unphased.append(Blocks(haplotype, listed[sites], blocks))
        haplotype += individual.ploidy
    return mates, unphased
