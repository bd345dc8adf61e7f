"""Metropolis-Hastings with the user's proposal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popgen_mcmc.jit import inner, kernel
from popgen_mcmc.mcmc.calls import Floats, Function, call, like, scalar, store
from popgen_mcmc.mcmc.kernels import Block, Kernel, Move, Update, normalise
from popgen_mcmc.mcmc.target import (
    JACOBIAN,
    UndefinedError,
    Walker,
    accept,
    constrain,
    copy_point,
    evaluate_position,
    tempered,
    unconstrain,
)


@dataclass(frozen=True)
class Proposal:
    """``draw(x, rng)`` proposes y, and ``log_density(y, x)`` is log q(y | x): None if symmetric.

    x and y hold the block's values, on the scale of the user's density.
    """

    draw: Function
    log_density: Function | None = None

    @staticmethod
    def independent(draw: Function, log_density: Function) -> "Proposal":
        """A proposal that ignores where the chain is: ``draw(rng)`` and ``log_density(y)``."""
        return Proposal(
            like(draw)(lambda x, rng: draw(rng)), like(log_density)(lambda y, x: log_density(y))
        )

    @staticmethod
    def mixture(
        proposals: Sequence["Proposal"], weights: Sequence[float] | None = None
    ) -> "Proposal":
        """Draw from one of ``proposals``, and accept on the density of the whole mixture.

        Each needs its ``log_density``, with the normalising constant.
        """
        shares = normalise(weights, len(proposals))
        mixed = proposals[0]
        for k in range(1, len(proposals)):
            mixed = _mix(proposals[k], mixed, shares[k] / shares[: k + 1].sum())
        return mixed


def _mix(first: Proposal, second: Proposal, share: float) -> Proposal:
    draw_1, draw_2 = first.draw, second.draw
    density_1, density_2 = first.log_density, second.log_density
    if density_1 is None or density_2 is None:
        raise ValueError("Each proposal of a mixture needs its normalised log density.")

    @like(draw_1, draw_2)
    def draw(x: Floats, rng: np.random.Generator) -> Floats:
        y = np.empty(x.size)
        if rng.random() < share:
            store(draw_1(x, rng), y)
        else:
            store(draw_2(x, rng), y)
        return y

    @like(density_1, density_2)
    def log_density(y: Floats, x: Floats) -> float:
        return np.logaddexp(
            math.log(share) + scalar(density_1(y, x)), math.log1p(-share) + scalar(density_2(y, x))
        )

    return Proposal(draw, log_density)


def metropolis_hastings(proposal: Proposal, *, block: Block = None) -> Kernel:
    """Accept a proposal y with probability min(1, p(y) q(x | y) / (p(x) q(y | x))).

    Nothing is tuned, and the coordinates in ``block`` may be discrete.
    """
    if not isinstance(proposal, Proposal):
        raise ValueError("Give a Proposal, as in metropolis_hastings(Proposal(draw, log_density)).")
    draw = proposal.draw
    log_density = proposal.log_density or like(draw)(lambda y, x: 0.0)

    @like(draw, log_density)
    def propose(x: Floats, y: Floats, _: Any, rng: np.random.Generator) -> float:
        store(draw(x.copy(), rng), y)
        return scalar(log_density(x, y)) - scalar(log_density(y, x))

    return Kernel((Update(step, block, draw=propose),))


@kernel
def step(walker: Walker, move: Move, rng: np.random.Generator) -> float:
    old, new = walker.work[0][: move.tuning.size], walker.work[1][: move.tuning.size]
    for i in range(old.size):
        old[i] = walker.current.position[move.block[i]]
    log_correction = call(move.tuning.draw, (old, new, move.data, rng))
    log_ratio = log_ratio_at(walker, move, new, rng)
    if log_ratio == -math.inf:
        return 0.0
    if not log_correction < math.inf:
        raise UndefinedError("The proposal's log density is NaN, or -inf for its own draw,")
    return accept(walker, log_ratio + log_correction, rng)


@inner
def log_ratio_at(walker: Walker, move: Move, values: Floats, rng: np.random.Generator) -> float:
    """Try ``values`` for the block. Return the log ratio of densities on the user's scale."""
    current, trial, bounds = walker.current, walker.trial, walker.target.bounds
    copy_point(current, trial)
    stretch = 0.0
    for k in range(values.size):
        i = move.block[k]
        lower, upper = bounds[i, 0], bounds[i, 1]
        trial.position[i] = values[k]
        if math.isnan(values[k]):
            raise UndefinedError("A proposal or conditional drew NaN")
        if not lower < values[k] < upper:
            return -math.inf
        trial.free[i] = unconstrain(values[k], lower, upper)
        stretch += constrain(trial.free[i], lower, upper)[1]
        stretch -= constrain(current.free[i], lower, upper)[1]
    trial.logs[JACOBIAN] += stretch
    return evaluate_position(walker, rng) - tempered(current, walker.beta) - stretch
