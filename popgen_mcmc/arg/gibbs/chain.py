"""One Markov chain of Gibbs threading. Its size history and recombination rate are fixed."""

import copy
import math
from typing import Any, Self

import numpy as np
import tskit
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg import local_moves
from popgen_mcmc.arg.chain import START_SPREAD, Chain
from popgen_mcmc.arg.coalescent import make_epochs
from popgen_mcmc.arg.gibbs.grid import make_grid
from popgen_mcmc.arg.gibbs.lattice import count_columns, make_lattice
from popgen_mcmc.arg.gibbs.rethread import rethread, thread_all, workspace
from popgen_mcmc.arg.gibbs.spread import spread
from popgen_mcmc.arg.gibbs.transitions import Room
from popgen_mcmc.arg.methods import settle
from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.arg.track import Track

LEAVES_PER_SWEEP = 4  # They take turns. This many cost about as much as a sweep of sgpr.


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
            track.shuffle_phase(rng)
            track.graph = thread_all(columns, grid, track.errorless_data(), chain.room(track), rng)
            track.redraw_phase(rng)
        return chain

    def room(self, track: Track) -> Room:
        return workspace(2 * len(track.ages), len(self.grid.times))

    def sweep(self, tune: bool) -> None:
        """Re-thread the next few leaves of each segment. There is nothing to tune."""
        for turn in range(self.turn, self.turn + LEAVES_PER_SWEEP):
            for segment, track in enumerate(self.tracks):
                self.rethread(segment, turn % len(track.ages))
        self.turn += LEAVES_PER_SWEEP
        if tune:
            self.counts[:] = 0

    def rethread(self, segment: int, leaf: int) -> None:
        """The thread is drawn with the leaf's free phases summed out, and then they are drawn."""
        track, columns, rng = self.tracks[segment], self.lattices[segment], self.rng
        data = track.data
        track.graph = rethread(track.graph, leaf, columns, self.grid, data, self.room(track), rng)
        for each in track.unphased:
            if each.haplotype in (leaf, data.mates[leaf]):
                local_moves.redraw_phase(
                    track.graph, data, each.haplotype, each.sites, each.blocks, track.scratch, rng
                )
        self._count("regraft", 1, 1)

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
