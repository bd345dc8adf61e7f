import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from popgen_mcmc.mcmc import FiniteChain


@given(
    arrays(float, 4, elements=st.floats(1e-9, 1e3)),
    arrays(float, (4, 4), elements=st.floats(0.01, 1)),
)
def test_metropolis_hastings_balances_any_weights_with_any_proposal(weights, offers):
    chain = FiniteChain.metropolis_hastings(weights, offers / offers.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(chain.stationary, weights / weights.sum(), rtol=1e-9)
    assert chain.is_reversible and chain.is_irreducible and chain.period == 1
    assert np.all(np.diff(chain.total_variation(0, 10)) < 1e-12)


def test_a_ring_is_periodic_and_irreversible():
    ring = FiniteChain(np.roll(np.eye(3), 1, axis=1))
    assert ring.period == 3 and not ring.is_reversible
    np.testing.assert_allclose(ring.total_variation(0, 5), 2 / 3)
    assert FiniteChain([[0, 1, 0], [0.5, 0, 0.5], [1, 0, 0]]).period == 1  # cycles of 2 and 3


def test_two_states_forget_their_start_geometrically():
    chain = FiniteChain([[0.9, 0.1], [0.3, 0.7]])
    np.testing.assert_allclose(chain.total_variation([1, 0], 6), 0.25 * 0.6 ** np.arange(7))


def test_reducible_chains():
    absorbing = FiniteChain([[0.5, 0.5], [0, 1]])
    assert not absorbing.is_irreducible and absorbing.stationary.tolist() == [0, 1]
    with pytest.raises(ValueError, match="2 closed classes"):
        _ = FiniteChain(np.eye(2)).stationary
    with pytest.raises(ValueError, match="rows sum to 1"):
        FiniteChain([[0.5, 0.4], [0, 1]])
