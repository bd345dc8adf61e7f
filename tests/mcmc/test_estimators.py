import math

import numba
import numpy as np
import pytest
from scipy import special, stats

from popgen_mcmc import mcmc
from tests.reference.densities import KNOWN, MIXTURE, SIGMAS, run


def assert_close(estimate, truth, precision):
    assert estimate.se < precision
    assert abs(estimate.mean - truth) < SIGMAS * estimate.se


@pytest.mark.parametrize(
    ("target", "kernel", "truth"),
    [
        ("beta", mcmc.random_walk(), special.betaln(9, 15)),
        ("correlated", mcmc.mala(), math.log(2 * math.pi * 0.6)),
    ],
)
def test_evidence_matches_closed_forms(target, kernel, truth):
    known = KNOWN[target]
    posterior = run(known, kernel, draws=100, chains=2)  # short, so that the reference is off
    options = {
        "kernel": kernel,
        "gradient": known.gradient,
        "rungs": 8,
        "draws": 500,
        "warmup": 100,
    }
    assert_close(mcmc.log_evidence(known.log_density, posterior, rng=2, **options), truth, 0.02)


def test_evidence_of_two_modes():
    log_density = numba.njit(MIXTURE.log_density)
    posterior = mcmc.sample(log_density, mcmc.tempering(mcmc.random_walk()), 0.0, rng=1)
    assert_close(mcmc.log_evidence(log_density, posterior, rng=2), math.log(2 * math.pi) / 2, 0.02)


def test_evidence_counts_only_where_the_density_is_positive():
    exponential = numba.njit(lambda x: -x[0] if x[0] > 0 else -np.inf)
    posterior = mcmc.sample(exponential, mcmc.random_walk(), 1.0, rng=1)
    assert_close(mcmc.log_evidence(exponential, posterior, rng=2), 0, 0.02)


def test_plain_importance_sampling_finds_a_tail_probability():
    def log_density(x):
        return -(x[0] ** 2 + math.log(2 * math.pi)) / 2

    estimate = mcmc.importance_sampling(
        lambda x: x[0] > 5, log_density, stats.norm(5), rng=1, self_normalised=False
    )
    assert_close(estimate, stats.norm.sf(5), 0.03 * stats.norm.sf(5))


def test_self_normalised_importance_sampling_needs_no_constant():
    known, proposal = KNOWN["correlated"], stats.multivariate_normal([0, 0], 4 * np.eye(2))
    estimate = mcmc.importance_sampling(
        lambda x: x[0] * x[1], lambda x: known.log_density(x) - 5000, proposal, rng=1
    )
    assert_close(estimate, 0.8 - 1, 0.05)


def test_ess_of_the_weights():
    """For N(0, 1) from N(0, s^2), ESS / draws tends to sqrt(2 s^2 - 1) / s^2."""
    estimate = mcmc.importance_sampling(sum, lambda x: -x @ x / 2, stats.norm(0, 2), rng=1)
    assert estimate.ess / 10_000 == pytest.approx(7**0.5 / 4, abs=0.02)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN.* at x"), (-np.inf, "zero at every")])
def test_importance_sampling_refuses_useless_weights(value, message):
    with pytest.raises(ValueError, match=message):
        mcmc.importance_sampling(sum, lambda x: value, stats.norm(), rng=1, draws=10)
