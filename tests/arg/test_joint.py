"""Each move, and all together, leave the joint distribution of graph and data as it was."""

from dataclasses import replace

import pytest

from popgen_mcmc.arg.graph.events import mutational_at
from popgen_mcmc.arg.moves.sgpr import move as regraft
from popgen_mcmc.arg.state import Latent
from tests.arg import joint, worlds

# Every move of the sampler is tried in ROUGH, unless it has nothing to do there.
WORLDS = {
    "short regraft": ("ROUGH",),
    "long regraft": ("PAIR", "ROUGH", "DENSE", "POOR", "FLAWED", "SLIVERS"),
    "breakpoints": ("ROUGH", "SLIVERS"),
    "mend": ("ROUGH", "DENSE", "FLAWED", "SLIVERS"),
    "sparse regraft": ("ROUGH", "DENSE", "FLAWED", "CROWD", "SEVENTY"),
    "sparse mend": ("FLAWED",),
    "phase": ("ROUGH", "FLAWED"),
    "site_phase": ("NO_PHASE",),
    "genotypes": (),  # It needs the worlds of test_thin.py.
    "cherries": ("ROUGH", "FLAWED"),
    "miscall_rate": ("FLAWS_UNKNOWN",),
    "phase_rates": ("FLAWS_UNKNOWN",),
    "times": ("ROUGH", "INFERRED", "BUSY", "INFERRED_OF_OLD", "DENSE", "FLAWED"),
    "reroute": ("GHOST", "MIXED", "ISLANDS"),
    "pulse_shares": ("GHOST_UNKNOWN",),
    "slide": ("GHOST_UNKNOWN", "ARCHAIC_UNKNOWN"),
    "hotspots": ("HOT", "HOT_UNKNOWN", "HOT_OFTEN", "HOT_OF_OLD"),
    "all": ("ROUGH", "INFERRED", "DENSE", "HOT", "HOT_UNKNOWN", "FLAWED", "FLAWS_UNKNOWN"),
}
DIVIDED = {
    "short regraft": ("SPLIT",),
    "long regraft": ("SPLIT", "THREE", "GHOST", "MIXED", "ISLANDS"),
    "sparse regraft": ("MIXED",),
    "mend": ("MIXED_FLAWED",),
    "cherries": ("MIXED_FLAWED",),
    "breakpoints": ("GHOST",),
    "break_times": ("GHOST", "MIXED", "ISLANDS"),
    "times": ("THREE", "SPLIT_UNKNOWN", "FOUR_UNKNOWN", "GHOST_UNKNOWN"),
    "all": ("THREE_FLAWED", "ARCHAIC_UNKNOWN"),
}
QUICK_DIVIDED = {("MIXED", "long regraft"), ("GHOST", "break_times"), ("FOUR_UNKNOWN", "times")}
CASES = [(world, move) for move in joint.MOVES for world in WORLDS.get(move, ["ROUGH"])]
CASES += [(world, move) for move, names in DIVIDED.items() for world in names]
# Each of these repeats what a quick case shows, in one more world.
ONLY_LONG = {
    ("DENSE", "mend"),
    ("SLIVERS", "mend"),
    ("DENSE", "sparse regraft"),
    ("FLAWED", "sparse regraft"),
    ("SEVENTY", "sparse regraft"),
    ("FLAWED", "times"),
    ("ROUGH", "cherries"),
    ("INFERRED_OF_OLD", "times"),
    ("FLAWS_UNKNOWN", "all"),
    ("HOT_UNKNOWN", "all"),
    ("MIXED", "reroute"),
    ("ISLANDS", "reroute"),
    ("ARCHAIC_UNKNOWN", "slide"),
    *({(world, move) for move, names in DIVIDED.items() for world in names} - QUICK_DIVIDED),
}
LONG_CASES = CASES + [("PLAIN", move) for move in ("long regraft", "breakpoints", "times", "all")]


@pytest.mark.parametrize(("world", "move"), [case for case in CASES if case not in ONLY_LONG])
def test_move_keeps_the_joint_distribution(world, move):
    scores = joint.z_scores(getattr(worlds, world), joint.MOVES[move], 300, repeats=3)
    assert scores, "the move changed no statistic"
    assert joint.largest(scores) < joint.LIMIT, scores


@pytest.mark.validation
@pytest.mark.parametrize(("world", "move"), LONG_CASES)
def test_move_alternating_with_new_data_keeps_the_prior(world, move):
    scores = joint.z_scores(getattr(worlds, world), joint.MOVES[move], 2000, 3, 2, seed=2)
    assert joint.largest(scores) < joint.LIMIT, scores


def without_mutation_length(move):
    """Drop the term exp(-mu length), by hiding from the move how much sequence was seen."""

    def broken(chain):
        own = chain.state.segments[0]
        data, knots, sites = own.data, own.data.knots.copy(), own.data.sites.copy()
        knots["mutational"] = sites["mutational"] = own.graph.events["mutational"] = 0
        own.data = data._replace(knots=knots, sites=sites)
        move(chain)
        own.data, events = data, own.graph.events
        events["mutational"] = mutational_at(data.knots, events["x"])

    return broken


def node_times_without_mutations(chain):
    chain.state.condition_on(Latent.MUTATIONS, chain.rng)
    chain.state.segments[0].mapping.edges["mutations"] = 0
    joint.MOVES["times"](chain)


def loops_at_twice_the_rate(chain):
    chain.state.parameters.recombination = 2.0
    joint.MOVES["break_times"](chain)
    chain.state.parameters.recombination = 1.0


@pytest.mark.parametrize(
    "broken",
    [
        without_mutation_length(joint.MOVES["long regraft"]),
        without_mutation_length(joint.MOVES["times"]),
        node_times_without_mutations,
        loops_at_twice_the_rate,
    ],
    ids=["regraft", "branch lengths", "mutations", "loops"],
)
def test_a_dropped_term_is_caught(broken):
    assert joint.largest(joint.z_scores(worlds.PLAIN, broken, 300, repeats=3)) > joint.LIMIT


@pytest.mark.parametrize("world", [worlds.ROUGH, replace(worlds.DENSE, unseen=())])
def test_leaving_out_hidden_mutations_is_caught(world):
    blind = joint.alone(replace(regraft.MOVE, given=Latent.NOTHING), 20.0)
    assert joint.largest(joint.z_scores(world, blind, 1500, repeats=3)) > joint.LIMIT
