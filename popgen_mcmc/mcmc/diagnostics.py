"""Convergence diagnostics for draws of one quantity, as an array [chain, draw]."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from popgen_mcmc.mcmc import mixing

FEWEST_DRAWS = 4
_WARMUP_SHARES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
_NAMES_LISTED = 3
_TAILS = (0.05, 0.95)

Statistic = Literal["bulk", "tail", "mean", "variance"] | float


def _by_chain(draws: ArrayLike) -> NDArray[np.float64]:
    chains = np.atleast_2d(np.asarray(draws, dtype=float))
    if chains.ndim != 2:
        raise ValueError(f"Give one quantity as [chain, draw], not an array of {chains.shape}.")
    return chains


def _diagnosable(chains: NDArray[np.float64]) -> bool:
    """A quantity that never moved says nothing about mixing."""
    return bool(chains.shape[1] >= FEWEST_DRAWS and np.isfinite(chains).all() and np.ptp(chains))


def rhat(draws: ArrayLike) -> float:
    """Rank-normalised split R-hat. A single chain's halves are compared as two chains."""
    chains = _by_chain(draws)
    if not _diagnosable(chains):
        return math.nan
    split = mixing.halves(chains)
    folded = np.abs(split - np.median(split))
    with np.errstate(divide="ignore", invalid="ignore"):
        return max(mixing.scale_reduction(mixing.normal_scores(each)) for each in (split, folded))


def ess(draws: ArrayLike, of: Statistic = "bulk") -> float:
    """Effective sample size of the "bulk", "tail", "mean", "variance", or a quantile (0 to 1)."""
    names = ("bulk", "tail", "mean", "variance")
    probabilities = _TAILS if of in names else (_probability(of, names),)
    chains = _by_chain(draws)
    if not _diagnosable(chains):
        return math.nan
    if of == "bulk":
        return mixing.effective_size(mixing.normal_scores(mixing.halves(chains)))
    if of in ("mean", "variance"):
        scaled = (chains - chains.mean()) / chains.std()
        return mixing.effective_size(mixing.halves(scaled if of == "mean" else scaled**2))
    return min(mixing.effective_size_at(chains, each) for each in probabilities)


def mcse(draws: ArrayLike, of: Statistic = "mean") -> float:
    """Monte Carlo standard error of the "mean", the "variance", or a quantile (0 to 1)."""
    chains = _by_chain(draws)
    if of == "variance":
        return mcse((chains - chains.mean()) ** 2)
    if of == "mean":
        return float(chains.std(ddof=1) / math.sqrt(ess(chains, "mean")))
    probability = _probability(of, ("mean", "variance"))
    if not _diagnosable(chains):
        return math.nan
    return mixing.quantile_error(chains, probability)


def _probability(of: Statistic, names: Any) -> float:
    if isinstance(of, str) or not 0 < of < 1:
        raise ValueError(f"`of` is {', '.join(names)} or a number between 0 and 1, not {of!r}.")
    return of


def autocorrelation(draws: ArrayLike) -> NDArray[np.float64]:
    """Each chain's autocorrelation, as [chain, lag]."""
    covariance = mixing.autocovariance(_by_chain(draws))
    with np.errstate(invalid="ignore"):
        return covariance / covariance[:, :1]


def autocorrelation_time(draws: ArrayLike) -> float:
    """Integrated autocorrelation time, 1 + 2 sum_k rho_k: the draws per independent draw."""
    chains = _by_chain(draws)
    return chains.size / ess(chains, "mean")


def running_mean(draws: ArrayLike) -> NDArray[np.float64]:
    """Each chain's mean up to each draw, as [chain, draw]."""
    chains = _by_chain(draws)
    return chains.cumsum(axis=1) / np.arange(1, chains.shape[1] + 1)


def summarise(draws: ArrayLike) -> dict[str, float]:
    """The mean, the central 95% interval, R-hat, bulk and tail ESS, and the mean's MCSE.

    The diagnostics are NaN if the quantity is constant or has fewer than four draws a chain.
    """
    chains = _by_chain(draws)
    lower, upper = np.quantile(chains, [0.025, 0.975])
    return {
        "mean": float(chains.mean()),
        "lower": float(lower),
        "upper": float(upper),
        "rhat": rhat(chains),
        "ess": ess(chains),
        "ess_tail": ess(chains, "tail"),
        "mcse": mcse(chains) if _diagnosable(chains) else math.nan,
    }


def choose_warmup(traces: ArrayLike) -> int:
    """How many first draws to drop from traces [chain, draw, quantity]: 5 to 50% of them.

    A mean's error is its MCSE, and its distance from the mean of the second half. Each quantity
    asks for the shortest warm-up that brings that error near its least, and the longest is taken.
    """
    array = np.asarray(traces, dtype=float)
    array = array if array.ndim == 3 else _by_chain(array)[..., None]
    length = array.shape[1]
    if length < 4 * FEWEST_DRAWS:
        return length // 2
    cuts = np.unique([max(1, int(share * length)) for share in _WARMUP_SHARES])
    warmup = cuts[0]
    for quantity in np.moveaxis(array, 2, 0):
        if warmup < cuts[-1] and _diagnosable(quantity[:, cuts[-1] :]):
            means = np.array([quantity[:, cut:].mean() for cut in cuts])
            errors = np.hypot(means - means[-1], [mcse(quantity[:, cut:]) for cut in cuts])
            warmup = max(warmup, cuts[np.argmax(errors <= 1.5 * np.nanmin(errors))])
    return int(warmup)


@dataclass(frozen=True)
class Targets:
    rhat: float = 1.01
    ess: float = 400
    ess_tail: float = 400

    def __str__(self) -> str:
        return (
            f"R-hat at most {self.rhat:g}, bulk ESS at least {self.ess:g} "
            f"and tail ESS at least {self.ess_tail:g}"
        )


def shortfalls(summaries: Mapping[str, Mapping[str, float]], targets: Targets) -> list[str]:
    """One sentence per target missed, from each quantity's `summarise`. None means converged.

    Leave out quantities that are constant by design: one that never moved counts as a miss.
    """
    blank = [name for name, row in summaries.items() if math.isnan(row["rhat"] + row["ess"])]
    reasons = [f"Too few distinct draws to judge {_listed(blank)}."] if blank else []
    for key, sign, complaint, digits in (
        ("rhat", 1, "The chains disagree on {}: R-hat is up to", 3),
        ("ess", -1, "Too few independent draws of {}: bulk ESS is down to", 0),
        ("ess_tail", -1, "The interval is imprecise for {}: tail ESS is down to", 0),
    ):
        target = getattr(targets, key)
        excess = {name: sign * (row[key] - target) for name, row in summaries.items()}
        missed = sorted((name for name in excess if excess[name] > 0), key=lambda n: -excess[n])
        if missed:
            worst = f"{summaries[missed[0]][key]:.{digits}f}"
            reasons.append(f"{complaint.format(_listed(missed))} {worst} (target {target:g}).")
    return reasons


def _listed(names: list[str]) -> str:
    rest = len(names) - _NAMES_LISTED
    *first, last = names[:_NAMES_LISTED] + [f"{rest} more"] * (rest > 0)
    return f"{', '.join(first)} and {last}" if first else last
