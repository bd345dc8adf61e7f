"""Parallel tempering, with swaps between even and odd pairs of rungs in turn."""

import math
from dataclasses import replace

import numpy as np

from popgen_mcmc.jit import inline
from popgen_mcmc.mcmc.calls import Floats
from popgen_mcmc.mcmc.kernels import Kernel
from popgen_mcmc.mcmc.target import Walker, copy_point, potential


def tempering(kernel: Kernel, *, rungs: int = 8, hottest: float = 0.01) -> Kernel:
    """Run ``kernel`` on the density raised to ``rungs`` powers from 1 down to ``hottest``.

    Neighbouring rungs swap states, so the first, whose draws are kept, crosses between modes.
    Warm-up spaces the rungs to even out the swap rates.
    """
    if rungs < 2 or not 0 < hottest < 1:
        raise ValueError("Tempering needs two or more rungs, and `hottest` between 0 and 1.")
    if len(kernel._betas) > 1:
        raise ValueError("This kernel is tempered already.")
    return replace(kernel, _betas=tuple(np.geomspace(1, hottest, rungs)))


@inline
def swap(cold: Walker, hot: Walker, rng: np.random.Generator) -> float:
    """Try to exchange two rungs' states, and return the probability of doing so."""
    log_ratio = (cold.beta - hot.beta) * (potential(hot.current) - potential(cold.current))
    probability = math.exp(min(0.0, log_ratio))
    if rng.random() < probability:
        copy_point(cold.current, cold.trial)
        copy_point(hot.current, cold.current)
        copy_point(cold.trial, hot.current)
    return probability


def respace(betas: Floats, swap_rates: Floats) -> Floats:
    """Rungs between the same ends, at equal steps of the summed rejection rate."""
    barrier = np.r_[0, np.cumsum(1.01 - swap_rates)]
    even = np.linspace(0, barrier[-1], len(betas))
    return np.exp(np.interp(even, barrier, np.log(betas)))
