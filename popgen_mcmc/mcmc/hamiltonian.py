"""Hamiltonian Monte Carlo."""

import math

import numpy as np

from popgen_mcmc.jit import inline, kernel
from popgen_mcmc.mcmc.calls import Floats
from popgen_mcmc.mcmc.kernels import (
    Block,
    Kernel,
    Move,
    Update,
    draw_normal,
    shift,
    whiten_gradient,
)
from popgen_mcmc.mcmc.target import (
    Walker,
    accept,
    evaluate_with_gradient,
    refresh_gradient,
    tempered,
)

# A whitened normal is forgotten after a quarter period, pi / 2. Other shapes need a little more.
_DURATION = 1.8
_MOST_LEAPFROGS = 256
_DIVERGENCE = 1000.0


def hmc(
    *,
    block: Block = None,
    dense: bool | None = None,
    steps: int | None = None,
    acceptance: float = 0.8,
) -> Kernel:
    """HMC with the leapfrog integrator.

    Warm-up learns the mass matrix, and tunes the step size toward ``acceptance``; raise that if
    transitions diverge. A trajectory has ``steps`` leapfrogs, by default enough to cross the
    density, up to 256. The other arguments are those of `random_walk`.
    """
    if not 0 < acceptance < 1 or (steps is not None and steps < 1):
        raise ValueError("acceptance lies between 0 and 1, and steps is at least 1.")
    update = Update(step, block, lambda size: (acceptance, 1.2 / size**0.25), dense, steps or 0)
    return Kernel((update,))


@kernel
def step(walker: Walker, move: Move, rng: np.random.Generator) -> float:
    momentum, slope, spare = walker.work[0], walker.work[1], walker.work[2]
    # Jitter keeps a trajectory from resonating with a period of the density.
    h = move.tuning.scale * (0.8 + 0.4 * rng.random())
    leapfrogs = move.tuning.leapfrogs
    if leapfrogs == 0:
        leapfrogs = max(1, round(min(_DURATION * (0.5 + rng.random()) / h, _MOST_LEAPFROGS)))
    refresh_gradient(walker, rng)
    whiten_gradient(walker.current.gradient, move, slope, spare)
    draw_normal(move, rng, momentum)
    start = _kinetic(momentum, move) - tempered(walker.current, walker.beta)
    error = 0.0
    for _ in range(leapfrogs):
        _kick(momentum, move, h / 2, slope)
        shift(walker.trial.free, move, h, momentum, spare)
        log_density = evaluate_with_gradient(walker, rng)
        if log_density == -math.inf:
            move.tuning.diverged = 1
            return 0.0
        whiten_gradient(walker.trial.gradient, move, slope, spare)
        _kick(momentum, move, h / 2, slope)
        error = _kinetic(momentum, move) - log_density - start
        if not error < _DIVERGENCE:
            move.tuning.diverged = 1
            return 0.0
    return accept(walker, -error, rng)


@inline
def _kick(momentum: Floats, move: Move, time: float, slope: Floats) -> None:
    for k in range(move.tuning.size):
        momentum[k] += time * slope[k]


@inline
def _kinetic(momentum: Floats, move: Move) -> float:
    total = 0.0
    for k in range(move.tuning.size):
        total += momentum[k] ** 2
    return total / 2
