"""Gibbs sampling from the user's conditional distributions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from popgen_mcmc.jit import kernel
from popgen_mcmc.mcmc.calls import Floats, Function, call, like, store
from popgen_mcmc.mcmc.hastings import log_ratio_at
from popgen_mcmc.mcmc.kernels import Block, Kernel, Move, Scan, Update, compose
from popgen_mcmc.mcmc.target import DENSITY, Walker, accept


def gibbs(
    conditionals: Sequence[Function],
    *,
    blocks: Sequence[Block] | None = None,
    scan: Scan = "systematic",
) -> Kernel:
    """``conditionals[k](x, rng)`` draws the coordinates ``blocks[k]`` given the rest of x.

    By default conditional k draws coordinate k. ``scan`` is as in `compose`.
    """
    blocks = range(len(conditionals)) if blocks is None else blocks
    if len(blocks) != len(conditionals):
        raise ValueError("Give one block for each conditional.")
    updates = [
        Update(step, block, draw=_storing(conditional), needs_density=False)
        for conditional, block in zip(conditionals, blocks, strict=True)
    ]
    return compose(*(Kernel((update,)) for update in updates), scan=scan)


def _storing(conditional: Function) -> Function:
    @like(conditional)
    def draw(x: Floats, out: Floats, _: Any, rng: np.random.Generator) -> float:
        store(conditional(x.copy(), rng), out)
        return 0.0

    return draw


@kernel
def step(walker: Walker, move: Move, rng: np.random.Generator) -> float:
    """At a hot rung the conditional is only a proposal, whose density is the untempered one."""
    new = walker.work[0][: move.tuning.size]
    call(move.tuning.draw, (walker.current.position, new, move.data, rng))
    log_ratio = log_ratio_at(walker, move, new, rng)
    if log_ratio == -math.inf:
        return 0.0
    log_correction = walker.current.logs[DENSITY] - walker.trial.logs[DENSITY]
    return accept(walker, 0.0 if walker.beta == 1 else log_ratio + log_correction, rng)
