from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy import stats

from popgen_mcmc import mcmc
from tests.reference.densities import (
    KNOWN,
    MIXTURE,
    SIGMAS,
    Known,
    assert_mean,
    assert_recovers,
    normal,
    run,
)

ADAPTIVE = {
    "random_walk": (mcmc.random_walk, 2500),
    "slice": (mcmc.slice_sampler, 500),
    "mala": (mcmc.mala, 1000),
    "hmc": (mcmc.hmc, 500),
}
COMPILED_MIXTURE = replace(
    MIXTURE, log_density=numba.njit(MIXTURE.log_density), gradient=numba.njit(MIXTURE.gradient)
)


def independent_normal(mean, sd):
    return mcmc.Proposal.independent(
        lambda rng: rng.normal(mean, sd), lambda y: -0.5 * ((y[0] - mean) / sd) ** 2 - np.log(sd)
    )


def normal_conditionals(known):
    precision = np.linalg.inv(known.covariance)
    mean = np.array([marginal.mean() for marginal in known.marginals])

    def conditional(k):
        own = precision[k, k]
        return lambda x, rng: rng.normal(x[k] - precision[k] @ (x - mean) / own, own**-0.5)

    return [conditional(k) for k in range(len(mean))]


@pytest.mark.parametrize("target", KNOWN)
@pytest.mark.parametrize("name", ADAPTIVE)
def test_recovers_known_densities(name, target):
    kernel, draws = ADAPTIVE[name]
    assert_recovers(run(KNOWN[target], kernel(), draws=draws), KNOWN[target])


@pytest.mark.parametrize("name", ADAPTIVE)
def test_recovers_the_mixture_with_tempering(name):
    kernel = mcmc.tempering(ADAPTIVE[name][0](), rungs=4, hottest=0.05)
    assert_recovers(run(COMPILED_MIXTURE, kernel, draws=10_000), MIXTURE)


@pytest.mark.parametrize("name", ["random_walk", "slice"])
def test_recovers_the_mixture_alone(name):
    assert_recovers(run(COMPILED_MIXTURE, ADAPTIVE[name][0](), draws=30_000), MIXTURE)


@pytest.mark.parametrize("name", ["mala", "hmc"])
def test_gradient_kernels_are_exact_at_high_precision(name):
    """A dropped Hastings term or Jacobian moves a variance by less than short runs can see."""
    known = Known(COMPILED_GAMMA, None, [-1.0], [Mirrored()], (None, 0))
    assert_recovers(run(known, ADAPTIVE[name][0](), draws=30_000), known)


COMPILED_GAMMA = numba.njit(lambda x: np.log(-x[0]) + x[0])


class Mirrored:
    """Minus a Gamma(2)."""

    mean, var = staticmethod(lambda: -2), staticmethod(lambda: 2)
    cdf = staticmethod(lambda x: stats.gamma.sf(-x, 2))


@pytest.mark.parametrize("bounds", [(2, 5), (2, None), (None, 5)])
def test_the_chain_rule_through_bounds_matches_differences(bounds):
    known = replace(normal(np.array([3.0]), np.eye(1)), initial=[3.0], bounds=bounds)
    exact, differenced = (
        run(known, mcmc.mala(), gradient=gradient, draws=20, warmup=0)
        for gradient in (known.gradient, None)
    )
    assert np.ptp(exact.draws) > 0
    np.testing.assert_allclose(exact.draws, differenced.draws, rtol=1e-4)


@pytest.mark.parametrize(("target", "aim"), [("beta", 0.44), ("regression", 0.234)])
def test_random_walk_is_tuned_to_its_acceptance(target, aim):
    result = run(KNOWN[target], mcmc.random_walk(), warmup=3000, draws=2000)
    assert result.acceptance.mean() == pytest.approx(aim, abs=0.04)


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("name", ADAPTIVE)
def test_warmup_finds_scales_far_from_one(name, dense):
    known = normal(np.zeros(2), np.diag([1e-12, 1e8]))
    kernel, draws = ADAPTIVE[name]
    result = run(known, kernel(dense=dense), draws=draws, chains=2)
    assert_recovers(result, known)


@pytest.mark.parametrize("target", ["beta", "theta"])
def test_hastings_corrects_an_asymmetric_proposal(target):
    def draw(x, rng):
        return x * np.exp(0.7 * rng.normal())

    proposal = mcmc.Proposal(draw, lambda y, x: -np.log(y[0]))
    assert_recovers(run(KNOWN[target], mcmc.metropolis_hastings(proposal)), KNOWN[target])
    with pytest.raises(AssertionError):
        uncorrected = mcmc.metropolis_hastings(mcmc.Proposal(draw))
        assert_recovers(run(KNOWN[target], uncorrected), KNOWN[target])


@pytest.mark.parametrize("target", ["correlated", "regression"])
def test_independence_proposal(target):
    known = KNOWN[target]
    centre = np.array([marginal.mean() + 0.3 * marginal.std() for marginal in known.marginals])
    wide, root = normal(centre, 2 * known.covariance), np.linalg.cholesky(2 * known.covariance)
    proposal = mcmc.Proposal.independent(
        lambda rng: centre + root @ rng.normal(size=len(centre)), wide.log_density
    )
    result = run(replace(known, initial=centre), mcmc.metropolis_hastings(proposal), draws=1000)
    assert_recovers(result, known)


def test_mixture_of_proposals_uses_the_whole_density():
    parts = [independent_normal(-2, 1), independent_normal(2, 2), independent_normal(4, 1)]
    kernel = mcmc.metropolis_hastings(mcmc.Proposal.mixture(parts, [5, 2, 1]))
    assert_recovers(run(MIXTURE, kernel, warmup=50), MIXTURE)


def test_compiled_proposals_give_the_draws_of_python_ones():
    def kernel(wrap):
        walk = mcmc.Proposal(
            wrap(lambda x, rng: x[0] + rng.normal()), wrap(lambda y, x: -((y[0] - x[0]) ** 2) / 2)
        )
        jump = mcmc.Proposal.independent(
            wrap(lambda rng: rng.normal()), wrap(lambda y: -(y[0] ** 2) / 2)
        )
        return mcmc.metropolis_hastings(mcmc.Proposal.mixture([walk, jump]))

    compiled, plain = kernel(numba.njit), kernel(lambda function: function)
    assert numba.extending.is_jitted(compiled._updates[0].draw)
    np.testing.assert_allclose(
        run(COMPILED_MIXTURE, compiled, draws=50, warmup=0).draws,
        run(MIXTURE, plain, draws=50, warmup=0).draws,
    )


@pytest.mark.parametrize("scan", ["systematic", "random"])
@pytest.mark.parametrize("target", ["correlated", "regression"])
def test_gibbs(target, scan):
    known = KNOWN[target]
    kernel = mcmc.gibbs(normal_conditionals(known), scan=scan)
    result = run(replace(known, log_density=None), kernel, draws=5000 if scan == "random" else 1500)
    assert_recovers(result, known)
    assert np.all(result.acceptance == 1)


def test_gibbs_with_bounds_and_under_tempering():
    exact = mcmc.gibbs([lambda x, rng: rng.beta(9, 15)])
    for kernel in (exact, mcmc.tempering(exact, rungs=2, hottest=0.6)):
        assert_recovers(run(KNOWN["beta"], kernel, draws=3000), KNOWN["beta"])


@pytest.mark.parametrize("scan", ["systematic", "random"])
def test_composition_over_blocks(scan):
    known = KNOWN["regression"]
    last = mcmc.gibbs(normal_conditionals(known)[2:], blocks=[2])
    kernel = mcmc.compose(
        mcmc.hmc(block=[1, 0]), last, mcmc.random_walk(block=slice(1, 3)), scan=scan
    )
    assert_recovers(run(known, kernel, draws=1200), known)


WEIGHTS = np.array([1.0, 2, 3, 4])
OFFERS = np.array([[0, 0.7, 0, 0.3], [0.3, 0, 0.7, 0], [0, 0.3, 0, 0.7], [0.7, 0, 0.3, 0]])
AROUND_THE_RING = mcmc.Proposal(
    lambda x, rng: (x + (1 if rng.random() < 0.7 else -1)) % 4,
    lambda y, x: np.log(OFFERS[int(x[0]), int(y[0])]),
)


def four_states(kernel, draws):
    result = mcmc.sample(
        lambda x: np.log(WEIGHTS[int(x[0])]), kernel, 0, rng=1, draws=draws, warmup=40
    )
    return result[0].astype(int)


def test_transitions_on_four_states_match_the_exact_matrix():
    exact = mcmc.FiniteChain.metropolis_hastings(WEIGHTS, OFFERS)
    states = four_states(mcmc.metropolis_hastings(AROUND_THE_RING), 4000)
    counts = np.zeros((4, 4))
    np.add.at(counts, (states[:, :-1], states[:, 1:]), 1)
    expected = counts.sum(axis=1, keepdims=True) * exact.matrix
    assert np.all(
        np.abs(counts - expected) <= SIGMAS * np.sqrt(expected * (1 - exact.matrix)) + 1e-6
    )


@pytest.mark.parametrize(
    "kernel",
    [
        mcmc.metropolis_hastings(AROUND_THE_RING),
        mcmc.tempering(mcmc.metropolis_hastings(AROUND_THE_RING), rungs=3),
        mcmc.gibbs([lambda x, rng: np.searchsorted([1, 3, 6], 10 * rng.random())]),
    ],
    ids=repr,
)
def test_recovers_the_weights_of_four_states(kernel):
    states = four_states(kernel, 1500)
    for state, weight in enumerate(WEIGHTS):
        assert_mean(states == state, weight / 10)


def test_a_bounded_discrete_coordinate_stays_whole_beside_a_continuous_one():
    def log_density(x):
        return np.log(WEIGHTS[int(x[0])]) - (x[1] - x[0]) ** 2 / 2

    ring = mcmc.metropolis_hastings(AROUND_THE_RING, block=0)
    kernel = mcmc.compose(ring, mcmc.random_walk(block=1))
    result = mcmc.sample(log_density, kernel, [1, 0], bounds=[(-0.3, 7.1), None], rng=1, warmup=200)
    assert set(result[0].ravel()) == {0, 1, 2, 3}
    assert_mean(result[1], WEIGHTS @ np.arange(4) / 10)


def test_tempering_weighs_modes_that_single_chains_never_cross():
    @numba.njit
    def apart(x):
        return np.logaddexp(np.log(0.6) - 2 * (x[0] + 20) ** 2, np.log(0.7) - (x[0] - 20) ** 2 / 2)

    starts = [[-20.0], [-20.0], [20.0], [20.0]]
    stuck = mcmc.sample(apart, mcmc.random_walk(), starts, rng=1)
    assert (stuck[0] > 0).mean(axis=1).tolist() == [0, 0, 1, 1]
    assert not stuck.converged and "chains disagree" in stuck.reasons[0]

    kernel = mcmc.tempering(mcmc.random_walk(), hottest=0.002)
    result = mcmc.sample(apart, kernel, starts, rng=1, draws=20_000, warmup=3000)
    assert_mean(result[0] < 0, 0.3)
    assert result.converged
    assert result.swap_rates.shape == (4, 7) and np.ptp(result.swap_rates.mean(axis=0)) < 0.1
    np.testing.assert_allclose(result.betas[:, [0, -1]], [[1, 0.002]] * 4)


def test_hmc_reports_divergences_in_a_funnel_and_none_in_a_normal():
    funnel = numba.njit(lambda x: -(x[0] ** 2) / 18 - x[0] - x[1] ** 2 * np.exp(-2 * x[0]) / 2)
    result = mcmc.sample(funnel, mcmc.hmc(), [0.0, 1.0], rng=1, draws=1000)
    assert result.divergent.any() and "diverged" in result.reasons[-1]
    assert result.thin(100).divergent.any()
    assert not run(KNOWN["correlated"], mcmc.hmc(steps=3), draws=200).divergent.any()
