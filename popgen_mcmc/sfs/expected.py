"""The expected frequency spectrum under a changing population size.

Polanski and Kimmel (2003), Genetics 165:427, write it as a fixed matrix times the expected times
to the first coalescence among j = 2..n lineages. Their recursion for the matrix avoids the huge
alternating terms of the textbook formula, so it stays accurate for thousands of haplotypes.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


@lru_cache(maxsize=4)
def spectrum_weights(n: int) -> Floats:
    """W[i - 1, j - 2], with which class i has branch length sum_j W_ij E[first coalescence of j].

    The weights fall like exp(-j^2 / n), so the columns past j = 7 sqrt(n) are left off.
    """
    tilt = n - 2.0 * np.arange(1, n)
    columns = [np.full(n - 1, 6 / (n + 1)), 30 * tilt / ((n + 1) * (n + 2))][: n - 1]
    for j in range(2, min(n - 1, int(7 * n**0.5))):
        damping = (1 + j) * (n - j) / (2 * j - 1)
        columns.append(
            (3 + 2 * j) / (j * (n + j + 1)) * (tilt * columns[-1] - damping * columns[-2])
        )
    weights = np.column_stack(columns)
    weights.flags.writeable = False
    return weights


def expected_spectrum(n: int, starts: ArrayLike, sizes: ArrayLike) -> Floats:
    """Expected branch length, in generations, above 1..n-1 of n haplotypes: 4N/i if N is constant.

    The diploid size is ``sizes[k]`` from generation ``starts[k]``, and ``starts[0]`` is 0.
    Leading axes, such as one for particles, are kept.
    """
    weights = spectrum_weights(n)
    _, _, _, waits = _epochs(weights.shape[1], starts, sizes)
    return waits.sum(axis=-1) @ weights.T


def expected_spectrum_gradient(
    n: int, starts: ArrayLike, sizes: ArrayLike, slopes: ArrayLike
) -> tuple[Floats, Floats]:
    """Gradients of ``slopes . expected_spectrum`` by log(sizes) and by starts (0 for the first)."""
    weights = spectrum_weights(n)
    rates, hazards, survival, waits = _epochs(weights.shape[1], starts, sizes)
    later = np.flip(np.flip(waits[..., 1:], -1).cumsum(axis=-1), -1)  # the wait after each epoch
    by_log_size = waits.copy()
    by_log_size[..., :-1] += hazards * (later - survival[..., 1:] / rates[..., :-1])
    by_start = np.zeros_like(waits)
    by_start[..., 1:] = np.diff(rates) * later
    pulled = (np.asarray(slopes) @ weights)[..., None]
    return (pulled * by_log_size).sum(axis=-2), (pulled * by_start).sum(axis=-2)


def _epochs(count: int, starts: ArrayLike, sizes: ArrayLike) -> tuple[Floats, ...]:
    """As [..., j - 2, epoch]: the coalescence rate of j lineages, its integral over each finite
    epoch, the chance that all j reach the epoch, and the time that they expect to spend in it."""
    lineages = np.arange(2, count + 2)[:, None]
    starts, sizes = np.broadcast_arrays(np.asarray(starts, float), np.asarray(sizes, float))
    rates = lineages * (lineages - 1) / (4 * sizes[..., None, :])
    hazards = rates[..., :-1] * np.diff(starts)[..., None, :]
    survival = np.ones_like(rates)
    survival[..., 1:] = np.exp(-hazards.cumsum(axis=-1))
    waits = survival / rates
    waits[..., :-1] *= -np.expm1(-hazards)
    return rates, hazards, survival, waits


def fold(spectrum: ArrayLike) -> Floats:
    """Classes 1..n-1 on the last axis, merged into minor-allele counts 1..n//2."""
    classes = np.asarray(spectrum, dtype=float)
    n = classes.shape[-1] + 1
    folded = (classes + classes[..., ::-1])[..., : n // 2]
    if n % 2 == 0:
        folded[..., -1] /= 2
    return folded
