"""Samplers, estimators and diagnostics for any log density.

>>> from popgen_mcmc import mcmc
>>> result = mcmc.sample(lambda x: -0.5 * x @ x, mcmc.random_walk(), [0.0, 0.0], rng=1)
"""

from importlib import import_module
from typing import Any

from popgen_mcmc.mcmc.svgd import svgd  # at once, or its module would take the name

# Imported on first use, so that the diagnostics do not wait for Numba.
_HOMES = {
    "Estimate": "result",
    "FiniteChain": "finite",
    "Kernel": "kernels",
    "Proposal": "hastings",
    "Result": "result",
    "autocorrelation": "diagnostics",
    "autocorrelation_time": "diagnostics",
    "choose_warmup": "diagnostics",
    "compose": "kernels",
    "ess": "diagnostics",
    "gibbs": "conditionals",
    "hmc": "hamiltonian",
    "importance_sampling": "importance",
    "log_evidence": "evidence",
    "mala": "langevin",
    "mcse": "diagnostics",
    "metropolis_hastings": "hastings",
    "random_walk": "metropolis",
    "rhat": "diagnostics",
    "running_mean": "diagnostics",
    "sample": "sampling",
    "slice_sampler": "slicing",
    "tempering": "ladder",
}

__all__ = ["svgd"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
