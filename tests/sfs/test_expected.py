import math

import msprime
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from popgen_mcmc.sfs import likelihood
from popgen_mcmc.sfs.expected import expected_spectrum, expected_spectrum_gradient, fold
from popgen_mcmc.sfs.model import Model
from popgen_mcmc.sfs.observed import Observed
from tests.reference import spectra


def unfolded(counts):
    return Observed(np.array([counts, 0 * counts], float), np.outer([1, 0], np.ones(len(counts))))


def yields(name, n, ratio, onset):
    model = Model(unfolded(np.ones(n - 1)), name)
    point = np.log([1, ratio, onset / stats.hmean([1, ratio])])
    return likelihood.class_yields(point, model.density.data)[: n - 1]


@pytest.mark.parametrize("n", [2, 3, 10, 1000, 3000])
def test_a_constant_size_gives_4n_over_i(n):
    spectrum = expected_spectrum(n, [0, 50], [100, 100])
    np.testing.assert_allclose(spectrum, 400 / np.arange(1, n), rtol=1e-10)


@settings(max_examples=30)
@given(st.integers(2, 80), st.lists(st.floats(10, 1e5), min_size=3, max_size=3), st.floats(1, 1e4))
def test_matches_the_chain_of_lineage_counts(n, sizes, first):
    starts = [0, first, 3 * first]
    twin = spectra.expected_spectrum(n, starts, sizes)
    np.testing.assert_allclose(expected_spectrum(n, starts, sizes), twin, rtol=1e-7)


def test_gradients_match_differences():
    starts, sizes, slopes = np.array([0, 100, 500.0]), np.array([1e3, 200, 3e3]), np.arange(9.0)
    by_log_size, by_start = expected_spectrum_gradient(10, starts, sizes, slopes)
    base, steps = expected_spectrum(10, starts, sizes), 1e-6 * np.eye(3)
    resized = expected_spectrum(10, starts, sizes * np.exp(steps))
    moved = expected_spectrum(10, starts + steps[1:], sizes)
    np.testing.assert_allclose(by_log_size, (resized - base) @ slopes / 1e-6, rtol=1e-4)
    np.testing.assert_allclose(by_start[1:], (moved - base) @ slopes / 1e-6, rtol=1e-4)


@settings(max_examples=25)
@given(st.sampled_from([2, 7, 40, 300]), st.floats(-6, 6), st.floats(-7, 3))
def test_compiled_models_match_piecewise_histories(n, log_ratio, log_onset):
    ratio, onset = math.exp(log_ratio), math.exp(log_onset)
    two_epochs = expected_spectrum(n, [0, onset], [ratio / 2, 1 / 2]) / 2
    np.testing.assert_allclose(yields("two-epoch", n, ratio, onset), two_epochs, rtol=1e-7)
    edges = np.linspace(0, 1, 2001) ** 3
    sizes = np.r_[ratio ** (1 - (edges[1:] + edges[:-1]) / 2), 1] / 2
    stairs = expected_spectrum(n, onset * edges, sizes) / 2
    np.testing.assert_allclose(yields("growth", n, ratio, onset), stairs, rtol=2e-4)


@pytest.mark.parametrize("name", ["growth", "two-epoch"])
def test_a_thousand_haplotypes_match_msprime(name):
    n, ratio, onset = 1000, 50, 0.1
    demography = msprime.Demography()
    rate = math.log(ratio) / onset if name == "growth" else 0
    demography.add_population(initial_size=ratio, growth_rate=rate)
    demography.add_population_parameters_change(onset, initial_size=1, growth_rate=0)
    trees = msprime.sim_ancestry(
        n, ploidy=1, demography=demography, num_replicates=300, random_seed=1
    )
    lengths = [ts.allele_frequency_spectrum(mode="branch", polarised=True)[1:-1] for ts in trees]
    bins = [0, 1, 2, 4, 10, 30, 100, 300, 600]
    binned, exact = np.add.reduceat(lengths, bins, axis=1), yields(name, n, ratio, onset)
    assert np.all(np.abs(binned.mean(0) - 2 * np.add.reduceat(exact, bins)) < 4 * stats.sem(binned))
    assert exact[-1] > 0 and np.all(np.diff(exact) < 0)


def test_the_density_is_poisson_times_priors_with_every_constant():
    polarised, minor = np.array([9, 4, 0, 2, 3]), np.array([5, 1, 2])
    exposure = np.array([[0.7] * 5, [0.3, 0.3, 0.15, 0, 0]])
    observed = Observed(np.array([polarised, [*minor, 0, 0]], float), exposure)
    model, point = Model(observed, "two-epoch", 10, None), np.array([3, 1.0, -1.5, 0.1])
    named = model.parameters(point[None, None])
    theta, onset = named["theta"].item(), named["onset"].item()
    xi = theta * spectra.expected_spectrum(6, [0, onset], [math.e / 2, 1 / 2]) / 2
    expected = (
        stats.poisson.logpmf(polarised, 0.7 * (0.9 * xi + 0.1 * xi[::-1])).sum()
        + stats.poisson.logpmf(minor, 0.3 * fold(xi)).sum()
        + stats.expon.logpdf(theta, scale=10)
        + math.log(theta)
        + stats.norm.logpdf([1, -1.5], [0, math.log(0.1)], [2, 1.25]).sum()
        + stats.beta.logpdf(0.1, 1, 10, scale=0.5)
    )
    density = model.density
    assert density.function(point, point, density.data, np.random.default_rng(0)) == pytest.approx(
        expected
    )
