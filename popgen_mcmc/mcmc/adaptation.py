"""Learning a block's covariance in warm-up, over windows that grow."""

import numpy as np

from popgen_mcmc.mcmc.calls import Floats

_FIRST_WINDOW = 20
_GROWTH = 1.6
_LEARNING_SHARE = 0.8


def windows(warmup: int) -> list[int]:
    """Where the windows end. The rest of warm-up tunes scales for the last covariance."""
    last = int(_LEARNING_SHARE * warmup)
    ends, length = [0], float(_FIRST_WINDOW)
    while ends[-1] + (1 + _GROWTH) * length <= last:
        ends.append(ends[-1] + int(length))
        length *= _GROWTH
    return [*ends[1:], last] if last >= _FIRST_WINDOW else []


def refit(factor: Floats, draws: Floats) -> Floats | None:
    """Improve U, where U'U is a covariance, from draws [draw, coordinate]. A vector is diagonal.

    The draws are whitened by the old U, and what they still show is believed only as far as the
    window's two halves agree on it. So correlated or few draws cannot spoil a good estimate.
    Returns None if the chain has hardly moved.
    """
    if np.diff(draws, axis=0).all(axis=1).sum() < 3:
        return None
    centred = draws - draws.mean(axis=0)
    white = centred / factor if factor.ndim == 1 else np.linalg.solve(factor.T, centred.T).T
    spread = white.std(axis=0)
    halves = np.array_split(white / spread, 2)
    log_spread = np.log(spread)
    noise = np.log(((halves[0] ** 2).mean(axis=0) + 1e-9) / ((halves[1] ** 2).mean(axis=0) + 1e-9))
    uneven = log_spread - log_spread.mean()
    spread = np.exp(log_spread.mean() + _credence(uneven, noise / 4) * uneven)
    if factor.ndim == 1:
        return spread * factor
    first, second = (half.T @ half / len(half) for half in halves)
    apart = ~np.eye(len(spread), dtype=bool)
    pooled = (len(halves[0]) * first + len(halves[1]) * second) / len(draws)
    credence = _credence(pooled[apart], (first - second)[apart] / 2) * (1 - 1 / len(draws))
    correlation = np.where(apart, credence * pooled, 1.0)
    return (np.linalg.cholesky(correlation).T * spread) @ factor


def _credence(estimate: Floats, noise: Floats) -> float:
    """The share of an estimate's sum of squares that is not noise."""
    total = float(estimate @ estimate)
    return max(0.0, 1 - float(noise @ noise) / total) if total else 0.0
