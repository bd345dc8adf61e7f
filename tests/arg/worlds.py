"""Small models, and chains that start from an exact draw of graph and data together."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import msprime
import numpy as np
from scipy.stats import gamma

from popgen_mcmc.arg.model import (
    ERROR_RATE,
    FLIP_RATES,
    HOTSPOT_PARAMETERS,
    PHASE_RATES,
    SWITCH_RATE,
    Model,
    Segment,
)
from popgen_mcmc.arg.output.switches import correct_phase
from popgen_mcmc.arg.prior import hotspots, hyperpriors
from popgen_mcmc.arg.samplers.sgpr import SgprSampler
from popgen_mcmc.inputs.demography import Deme, Demography, Migration, Pulse
from popgen_mcmc.inputs.genotypes import MISSING, PHASED, UNPHASED, Genotypes, Individual
from popgen_mcmc.inputs.size_history import SizeHistory
from tests.reference import smc_prime

LENGTH = 1_000_000
ACCURACY = 0.9
JC69 = msprime.JC69()


def constant(size):
    return SizeHistory(np.zeros(1), np.array([float(size)]))


def flat(rate):
    return msprime.RateMap.uniform(LENGTH, rate)


def rates(scale, *relative):
    position = np.linspace(0, LENGTH, len(relative) + 1)
    return msprime.RateMap(position=position, rate=scale * np.array(relative))


def fast_bases(spacing):
    bases = np.arange(spacing // 2, LENGTH, spacing)[:, None] + [0, 1]
    return msprime.RateMap(position=[0, *bases.ravel(), LENGTH], rate=[0, 1e-3] * len(bases) + [0])


@dataclass(frozen=True)
class World:
    """By default, 4 Ne times either rate times the length is 4."""

    individuals: tuple = (Individual("a", 2), Individual("b", 2))
    model: Model = field(default_factory=lambda: Model(constant(100), ancestral_accuracy=ACCURACY))
    mutation: msprime.RateMap = field(default_factory=lambda: flat(1e-8))
    recombination: msprime.RateMap = field(default_factory=lambda: flat(1e-8))
    accessible: tuple = ((0, LENGTH),)
    unseen: tuple = ()
    unphased: bool = False
    interleaved: bool = False
    no_phase: bool = False
    annotated: bool = True

    def segment(self, positions=(), calls=(), ancestral=()):
        """Allele 0 is called A, and so on. If unphased, the first diploid has loose sites and
        the second has three blocks, which `interleaved` mixes with phased and loose sites."""
        positions = np.array(positions, np.int64)
        phase_sets = np.full((len(positions), len(self.individuals)), PHASED, np.int32)
        if self.no_phase:
            phase_sets[:] = UNPHASED
        if self.unphased:
            phase_sets[:, 0], phase_sets[:, 1] = UNPHASED, 1 + 3 * positions // LENGTH
        if self.interleaved:
            phase_sets[positions % 3 == 0, 1], phase_sets[positions % 7 == 0, 1] = PHASED, UNPHASED
        haplotypes = sum(individual.ploidy for individual in self.individuals)
        calls = np.array(calls, np.int8).reshape(len(positions), haplotypes)
        genotypes = Genotypes(
            "1",
            0,
            LENGTH,
            positions,
            [tuple("ACGT"[: max(row.max() + 1, 2)]) for row in calls],
            calls,
            np.array(ancestral, np.int8),
            phase_sets,
            list(self.individuals),
            np.array(self.accessible, np.int64).reshape(-1, 2),
            np.array(self.unseen, np.int64).reshape(-1, 3),
        )
        return Segment(genotypes, self.mutation, self.recombination)

    @cached_property
    def without_data(self):
        """One object, so that it is encoded once."""
        return self.segment()

    def observe(self, trees, rng):
        """Mutate with msprime, then hide and annotate as the world says."""
        seed = rng.integers(1, 2**31)
        trees = msprime.sim_mutations(
            trees, self.mutation, model=JC69, random_seed=seed, keep=False, record_provenance=False
        )
        positions, calls = trees.sites_position, trees.genotype_matrix()
        for haplotype, left, right in self.unseen:
            calls[(left <= positions) & (positions < right), haplotype] = MISSING
        seen = np.searchsorted(np.ravel(self.accessible), positions, side="right") % 2 == 1
        keep = seen & (calls.max(axis=1) > np.where(calls < 0, 9, calls).min(axis=1))
        wrong = rng.random(keep.sum()) > self.model.ancestral_accuracy
        return self.segment(positions[keep], calls[keep], np.where(self.annotated, wrong, MISSING))

    def draw_prior(self, rng):
        """A chain without data at an exact draw from the prior."""
        chain = SgprSampler([self.without_data], self.model, rng)
        parameters = chain.state.parameters
        if self.model.infer_history:
            parameters.log_sizes, parameters.log_roughness = draw_log_sizes(
                len(parameters.log_sizes), chain.state.centre, self.model.size_prior, rng
            )
        if self.model.infer_recombination:
            parameters.recombination = (
                rng.gamma(hyperpriors.RATE_SHAPE) / hyperpriors.RATE_INVERSE_SCALE
            )
        own = chain.state.segments[0]
        if self.model.infer_demography:
            parameters.log_sizes, parameters.splits = draw_demography(chain.state, rng)
            for pulse in range(len(parameters.shares)):
                parameters.shares[pulse] = rng.beta(*hyperpriors.SHARE_BETA) * rng.integers(2)
        names = self.model.inferred_nuisance
        chain.state.set_nuisance({name: rng.beta(*hyperpriors.BETAS[name]) for name in names})
        if own.hotspots and self.model.hotspot_prior == "mixture":
            given = (parameters.nuisance[name] for name in HOTSPOT_PARAMETERS)
            own.hotspots.factors = draw_factors(len(own.hotspots.factors), *given, rng)
        elif own.hotspots:
            prior = gamma(0.5, scale=2)
            shares = rng.uniform(prior.cdf(hotspots.GAMMA_SMALLEST), 1, len(own.hotspots.factors))
            own.hotspots.factors = prior.ppf(shares)
        if own.hotspots:
            own.data = own.hotspots.remap(own.data)
        knots = own.data.knots
        model, rate = chain.state.demography(), parameters.recombination
        own.graph = smc_prime.simulate(own.ages, own.homes, model, knots, rate, rng)
        own.refresh_hazards(chain.state.routes(own))
        return chain

    def with_new_data(self, chain):
        """The same state, given data simulated on its graph."""
        tables = chain.draw(0, chain.rng).tables
        correct_phase(tables)  # The data are of the true haplotypes, not those of the last input.
        segment = self.observe(tables.tree_sequence(), chain.rng)
        nuisance = chain.state.parameters.nuisance
        phase = spoil(segment.genotypes, nuisance, chain.rng)
        renewed = SgprSampler([segment], self.model, chain.rng)
        renewed.state.parameters = chain.state.parameters
        renewed.state.set_nuisance(dict(nuisance))
        own = renewed.state.segments[0]
        if nuisance[SWITCH_RATE]:
            own.set_phase(*phase)
        own.graph, own.hotspots = chain.state.segments[0].graph, chain.state.segments[0].hotspots
        if own.hotspots:
            own.data = own.hotspots.remap(own.data)
        return renewed


def spoil(genotypes, rates, rng):
    """Miscall and misphase the calls in place. Returns which hets are turned, and which flipped."""
    calls, turned, flipped = genotypes.calls, [], []
    if rates[ERROR_RATE]:
        wrong = (rng.random(calls.shape) < rates[ERROR_RATE]) & (calls != MISSING)
        calls[wrong] = calls[wrong] == 0
    for index, first in enumerate(genotypes.first_haplotypes if rates[SWITCH_RATE] else ()):
        pair = calls[:, first : first + genotypes.individuals[index].ploidy]
        sites = np.flatnonzero(pair[:, 0] != pair[:, -1])
        sets, last = genotypes.phase_sets[sites, index].tolist(), {PHASED: False}
        for site, name in zip(sites, sets, strict=True):
            seen = calls[site][calls[site] != MISSING]
            minor = len(seen) - np.bincount(seen).max()
            is_free = name == UNPHASED or (name != PHASED and sets.count(name) == 1)
            switches = 0.5 if is_free or name not in last else rates[SWITCH_RATE]
            flips = 0.5 if is_free else rates[FLIP_RATES[np.clip(minor, 1, 3) - 1]]
            last[name] = last.get(name, False) != (rng.random() < switches)
            turned.append(last[name])
            flipped.append(rng.random() < flips)
            if turned[-1] != flipped[-1]:
                pair[site] = pair[site, ::-1]
    return np.array(turned, bool), np.array(flipped, bool)


def draw_factors(bins, share, inverse, variance, rng):
    hot = share * inverse
    background = rng.gamma(1 / variance, variance, bins) * (1 - share) / (1 - hot)
    return np.where(rng.random(bins) < hot, rng.exponential(1 / inverse, bins), background)


def draw_log_sizes(epochs, centre, prior, rng):
    while True:
        roughness = rng.normal(hyperpriors.LOG_ROUGHNESS, hyperpriors.ROUGHNESS_SPREAD)
        steps = (
            rng.laplace(size=epochs)
            if prior == "laplace"
            else rng.standard_t(hyperpriors.TAIL, epochs)
        )
        walk = np.cumsum(np.exp(roughness) * steps)
        walk += rng.normal(0, hyperpriors.LEVEL_SPREAD) - walk.mean()
        if np.abs(walk).max() < hyperpriors.WIDEST:
            return centre + walk, roughness


def draw_demography(state, rng):
    """By rejection, until each deme holds its samples and the splits of its children."""
    shape, own = state.shape, state.segments[0]
    while True:
        sizes = rng.normal(0, hyperpriors.LEVEL_SPREAD, len(shape.sizes))
        splits = rng.exponential(
            2 * hyperpriors.MEAN_SPLIT * np.exp(state.centre), len(shape.splits)
        )
        model = replace(shape, splits=splits)
        spans = [model.span(deme) for deme in shape.demes]
        held = [*zip(own.homes, own.ages, strict=True)]
        held += [(deme.parent, splits[deme.split]) for deme in shape.demes[1:]]
        for pulse in shape.pulses:
            held += [(pulse.source, splits[pulse.split]), (pulse.dest, splits[pulse.split])]
        fits = all(spans[deme][0] <= time < spans[deme][1] for deme, time in held)
        if fits and np.abs(sizes).max() < hyperpriors.WIDEST:
            return state.centre + sizes, splits


PLAIN = World()
PAIR = World(individuals=(Individual("a", 2),), mutation=flat(2e-8), recombination=flat(2e-8))
# Everything at once: a bottleneck, two maps, a mask, missing calls, ancient samples and phase.
ROUGH = World(
    individuals=(Individual("a", 2), Individual("b", 2, age=40), Individual("c", 1, age=150)),
    model=replace(
        PLAIN.model, history=SizeHistory(np.array([0, 60, 120.0]), np.array([200, 30, 100.0]))
    ),
    mutation=rates(1e-8, 2, 0.5, 1),
    recombination=rates(1e-8, 1, 0, 3, 0.5),
    accessible=((0, 600_000), (700_000, LENGTH)),
    unseen=((4, 100_000, 400_000),),
    unphased=True,
)
INFERRED = World(
    individuals=(Individual("a", 2), Individual("b", 1, age=10)),
    model=replace(PLAIN.model, infer_history=True, infer_recombination=True),
    mutation=flat(5e-9),
    recombination=flat(3e-10),
)
# Enough events and mutations for them to have a say in the sizes.
BUSY = World(
    individuals=INFERRED.individuals,
    model=replace(PLAIN.model, infer_history=True),
    mutation=flat(2e-8),
)
INFERRED_OF_OLD = replace(INFERRED, model=replace(INFERRED.model, size_prior="student"))
HOT = World(
    model=replace(PLAIN.model, infer_hotspots=True, inferred_nuisance=HOTSPOT_PARAMETERS),
    mutation=flat(2e-8),
    recombination=rates(1e-8, 3, 0, 2),
)
HOT_UNKNOWN = replace(
    HOT, model=replace(HOT.model, infer_recombination=True), recombination=flat(1e-9)
)
# Many bins are hot, and neither their events nor their factors settle which.
HOT_OFTEN = replace(
    HOT,
    model=replace(
        PLAIN.model,
        infer_hotspots=True,
        nuisance=dict(zip(HOTSPOT_PARAMETERS, (0.7, 0.4, 0.1), strict=True)),
    ),
)
HOT_OF_OLD = replace(HOT, model=replace(PLAIN.model, infer_hotspots=True, hotspot_prior="gamma"))
# Errors so common that a wrong term shows. The third diploid is phased from end to end.
FLAWS = dict(zip((*PHASE_RATES, ERROR_RATE), (0.2, 0.3, 0.1, 0.02, 0.04), strict=True))
FLAWED = World(
    individuals=(Individual("a", 2), Individual("b", 2, age=20), Individual("c", 2)),
    model=replace(PLAIN.model, nuisance=FLAWS),
    mutation=flat(2e-8),
    unphased=True,
    interleaved=True,
)
# Enough haplotypes for whole subtrees to have one call.
CROWD = World(
    individuals=tuple(Individual(name, 2) for name in "abcdefg"),
    model=replace(PLAIN.model, nuisance=FLAWS | {ERROR_RATE: 0.01}),
    mutation=rates(1e-8, 1, 2),
    unseen=((4, 100_000, 400_000),),
)
# Enough for a clade's bits to take a second word.
SEVENTY = World(
    individuals=tuple(Individual(f"d{index}", 2) for index in range(35)),
    model=replace(PLAIN.model, nuisance={ERROR_RATE: 0.002}),
    recombination=flat(5e-9),
    unseen=((66, 100_000, 400_000),),
)
NO_PHASE = World(
    individuals=tuple(Individual(name, 2) for name in "abc"),
    model=replace(PLAIN.model, nuisance={ERROR_RATE: 0.04}),
    mutation=flat(3e-8),
    unseen=((4, 100_000, 400_000), (5, 100_000, 400_000)),
    no_phase=True,
    annotated=False,
)
FLAWS_UNKNOWN = World(
    model=replace(PLAIN.model, inferred_nuisance=tuple(FLAWS)), mutation=flat(4e-8)
)
# Few bases can mutate, but those so fast that many mutations hide each other.
DENSE = World(
    individuals=(Individual("a", 2), Individual("b", 2), Individual("c", 1)),
    mutation=fast_bases(50_000),
    unseen=((4, 100_000, 400_000),),
    unphased=True,
    annotated=False,
)
# The regraft's proposal suits rare mutations, so here it is poor on purpose. A quarter of the
# threads are rejected after all their tries, and the rules for tries have a say.
POOR = replace(DENSE, mutation=fast_bases(16_000))
# Recombination falls inside the fast bases, so that most trees hold only a part of one.
SLIVERS = replace(DENSE, recombination=DENSE.mutation)


def deme(name, *sizes, **kin):
    """Its size changes every 60 generations."""
    return Deme(name, tuple(60.0 * np.arange(len(sizes))), tuple(map(float, sizes)), **kin)


def divided(individuals, demes, splits, pulses=(), migrations=(), **others):
    model = replace(PLAIN.model, demography=Demography(demes, splits, pulses, migrations))
    return World(
        individuals=tuple(Individual(*each) for each in individuals), model=model, **others
    )


def unknown(world, **others):
    return replace(world, model=replace(world.model, infer_demography=True), **others)


# Unequal sizes. Without the lone haplotype of B, the root often lies under the split.
SPLIT = divided(
    [("a", 2, "A"), ("b", 1, "A"), ("c", 1, "B")],
    (
        deme("R", 100, last_split=0),
        deme("A", 40, parent=0, split=0),
        deme("B", 250, parent=0, split=0),
    ),
    (150.0,),
)
# Three sampled populations and a ghost, ancient samples, a bottleneck, and unknown phase. C leaves
# a deme that lives on, and one sample is of the ancestors.
THREE = divided(
    [("a", 2, "A"), ("b", 2, "B", 20), ("c", 2, "C", 70), ("d", 1, "R", 260)],
    (
        deme("R", 100, last_split=1),
        deme("GHOST", 50, parent=0, split=0),
        deme("A", 150, 30, 100, parent=0, split=1),
        deme("B", 60, parent=0, split=1),
        deme("C", 200, parent=2, split=2, died=40.0),
    ),
    (700.0, 220.0, 100.0),
    recombination=rates(5e-9, 1, 0, 3, 0.5),
    unseen=((4, 100_000, 400_000),),
    unphased=True,
)
THREE_FLAWED = replace(THREE, model=replace(THREE.model, nuisance=FLAWS))
SPLIT_UNKNOWN = unknown(SPLIT, mutation=flat(5e-9), recombination=flat(3e-9))
# Two splits that may come in either order, under a third.
FOUR_UNKNOWN = unknown(
    divided(
        [("a", 2, "A"), ("b", 1, "B", 20), ("c", 1, "C"), ("d", 1, "D")],
        (
            deme("R", 100, last_split=0),
            deme("AB", 100, 100, parent=0, split=0, last_split=1),
            deme("C", 100, 100, parent=0, split=0),
            deme("A", 100, parent=1, split=1),
            deme("B", 100, parent=1, split=1),
            deme("D", 100, parent=2, split=2),
        ),
        (300.0, 100.0, 150.0),
    ),
    mutation=flat(3e-9),
    recombination=flat(1.5e-9),
)

# A ghost gives much to the only population, whose root often lies under the ghost's split.
GHOST = divided(
    [("a", 2, "A"), ("b", 1, "A")],
    (deme("A", 100), deme("GHOST", 30, parent=0, split=0)),
    (400.0, 50.0),
    (Pulse(1, 0, 1, 0.3),),
)
GHOST_UNKNOWN = unknown(GHOST, mutation=flat(5e-9), recombination=flat(3e-9))
# Pulses both ways, one from an ancient sample's deme, and an admixed deme.
MIXED = divided(
    [("a", 2, "A"), ("b", 2, "B"), ("c", 1, "OLD", 70), ("d", 1, "MIX")],
    (
        deme("R", 100, last_split=1),
        deme("OLD", 50, parent=0, split=0),
        deme("A", 150, 60, parent=0, split=1),
        deme("B", 200, parent=0, split=1),
        deme("MIX", 100, parent=2, split=2),
    ),
    (350.0, 200.0, 30.0, 55.0, 110.0),
    (Pulse(3, 2, 4, 0.35), Pulse(1, 3, 3, 0.25), Pulse(3, 4, 2, 0.5)),
    recombination=flat(6e-9),
)
MIXED_FLAWED = replace(MIXED, model=replace(MIXED.model, nuisance=FLAWS), unphased=True)
# The ghost is sampled, and its pulse may come before or after that sample.
ARCHAIC_UNKNOWN = replace(
    GHOST_UNKNOWN, individuals=(*GHOST.individuals, Individual("c", 1, "GHOST", 60))
)
# Migration both ways, so strong that lineages often go there and back.
ISLANDS = divided(
    [("a", 2, "A"), ("b", 2, "B")],
    SPLIT.model.demography.demes,
    (300.0,),
    migrations=(Migration(1, 2, 6e-3), Migration(2, 1, 3e-3)),
    recombination=flat(6e-9),
)
