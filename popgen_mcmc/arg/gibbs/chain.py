"""One Markov chain of Gibbs threading. Its size history and recombination rate are fixed."""

import copy
import math
from typing import Any, Self

import numpy as np
import tskit
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.chain import START_SPREAD, Chain
from popgen_mcmc.arg.coalescent import make_epochs
from popgen_mcmc.arg.gibbs.grid import draw_cut, make_grid
from popgen_mcmc.arg.gibbs.lattice import count_columns, make_lattice, with_sites
from popgen_mcmc.arg.gibbs.rethread import Problem, rethread, thread_all, workspace
from popgen_mcmc.arg.gibbs.spread import spread
from popgen_mcmc.arg.gibbs.steps import NO_LINEAGE
from popgen_mcmc.arg.methods import settle
from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.arg.phase import redraw_phase

CUTS_PER_SWEEP = 3  # besides one leaf


class GibbsChain(Chain):
    def __init__(self, segments: list[Segment], model: Model, rng: Generator) -> None:
        super().__init__(segments, settle(model, segments), rng)
        self.epochs = make_epochs(self.history(), np.zeros(1))
        self.grid = make_grid(self.epochs, max(len(track.ages) for track in self.tracks))
        pair_time = max(self.pair_time, 2 * math.exp(self.centre))
        self.lattices = [
            make_lattice(track.data, count_columns(track.data, pair_time)) for track in self.tracks
        ]
        self.turn = 0

    @classmethod
    def start(cls, segments: list[Segment], model: Model, rng: Generator) -> Self:
        chain = cls(segments, model, rng)
        speed = math.exp(rng.uniform(-START_SPREAD, START_SPREAD))
        grid = chain.grid._replace(chances=1 - (1 - chain.grid.chances) ** speed)
        for track, columns in zip(chain.tracks, chain.lattices, strict=True):
            track.guess_phase(chain.recombination, chain.pair_time, rng)
            track.graph = thread_all(Problem(columns, grid, track.first_data()), rng)
            track.redraw_phase(rng)
        return chain

    def sweep(self, tune: bool) -> None:
        """Re-thread the next leaf, and then lineages at a few levels. There is nothing to tune."""
        for segment, track in enumerate(self.tracks):
            haplotypes = len(track.ages)
            self.rethread_leaf(segment, self.turn % haplotypes)
            for share in (np.arange(CUTS_PER_SWEEP) + self.rng.random()) / CUTS_PER_SWEEP:
                leaf = int(self.rng.integers(haplotypes)) if self.rng.random() < 0.5 else NO_LINEAGE
                self._rethread(segment, leaf, draw_cut(self.grid, haplotypes, share))
            track.switch_phase(self.rng)
        self.turn += 1
        if tune:
            self.counts[:] = 0

    def rethread_leaf(self, segment: int, leaf: int) -> None:
        """The thread is drawn with the leaf's free phases summed out, and then they are drawn."""
        self._rethread(segment, leaf, 0)
        track = self.tracks[segment]
        for each in track.unphased:
            if each.haplotype in (leaf, track.data.mates[leaf]):
                phase = each.haplotype, each.sites, each.blocks
                redraw_phase(track.graph, track.data, *phase, track.scratch, self.rng)

    def _rethread(self, segment: int, leaf: int, cut: int) -> None:
        track = self.tracks[segment]
        with track.hidden_sites(self.rng):
            problem = Problem(with_sites(self.lattices[segment], track.data), self.grid, track.data)
            room = workspace(problem)
            track.graph, drawn = rethread(track.graph, leaf, cut, problem, room, self.rng)
        self._count("regraft", drawn, drawn)

    def draw(self, segment: int, rng: Generator) -> tskit.TableCollection:
        track = copy.copy(self.tracks[segment])
        track.graph = spread(track.graph, self.grid, self.epochs, rng)
        return track.draw(rng)

    def save(self) -> dict[str, NDArray[Any]]:
        return super().save() | {"turn": np.array(self.turn)}

    @classmethod
    def restore(
        cls, segments: list[Segment], model: Model, arrays: dict[str, NDArray[Any]]
    ) -> Self:
        chain = super().restore(segments, model, arrays)
        chain.turn = int(arrays["turn"])
        return chain
