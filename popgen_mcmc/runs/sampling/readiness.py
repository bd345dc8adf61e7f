"""Whether the local trees of one window, or of the pilot, are ready, and where they are not.

One place is too noisy to judge a short run by, but hundreds are not. So the variances of the
chains' means are pooled: within a place for its R-hat, and over places for the ESS and the drift.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.output.places import HEIGHT, TIMES, TOPOLOGY
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.sampling.batches import Batches

Floats = NDArray[np.float64]

_FEWEST_SWEEPS = 8  # in each half of a chain
# Added to each feature's variance, so that chains need not agree on what hardly varies.
_LEAST_VARIANCE = 0.005
_WATCHED = {"times": TIMES, "topology": TOPOLOGY}


@dataclass(frozen=True)
class Readiness:
    is_settled: NDArray[np.bool_]  # [place]: whether the chains agree there
    shortfalls: list[str]  # of the settled places, taken together
    ess: float = math.nan  # of a place's times or its topology, whichever is less
    error: float = math.nan  # of a height's mean over the draws, relative to that mean
    times_longer: float = math.nan  # than it is, that the run would have to be

    @property
    def is_ready(self) -> bool:
        return not self.shortfalls and self.is_settled.mean() >= policy.SETTLED_SHARE


class _Variances(NamedTuple):
    """Each is [place, feature]."""

    within: Floats  # the halves of chains
    between: Floats  # their means
    of_mean: Floats  # of the mean of all chains
    drift: Floats  # the square of the change between halves that all chains share

    def summed(self, features: slice) -> "_Variances":
        return _Variances(*(each[:, features].sum(axis=1) for each in self))


def as_row(features: Floats) -> Floats:
    """What a chain's `Batches` hold of one sweep."""
    return np.stack([features, features**2])


def assess(chains: list[Batches], places: int, warmup: int, effort: policy.Effort) -> Readiness:
    halves = _halves(chains[0], warmup)
    if min(map(chains[0].count, halves)) < _FEWEST_SWEEPS:
        return Readiness(np.ones(places, bool), ["there are too few sweeps to judge them"])
    variances = _variances(np.array([[chain.mean(half) for half in halves] for chain in chains]))
    by_kind = {name: variances.summed(features) for name, features in _WATCHED.items()}
    rhats = np.max([np.sqrt(1 + own.between / own.within) for own in by_kind.values()], axis=0)
    is_settled = rhats <= policy.PLACE_RHAT
    counted = is_settled if is_settled.any() else ~is_settled
    shortfalls, sizes = [], []
    for name, own in by_kind.items():
        variance = (own.within + own.between)[counted].sum()
        sizes.append(float(variance / max(own.of_mean[counted].sum(), 1e-6 * variance)))
        if sizes[-1] < effort.place_ess:
            shortfalls.append(f"the ESS of their {name} is {int(sizes[-1])} of {effort.place_ess}")
        if own.drift[counted].sum() > policy.MOST_DRIFT * variance:
            shortfalls.append(f"all chains still drift in their {name}")
    of_draws = (variances.within + variances.between) / max(effort.draws, 1)
    error = math.sqrt((variances.of_mean + of_draws)[counted, HEIGHT].mean())
    excess = np.quantile(rhats, policy.SETTLED_SHARE) ** 2 - 1
    times_longer = max(1.0, effort.place_ess / min(sizes), excess / (policy.PLACE_RHAT**2 - 1))
    return Readiness(is_settled, shortfalls, min(sizes), error, float(times_longer))


def _halves(chain: Batches, warmup: int) -> tuple[list[int], list[int]]:
    batches = chain.after(warmup)
    middle = len(batches) // 2
    return batches[:middle], batches[middle:]


def _variances(moments: Floats) -> _Variances:
    """``moments`` are [chain, half, first or second, place, feature]."""
    chains = len(moments)
    means = moments[:, :, 0]
    within = np.maximum(moments[:, :, 1] - means**2, 0).mean(axis=(0, 1)) + _LEAST_VARIANCE
    between = means.var(axis=(0, 1), ddof=1)
    if chains == 1:  # Its drift cannot be told from its noise.
        return _Variances(within, between, between / 2, np.zeros_like(within))
    of_mean = means.mean(axis=1).var(axis=0, ddof=1) / chains
    changes = means[:, 1] - means[:, 0]
    # Products of different chains' changes, in which their own noise cancels.
    products = changes.sum(axis=0) ** 2 - (changes**2).sum(axis=0)
    return _Variances(within, between, of_mean, products / (chains * (chains - 1)))
