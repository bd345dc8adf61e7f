"""The joint test: moves, alternating with new data, must leave the prior as it was (Geweke 2004).

Each replicate starts from an exact draw, so replicates are independent, no burn-in is needed, and a
move need not be irreducible. The change in each statistic then has mean zero.
"""

from unittest.mock import patch

import numpy as np
from scipy.special import gammainc

from popgen_mcmc.arg.data import SINGLETON
from popgen_mcmc.arg.likelihood.mutation_mapping import map_mutations
from popgen_mcmc.arg.model import HOTSPOT_PARAMETERS
from popgen_mcmc.arg.moves.base import sweep
from popgen_mcmc.arg.moves.mend import move as mend
from popgen_mcmc.arg.moves.sgpr import move as regraft
from popgen_mcmc.arg.moves.sgpr import workspace
from popgen_mcmc.arg.moves.sgpr.schedule import LEVELS
from popgen_mcmc.arg.output.tracts import pulses_at
from popgen_mcmc.arg.phasing import list_switches
from popgen_mcmc.arg.samplers.sgpr import STEPS
from tests.arg.topology import last_tree, mean_cherries
from tests.arg.worlds import LENGTH

# With about 1,500 comparisons in the whole suite, a false alarm has a chance of 1%.
LIMIT = 4.5


def alone(move, stretch=None):
    """One move as a sweep of its own. ``stretch`` is the length at each level of a regraft."""

    def apply(chain):
        if stretch:
            chain.state.tuning.values["lengths"] = np.full(LEVELS, stretch)
        return sweep([move], chain.state, chain.rng)

    return apply


def as_if_large(apply):
    """With the sparse messages and the lazy table of a large sample."""
    return patch.object(workspace, "FEW_HAPLOTYPES", 0)(apply)


MOVES = {step.sampling.name: alone(step.sampling) for step in STEPS} | {
    "short regraft": alone(regraft.MOVE, 0.7),
    "long regraft": alone(regraft.MOVE, 20.0),
    "sparse regraft": as_if_large(alone(regraft.MOVE, 5.0)),
    "sparse mend": as_if_large(alone(mend.MOVE)),
    "all": lambda chain: chain.sweep(tune=False),
}


def count_miscalls(segment, seed):
    """In a draw of the mutations. With the same seed, a state that did not move has the same."""
    if not segment.doubtful_calls:
        return 0
    rng = np.random.default_rng(seed)
    mapping = map_mutations(segment.graph, segment.data, segment.workspace, rng)
    return np.count_nonzero(mapping.mutations["is_error"])


def extremeness(segment, nuisance):
    """How far the hotspot factors lie in the tails of their prior. It ties them to its values."""
    share, inverse, variance = (nuisance[name] for name in HOTSPOT_PARAMETERS)
    if not (segment.hotspots and variance):
        return 0
    factors, hot = segment.hotspots.factors, share * inverse
    background = gammainc(1 / variance, factors * (1 - hot) / (1 - share) / variance)
    quantiles = (1 - hot) * background + hot * gammainc(1, factors * inverse)
    return np.mean((2 * quantiles - 1) ** 8)


def statistics(chain, seed):
    """Logs and roots tame the tails, so that means are near normal."""
    observed, (first, events) = chain.observe(), chain.state.segments[0].graph
    last = last_tree(first.copy(), events)
    heights = np.log(chain.heights(0, np.linspace(0, LENGTH - 1, 9)))
    sites, count = len(chain.state.segments[0].data.sites), max(len(events), 1)
    own, nuisance = chain.state.segments[0], chain.state.parameters.nuisance
    return {
        **{name: value**0.25 for name, value in nuisance.items()},
        "switches": np.sqrt(list_switches(own.phasing, own.turned).sum()),
        "flips": np.sqrt(np.sum(own.data.flips[own.data.flips >= 2 * SINGLETON] % 2)),
        "miscalls": np.sqrt(count_miscalls(own, seed)),
        "cherries": mean_cherries(first.copy(), events, LENGTH),
        "unevenness": own.hotspots.factors.std() ** 0.5 if own.hotspots else 0,
        "extremeness": extremeness(own, nuisance),
        "likelihood": observed["log_likelihood"] / (1 + sites),
        "prior": observed["log_prior"] / (4 + len(events)),
        "changes": np.sqrt(observed["recombinations"]),
        "loops": np.sqrt(len(events) - observed["recombinations"]),
        "length": np.log(observed["branch_length"]),
        "left height": heights[0],
        "right height": heights[-1],
        "mean height": heights.mean(),
        "roughness": np.abs(np.diff(heights)).mean(),
        "first joint": np.log(first["time"][first["ranked"][0]]),
        "first leaf": np.log(first["time"][first["parent"][0]]),
        "first leaf at the right end": np.log(last["time"][last["parent"][0]]),
        "breaks": np.log(events["break_time"]).sum() / count,
        "floating": np.log(events["join_time"] - events["break_time"]).sum() / count,
        "positions": events["x"].sum() / count / LENGTH,
        "ne": np.log(observed["ne"]),
        "sizes": np.abs(np.diff(chain.state.parameters.log_sizes)).sum() ** 0.25,
        "scale of sizes": chain.state.parameters.log_roughness,
        "rate": (1e8 * observed["recombination_rate"]) ** 0.25,
        **by_population(chain.state),
    }


def by_population(state):
    """The parameters, each deme's joins, and who takes each pulse, and for how long."""
    if not state.model.demography:
        return {}
    own, model = state.segments[0], state.demography()
    events, shares = own.graph.events, state.parameters.shares
    values = np.concatenate([state.parameters.log_sizes, np.log(model.splits), np.sqrt(shares)])
    found = dict(zip(model.parameters, values, strict=True))
    for number, name in enumerate(model.names):
        found[f"joins in {name}"] = np.sqrt(np.sum(events["deme"] == number))
    taken = pulses_at(own.graph, np.linspace(0, LENGTH - 1, 30), own.workspace.tree)
    for number, name in enumerate(model.flow_names):
        has_taken = taken >> number & 1
        found[f"events through {name}"] = np.sqrt(np.sum(events["pulses"] >> number & 1))
        found[f"ancestry from {name}"] = has_taken.mean()
        found[f"first ancestry from {name}"] = has_taken[0].mean()
        found[f"tracts from {name}"] = np.sqrt(np.abs(np.diff(has_taken, axis=0)).sum())
    return found


def changes(world, move, replicates, rounds=1, repeats=1, seed=1):
    """For each replicate, by how much the move changed each statistic."""
    rng = np.random.default_rng(seed)
    for replicate in range(replicates):
        chain = world.with_new_data(world.draw_prior(rng))
        own_seed = [seed, 1 + replicate]  # a stream apart from the chain's
        before = statistics(chain, own_seed)
        for count in range(rounds):
            chain = world.with_new_data(chain) if count else chain
            for _ in range(repeats):
                move(chain)
        after = statistics(chain, own_seed)
        yield {name: after[name] - before[name] for name in before}


def scores_of(changes):
    """The mean change in each statistic that the move touches, in standard errors."""
    table = np.array([list(change.values()) for change in changes])
    assert np.isfinite(table).all()
    means, errors = table.mean(axis=0), table.std(axis=0, ddof=1) / np.sqrt(len(table))
    scores = zip(changes[0], means, errors, strict=True)
    return {name: round(mean / error, 2) for name, mean, error in scores if error > 1e-12}


def z_scores(world, move, replicates, rounds=1, repeats=1, seed=1):
    return scores_of(list(changes(world, move, replicates, rounds, repeats, seed)))


def largest(scores):
    return np.abs(list(scores.values())).max()
