"""Slice sampling by stepping out and shrinkage: Neal (2003), Annals of Statistics 31:705."""

import numpy as np

from popgen_mcmc.jit import inline, inner, kernel
from popgen_mcmc.mcmc.kernels import Block, Kernel, Move, Update
from popgen_mcmc.mcmc.target import Walker, copy_point, evaluate, tempered

_MOST_WIDTHS = 32
_NARROWEST = 1e-30


def slice_sampler(*, block: Block = None, dense: bool | None = None) -> Kernel:
    """Slice sampling along each of the directions in which the block is uncorrelated.

    Warm-up learns the directions, and a width at which brackets grow as often as they shrink. That
    share of growth is reported as its acceptance. The arguments are those of `random_walk`.
    """
    return Kernel((Update(step, block, lambda _: (0.5, 3.5), dense),))


@kernel
def step(walker: Walker, move: Move, rng: np.random.Generator) -> float:
    grown = shrunk = 0
    for direction in range(move.tuning.size):
        level = tempered(walker.current, walker.beta) - rng.standard_exponential()
        left = -rng.random()
        right = left + 1
        leftward = int(_MOST_WIDTHS * rng.random())
        more_left = _step_out(walker, move, direction, level, left, -1.0, leftward, rng)
        rightward = _MOST_WIDTHS - 1 - leftward
        more_right = _step_out(walker, move, direction, level, right, 1.0, rightward, rng)
        grown += more_left + more_right
        shrunk += _shrink(walker, move, direction, level, left - more_left, right + more_right, rng)
    return grown / (grown + shrunk) if grown + shrunk else 0.5


@inline
def _step_out(
    walker: Walker,
    move: Move,
    direction: int,
    level: float,
    end: float,
    sign: float,
    most: int,
    rng: np.random.Generator,
) -> int:
    """How many widths to add to one end of the bracket."""
    for added in range(most):
        if _along(walker, move, direction, end + sign * added, rng) < level:
            return added
    return most


@inline
def _shrink(
    walker: Walker,
    move: Move,
    direction: int,
    level: float,
    left: float,
    right: float,
    rng: np.random.Generator,
) -> int:
    """Move to a uniform point of the slice, and return the number of misses."""
    misses = 0
    while right - left > _NARROWEST:  # a density that is not repeatable could miss for ever
        offset = left + (right - left) * rng.random()
        if _along(walker, move, direction, offset, rng) >= level:
            copy_point(walker.trial, walker.current)
            break
        left, right = (offset, right) if offset < 0 else (left, offset)
        misses += 1
    return misses


@inner
def _along(
    walker: Walker, move: Move, direction: int, widths: float, rng: np.random.Generator
) -> float:
    copy_point(walker.current, walker.trial)
    length = widths * move.tuning.scale
    if move.tuning.dense:
        for i in range(move.tuning.size):
            walker.trial.free[move.block[i]] += length * move.factor[direction, i]
    else:
        walker.trial.free[move.block[direction]] += length * move.factor[0, direction]
    return evaluate(walker, rng)
