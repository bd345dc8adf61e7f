"""What one set of chains is given to sample, and where its randomness comes from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.arg.moves.base import Counts
from popgen_mcmc.arg.output.places import Places, choose_places
from popgen_mcmc.arg.samplers.base import Sampler
from popgen_mcmc.arg.samplers.choice import sampler_of
from popgen_mcmc.arg.state import State
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.store.files import Arrays

_CHAIN_STREAM, _DRAW_STREAM, _PLACE_STREAM = range(3)


class Chain(Protocol):
    """What an ensemble needs of each of its chains."""

    state: State
    rng: np.random.Generator
    counts: Counts

    def sweep(self, tune: bool) -> None: ...

    def save(self) -> Arrays: ...


ChainT = TypeVar("ChainT", bound=Chain)


@dataclass(frozen=True)
class BaseTask(ABC, Generic[ChainT]):
    name: str
    segments: list[Segment]
    model: Model
    effort: policy.Effort
    watched: NDArray[np.int64]  # positions in the first segment whose trees are traced
    seed: int
    stream: int  # sets this task's randomness apart from the others'

    @abstractmethod
    def start(self, chain: int) -> ChainT: ...

    @abstractmethod
    def restore(self, state: Arrays) -> ChainT: ...

    @property
    def summed(self) -> tuple[str, ...]:
        """The names of what each chain sums over its sweeps."""
        return ()

    def chain_rng(self, chain: int) -> np.random.Generator:
        return self._rng(_CHAIN_STREAM, chain)

    def draw_rng(self, draw: int) -> np.random.Generator:
        return self._rng(_DRAW_STREAM, draw)

    def _rng(self, *key: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self.seed, spawn_key=(self.stream, *key))
        return np.random.default_rng(seeds)

    @property
    def fewest_snapshots(self) -> int:
        """Enough for a chain's draws even if half of its sweeps turn out to be warm-up."""
        return 2 * self.effort.draws_per_chain + 2


@dataclass(frozen=True)
class Task(BaseTask[Sampler]):
    """One window, or the pilot."""

    core: tuple[int, int] | None = None  # a window's span without its flanks

    def start(self, chain: int) -> Sampler:
        sampler, rng = sampler_of(self.model), self.chain_rng(chain)
        is_high = chain % 2 == 1
        return sampler.start(self.segments, self.model, rng, is_high)

    def restore(self, state: Arrays) -> Sampler:
        return sampler_of(self.model).restore(self.segments, self.model, state)

    @property
    def summed(self) -> tuple[str, ...]:
        """Rates are those of the first segment's map, and tracts who came through each pulse."""
        return ("places", "rates", "tracts") if self.model.has_pulses else ("places", "rates")

    @property
    def snps(self) -> int:
        return sum(len(segment.genotypes.positions) for segment in self.segments)

    @cached_property
    def places(self) -> list[Places]:
        """Of each segment. Checkpoints hold sums by place, so other places need a migration."""
        chosen = []
        rng = self._rng(_PLACE_STREAM)
        fewest = -(-policy.FEWEST_PLACES // len(self.segments))
        for genotypes in (segment.genotypes for segment in self.segments):
            span = self.core or (genotypes.left, genotypes.right)
            count = max(len(genotypes.positions) // policy.SNPS_PER_PLACE, fewest)
            chosen.append(choose_places(genotypes, span, count, rng))
        return chosen
