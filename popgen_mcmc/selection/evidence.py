"""The Bayes factor of selection against neutrality, from the site's trees under both.

A tree's weight, averaged over the prior of s, is the ratio of its two unnormalised posteriors. So
the factor is the mean weight of neutral trees, and the harmonic mean weight of the others. Where
the two sets overlap little, the first comes out too low and the second too high. The bridge of
Meng and Wong (1996) uses both.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from popgen_mcmc.selection.hmm import SiteTree
from popgen_mcmc.selection.prior import SelectedPrior

STRIDE = 3  # between the values of s that are summed over


def log_bayes_factor(
    prior: SelectedPrior, neutral: Sequence[SiteTree], selected: Sequence[SiteTree]
) -> dict[str, float]:
    """Natural logs: the bridge as `mean`, and the lesser and the greater one-sided estimate.

    Without `overlap`, not one tree's worth of either set is like those of the other. The bridge is
    then only a midpoint, and all that is known is that the factor is at least about `lower`.
    """
    if not neutral:
        return dict.fromkeys(("mean", "lower", "upper"), math.nan) | {"overlap": False}
    low, high = _log_weights(prior, neutral), _log_weights(prior, selected)

    def imbalance(factor: float) -> float:
        return float(expit(low - factor).mean() - expit(factor - high).mean())

    ends = _log_mean(low), -_log_mean(-high)
    bridge = brentq(imbalance, min(ends) - 50, max(ends) + 50)
    shared_trees = expit(low - bridge).mean() * min(len(low), len(high))
    estimates = {"mean": bridge, "lower": min(*ends, bridge), "upper": max(*ends, bridge)}
    return estimates | {"overlap": bool(shared_trees >= 1)}


def _log_weights(prior: SelectedPrior, trees: Sequence[SiteTree]) -> np.ndarray:
    last = prior.last_step // STRIDE * STRIDE
    steps = range(-last, last + 1, STRIDE)
    return np.array([_log_mean([prior.log_weight(tree, step) for step in steps]) for tree in trees])


def _log_mean(logs: Sequence[float] | np.ndarray) -> float:
    return float(logsumexp(logs) - math.log(len(logs)))
