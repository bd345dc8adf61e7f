"""Densities with known answers, each as plain Python, and a check within Monte Carlo error."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from popgen_mcmc import mcmc

SIGMAS = 4.5  # a thousand checks pass together 99 times in 100


@dataclass(frozen=True)
class Known:
    log_density: object
    gradient: object
    initial: list
    marginals: list  # a frozen SciPy distribution per coordinate
    bounds: object = None
    covariance: object = None


def normal(mean, covariance):
    precision = np.linalg.inv(covariance)
    return Known(
        lambda x: -0.5 * (x - mean) @ precision @ (x - mean),
        lambda x: precision @ (mean - x),
        [0.0] * len(mean),
        [stats.norm(m, v**0.5) for m, v in zip(mean, np.diag(covariance), strict=True)],
        covariance=covariance,
    )


def regression():
    """y = X b + noise of variance 1/4, with a N(0, 100) prior on each coefficient."""
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(30), rng.normal(2, 1, 30), rng.normal(0, 50, 30)]
    response = design @ [1.0, -2.0, 0.03] + rng.normal(0, 0.5, 30)
    covariance = np.linalg.inv(4 * design.T @ design + np.eye(3) / 100)
    conjugate = normal(4 * covariance @ design.T @ response, covariance)
    return Known(
        lambda b: -2 * np.sum((response - design @ b) ** 2) - b @ b / 200,
        lambda b: 4 * design.T @ (response - design @ b) - b / 100,
        conjugate.initial,
        conjugate.marginals,
        covariance=covariance,
    )


class Mixture:
    """0.3 N(-2, 0.5^2) + 0.7 N(3, 1)."""

    def mean(self):
        return 0.3 * -2 + 0.7 * 3

    def var(self):
        return 0.3 * (4 + 0.25) + 0.7 * (9 + 1) - self.mean() ** 2

    def cdf(self, x):
        return 0.3 * stats.norm.cdf(x, -2, 0.5) + 0.7 * stats.norm.cdf(x, 3, 1)


def mixture_log_density(x):
    return np.logaddexp(np.log(0.6) - 2 * (x[0] + 2) ** 2, np.log(0.7) - (x[0] - 3) ** 2 / 2)


def mixture_gradient(x):
    left = 1 / (1 + np.exp(min(700, np.log(7 / 6) + 2 * (x[0] + 2) ** 2 - (x[0] - 3) ** 2 / 2)))
    return -4 * (x[0] + 2) * left - (x[0] - 3) * (1 - left)


RATE = sum(1 / i for i in range(1, 10)) + 1 / 10  # 10 haplotypes, and a prior mean of 10
KNOWN = {
    "beta": Known(
        lambda x: 8 * np.log(x[0]) + 14 * np.log1p(-x[0]),
        lambda x: 8 / x[0] - 14 / (1 - x[0]),
        [0.5],
        [stats.beta(9, 15)],
        (0, 1),
    ),
    "theta": Known(
        lambda x: 5 * np.log(x[0]) - RATE * x[0],
        lambda x: 5 / x[0] - RATE,
        [1.0],
        [stats.gamma(6, scale=1 / RATE)],
        (0, None),
    ),
    "correlated": normal(np.array([1.0, -1.0]), np.array([[1, 0.8], [0.8, 1]])),
    "regression": regression(),
}
MIXTURE = Known(mixture_log_density, mixture_gradient, [0.0], [Mixture()])


def run(known, kernel, **options):
    given = {"gradient": known.gradient, "bounds": known.bounds, "rng": 1, "warmup": 400}
    return mcmc.sample(known.log_density, kernel, known.initial, **(given | options))


def assert_mean(values, truth):
    assert mcmc.ess(values, "mean") > 100
    assert abs(np.mean(values) - truth) < SIGMAS * mcmc.mcse(values)


def assert_recovers(result, known):
    for i, marginal in enumerate(known.marginals):
        x = result[i]
        assert_mean(x, marginal.mean())
        assert_mean((x - marginal.mean()) ** 2, marginal.var())
        for probability in (0.1, 0.9):
            assert_mean(marginal.cdf(x) < probability, probability)
        if i and known.covariance is not None:
            product = (x - marginal.mean()) * (result[0] - known.marginals[0].mean())
            assert_mean(product, known.covariance[0, i])
