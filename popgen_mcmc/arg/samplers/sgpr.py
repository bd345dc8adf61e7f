"""The default sampler: pruning and regrafting in continuous time, and moves of all parameters."""

import math

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.initial.first_genotypes import allow_for_wrong_guesses
from popgen_mcmc.arg.initial.first_rates import guess_rates, overshoot_hotspots
from popgen_mcmc.arg.initial.li_stephens import guess_phase, guess_switches
from popgen_mcmc.arg.initial.threading import thread_all
from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.arg.moves import (
    break_times,
    breakpoints,
    cherries,
    error_rates,
    genotypes,
    hotspots,
    phase,
    pulse_shares,
    site_phase,
)
from popgen_mcmc.arg.moves.mend import move as mend
from popgen_mcmc.arg.moves.reroute import move as reroute
from popgen_mcmc.arg.moves.sgpr import move as regraft
from popgen_mcmc.arg.moves.times import move as times
from popgen_mcmc.arg.moves.times import slides
from popgen_mcmc.arg.moves.times.splits import scatter_splits
from popgen_mcmc.arg.samplers.base import START_SPREAD, Sampler
from popgen_mcmc.arg.samplers.stages import Step, always, once_settled, schedule_of
from popgen_mcmc.arg.state import State

# With so many, the graph holds inferred sizes firmly. They then take two turns with it in a sweep.
MANY_SNPS = 500


def _holds_sizes_firmly(state: State) -> bool:
    snps = sum(len(segment.genotypes.positions) for segment in state.segments)
    return (state.model.infer_history or state.model.infer_demography) and snps >= MANY_SNPS


def _weighs_genotypes(state: State) -> bool:
    return any(len(segment.is_weighed) for segment in state.segments)


# A sweep, in order. The columns are the stages: settling, rates held, tuning and sampling.
STEPS = (
    always(regraft.MOVE),
    Step(None, times.AT_HELD_RATE, times.WITH_FRESH_RATE, times.MOVE, is_due=_holds_sizes_firmly),
    always(regraft.MOVE),
    # While miscalls are held back, switches would explain their conflicts, and then be slow to go.
    Step(mend.IF_COMMON, mend.IF_COMMON, mend.IF_COMMON, mend.MOVE),
    always(reroute.MOVE),
    once_settled(slides.MOVE),
    always(breakpoints.MOVE),
    always(break_times.MOVE),
    Step(None, times.AT_HELD_RATE, times.WITH_FRESH_RATE, times.MOVE),
    Step(None, None, error_rates.MISCALL_RATE, error_rates.MISCALL_RATE),
    Step(None, None, pulse_shares.MOVE, pulse_shares.MOVE),
    Step(None, None, hotspots.FRESH, hotspots.MOVE),
    always(genotypes.MOVE)._replace(is_due=_weighs_genotypes),
    once_settled(phase.MOVE),
    once_settled(site_phase.MOVE),
    once_settled(cherries.MOVE),
    once_settled(error_rates.PHASE_RATES),
)


class SgprSampler(Sampler):
    light_sweep = (regraft.MOVE, regraft.MOVE)

    def __init__(self, segments: list[Segment], model: Model, rng: Generator) -> None:
        super().__init__(segments, model, rng)
        self.schedule = schedule_of(STEPS, self.state)

    def _build_first_graphs(self, is_high: bool) -> None:
        state, parameters, rng = self.state, self.state.parameters, self.rng
        rate_offset, size_offset = np.exp(rng.uniform(-START_SPREAD, START_SPREAD, 2))
        if state.model.infer_demography:
            scatter_splits(state, math.exp(rng.uniform(-START_SPREAD, START_SPREAD)))
        values = state.demography().values
        values[: len(parameters.log_sizes)] *= size_offset
        demography = state.shape.with_values(values)
        for segment in state.segments:
            guess_phase(state, segment, rng)
        guess_rates(state, rng)
        for segment in state.segments:
            guess_switches(state, segment, rng)
        error_rates.redraw_switch_rate(state, rng)
        guess_rates(state, rng)  # Switches had passed for recombination.
        if is_high:
            overshoot_hotspots(state, rng)
        allow_for_wrong_guesses(state)
        if state.model.infer_recombination:
            parameters.recombination *= float(rate_offset)
        for segment in state.segments:
            thread_all(segment, demography, parameters.recombination, state.pair_time, rng)
            segment.refresh_hazards(state.routes(segment))
