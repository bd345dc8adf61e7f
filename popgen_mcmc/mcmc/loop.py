"""The compiled loop that runs any kernel."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.jit import inline, inner, kernel
from popgen_mcmc.mcmc.calls import Floats, call
from popgen_mcmc.mcmc.kernels import Move
from popgen_mcmc.mcmc.ladder import swap
from popgen_mcmc.mcmc.target import (
    DENSITY,
    JACOBIAN,
    Point,
    Target,
    Walker,
    constrain,
    copy_point,
    evaluate,
    evaluate_position,
    potential,
    tempered,
)

_SCALE_LIMIT = 1e100
_MOST_PROBES = 60


class State(NamedTuple):
    """One chain. Its points are one per rung, then the trial point."""

    target: Target
    betas: Floats
    vectors: Floats  # [point, (free, position, gradient), coordinate]
    logs: Floats  # [point, entry]
    work: Floats
    swaps: Floats  # [(summed probability, attempts), pair of rungs]


class Moves(NamedTuple):
    stages: Floats  # [stage, update]: cumulative probabilities
    tunings: NDArray[Any]  # [rung, update]
    blocks: NDArray[np.int64]  # [update, coordinate], padded like the factors
    factors: Floats  # [rung, update, row, column]
    data: Floats  # [update, 1]


class Record(NamedTuple):
    """By iteration. The last two are filled only as far as they have room."""

    positions: Floats
    log_density: Floats
    divergent: NDArray[np.bool_]
    free: Floats  # [iteration of warm-up, rung, coordinate]
    potentials: Floats  # [iteration, rung]


@inline
def _point(state: State, k: int) -> Point:
    """These views carry no reference counts, so a `kernel` must never receive them."""
    return Point(state.vectors[k, 0], state.vectors[k, 1], state.vectors[k, 2], state.logs[k])


@inline
def _walker(state: State, rung: int) -> Walker:
    trial = _point(state, state.betas.size)
    return Walker(state.target, state.betas[rung], _point(state, rung), trial, state.work)


@kernel
def place(state: State, exact: NDArray[np.bool_], rng: np.random.Generator) -> float:
    """Put every rung at the trial point's free coordinates, and return the log density there.

    The positions marked ``exact`` stay as they are, without the rounding of a transform.
    """
    return _place(state, exact, rng)


@inner
def _place(state: State, exact: NDArray[np.bool_], rng: np.random.Generator) -> float:
    walker = _walker(state, 0)
    trial, bounds = walker.trial, state.target.bounds
    trial.logs[JACOBIAN] = 0.0
    for i in range(exact.size):
        x, jacobian = constrain(trial.free[i], bounds[i, 0], bounds[i, 1])
        trial.logs[JACOBIAN] += jacobian
        if not exact[i]:
            trial.position[i] = x
    log_density = evaluate_position(walker, rng)
    for rung in range(state.betas.size):
        copy_point(trial, _point(state, rung))
    return log_density


@kernel
def conditional_scales(state: State, block: NDArray[np.int64], out: Floats, rng: Any) -> None:
    """A first guess of each coordinate's scale: where the log density has bent by about 1."""
    for k in range(block.size):
        out[k] = _conditional_scale(state, block[k], rng)


@inner
def _conditional_scale(state: State, coordinate: int, rng: np.random.Generator) -> float:
    walker, step, ratio = _walker(state, 0), 1.0, 1.0
    for _ in range(_MOST_PROBES):
        bend = 2 * tempered(walker.current, walker.beta)
        for side in (-step, step):
            copy_point(walker.current, walker.trial)
            walker.trial.free[coordinate] += side
            bend -= evaluate(walker, rng)
        wanted = 0.5 if abs(bend) > 1 else 2.0
        if wanted * ratio == 1:
            break
        ratio = wanted
        step *= ratio
    return step


@kernel
def advance(
    state: State, moves: Moves, record: Record, first: int, last: int, rng: np.random.Generator
) -> None:
    _advance(state, moves, record, first, last, rng)


@inner
def _advance(
    state: State, moves: Moves, record: Record, first: int, last: int, rng: np.random.Generator
) -> None:
    for iteration in range(first, last):
        warming = iteration < record.free.shape[0]
        for rung in range(state.betas.size):
            diverged = _sweep(_walker(state, rung), moves, rung, warming, rng)
            if rung == 0:
                record.divergent[iteration] = diverged
        for pair in range(iteration % 2, state.betas.size - 1, 2):
            state.swaps[0, pair] += swap(_walker(state, pair), _walker(state, pair + 1), rng)
            state.swaps[1, pair] += 1
        _write(state, record, iteration, warming)


@inline
def _sweep(walker: Walker, moves: Moves, rung: int, warming: bool, rng: Any) -> bool:
    diverged = False
    for stage in range(moves.stages.shape[0]):
        k = _pick(moves.stages[stage], rng)
        tuning = moves.tunings[rung, k]
        tuning.diverged = 0
        move = Move(tuning, moves.blocks[k], moves.factors[rung, k], moves.data[k])
        acceptance = call(tuning.step, (walker, move, rng))
        tuning.acceptance_sum += acceptance
        tuning.count += 1
        diverged |= tuning.diverged == 1
        if warming and tuning.aim > 0:
            _tune_scale(tuning, acceptance)
    return diverged


@inline
def _pick(cumulative: Floats, rng: np.random.Generator) -> int:
    chance = rng.random() if cumulative.size > 1 else 0.0
    k = 0
    while cumulative[k] <= chance:
        k += 1
    return k


@inline
def _tune_scale(tuning: Any, acceptance: float) -> None:
    """Stochastic approximation whose gain falls only when the error changes sign (Kesten's rule),
    so that a scale that is wrong by many orders of magnitude is mended in a few dozen steps."""
    error = acceptance - tuning.aim
    scale = tuning.scale * math.exp(2 * error / (1 + tuning.sign_changes) ** 0.75)
    tuning.scale = min(max(scale, 1 / _SCALE_LIMIT), _SCALE_LIMIT)
    tuning.log_scale_sum += math.log(tuning.scale)
    tuning.sign_changes += error * tuning.last_error < 0
    tuning.last_error = error


@inline
def _write(state: State, record: Record, iteration: int, warming: bool) -> None:
    cold = _point(state, 0)
    record.log_density[iteration] = cold.logs[DENSITY]
    for i in range(cold.position.size):
        record.positions[iteration, i] = cold.position[i]
    for rung in range(record.potentials.shape[1]):
        record.potentials[iteration, rung] = potential(_point(state, rung))
    if warming:
        for rung in range(state.betas.size):
            for i in range(cold.free.size):
                record.free[iteration, rung, i] = _point(state, rung).free[i]
