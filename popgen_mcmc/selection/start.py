"""A first graph, in which the carriers are a young clade or an old one."""

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.data import SURE, Data
from popgen_mcmc.arg.graph.events import EVENT, Graph, mutational_at
from popgen_mcmc.arg.graph.tree import lone_leaf
from popgen_mcmc.arg.initial.first_data import first_data
from popgen_mcmc.arg.initial.threading import thread_leaf
from popgen_mcmc.arg.moves.base import sweep
from popgen_mcmc.arg.moves.sgpr import move as regraft
from popgen_mcmc.arg.moves.sgpr.schedule import plan_pass
from popgen_mcmc.arg.prior.hazards import set_times, times_of
from popgen_mcmc.arg.prior.routes import one_route
from popgen_mcmc.arg.state import SegmentState, State
from popgen_mcmc.errors import InputError
from popgen_mcmc.selection.hmm import SiteTree
from popgen_mcmc.selection.site import Site
from popgen_mcmc.selection.site_tree import read_site
from popgen_mcmc.selection.warps import Warp

# The carriers' ancestor starts at its neutral age times a number in such a range. The neutral age
# is too old for a swept allele, and a twentieth of it is too young for nearly all.
YOUNG, OLD = (0.03, 0.06), (1.0, 1.5)
WARP_REACH = 3.0  # times that age, above which the first graph stays as it was threaded
SPARSER = 0.3  # on the recombination rate: a graph gains events faster than it sheds them
MOST_SWEEPS = 200
RARER = 1e-3  # on the site's mutation rate: a constant factor, but for second mutations


def empty_state(site: Site) -> State:
    state = State([site.segment], site.model)
    _trust_site(state.segments[0], site)
    return state


def first_state(site: Site, is_old: bool, rng: Generator) -> State:
    state = empty_state(site)
    segment = state.segments[0]
    ancestors = [tree.carrier_times()[0] for tree in site.neutral_trees]
    age = float(np.median(ancestors or [state.pair_time])) * rng.uniform(
        *(OLD if is_old else YOUNG)
    )
    _thread_carriers_first(state, site, age, rng)
    for _ in range(MOST_SWEEPS):
        found = read_site(
            segment.graph, float(site.position), site.carriers, segment.workspace.tree
        )
        tree = SiteTree(*found[1:])
        if tree.stem_top:
            _move_ancestor(state, tree.carrier_times()[0], age)
            return state
        sweep([regraft.MOVE], state, rng)
    raise InputError(
        f"No genealogy was found in which {site.allele} at {site.name} arose once. The site may "
        "have mutated again, or have wrong calls or the other allele as the derived one. "
        "Choose a SNP that is linked to it."
    )


def _move_ancestor(state: State, threaded: float, age: float) -> None:
    """Threading alone often makes the carriers young, whatever was asked."""
    segment = state.segments[0]
    warp = Warp(0.0, threaded, age, WARP_REACH * max(threaded, age))
    set_times(segment.graph, warp.apply(times_of(segment.graph))[0], state.routes(segment))


def _trust_site(segment: SegmentState, site: Site) -> None:
    """Make the site's calls and its ancestral allele certain, and a second mutation unlikely."""
    data, row = segment.data, site.row
    calls, roots, sites = data.calls.copy(), data.roots.copy(), data.sites.copy()
    calls[row] = calls[row] % SURE + SURE
    roots[row] = np.arange(roots.shape[1]) == site.segment.genotypes.ancestral[row]
    sites["rate"][row] *= RARER
    sites["log_null"][row] = -np.inf
    segment.data = data._replace(calls=calls, roots=roots, sites=sites)


def _thread_carriers_first(state: State, site: Site, young: float, rng: Generator) -> None:
    segment, carriers = state.segments[0], site.carriers
    data, plain = segment.data, first_data(segment)
    order = np.argsort(rng.random(len(carriers)) - carriers)
    segment.graph = Graph(lone_leaf(segment.ages, order[0]), np.zeros(0, EVENT))
    segment.data = _with_unmutated_base(plain, site.position, 1 / young)
    for count, leaf in enumerate(order[1:].tolist(), 2):
        if not carriers[leaf]:
            segment.data, events = plain, segment.graph.events
            events["mutational"] = mutational_at(data.knots, events["x"])
        routes = one_route(site.model.history, np.zeros(count))
        plan = plan_pass(0.0, 1.0, routes, SPARSER, state.pair_time)
        plan["finest"] = min(plan["finest"][0], young)
        # A dead end leaves the leaf above the root, which is valid too.
        thread_leaf(segment, leaf, plan, routes, state.pair_time, rng)
    segment.data = data


def _with_unmutated_base(data: Data, position: int, rate: float) -> Data:
    """As if the base at ``position`` had this mutation rate too, and no mutation to show for it."""
    knots, sites = data.knots, data.sites.copy()
    x = np.union1d(knots["x"], [position, position + 1])
    more = np.zeros(len(x), knots.dtype)
    more["x"], more["genetic"] = x, np.interp(x, knots["x"], knots["genetic"])
    more["mutational"] = np.interp(x, knots["x"], knots["mutational"]) + rate * (x > position)
    sites["mutational"] += rate * (sites["x"] > position)
    return data._replace(knots=more, sites=sites)
