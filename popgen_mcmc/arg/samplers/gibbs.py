"""Gibbs threading, on a grid of times. Its size history and recombination rate are fixed."""

import math
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.initial.first_data import first_data
from popgen_mcmc.arg.initial.li_stephens import guess_phase, guess_switches
from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.arg.moves import cherries, error_rates
from popgen_mcmc.arg.moves.gibbs.continuous_times import spread
from popgen_mcmc.arg.moves.gibbs.move import Threading
from popgen_mcmc.arg.moves.gibbs.rethread import Problem, thread_all
from popgen_mcmc.arg.moves.phase import redraw_diploids
from popgen_mcmc.arg.output.checkpoint import Arrays
from popgen_mcmc.arg.output.tables import Draw, draw_graph
from popgen_mcmc.arg.samplers.base import START_SPREAD, Sampler
from popgen_mcmc.arg.samplers.stages import Step, always, schedule_of
from popgen_mcmc.errors import InputError


class GibbsSampler(Sampler):
    def __init__(self, segments: list[Segment], model: Model, rng: Generator) -> None:
        super().__init__(segments, self.settle(model, segments), rng)
        self.threading = Threading(self.state)
        steps = (
            *map(always, self.threading.moves),
            always(cherries.MOVE),
            Step(None, None, error_rates.MISCALL_RATE, error_rates.MISCALL_RATE),
            always(error_rates.PHASE_RATES),
        )
        self.schedule = schedule_of(steps, self.state)

    @staticmethod
    def settle(model: Model, segments: list[Segment]) -> Model:
        """Gibbs threading keeps the history that it is given."""
        if model.demography:
            raise InputError(
                "The method gibbs takes one population. Leave out demography, or use sgpr."
            )
        if model.infer_recombination or model.infer_hotspots:
            raise InputError(
                "The method gibbs does not infer the recombination rate or hotspots. Give "
                "recombination_rate or recombination_map, or use the method sgpr, which infers "
                "them."
            )
        for segment in segments:
            for individual in segment.genotypes.individuals:
                if individual.age > 0:
                    raise InputError(
                        f"The method gibbs takes present-day samples only, but {individual.name!r} "
                        f"is {individual.age:g} generations old. Use the method sgpr, or leave it "
                        "out."
                    )
        return replace(model, infer_history=False)

    def _build_first_graphs(self, is_high: bool) -> None:
        grid, rng = self.threading.grid, self.rng
        speed = math.exp(rng.uniform(-START_SPREAD, START_SPREAD))
        grid = grid._replace(chances=1 - (1 - grid.chances) ** speed)
        for segment, columns in self.threading.lattices.items():
            guess_phase(self.state, segment, rng)
            guess_switches(self.state, segment, rng)
            segment.graph = thread_all(Problem(columns, grid, first_data(segment)), rng)
            redraw_diploids(self.state, segment, segment.phasing.diploids, rng)

    def sweep(self, tune: bool) -> None:
        super().sweep(tune)
        self.threading.turn += 1

    def draw(self, segment: int, rng: Generator) -> Draw:
        own, threading = self.state.segments[segment], self.threading
        return draw_graph(spread(own.graph, threading.grid, threading.epochs, rng), own, rng)

    def save(self) -> Arrays:
        return super().save() | {"turn": np.array(self.threading.turn)}

    @classmethod
    def restore(cls, segments: list[Segment], model: Model, arrays: Arrays) -> Self:
        chain = super().restore(segments, model, arrays)
        chain.threading.turn = int(arrays["turn"])
        return chain
