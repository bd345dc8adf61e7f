"""Each move, and all together, leave the joint distribution of graph and data as it was."""

from dataclasses import replace

import numpy as np
import pytest

from popgen_mcmc.arg.coalescent import make_epochs
from tests.arg import joint, worlds

CASES = [
    ("PAIR", "long regraft"),
    ("ROUGH", "short regraft"),
    ("ROUGH", "long regraft"),
    ("ROUGH", "breakpoints"),
    ("ROUGH", "unseen"),
    ("ROUGH", "phase"),
    ("ROUGH", "node times"),
    ("ROUGH", "scales"),
    ("ROUGH", "all"),
    ("INFERRED", "scales"),
    ("INFERRED", "all"),
    ("DENSE", "long regraft"),
    ("DENSE", "node times"),
    ("DENSE", "scales"),
    ("DENSE", "all"),
    ("HOT", "hotspots"),
    ("HOT", "all"),
]


@pytest.mark.parametrize(("world", "move"), CASES)
def test_move_keeps_the_joint_distribution(world, move):
    scores = joint.z_scores(getattr(worlds, world), joint.MOVES[move], 300, repeats=3)
    assert joint.largest(scores) < joint.LIMIT, scores


@pytest.mark.validation
@pytest.mark.parametrize(("world", "move"), [*CASES, ("PLAIN", "long regraft"), ("PLAIN", "all")])
def test_move_alternating_with_new_data_keeps_the_prior(world, move):
    scores = joint.z_scores(getattr(worlds, world), joint.MOVES[move], 2000, 3, 2, seed=2)
    assert joint.largest(scores) < joint.LIMIT, scores


def without_mutation_length(move):
    """Drop the term exp(-mu length), by hiding from the move how much sequence was seen."""

    def broken(chain):
        track = chain.tracks[0]
        data, knots, sites = track.data, track.data.knots.copy(), track.data.sites.copy()
        knots["mutational"] = sites["mutational"] = track.graph.events["mutational"] = 0
        track.data = data._replace(knots=knots, sites=sites)
        move(chain)
        track.data, events = data, track.graph.events
        events["mutational"] = np.interp(events["x"], data.knots["x"], data.knots["mutational"])

    return broken


def node_times_without_mutations(chain):
    track = chain.tracks[0]
    laid = track.lay_edges(chain.rng)
    laid.edges["mutations"] = 0
    epochs = make_epochs(chain.history(), track.ages)
    track.update_node_times(laid, epochs, chain.recombination, chain.rng)


def loops_at_twice_the_rate(chain):
    track = chain.tracks[0]
    track.redraw_unseen(make_epochs(chain.history(), track.ages), 2.0, chain.rng)


@pytest.mark.parametrize(
    "broken",
    [
        without_mutation_length(joint.CHANGING_TREES["long regraft"]),
        without_mutation_length(joint.CHANGING_TREES["scales"]),
        node_times_without_mutations,
        loops_at_twice_the_rate,
    ],
    ids=["regraft", "scales", "node times", "loops"],
)
def test_a_dropped_term_is_caught(broken):
    assert joint.largest(joint.z_scores(worlds.PLAIN, broken, 300, repeats=3)) > joint.LIMIT


@pytest.mark.parametrize("world", [worlds.ROUGH, replace(worlds.DENSE, unseen=())])
def test_leaving_out_hidden_mutations_is_caught(world):
    scores = joint.z_scores(world, joint.CHANGING_TREES["long regraft"], 1500, repeats=3)
    assert joint.largest(scores) > joint.LIMIT
