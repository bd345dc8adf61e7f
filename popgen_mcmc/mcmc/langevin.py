"""The Metropolis-adjusted Langevin algorithm."""

import math

import numpy as np

from popgen_mcmc.jit import kernel
from popgen_mcmc.mcmc.kernels import Block, Kernel, Move, Update, shift, whiten_gradient
from popgen_mcmc.mcmc.target import (
    Walker,
    accept,
    evaluate_with_gradient,
    refresh_gradient,
    tempered,
)


def mala(*, block: Block = None, dense: bool | None = None) -> Kernel:
    """MALA: propose y ~ N(x + h^2 C gradient / 2, h^2 C), with the Hastings correction.

    Warm-up learns C, and tunes h toward an acceptance of 0.574. The arguments are those of
    `random_walk`.
    """
    return Kernel((Update(step, block, lambda size: (0.574, 1.65 / size ** (1 / 6)), dense),))


@kernel
def step(walker: Walker, move: Move, rng: np.random.Generator) -> float:
    jump, slope, spare = walker.work[0], walker.work[1], walker.work[2]
    h = move.tuning.scale
    refresh_gradient(walker, rng)
    whiten_gradient(walker.current.gradient, move, slope, spare)
    log_forward = 0.0
    for k in range(move.tuning.size):
        noise = rng.standard_normal()
        jump[k] = 0.5 * h * slope[k] + noise
        log_forward -= 0.5 * noise**2
    shift(walker.trial.free, move, h, jump, spare)
    log_ratio = evaluate_with_gradient(walker, rng) - tempered(walker.current, walker.beta)
    if log_ratio == -math.inf:
        return 0.0
    whiten_gradient(walker.trial.gradient, move, slope, spare)
    log_backward = 0.0
    for k in range(move.tuning.size):
        log_backward -= 0.5 * (jump[k] + 0.5 * h * slope[k]) ** 2
    return accept(walker, log_ratio + log_backward - log_forward, rng)
