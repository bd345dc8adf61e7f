"""Whether the chains agree on who came through a pulse, pooled over all haplotypes and windows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.runs import policy


def sums_of(by_chain: NDArray[np.float64]) -> dict[str, float]:
    """Of one window, given each chain's probabilities. One chain alone has no sums."""
    if len(by_chain) == 1:
        return {}
    mean = by_chain.mean(axis=0)
    return {
        "squares": float(np.sum(mean**2)),
        "variance": float(np.sum(mean * (1 - mean))),
        "of_mean": float(by_chain.var(axis=0, ddof=1).sum() / len(by_chain)),
    }


def judge(windows: Sequence[dict[str, float]]) -> dict[str, Any]:
    """The error is that of the probabilities, over their root mean square."""
    if not all(windows):
        return {"usable": False, "error": math.nan, "why": "one chain cannot show their error"}
    squares, variance, of_mean = (
        sum(window[name] for window in windows) for name in ("squares", "variance", "of_mean")
    )
    ess = variance / of_mean if of_mean else math.inf
    why = f"their ESS is {int(ess)} of {policy.PLACE_ESS}" if ess < policy.PLACE_ESS else ""
    error = math.sqrt(of_mean / squares) if squares else math.nan
    return {"usable": not why, "error": error, "why": why}
