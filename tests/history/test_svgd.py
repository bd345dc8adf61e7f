"""SVGD on known targets. With n particles it should do no worse than n independent draws."""

import numpy as np
import pytest
from scipy import stats

from popgen_mcmc.mcmc import svgd


def start(particles, dimension, seed=1):
    return np.random.default_rng(seed).standard_normal((particles, dimension))


def test_correlated_normal():
    mean, covariance = np.array([3.0, -2.0]), np.array([[1, 0.8], [0.8, 1]])
    precision = np.linalg.inv(covariance)
    found = svgd(lambda x: precision @ (mean - x), start(50, 2), steps=400)
    np.testing.assert_allclose(found.mean(axis=0), mean, atol=50**-0.5)
    np.testing.assert_allclose(np.cov(found.T, ddof=0), covariance, atol=50**-0.5)


def test_skewed_density():
    """The log of a Gamma(3) variable."""
    found = svgd(lambda x: 3 - np.exp(x), start(100, 1), vectorised=True)
    assert stats.kstest(np.exp(found[:, 0]), stats.gamma(3).cdf).statistic < 0.87 / 100**0.5


def test_two_modes_get_their_weights():
    means, weights = np.array([-2, 2]), np.array([1, 2]) / 3

    def gradient(x):
        shares = weights * np.exp(-((x - means) ** 2) / 2)
        return (shares * (means - x)).sum(axis=1, keepdims=True) / shares.sum(1, keepdims=True)

    found = svgd(gradient, start(100, 1), vectorised=True)
    assert (found > 0).mean() == pytest.approx(weights @ stats.norm.cdf(means), abs=0.047)


def test_spread_survives_many_dimensions_and_minibatch_noise():
    rng = np.random.default_rng(2)
    found = svgd(lambda x: 3 * rng.standard_normal(30) - x, 0.3 * start(64, 30), vectorised=True)
    assert found.std(axis=0).mean() == pytest.approx(1, abs=(2 * 64) ** -0.5)
    assert np.sqrt(np.mean(found.mean(axis=0) ** 2)) < 0.25


@pytest.mark.parametrize(
    ("gradient", "initial", "message"),
    [
        (lambda x: x * np.nan, [[1.0], [2.0]], r"not finite at x = \[1.0\]"),
        (lambda x: [1.0, 2.0], [[1.0], [2.0]], "shape"),
        (lambda x: -x, [[1.0], [1.0]], "Scatter"),
        (lambda x: -x, [1.0, 2.0], "particle, coordinate"),
    ],
)
def test_mistakes_are_named(gradient, initial, message):
    with pytest.raises(ValueError, match=message):
        svgd(gradient, initial)
