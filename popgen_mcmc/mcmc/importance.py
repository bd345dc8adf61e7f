"""Importance sampling."""

from collections.abc import Callable
from typing import Any

import numpy as np

from popgen_mcmc.mcmc.calls import scalar
from popgen_mcmc.mcmc.result import Estimate, Floats
from popgen_mcmc.mcmc.sampling import Randomness, spawn


def importance_sampling(
    function: Callable[[Floats], Any],
    log_density: Callable[[Floats], Any],
    proposal: Any,
    *,
    rng: Randomness,
    draws: int = 10_000,
    self_normalised: bool = True,
) -> Estimate:
    """The mean of ``function(x)`` under a density, from weighted draws of ``proposal``.

    ``proposal`` has ``rvs`` and ``logpdf``, like a frozen SciPy distribution. Plain importance
    sampling is unbiased, but needs ``log_density`` with its normalising constant. The estimate's
    ESS is that of the weights, (sum w)^2 / sum w^2: if it is small, distrust the standard error.
    """
    if draws < 2:
        raise ValueError("draws is at least 2.")
    drawn = proposal.rvs(size=draws, random_state=spawn(rng, 1)[0])
    points = np.array(drawn, dtype=float).reshape(draws, -1)
    log_densities = np.array([scalar(log_density(x)) for x in points])
    if undefined := points[~(log_densities < np.inf)].tolist():
        raise ValueError(f"The log density is NaN or +inf at x = {undefined[0]}.")
    if np.all(log_densities == -np.inf):
        raise ValueError("The density is zero at every draw. Choose a proposal that covers it.")
    log_weights = log_densities - np.ravel(proposal.logpdf(drawn))
    weights = np.exp(log_weights - log_weights.max())
    values = np.zeros(draws)
    values[weights > 0] = [scalar(function(x)) for x in points[weights > 0]]
    ess = float(weights.sum() ** 2 / (weights @ weights))
    if self_normalised:
        shares = weights / weights.sum()
        mean = float(shares @ values)
        return Estimate(mean, float(np.linalg.norm(shares * (values - mean))), ess)
    terms, unit = weights * values, np.exp(log_weights.max())
    return Estimate(float(unit * terms.mean()), float(unit * terms.std(ddof=1) / draws**0.5), ess)
