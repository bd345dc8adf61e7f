"""The priors of the size history, the recombination rate and the nuisance parameters."""

import math

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.model import ERROR_RATE, HOTSPOT_PARAMETERS, PHASE_RATES
from popgen_mcmc.jit import inline

EPOCH_STARTS = np.append(0.0, np.geomspace(0.002, 8.0, 24))  # in units of twice the prior's size
# The prior of the history: steps of log size are Laplace, with a scale that is log-normal. One
# large step then costs no less than two halves, so a change of size can slide between epochs.
TAIL = 3.0  # the degrees of freedom, if they are Student's t instead
LOG_ROUGHNESS, ROUGHNESS_SPREAD = math.log(0.1), 1.0
LEVEL_SPREAD = 1.5  # of the mean log size
WIDEST = math.log(1000.0)  # no size is further from the centre
# With several populations, each log size is normal with LEVEL_SPREAD, and each split exponential.
MEAN_SPLIT = 2.0  # in units of twice the prior's size
SHARE_BETA = (0.5, 1.5)  # of a pulse's share. With an even chance it is 0 instead.
# The prior of the factor on the recombination map is Gamma.
RATE_SHAPE, RATE_INVERSE_SCALE = 0.5, 0.05
# Beta priors. All but that of the hotspots' intensity are densest at zero, so that flawless data
# and an even rate can drive them to nothing.
BETAS = {
    **dict(zip(PHASE_RATES, [(0.3, 10.0), (0.3, 2.0), (0.3, 5.0), (0.3, 20.0)], strict=True)),
    ERROR_RATE: (0.3, 100.0),
    **dict(zip(HOTSPOT_PARAMETERS, [(0.5, 1.5), (3.0, 50.0), (0.5, 1.5)], strict=True)),
}


@inline
def log_size_prior(
    log_sizes: NDArray[np.float64], log_roughness: float, centre: float, has_student_steps: bool
) -> float:
    """Up to a constant, as a density by the log sizes and the log of their steps' scale."""
    epochs, level, tails = len(log_sizes), 0.0, 1.0
    for epoch in range(epochs):
        level += (log_sizes[epoch] - centre) / epochs
        if abs(log_sizes[epoch] - centre) > WIDEST:
            return -np.inf
    inverse, steps = math.exp(-log_roughness), (epochs - 1) * log_roughness
    for epoch in range(1, epochs):
        step = abs(log_sizes[epoch] - log_sizes[epoch - 1]) * inverse
        steps, tails = steps + step * (not has_student_steps), tails * (1 + step**2 / TAIL)
    if has_student_steps:
        steps += (TAIL + 1) / 2 * math.log(tails)
    roughness = (log_roughness - LOG_ROUGHNESS) / ROUGHNESS_SPREAD
    return -steps - (roughness**2 + (level / LEVEL_SPREAD) ** 2) / 2


@inline
def log_deme_size_prior(log_size: float, centre: float) -> float:
    if abs(log_size - centre) > WIDEST:
        return -np.inf
    return -(((log_size - centre) / LEVEL_SPREAD) ** 2) / 2


@inline
def log_split_prior(time: float, centre: float) -> float:
    """Up to a constant, as a density by generations. It does not vanish at 0: there may be none."""
    return -time / (2 * MEAN_SPLIT * math.exp(centre))
