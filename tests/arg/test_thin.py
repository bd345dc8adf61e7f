"""Weighed genotypes and lost SNPs: the joint test, its teeth, and the kernels' plain twins."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy.stats import chisquare

from popgen_mcmc.arg.data import SURE
from popgen_mcmc.arg.initial.li_stephens import guess_phase
from popgen_mcmc.arg.model import ERROR_RATE
from popgen_mcmc.arg.moves.genotypes import recall_sites
from popgen_mcmc.arg.samplers.sgpr import SgprSampler
from popgen_mcmc.arg.state import SegmentState
from popgen_mcmc.inputs.genotypes import UNWEIGHED
from popgen_mcmc.options.arg import ArgOptions
from popgen_mcmc.runs.pipeline import Pipeline
from tests.arg import joint, thin_worlds
from tests.reference import smc_prime as plain
from tests.reference.thin_reads import RATE, Sequenced

QUICK = [("BLURRED", "genotypes"), ("BLURRED_FEW", "long regraft"), ("LOSSY_FLAWED", "all")]
LONG = [
    *QUICK,
    *(("BLURRED", move) for move in ("long regraft", "sparse regraft", "mend", "all")),
    ("BLURRED_FEW", "genotypes"),
    ("BLURRED_GHOST", "reroute"),
    ("BLURRED_UNKNOWN", "all"),
    ("LOSSY", "sparse regraft"),
    ("LOSSY", "all"),
    ("LOSSY_FLAWED", "times"),
    ("LOSSY_UNKNOWN", "miscall_rate"),
]


def scores(world, move, *sizes, **others):
    return joint.z_scores(getattr(thin_worlds, world), move, *sizes, **others)


@pytest.mark.parametrize(("world", "move"), QUICK)
def test_move_keeps_the_joint_distribution(world, move):
    found = scores(world, joint.MOVES[move], 200, repeats=3)
    assert joint.largest(found) < joint.LIMIT, found


@pytest.mark.validation
@pytest.mark.parametrize(("world", "move"), LONG)
def test_move_alternating_with_new_data_keeps_the_prior(world, move):
    found = scores(world, joint.MOVES[move], 1000, 3, 2, seed=2)
    assert joint.largest(found) < joint.LIMIT, found


def with_weaker_reads(move):
    def broken(chain):
        own = chain.state.segments[0]
        phreds = own.data.phreds
        own.data = own.data._replace(phreds=np.where(phreds == UNWEIGHED, phreds, phreds // 3))
        joint.MOVES[move](chain)
        own.data = own.data._replace(phreds=phreds)

    return broken


def without_lost_snps(chain):
    unnoticed = chain.state.segments[0].unlisted.unnoticed
    with patch.multiple(unnoticed, is_thin=False, calls=np.full_like(unnoticed.calls, SURE)):
        joint.MOVES["times"](chain)


def without_lost_calls(chain):
    real = SegmentState.draw_lost_miscalls
    with patch.object(SegmentState, "draw_lost_miscalls", lambda *given: (real(*given)[0], 0)):
        joint.MOVES["miscall_rate"](chain)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("world", "broken"),
    [
        ("BLURRED", with_weaker_reads("genotypes")),
        ("BLURRED_FEW", with_weaker_reads("long regraft")),
        ("LOSSY", without_lost_snps),
        ("LOSSY_UNKNOWN", without_lost_calls),
    ],
    ids=["reads in genotypes", "reads in threads", "lost SNPs", "calls at lost SNPs"],
)
def test_a_wrong_term_is_caught(world, broken):
    assert joint.largest(scores(world, broken, 1000, repeats=3)) > joint.LIMIT


def chain_in(world, seed=1):
    return world.with_new_data(world.draw_prior(np.random.default_rng(seed)))


def tree_at(own, x):
    trees = plain.local_trees(own.graph, own.data.knots)
    return next(tree for tree, left, right in trees if left["x"] <= x < right["x"])


def conditional(own, site):
    """Of a site's alleles, by listing them all. Every individual is a weighed diploid."""
    data, tree, found = own.data, tree_at(own, own.data.sites["x"][site]), {}
    for alleles in itertools.product(range(2), repeat=len(data.mates)):
        seen = data.leaves[data.calls[site] // SURE * SURE + np.array(alleles)]
        mutated = plain.sum_over_alleles(tree, data.sites["rate"][site], seen, data.roots[site])
        mutated -= data.roots[site] @ seen.prod(axis=0)
        copies = np.add(alleles[::2], alleles[1::2])
        phreds = data.phreds[site, np.arange(0, len(alleles), 2), copies]
        found[alleles] = mutated * 10 ** (-0.1 * phreds.sum())
    return {alleles: weight / sum(found.values()) for alleles, weight in found.items()}


def test_genotypes_are_drawn_from_their_conditional():
    world = thin_worlds.BLURRED_FEW
    chain = chain_in(replace(world, model=replace(world.model, nuisance={ERROR_RATE: 0.1})))
    own, draws, judged = chain.state.segments[0], [], 0
    for _ in range(2000):
        for _ in range(5):  # so that rejections leave no correlation
            recall_sites(own.graph, own.data, own.workspace, chain.rng)
        draws.append((own.data.calls % SURE).tolist())
    for site in range(len(own.data.sites)):
        counts, chances = Counter(tuple(draw[site]) for draw in draws), conditional(own, site)
        ranked = sorted(chances, key=chances.get)
        common = [alleles for alleles in ranked if chances[alleles] > 0.005][1:]
        observed = [counts[alleles] for alleles in common]
        expected = [chances[alleles] * len(draws) for alleles in common]
        rests = ([*each, len(draws) - sum(each)] for each in (observed, expected))
        assert not common or chisquare(*rests).pvalue > 1e-4
        judged += len(common)
    assert judged > 10


def test_lost_snps_weigh_as_the_sum_over_all_alleles():
    world = thin_worlds.LOSSY_FLAWED
    own, wrong = chain_in(world).state.segments[0], world.model.nuisance[ERROR_RATE]
    missed = np.repeat(world.missed, 2)
    seen = np.repeat(((1 - wrong) * missed + wrong)[:, None], 4, axis=1)
    seen[:, 0] = 1 - wrong + wrong * missed
    expected = 0.0
    for tree, left, right in plain.local_trees(own.graph, own.data.knots):
        start, end = math.ceil(left["x"]), math.ceil(right["x"])
        bases = end - start - np.sum((start <= own.data.sites["x"]) & (own.data.sites["x"] < end))
        summed = plain.sum_over_alleles(tree, world.mutation.rate[0] / 3, seen, np.eye(4)[0])
        expected += bases * math.log1p(summed - seen[:, 0].prod())
    found = own.unlisted.log_likelihood(own.graph, own.data, own.workspace)
    assert found == pytest.approx(expected, rel=1e-7)


def test_a_restored_chain_goes_on_alike():
    chain = chain_in(thin_worlds.BLURRED)
    chain.sweep(tune=False)
    own = chain.state.segments[0]
    segment = replace(thin_worlds.BLURRED.without_data, genotypes=own.genotypes)
    assert np.any(own.weighed_alleles != own.genotypes.calls[own.is_weighed])
    restored = SgprSampler.restore([segment], chain.state.model, chain.save())
    for each in (chain, restored):
        each.sweep(tune=False)
    assert restored.observe() == chain.observe()


def test_the_copying_model_mends_many_wrong_calls(tmp_path):
    data = Sequenced(10, 100_000, depth=4)
    options = ArgOptions.parse({"out": tmp_path / "run", "mutation_rate": RATE})
    run = Pipeline.check(data.write(tmp_path / "a.vcf"), options)
    chain = SgprSampler(run.segments, run.plan.model, np.random.default_rng(1))
    own = chain.state.segments[0]

    def errors():
        copies = (own.data.calls % SURE).reshape(-1, 10, 2).sum(axis=2)
        return np.sum((copies != data.copies_at(own.genotypes.positions)) & own.is_weighed[:, ::2])

    called = errors()
    guess_phase(chain.state, own, chain.rng)
    assert errors() < 0.7 * called
