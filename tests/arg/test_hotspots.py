"""The hotspots' kernels against plain twins, and the first rates."""

import msprime
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from benchmarks.cases import SHAPES, simulated
from popgen_mcmc.arg.initial.first_rates import HOT_ROUNDS, guess_rates
from popgen_mcmc.arg.moves.hotspots import tally_bins
from popgen_mcmc.arg.prior import hotspots
from popgen_mcmc.arg.state import State
from popgen_mcmc.jit import kernel
from popgen_mcmc.options.arg import ArgOptions
from popgen_mcmc.runs.pipeline import Pipeline
from tests.arg import worlds
from tests.reference import smc_prime as plain


@kernel
def evidence(share, inverse, variance, events, exposure):
    cold, hot = hotspots.log_evidence(
        hotspots.mixture_of(share, inverse, variance), events, exposure
    )
    return np.exp(cold) + np.exp(hot)


@pytest.mark.parametrize(
    ("events", "exposure"), [(0, 0.0), (1, 0.0), (3, 2.5), (8, 1.0), (30, 4.0)]
)
def test_a_factor_is_integrated_out_of_its_prior(events, exposure):
    share, inverse, variance = 0.6, 0.08, 0.3
    hot = share * inverse
    background = stats.gamma(1 / variance, scale=variance * (1 - share) / (1 - hot))

    def integrand(x):
        prior = (1 - hot) * background.pdf(x) + hot * stats.expon(scale=1 / inverse).pdf(x)
        return prior * x**events * np.exp(-x * exposure)

    expected = quad(integrand, 0, 400, points=[1, 10, 50])[0]
    assert evidence(share, inverse, variance, events, exposure) == pytest.approx(expected, rel=1e-6)
    assert exposure or expected == pytest.approx(1), "the prior's mass and its mean are 1"


@pytest.mark.parametrize("seed", range(5))
def test_events_and_exposure_by_bin(seed):
    own = worlds.HOT.draw_prior(np.random.default_rng(seed)).state.segments[0]
    bins = own.hotspots
    found = tally_bins(own.graph, bins.given, bins.bins, 0.0, own.workspace.tree)
    borders, exposure = np.r_[0, bins.borders, worlds.LENGTH], 0
    for tree, left, right in plain.local_trees(own.graph, own.data.knots):
        mass = worlds.HOT.recombination.get_cumulative_mass(borders.clip(left["x"], right["x"]))
        exposure += sum(tree.lengths().values()) * np.diff(mass)
    np.testing.assert_allclose(found["exposure"], exposure, atol=1e-9)
    np.testing.assert_array_equal(found["events"], np.histogram(own.graph.events["x"], borders)[0])


def first_map(rates, seed):
    """The rates that a chain starts with, on the intervals of the true ones."""
    ts = msprime.sim_ancestry(10, recombination_rate=rates, population_size=1e4, random_seed=seed)
    ts = msprime.sim_mutations(ts, 1e-8, random_seed=seed)
    run = Pipeline.check(ts, ArgOptions.parse({"out": "unused", "mutation_rate": 1e-8}))
    state = State(run.segments, run.plan.model)
    guess_rates(state, np.random.default_rng(seed))
    knots = state.segments[0].data.knots
    genetic = np.interp(rates.position, knots["x"], knots["genetic"])
    return state.parameters.recombination * np.diff(genetic) / rates.span


def test_the_first_rates_find_the_level_and_a_hotspot():
    even = msprime.RateMap.uniform(100_000, 1e-7)
    assert 0.5 < np.mean([first_map(even, seed) for seed in range(1, 5)]) / 1e-7 < 2
    hot = msprime.RateMap(position=[0, 70_000, 80_000, 150_000], rate=[3e-9, 1e-7, 3e-9])
    left, middle, right = np.mean([first_map(hot, seed) for seed in range(1, 5)], axis=0)
    assert middle > 5 * max(left, right)


def test_no_bin_runs_away_with_a_given_rate_that_the_jumps_fall_short_of(tmp_path):
    """After a bottleneck they do. The true map is even, and a bin that runs away gets over half."""
    case = simulated(SHAPES["bottleneck"], 57, tmp_path)
    rates = {"mutation_rate": case.mutation_rate, "recombination_rate": case.recombination_rate}
    run = Pipeline.check(case.vcf, ArgOptions.parse({"out": "unused"} | rates))
    for seed in range(10):
        state = State(run.segments, run.plan.model)
        guess_rates(state, np.random.default_rng(seed), HOT_ROUNDS)
        factors = state.segments[0].hotspots.factors
        assert factors.max() < factors.sum() / 2
