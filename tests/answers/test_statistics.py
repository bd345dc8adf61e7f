from itertools import combinations

import msprime
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popgen_mcmc.answers import statistics
from popgen_mcmc.answers.genome import Span
from tests.reference import answers as slow

LENGTH = 200


@st.composite
def genealogies(draw):
    """With ancient samples, multiple mergers, and gaps."""
    ages = draw(st.lists(st.sampled_from([0, 0, 0.5, 3]), min_size=3, max_size=7))
    ts = msprime.sim_ancestry(
        [msprime.SampleSet(1, time=age, ploidy=1) for age in ages],
        model=draw(st.sampled_from(["hudson", msprime.DiracCoalescent(psi=0.9, c=5)])),
        population_size=1,
        sequence_length=LENGTH,
        recombination_rate=draw(st.sampled_from([0, 0.03])),
        random_seed=draw(st.integers(1, 10**6)),
    )
    kept = draw(st.sampled_from([[[0, LENGTH]], [[10, 80], [120, LENGTH]]]))
    return ts.keep_intervals(kept)


breaks = st.sets(st.integers(0, LENGTH), min_size=2, max_size=9).map(sorted)


@settings(max_examples=40)
@given(genealogies(), breaks)
def test_window_means_equal_their_slow_twins(ts, breaks):
    def path(tree):
        return np.mean([tree.distance_between(*pair) for pair in combinations(ts.samples(), 2)])

    heights = slow.window_means(ts, breaks, lambda tree: tree.time(tree.root))
    np.testing.assert_allclose(statistics.mean_height(ts, breaks), heights)
    paths = slow.window_means(ts, breaks, path)
    np.testing.assert_allclose(statistics.branch_diversity(ts, breaks), paths)


@settings(max_examples=40)
@given(genealogies(), st.booleans())
def test_pair_coalescences_equal_their_slow_twin(ts, between):
    groups = np.split(ts.samples(), [1]) if between else [ts.samples()]
    times = np.array([0, 0.3, 1, 4, np.inf])
    np.testing.assert_allclose(
        statistics.pair_coalescences(ts, groups, times),
        slow.pair_coalescences(ts, groups, times),
        atol=1e-8,
    )


def test_intervals_of_few_draws_cover_at_their_level():
    rows = 20_000
    truth, *draws = np.random.default_rng(1).exponential(size=(20, rows))
    band = statistics.posterior(draws, 0.8)
    inside = np.mean((band["lower"] <= truth) & (truth <= band["upper"]))
    assert inside == pytest.approx(0.8, abs=4 * np.sqrt(0.8 * 0.2 / rows))


def test_draws_without_a_value_are_left_out():
    band = statistics.posterior([[1, np.nan], [np.nan, np.nan], [3, np.nan]])
    np.testing.assert_equal(list(band.values()), [[2, np.nan], [1, np.nan], [3, np.nan]])


@given(st.integers(0, 99), st.integers(1, 99), st.integers(1, 120))
def test_windows_tile_a_span_at_round_bed_positions(left, length, width):
    edges = Span("1", left, left + length).breaks(width)
    assert (edges[0], edges[-1]) == (left, left + length)
    assert np.all((np.diff(edges) > 0) & (np.diff(edges) <= width))
    assert not np.any((edges[1:-1] - 1) % width)
