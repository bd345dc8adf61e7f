"""The guess of tracts, and the first graphs that are built around it."""

from itertools import product

import numpy as np
import pytest

from popgen_mcmc.arg.initial import threading
from popgen_mcmc.arg.initial.first_tracts import draw_states, guess_tracts
from popgen_mcmc.arg.samplers.sgpr import SgprSampler
from popgen_mcmc.inputs.demography import Deme, Pulse
from tests.arg import worlds

# A fifth of B came from a distant ghost, in tracts of about a tenth of the sequence.
DISTANT = worlds.divided(
    [("a", 2, "A"), ("b", 2, "A"), ("c", 2, "B"), ("d", 2, "B")],
    (
        worlds.deme("R", 100, last_split=1),
        Deme("GHOST", (0.0,), (50.0,), parent=0, split=0),
        worlds.deme("A", 100, parent=0, split=1),
        worlds.deme("B", 100, parent=0, split=1),
    ),
    (2000.0, 40.0, 20.0),
    (Pulse(1, 3, 2, 0.2),),
    mutation=worlds.flat(5e-7),
    recombination=worlds.flat(5e-7),
)
BORDERS = np.arange(0, worlds.LENGTH + 1, 1000)


def test_states_are_drawn_as_enumeration_has_them():
    log_odds, redrawn, share = np.array([1.0, -0.5, 0.3]), np.array([1.0, 0.2, 0.6]), 0.3
    paths, weights = np.array(list(product((0, 1), repeat=3))), []
    for path in paths:
        steps = redrawn * np.where(path, share, 1 - share)
        steps[1:] += (1 - redrawn[1:]) * (path[1:] == path[:-1])
        weights.append(steps.prod() * np.exp(log_odds @ path))
    wanted, rng, count = np.array(weights) / sum(weights), np.random.default_rng(1), 20_000
    drawn = [draw_states(log_odds, redrawn, share, rng) @ [4, 2, 1] for _ in range(count)]
    errors = np.sqrt(wanted * (1 - wanted) / count)
    assert (np.abs(np.bincount(drawn) / count - wanted) < 4 * errors).all()


def test_a_chain_starts_with_plain_tracts_in_place():
    rng, true, said = np.random.default_rng(1), [], []
    for _ in range(3):
        truth = DISTANT.draw_prior(rng)
        segment = DISTANT.observe(truth.draw(0, rng).tables.tree_sequence(), rng)
        true.append(truth.ancestry(BORDERS))
        said.append(SgprSampler.start([segment], DISTANT.model, rng).ancestry(BORDERS))
    assert np.corrcoef(np.ravel(true), np.ravel(said))[0, 1] > 0.7


def test_no_tract_is_guessed_without_others_to_compare_with():
    rng = np.random.default_rng(1)
    state = worlds.GHOST.with_new_data(worlds.GHOST.draw_prior(rng)).state
    assert not guess_tracts(state.segments[0], state.demography(), 1.0, 200.0, rng).any()


@pytest.mark.parametrize("world", [DISTANT, worlds.MIXED_FLAWED, worlds.GHOST, worlds.ISLANDS])
def test_a_first_graph_is_possible_whatever_the_guess(world, monkeypatch):
    def at_random(segment, model, recombination, pair_time, rng):
        takes = rng.random((len(segment.data.sites), len(segment.ages))) < 0.1
        return np.int16(np.cumsum(takes, axis=0) % 2 * (segment.homes == model.pulses[0].dest))

    monkeypatch.setattr(threading, "guess_tracts", at_random)
    rng = np.random.default_rng(2)
    for _ in range(5):
        segment = world.observe(world.draw_prior(rng).draw(0, rng).tables.tree_sequence(), rng)
        chain = SgprSampler.start([segment], world.model, rng)
        assert np.isfinite(chain.observe()["log_prior"])
        chain.sweep(tune=True)
        events, ages = chain.state.segments[0].graph.events, chain.state.segments[0].ages
        assert (events["break_time"] > ages[events["moved_leaf"]]).all()
