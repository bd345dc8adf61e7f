"""Random-walk Metropolis."""

import numpy as np

from popgen_mcmc.jit import kernel
from popgen_mcmc.mcmc.kernels import Block, Kernel, Move, Update, draw_normal, shift
from popgen_mcmc.mcmc.target import Walker, accept, copy_point, evaluate, tempered


def random_walk(*, block: Block = None, dense: bool | None = None) -> Kernel:
    """Metropolis with a normal proposal.

    Warm-up learns the proposal's covariance, and tunes its scale toward an acceptance of 0.234,
    or 0.44 in one dimension. ``block`` gives the coordinates to move: all by default. ``dense``
    says whether to learn correlations as well as scales: by default, up to 100 coordinates.
    """
    return Kernel((Update(step, block, _tuning, dense),))


def _tuning(size: int) -> tuple[float, float]:
    return 0.44 if size == 1 else 0.234, 2.38 / size**0.5


@kernel
def step(walker: Walker, move: Move, rng: np.random.Generator) -> float:
    noise = walker.work[0]
    draw_normal(move, rng, noise)
    copy_point(walker.current, walker.trial)
    shift(walker.trial.free, move, move.tuning.scale, noise, walker.work[1])
    return accept(walker, evaluate(walker, rng) - tempered(walker.current, walker.beta), rng)
