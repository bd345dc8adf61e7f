"""One Markov chain of s and the graph around a site.

The target is the neutral posterior of the graph, times the `SelectedPrior`'s weight of the tree at
the site.
"""

import json
from typing import Self

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.moves import break_times
from popgen_mcmc.arg.moves.base import added
from popgen_mcmc.arg.output.checkpoint import Arrays, restore_state, save_state
from popgen_mcmc.arg.state import Latent
from popgen_mcmc.selection.prior import SelectedPrior
from popgen_mcmc.selection.regrafts import regraft
from popgen_mcmc.selection.site import Site
from popgen_mcmc.selection.start import empty_state, first_state
from popgen_mcmc.selection.times import TimeMoves
from popgen_mcmc.selection.weighted import WeightedGraph

FIRST_STEPS = 8  # between the values of s that a start chooses from


class SelectionChain(WeightedGraph):
    @classmethod
    def start(cls, site: Site, prior: SelectedPrior, rng: Generator, is_old: bool = False) -> Self:
        """With old carriers or young ones, and the s that suits them best among a few."""
        chain = cls(site, prior, first_state(site, is_old, rng), 0, rng)
        steps = range(0, prior.last_step, FIRST_STEPS)
        chain.take(chain.tree, max(steps, key=lambda step: prior.log_weight(chain.tree, step)))
        return chain

    def sweep(self, tune: bool = False) -> None:
        """No move adapts, so ``tune`` only keeps a sweep out of the counts."""
        self.state.condition_on(Latent.HIDDEN_SITES, self.rng)
        regraft(self)
        break_times.MOVE.apply(self.state, self.rng)
        self.state.condition_on(Latent.MUTATIONS, self.rng)
        TimeMoves(self).make()
        self.state.condition_on(Latent.NOTHING, self.rng)
        if tune:
            self.counts = {}

    def save(self) -> Arrays:
        """All that `restore` needs. Checkpoints hold these arrays, so their form is stored."""
        return save_state(self.state) | {
            "step": np.array(self.step),
            "rng": np.array(json.dumps(self.rng.bit_generator.state)),
            "counts": np.array(json.dumps(self.counts)),
        }

    @classmethod
    def restore(cls, site: Site, prior: SelectedPrior, arrays: Arrays) -> Self:
        state, rng = empty_state(site), np.random.default_rng()
        restore_state(state, arrays)
        rng.bit_generator.state = json.loads(str(arrays["rng"]))
        chain = cls(site, prior, state, int(arrays["step"]), rng)
        chain.counts = added([json.loads(str(arrays["counts"]))])
        return chain
