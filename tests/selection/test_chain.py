"""Where only the site is known, the chain must give the prior, given the number of carriers.

That of s is in closed form. That of the graph is msprime's SMC', weighted at the site.
"""

from functools import cache

import msprime
import numpy as np
import pytest

from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.arg.moves.times.single import step_times
from popgen_mcmc.arg.state import Latent
from popgen_mcmc.inputs.genotypes import Genotypes, Individual
from popgen_mcmc.inputs.size_history import SizeHistory
from popgen_mcmc.mcmc import mcse
from popgen_mcmc.selection.chain import SelectionChain
from popgen_mcmc.selection.prior import SelectedPrior
from popgen_mcmc.selection.site import Site
from popgen_mcmc.selection.times import TimeMoves
from popgen_mcmc.selection.warps import Warp
from tests.reference import selection as reference

SIZE, LENGTH, MIDDLE, RATE, HAPLOTYPES, CARRIERS, LAST_STEP = 200, 1000, 500, 4e-6, 6, 4, 40
HISTORY = SizeHistory(np.zeros(1), np.array([float(SIZE)]))


@cache
def prior():
    """Neutral trees could not be weighted to a much stronger s."""
    made = SelectedPrior(HISTORY, HAPLOTYPES, 0.5)
    made.last_step = LAST_STEP
    return made


def lone_site():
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
    maps = (msprime.RateMap.uniform(LENGTH, rate) for rate in (1e-12, RATE))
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
    "effort", [(1000, 4000), pytest.param((6000, 30_000), marks=pytest.mark.validation)]
)
def test_the_chain_recovers_the_selected_prior(effort):
    assert np.abs(z_scores(*effort)).max() < 4


@pytest.mark.validation
def test_a_lost_jacobian_is_noticed(monkeypatch):
    apply = Warp.apply
    monkeypatch.setattr(Warp, "apply", lambda warp, times: (apply(warp, times)[0], 0.0))
    assert np.abs(z_scores(2000, 30_000)).max() > 4


@pytest.mark.validation
def test_neutral_moves_that_ignore_the_weight_are_noticed(monkeypatch):
    accept = SelectionChain.accept

    def careless(chain, name, tree, step, log_ratio=0.0):
        return accept(chain, name, tree, step, 1e9 if name.startswith("regraft") else log_ratio)

    monkeypatch.setattr(SelectionChain, "accept", careless)
    assert np.abs(z_scores(6000, 30_000)).max() > 4


def test_steps_given_a_path_give_the_neutral_times_weighted_by_the_sum_over_paths():
    """On one topology, and with a strong s that is held."""
    chain, strong = SelectionChain.start(lone_site(), prior(), np.random.default_rng(3)), 48
    chain.state.condition_on(Latent.MUTATIONS, chain.rng)
    moves = TimeMoves(chain)
    chain.step, layout, nodes, top = strong, moves.layout, moves.nodes, moves._top
    none_held, selected, neutral, weights = np.zeros(len(layout.times), bool), [], [], []
    for _ in range(6000):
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
