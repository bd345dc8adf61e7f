"""With no data, the chain and the plain simulator both give msprime's SMC'."""

from dataclasses import replace

import msprime
import numpy as np
import pytest
from scipy.stats import chisquare

from popgen_mcmc.arg.model import Segment
from popgen_mcmc.arg.prior.migration import as_pulses
from popgen_mcmc.arg.samplers.sgpr import SgprSampler
from popgen_mcmc.inputs.demes_files import to_graph
from popgen_mcmc.inputs.demography import Demography
from tests.arg import joint, worlds

BATCHES = 30


def summary(trees):
    trees = trees.simplify()
    ends = trees.first(), trees.last()
    return [
        trees.num_trees,
        trees.segregating_sites(mode="branch"),
        *(np.log(tree.time(tree.root)) for tree in ends),
        np.log(ends[0].time(ends[0].root)) * np.log(ends[1].time(ends[1].root)),
        np.log(trees.at(worlds.LENGTH / 2).tmrca(0, trees.num_samples - 1)),
        np.log(trees.at(worlds.LENGTH / 2).tmrca(trees.num_samples - 3, trees.num_samples - 2)),
        returns(trees),
    ]


def returns(trees):
    """How often a pair's time falls at one change, and rises again at the next."""
    times = [tree.tmrca(0, trees.num_samples - 2) for tree in trees.trees()]
    changes = np.diff(times)[np.diff(times) != 0]
    return np.sum((changes[:-1] < 0) & (changes[1:] > 0))


def from_msprime(world, count):
    model = as_pulses(world.model.demography or Demography.of_one(world.model.history))
    replicates = msprime.sim_ancestry(
        [msprime.SampleSet(1, i.population or 0, i.age, i.ploidy) for i in world.individuals],
        demography=msprime.Demography.from_demes(to_graph(model)),
        recombination_rate=world.recombination,
        model="smc_prime",
        discrete_genome=False,
        num_replicates=count,
        random_seed=1,
    )
    return np.array([summary(trees) for trees in replicates])


def largest_difference(ours, theirs):
    """In standard errors, of two sets of independent rows."""
    variance = ours.var(axis=0, ddof=1) / len(ours) + theirs.var(axis=0, ddof=1) / len(theirs)
    return np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / np.sqrt(variance)).max()


def from_chains(world, move, sweeps, recombination=1.0):
    """The means of independent chains, each from its own first graph."""
    unseen, means = replace(world, accessible=(), unseen=()), []
    for rng in np.random.default_rng(3).spawn(BATCHES):
        chain, rows = SgprSampler.start([unseen.segment()], unseen.model, rng), []
        chain.state.parameters.recombination = recombination
        for sweep in range(20 + sweeps):
            move(chain)
            if sweep >= 20 and sweep % 2:
                rows.append(summary(chain.draw(0, rng).tables.tree_sequence()))
        means.append(np.mean(rows, axis=0))
    return np.array(means)


@pytest.mark.parametrize(
    ("sweeps", "replicates"), [(30, 2000), pytest.param(600, 30_000, marks=pytest.mark.validation)]
)
@pytest.mark.parametrize(
    ("world", "move"),
    [
        ("PLAIN", "long regraft"),
        ("ROUGH", "short regraft"),
        ("ROUGH", "all"),
        pytest.param("THREE", "all", marks=pytest.mark.validation),
        pytest.param("GHOST", "all", marks=pytest.mark.validation),
    ],
)
def test_chain_recovers_the_prior(world, move, sweeps, replicates):
    world = getattr(worlds, world)
    ours = from_chains(world, joint.MOVES[move], sweeps)
    assert largest_difference(ours, from_msprime(world, replicates)) < joint.LIMIT


def test_a_wrong_rate_is_caught():
    ours = from_chains(worlds.PLAIN, joint.MOVES["long regraft"], 30, recombination=1.4)
    assert largest_difference(ours, from_msprime(worlds.PLAIN, 2000)) > joint.LIMIT


@pytest.mark.parametrize(
    ("world", "count"),
    [
        (worlds.ROUGH, 800),
        (worlds.GHOST, 300),
        pytest.param(worlds.MIXED, 3000, marks=pytest.mark.validation),
        pytest.param(worlds.ISLANDS, 2000, marks=pytest.mark.validation),
        pytest.param(worlds.THREE, 5000, marks=pytest.mark.validation),
    ],
)
def test_the_plain_simulator_agrees_with_msprime(world, count):
    rng = np.random.default_rng(4)
    draws = (world.draw_prior(rng).draw(0, rng).tables.tree_sequence() for _ in range(count))
    ours = np.array([summary(trees) for trees in draws])
    assert largest_difference(ours, from_msprime(world, 5 * count // 2)) < joint.LIMIT


@pytest.mark.validation
def test_true_sizes_and_splits_rank_uniformly_among_draws():
    """Simulation-based calibration, from the model's own start and not from the truth."""
    world, ranks = replace(worlds.SPLIT_UNKNOWN, mutation=worlds.flat(2e-8)), []
    for rng in np.random.default_rng(5).spawn(150):
        truth = world.with_new_data(world.draw_prior(rng)).state
        segment = Segment(truth.segments[0].genotypes, world.mutation, world.recombination)
        chain, draws = SgprSampler.start([segment], world.model, rng), []
        for sweep in range(130):
            chain.sweep(tune=sweep < 30)
            draws.append(chain.state.demography().values)
        ranks.append(np.sum(draws[49::10] < truth.demography().values, axis=0))
    for own in np.transpose(ranks):
        assert chisquare(np.bincount(own // 2, minlength=5)).pvalue > 1e-3
