"""Moves of the times, and of s, on one layout of the graph."""

import math

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.moves.times.layout import layout_of, mutated_ends
from popgen_mcmc.arg.moves.times.single import step_times
from popgen_mcmc.arg.moves.times.terms import terms_of
from popgen_mcmc.arg.prior.hazards import set_times
from popgen_mcmc.selection.clade_times import Stretch, points_under, stretched
from popgen_mcmc.selection.diffusion import COEFFICIENT_STEP, Floats
from popgen_mcmc.selection.hmm import SiteTree
from popgen_mcmc.selection.site_times import step_site_times
from popgen_mcmc.selection.time_density import log_density
from popgen_mcmc.selection.warps import Warp
from popgen_mcmc.selection.weighted import WeightedGraph

# These affect speed alone, which `benchmarks.selection` shows.
FREE_STEPS = 4  # of each time outside the site's tree, in a sweep
ROUNDS = 2  # of a step of s, a warp and some stretches, in a sweep
STRETCHES = 4  # in a round
# Standard deviations are log-uniform between two numbers.
S_STEP = (3.0, 15.0)
JOINT_STEP = (1.0, 4.0)
WARP_STEP = (0.05, 0.5)
STRETCH_STEP = (0.3, 1.7)  # of a slab that holds one of the carriers' nodes
STRETCH_DECAY = 0.35  # the power of a slab's nodes by which the step is shorter
WARP_REACH = 3.0  # A warp changes times up to this many times the one that it moves.
# Each kind of slab is taken if a uniform number is under its bound, and over the one before.
FROM_THE_TOP = 0.55
INNER = 0.8  # The rest hold all of the carriers' nodes.
S_POWER = (0.3, 1.4)  # A stretch divides s by about such a power of what it does to their age.


class TimeMoves:
    """The graph's state must have `Latent.MUTATIONS`."""

    def __init__(self, graph: WeightedGraph) -> None:
        self._graph = graph
        self.layout = layout_of(graph.segment, graph.routes)
        self._mutated = mutated_ends(graph.segment)
        self.nodes, tree = graph.read()
        graph.tree = tree
        self._top = int(self.nodes[np.argmax(tree.times == tree.stem_top)])
        self._is_at_site = np.zeros(len(self.layout.times), bool)
        self._is_at_site[self.nodes] = True
        self._is_of_carriers = points_under(self.layout, self.nodes[tree.of_carriers][-1])
        self._density = math.nan  # the neutral one of the layout's times, after `step_each`

    def make(self) -> None:
        graph = self._graph
        self.step_each()
        for _ in range(ROUNDS):
            graph.accept("s", graph.tree, graph.step + _whole_step(S_STEP, graph.rng))
            self.warp()
            for _ in range(STRETCHES):
                self.stretch_carriers()
        set_times(graph.segment.graph, self.layout.times, graph.routes)
        graph.tree = graph.read()[1]  # in the new order of its nodes

    def step_each(self) -> None:
        """The times outside the site's tree, and then those within it, given a drawn path."""
        graph, layout, rng = self._graph, self.layout, self._graph.rng
        for _ in range(FREE_STEPS):
            step_times(layout, graph.routes, 1.0, self._is_at_site, rng)
        path = graph.prior.draw_path(graph.tree, graph.step, rng)[2]
        site = self.nodes, graph.tree.of_carriers, self._top
        accepted = step_site_times(layout, graph.routes, site, graph.prior.grid, path, rng)
        graph.count("node_time", accepted, len(self.nodes))
        graph.take(self._tree_at(layout.times), graph.step)
        self._density = self._density_at(layout.times)

    def warp(self) -> None:
        """All recent times, alone or with s. It is as likely as its inverse is from the other s."""
        graph, rng = self._graph, self._graph.rng
        with_s = rng.random() < 0.5
        step = graph.step + _whole_step(JOINT_STEP, rng) * with_s
        spread = 1.0 if with_s else math.exp(_normal(WARP_STEP, rng) / 2)
        old = graph.prior.lifetime(graph.step) * spread
        new = graph.prior.lifetime(step) / spread
        low = 0.0 if with_s or rng.random() < 0.5 else min(old, new) / 2
        scale = math.exp(rng.normal(0, 0.7))
        warp = Warp(*(scale * time for time in (low, old, new, WARP_REACH * max(old, new))))
        self._propose("warp_with_s" if with_s else "warp", step, *warp.apply(self.layout.times))

    def stretch_carriers(self) -> None:
        """Between two of their nodes, with s. The inverse factor has the opposite change of s."""
        graph, rng = self._graph, self._graph.rng
        times = graph.tree.carrier_times()
        upper, lower = _draw_slab(len(times), rng)
        factor = math.exp(_normal(STRETCH_STEP, rng) * (lower - upper + 1) ** -STRETCH_DECAY)
        older = 1 + (factor - 1) * (times[upper] - times[lower]) / times[0]
        stronger = round(-rng.uniform(*S_POWER) * math.log(older) / COEFFICIENT_STEP)
        step = graph.step + stronger * int(np.sign(graph.step))
        if np.sign(step) == np.sign(graph.step):  # There would be no way back from another sign.
            stretch = Stretch(times[lower], times[upper], factor)
            self._propose("stretch", step, *stretched(self.layout, self._is_of_carriers, stretch))

    def _propose(self, name: str, step: int, times: Floats, log_jacobian: float) -> None:
        density = self._density_at(times) if log_jacobian > -math.inf else -math.inf
        log_ratio = density - self._density + log_jacobian
        if self._graph.accept(name, self._tree_at(times), step, log_ratio):
            self.layout.times[:] = times
            self._density = density

    def _tree_at(self, times: Floats) -> SiteTree:
        return SiteTree(times[self.nodes], self._graph.tree.of_carriers, times[self._top])

    def _density_at(self, times: Floats) -> float:
        routes = self._graph.routes
        terms = terms_of(self.layout._replace(times=times), routes)
        return log_density(terms, self._mutated, routes.epochs[0])


def _draw_slab(carriers: int, rng: Generator) -> tuple[int, int]:
    """Its upper and lower end, as places in `SiteTree.carrier_times`. High ones are likelier."""
    kind, today = rng.random(), carriers - 1
    if kind > INNER:
        return 0, today
    first, second = sorted(int(carriers**share) for share in rng.random(2))
    if kind < FROM_THE_TOP:
        return 0, first if rng.random() < 0.5 else second
    return first - 1, second


def _normal(deviations: tuple[float, float], rng: Generator) -> float:
    least, most = deviations
    return rng.normal(0, least * (most / least) ** rng.random())


def _whole_step(deviations: tuple[float, float], rng: Generator) -> int:
    change = _normal(deviations, rng)
    return int(math.copysign(math.ceil(abs(change)), change))
