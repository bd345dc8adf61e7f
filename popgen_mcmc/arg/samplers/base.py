"""One Markov chain, as a run sees it: start, sweep, observe, draw, save and restore."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.model import ERROR_RATE, Model, Segment
from popgen_mcmc.arg.moves.base import Counts, Move, added, sweep
from popgen_mcmc.arg.output import observables
from popgen_mcmc.arg.output.checkpoint import Arrays, restore_state, save_state
from popgen_mcmc.arg.output.places import Places, watch
from popgen_mcmc.arg.output.tables import Draw, draw_graph
from popgen_mcmc.arg.output.tracts import pulses_at
from popgen_mcmc.arg.prior.migration import bits_of_flows
from popgen_mcmc.arg.samplers.stages import Schedule, stage_of
from popgen_mcmc.arg.state import State
from popgen_mcmc.inputs.size_history import SizeHistory

START_SPREAD = 0.4  # Chains build their first graphs under sizes and rates this far off, in log.
FIRST_NUISANCE, FIRST_MISCALLS = (0.45, 1.5), (1e-5, 1e-2)  # ranges, times the prior's mean


class Sampler(ABC):
    schedule: Schedule
    light_sweep: Sequence[Move] = ()  # what is left of a sweep that a small budget lightens

    def __init__(self, segments: list[Segment], model: Model, rng: Generator) -> None:
        """A chain without graphs: use `start` or `restore`."""
        self.state, self.rng = State(segments, model), rng
        self.counts: Counts = {}  # since tuning ended

    @staticmethod
    def settle(model: Model, segments: list[Segment]) -> Model:
        """The model as this sampler takes it. What it cannot take is refused."""
        return model

    @classmethod
    def start(
        cls, segments: list[Segment], model: Model, rng: Generator, is_high: bool = False
    ) -> Self:
        """A chain that ``is_high`` starts with strong hotspots, and others with weak ones."""
        chain = cls(segments, model, rng)
        chain.state.set_nuisance(_first_nuisance(chain.state, rng))
        chain._build_first_graphs(is_high)
        return chain

    @abstractmethod
    def _build_first_graphs(self, is_high: bool) -> None: ...

    def _moves_now(self) -> Sequence[Move]:
        tuning = self.state.tuning
        if self.light_sweep and tuning.share < 1 and self.rng.random() > tuning.share:
            return self.light_sweep
        return self.schedule[stage_of(tuning)]

    def sweep(self, tune: bool) -> None:
        """Make the stage's moves, all along each segment. With ``tune``, moves may adapt."""
        self.state.tuning.is_on = tune
        self.state.tuning.sweeps += tune
        counts = sweep(self._moves_now(), self.state, self.rng)
        self.counts = {} if tune else added([self.counts, counts])

    def history(self) -> SizeHistory:
        return self.state.history()

    def observe(self) -> dict[str, float]:
        return observables.observe(self.state)

    def heights(self, segment: int, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        return observables.heights(self.state.segments[segment], positions)

    def watch(self, places: list[Places]) -> NDArray[np.float64]:
        """The features of each segment's ``places``, as [place, feature]."""
        segments = zip(self.state.segments, places, strict=True)
        return np.vstack([watch(own.graph, each, own.workspace.tree) for own, each in segments])

    def ancestry(self, borders: NDArray[np.int64]) -> NDArray[np.int64]:
        """[flow, span, haplotype]: 1 if it came through, midway between two ``borders``."""
        own, model = self.state.segments[0], self.state.model.demography
        masks = bits_of_flows(model or self.state.shape)
        taken = pulses_at(own.graph, (borders[:-1] + borders[1:]) / 2, own.workspace.tree)
        return np.sign(taken & masks[:, None, None])

    def draw(self, segment: int, rng: Generator) -> Draw:
        own = self.state.segments[segment]
        routes = self.state.routes(own) if self.state.model.demography else None
        return draw_graph(own.graph, own, rng, routes)

    def recombination_map(self, segment: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Positions, and the rates between them."""
        knots, factor = self.state.segments[segment].data.knots, self.state.parameters.recombination
        return knots["x"], factor * np.diff(knots["genetic"]) / np.diff(knots["x"])

    def save(self) -> Arrays:
        """All that `restore` needs. Checkpoints hold these arrays, so their form is stored."""
        return save_state(self.state) | {
            "rng": np.array(json.dumps(self.rng.bit_generator.state)),
            "counts": np.array(json.dumps(self.counts)),
        }

    @classmethod
    def restore(cls, segments: list[Segment], model: Model, arrays: Arrays) -> Self:
        state = json.loads(str(arrays["rng"]))
        rng = Generator(getattr(np.random, state["bit_generator"])())
        rng.bit_generator.state = state
        chain = cls(segments, model, rng)
        chain.counts = added([json.loads(str(arrays["counts"]))])
        restore_state(chain.state, arrays)
        return chain


def _first_nuisance(state: State, rng: Generator) -> dict[str, float]:
    """Miscalls start rare. Once one explains a conflict, a recombination is slow to take over."""
    values = {}
    for name in state.model.inferred_nuisance:
        low, high = FIRST_MISCALLS if name == ERROR_RATE else FIRST_NUISANCE
        values[name] = state.parameters.nuisance[name] * low * (high / low) ** rng.random()
    return values
