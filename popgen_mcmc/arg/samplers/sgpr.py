"""The default sampler: pruning and regrafting in continuous time, and moves of all parameters."""

from collections.abc import Sequence

import numpy as np

from popgen_mcmc.arg.initial.first_rates import guess_rates
from popgen_mcmc.arg.initial.li_stephens import guess_phase, guess_switches
from popgen_mcmc.arg.initial.threading import thread_all
from popgen_mcmc.arg.moves import (
    break_times,
    breakpoints,
    cherries,
    error_rates,
    hotspots,
    phase,
    site_phase,
)
from popgen_mcmc.arg.moves.base import Move
from popgen_mcmc.arg.moves.mend import move as mend
from popgen_mcmc.arg.moves.sgpr import move as regraft
from popgen_mcmc.arg.moves.times import move as times
from popgen_mcmc.arg.samplers.base import START_SPREAD, Sampler
from popgen_mcmc.arg.state import Latent
from popgen_mcmc.inputs.size_history import SizeHistory

SETTLING_SWEEPS = 3  # of tuning, in which a first graph gains recombinations before times respond
# With so many, the graph holds inferred sizes firmly. They then take two turns with it in a sweep.
MANY_SNPS = 500


class SgprSampler(Sampler):
    moves = (
        regraft.MOVE,
        times.MOVE,
        regraft.MOVE,
        mend.MOVE,
        breakpoints.MOVE,
        break_times.MOVE,
        times.MOVE,
        error_rates.MISCALL_RATE,
        hotspots.MOVE,
        phase.MOVE,
        site_phase.MOVE,
        cherries.MOVE,
        error_rates.PHASE_RATES,
    )

    def _build_first_graphs(self) -> None:
        state, parameters, rng = self.state, self.state.parameters, self.rng
        rate_offset, size_offset = np.exp(rng.uniform(-START_SPREAD, START_SPREAD, 2))
        history = SizeHistory(parameters.starts, self.history().sizes * size_offset)
        for segment in state.segments:
            guess_phase(state, segment, rng)
        guess_rates(state, rng)
        for segment in state.segments:
            guess_switches(state, segment, rng)
        error_rates.redraw_switch_rate(state, rng)
        guess_rates(state, rng)  # Switches had passed for recombination.
        if state.model.infer_recombination:
            parameters.recombination *= float(rate_offset)
        for segment in state.segments:
            thread_all(segment, history, parameters.recombination, state.pair_time, rng)
            segment.refresh_hazards(state.epochs(segment))

    def _moves_now(self) -> Sequence[Move]:
        tuning = self.state.tuning
        if tuning.share < 1 and self.rng.random() > tuning.share:
            return [regraft.MOVE] * 2
        if tuning.is_on and tuning.sweeps <= SETTLING_SWEEPS:
            return [move for move in self.moves if move.given == Latent.HIDDEN_SITES]
        snps = sum(len(segment.genotypes.positions) for segment in self.state.segments)
        if self.state.model.infer_history and snps >= MANY_SNPS:
            return self.moves
        return [self.moves[0], *self.moves[2:]]
