"""Where only the site is known, the chain must give the prior, given the number of carriers.

That of s is in closed form. That of the graph is msprime's SMC', weighted at the site.
"""

from functools import cache

import msprime
import numpy as np
import pytest

from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.arg.moves.sgpr.aim import Aim
from popgen_mcmc.arg.moves.sgpr.move import Cut, regraft_at
from popgen_mcmc.arg.moves.times.single import step_times
from popgen_mcmc.arg.prior.density import log_prior
from popgen_mcmc.arg.prior.hazards import set_times
from popgen_mcmc.arg.state import Latent
from popgen_mcmc.inputs.genotypes import Genotypes, Individual
from popgen_mcmc.inputs.size_history import SizeHistory
from popgen_mcmc.mcmc import mcse
from popgen_mcmc.selection import regrafts, times
from popgen_mcmc.selection.chain import SelectionChain
from popgen_mcmc.selection.clade_times import Stretch, stretched
from popgen_mcmc.selection.prior import SelectedPrior
from popgen_mcmc.selection.site import Site
from popgen_mcmc.selection.times import TimeMoves
from popgen_mcmc.selection.warps import Warp
from tests.reference import selection as reference

SIZE, LENGTH, MIDDLE, RATE, HAPLOTYPES, CARRIERS, LAST_STEP = 200, 1000, 500, 4e-6, 6, 4, 40
HISTORY = SizeHistory(np.zeros(1), np.array([float(SIZE)]))
MANY_WARPS, MANY_STRETCHES = (16, 0), (2, 16)  # rounds in a sweep, and stretches in a round


@cache
def prior():
    """Neutral trees could not be weighted to a much stronger s."""
    made = SelectedPrior(HISTORY, HAPLOTYPES, 0.5)
    made.last_step = LAST_STEP
    return made


def lone_site(mutation_rate=1e-12):
    genotypes = Genotypes(
        "1",
        0,
        LENGTH,
        np.array([MIDDLE]),
        [("A", "T")],
        (np.arange(HAPLOTYPES) < CARRIERS).astype(np.int8)[None],
        np.zeros(1, np.int8),
        np.zeros((1, HAPLOTYPES), np.int8),
        [Individual(str(each), 1) for each in range(HAPLOTYPES)],
        np.array([[0, LENGTH]]),
        np.zeros((0, 3), np.int64),
    )
    maps = (msprime.RateMap.uniform(LENGTH, rate) for rate in (mutation_rate, RATE))
    return Site(Segment(genotypes, *maps), Model(HISTORY), 0, 1, [])


def log_times(tree, height_at_left_end):
    own = tree.times[tree.of_carriers]
    return np.log([own.min(), own.max(), tree.stem_top, tree.times.max(), height_at_left_end])


@cache
def expected(replicates):
    """Means and their errors: of the step of s, and of the log times."""
    steps, rng = np.arange(-LAST_STEP, LAST_STEP + 1), np.random.default_rng(1)
    chances = [
        reference.expected_snps(SIZE, s, 0.5, lambda x: x**CARRIERS * (1 - x) ** 2)
        / reference.expected_snps(SIZE, s, 0.5, lambda x: 1 - x**6 - (1 - x) ** 6)
        for s in map(prior().coefficient, steps)
    ]
    given = {"sequence_length": LENGTH, "recombination_rate": RATE, "discrete_genome": False}
    rows, weights = [], []
    for ts in msprime.sim_ancestry(
        3,
        population_size=SIZE,
        model="smc_prime",
        num_replicates=replicates,
        random_seed=1,
        **given,
    ):
        tree, first = ts.at(MIDDLE), ts.first()
        for node in (each for each in tree.nodes() if tree.num_samples(each) == CARRIERS):
            own = reference.site_tree(tree, node)
            rows.append(log_times(own, first.time(first.root)))
            weight = np.exp(prior().log_weight(own, int(rng.choice(steps))))
            weights.append(tree.branch_length(node) * weight)
    shares = np.array(weights) / sum(weights)
    means = shares @ rows
    errors = np.sqrt(shares**2 @ (rows - means) ** 2)
    return np.r_[np.average(steps, weights=chances), means], np.r_[0, errors]


def z_scores(sweeps, replicates):
    chain, rows = SelectionChain.start(lone_site(), prior(), np.random.default_rng(2)), []
    for _ in range(sweeps):
        chain.sweep()
        rows.append(
            [chain.step, *log_times(chain.tree, chain.segment.graph.first["time"][:-1].max())]
        )
    kept, (means, errors) = np.array(rows)[100:], expected(replicates)
    return (kept.mean(0) - means) / np.hypot(errors, [mcse(each) for each in kept.T])


@pytest.mark.parametrize(
    "effort", [(600, 4000), pytest.param((6000, 30_000), marks=pytest.mark.validation)]
)
def test_the_chain_recovers_the_selected_prior(effort):
    assert np.abs(z_scores(*effort)).max() < 4


def favour(monkeypatch, rounds, stretches):
    """In a usual sweep, the other moves would hide most of one's fault."""
    monkeypatch.setattr(times, "ROUNDS", rounds)
    monkeypatch.setattr(times, "STRETCHES", stretches)


@pytest.mark.validation
@pytest.mark.parametrize("moves", [MANY_WARPS, MANY_STRETCHES])
def test_so_does_a_chain_that_mostly_warps_or_stretches(moves, monkeypatch):
    favour(monkeypatch, *moves)
    assert np.abs(z_scores(2000, 30_000)).max() < 4


@pytest.mark.validation
def test_a_lost_jacobian_is_noticed(monkeypatch):
    favour(monkeypatch, *MANY_WARPS)
    apply = Warp.apply
    monkeypatch.setattr(Warp, "apply", lambda warp, times: (apply(warp, times)[0], 0.0))
    assert np.abs(z_scores(2000, 30_000)).max() > 4


@pytest.mark.validation
def test_a_stretch_without_its_jacobian_is_noticed(monkeypatch):
    def careless(*given):
        new, log_jacobian = stretched(*given)
        return new, 0.0 if np.isfinite(log_jacobian) else log_jacobian

    monkeypatch.setattr(times, "stretched", careless)
    assert np.abs(z_scores(2000, 30_000)).max() > 4


@pytest.mark.validation
def test_a_cut_that_looks_at_the_tree_above_it_is_noticed(monkeypatch):
    cut_of = regrafts._cut_of_carriers

    def under_their_ancestor(graph):
        return cut_of(graph)._replace(time=0.9 * graph.tree.carrier_times()[0])

    monkeypatch.setattr(regrafts, "_cut_of_carriers", under_their_ancestor)
    assert np.abs(z_scores(2000, 30_000)).max() > 4


@pytest.mark.validation
def test_neutral_moves_that_ignore_the_weight_are_noticed(monkeypatch):
    accept = SelectionChain.accept

    def careless(chain, name, tree, step, log_ratio=0.0):
        return accept(chain, name, tree, step, 1e9 if name.startswith("regraft") else log_ratio)

    monkeypatch.setattr(SelectionChain, "accept", careless)
    assert np.abs(z_scores(6000, 30_000)).max() > 4


def test_a_stretch_that_reorders_times_has_the_density_of_the_whole_graph():
    chain = SelectionChain.start(lone_site(RATE), prior(), np.random.default_rng(4))
    segment, reordered = chain.segment, 0

    def whole(new):
        set_times(segment.graph, new, chain.routes)
        end, edges = segment.data.knots["genetic"][-1], segment.mapping.edges
        lengths = new[edges["parent"]] - new[edges["child"]]
        mutations = edges["mutations"] @ np.log(lengths) - edges["mutational"] @ lengths
        return mutations + log_prior(
            segment.graph, chain.routes, 0.0, 1.0, end, segment.workspace.tree
        )

    for factor in np.tile([0.5, 1.5], 10):
        chain.sweep()
        chain.state.condition_on(Latent.MUTATIONS, chain.rng)
        moves = TimeMoves(chain)
        old, stretch = moves.layout.times, Stretch(0.0, chain.tree.carrier_times()[0], factor)
        new, log_jacobian = stretched(moves.layout, moves._is_of_carriers, stretch)
        if np.isfinite(log_jacobian):
            reordered += (np.argsort(old, stable=True) != np.argsort(new, stable=True)).any()
            gain = moves._density_at(new) - moves._density_at(old)
            assert gain == pytest.approx(whole(new) - whole(old))
        chain.state.condition_on(Latent.NOTHING, chain.rng)
    assert reordered


def test_a_pass_that_is_aimed_at_a_leaf_moves_that_leaf_alone():
    chain = SelectionChain.start(lone_site(), prior(), np.random.default_rng(5))
    chain.state.condition_on(Latent.HIDDEN_SITES, chain.rng)

    def pair_times():
        chain.read()
        tree, paths = chain.segment.workspace.tree, [[leaf] for leaf in range(HAPLOTYPES)]
        for path in paths:
            while path[-1] != len(tree) - 1:
                path.append(int(tree["parent"][path[-1]]))
        return np.array([[tree["time"][np.intersect1d(a, b)].min() for a in paths] for b in paths])

    for leaf in range(HAPLOTYPES):
        before, cut = pair_times(), Cut(0.0, aim=Aim(float(MIDDLE), np.array([leaf])))
        for _ in range(10):
            regraft_at(chain.state, chain.segment, cut, 8.0, chain.rng)
        changed = pair_times() != before
        assert changed[leaf].any() and not np.delete(np.delete(changed, leaf, 0), leaf, 1).any()


def test_steps_given_a_path_give_the_neutral_times_weighted_by_the_sum_over_paths():
    """On one topology, and with a strong s that is held."""
    chain, strong = SelectionChain.start(lone_site(), prior(), np.random.default_rng(3)), 48
    chain.state.condition_on(Latent.MUTATIONS, chain.rng)
    moves = TimeMoves(chain)
    chain.step, layout, nodes, top = strong, moves.layout, moves.nodes, moves._top
    none_held, selected, neutral, weights = np.zeros(len(layout.times), bool), [], [], []
    for _ in range(3000):
        moves.step_each()
        selected.append(np.log(layout.times[nodes]))
    for _ in range(12_000):
        step_times(layout, chain.routes, 1.0, none_held, chain.rng)
        tree = chain.tree._replace(times=layout.times[nodes], stem_top=layout.times[top])
        neutral.append(np.log(tree.times))
        weights.append(np.exp(prior().log_weight(tree, strong)))

    def z(weights):
        weights = np.array(weights) / np.mean(weights)
        means = np.average(neutral, 0, weights)
        terms = np.array(selected).T, (neutral - means).T * weights
        errors = np.hypot(*([mcse(each) for each in own] for own in terms))
        return np.abs((np.mean(selected, 0) - means) / errors).max()

    assert z(weights) < 4 < z(np.ones(len(weights)))
