"""First recombination rates, from the copying model. They only start a chain.

A graph and its rate hold each other, so that from a poor start they take a thousand sweeps to find
a strong hotspot. Here the copying model's jumps stand in for the graph's events.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg import copying as copy
from popgen_mcmc.arg.copying import Copying
from popgen_mcmc.arg.graph.tree import Records
from popgen_mcmc.arg.moves.hotspots import BIN, redraw_factors
from popgen_mcmc.arg.prior.hyperpriors import RATE_INVERSE_SCALE, RATE_SHAPE
from popgen_mcmc.arg.state import SegmentState, State
from popgen_mcmc.jit import kernel

RATE_ROUNDS = 20  # These find the strongest hotspots alone.
# So many more find the others, and some false ones. A larger sample has fewer, and dearer, rounds.
HOT_ROUNDS, HOT_HAPLOTYPES = 140, 20
# Jumps show a half of a simulated hotspot's events, and a third of a human one's.
HOT_FACTOR, HOT_BOOST = 3.0, 2.5
MOST_PAIRS = 25  # of haplotypes that copy
FEWEST_HAPLOTYPES = 4
# On the jumps that suit phasing. Simulated rates then come out a quarter low, which is the safe
# side: a graph gains events faster than it sheds them.
JUMP_SCALE = 0.8


def guess_rates(state: State, rng: Generator, rounds: int = RATE_ROUNDS) -> None:
    """Set what is inferred of the rate and the hotspots."""
    model, parameters = state.model, state.parameters
    if not (model.infer_hotspots or model.infer_recombination):
        return
    copyings = [copy.make_copying(each.data, each.phasing.shared, 0.0) for each in state.segments]
    rate = parameters.recombination
    for _ in range(rounds):
        tallies = [
            _tally(state, segment, copying, rate, rng)
            for segment, copying in zip(state.segments, copyings, strict=True)
        ]
        if not any(each["exposure"].any() for each in tallies):
            return
        events, exposure = (sum(t[name].sum() for t in tallies) for name in ("events", "exposure"))
        if not model.infer_recombination:  # The jumps then give only the map's shape.
            for each in tallies:
                each["exposure"] *= events / exposure
        if model.infer_hotspots:
            redraw_factors(state, tallies, False, rng)
        else:
            parameters.recombination = rng.gamma(RATE_SHAPE + events) / (
                RATE_INVERSE_SCALE + exposure
            )
        # Beside a given rate the jumps need a level of their own. Were it too high for them, each
        # round would multiply the hottest bin's share, until that bin held nearly all.
        rate = parameters.recombination if model.infer_recombination else (events + 1) / exposure


def overshoot_hotspots(state: State, rng: Generator) -> None:
    """Go on from `guess_rates` to hotspots that are too many and too strong."""
    if not state.model.infer_hotspots:
        return
    haplotypes = max(len(segment.ages) for segment in state.segments)
    guess_rates(state, rng, HOT_ROUNDS * HOT_HAPLOTYPES // max(haplotypes, HOT_HAPLOTYPES))
    for segment in state.segments:
        assert segment.hotspots
        factors = segment.hotspots.factors
        segment.set_factors(np.where(factors > HOT_FACTOR, HOT_BOOST * factors, factors))


def _tally(
    state: State, segment: SegmentState, copying: Copying, rate: float, rng: Generator
) -> Records:
    """The jumps in each bin at ``rate`` times the map, and how many the given map would expect."""
    data, haplotypes, hotspots = segment.data, len(segment.ages), segment.hotspots
    tallies = np.zeros(len(hotspots.factors) if hotspots else 1, BIN)
    if haplotypes < FEWEST_HAPLOTYPES or len(copying.sites) < 2:
        return tallies
    scale = 2 * state.pair_time * JUMP_SCALE
    hazards = copy.jump_hazards(data, copying.sites, scale * rate)
    copying.jumps[:] = -np.expm1(-hazards - 1e-6)
    firsts = 2 * rng.permutation(haplotypes // 2)[:MOST_PAIRS]
    jumps = (hazards * _jump_ratios(copying, firsts, haplotypes))[1:]
    given = hotspots.given if hotspots else data.knots
    x = np.concatenate([given["x"][:1], hotspots.borders if hotspots else [], given["x"][-1:]])
    x = x.clip(*data.sites["x"][copying.sites[[0, -1]]])
    genetic = np.interp(x, data.knots["x"], data.knots["genetic"])
    expected = np.diff(
        np.interp(genetic, data.sites["genetic"][copying.sites], np.r_[0, jumps.cumsum()])
    )
    tallies["events"] = expected + rng.random(len(expected))
    per_genetic = 2 * len(firsts) * scale * copy.JUMPS / haplotypes
    tallies["exposure"] = per_genetic * np.diff(np.interp(x, given["x"], given["genetic"]))
    return tallies


@kernel
def _jump_ratios(
    copying: Copying, firsts: NDArray[np.int64], haplotypes: int
) -> NDArray[np.float64]:
    ratios = np.zeros(len(copying.sites))
    for first in firsts:
        copy.begin(copying, first, haplotypes)
        for row in range(len(ratios)):
            ratios[row] += copy.jump_ratio(copying, row, first)
            copy.advance(copying, row, first, False)
    return ratios
