"""What a site's moves change: a graph and s, with the weight that s gives to the site's tree."""

import math

from numpy.random import Generator

from popgen_mcmc.arg.moves.base import Counts
from popgen_mcmc.arg.state import State
from popgen_mcmc.selection.diffusion import Integers
from popgen_mcmc.selection.hmm import SiteTree
from popgen_mcmc.selection.prior import SelectedPrior
from popgen_mcmc.selection.site import Site
from popgen_mcmc.selection.site_tree import read_site


class WeightedGraph:
    def __init__(
        self, site: Site, prior: SelectedPrior, state: State, step: int, rng: Generator
    ) -> None:
        self.state = state
        self.prior = prior
        self.rng = rng
        self.segment = state.segments[0]
        self.routes = state.routes(self.segment)
        self.position = float(site.position)
        self.carriers = site.carriers
        self.counts: Counts = {}  # since tuning ended
        self.take(self.read()[1], step)

    def read(self) -> tuple[Integers, SiteTree]:
        """The site's tree as the graph has it now, and the points of its nodes."""
        room = self.segment.workspace.tree
        found = read_site(self.segment.graph, self.position, self.carriers, room)
        return found[0], SiteTree(*found[1:])

    def take(self, tree: SiteTree, step: int) -> None:
        self.tree = tree
        self.step = step
        self.log_weight = self.prior.log_weight(tree, step)

    def accept(self, name: str, tree: SiteTree, step: int, log_ratio: float = 0.0) -> bool:
        """Take on a tree and s by Metropolis-Hastings. ``log_ratio`` lacks only the weights."""
        is_possible = tree.stem_top > 0 and abs(step) <= self.prior.last_step
        is_possible &= log_ratio > -math.inf
        log_weight = self.prior.log_weight(tree, step) if is_possible else -math.inf
        is_accepted = bool(-self.rng.exponential() < log_ratio + log_weight - self.log_weight)
        if is_accepted:
            self.tree = tree
            self.step = step
            self.log_weight = log_weight
        self.count(name, is_accepted, 1)
        return is_accepted

    def count(self, name: str, accepted: int, proposed: int) -> None:
        before = self.counts.get(name, (0, 0))
        self.counts[name] = before[0] + accepted, before[1] + proposed
