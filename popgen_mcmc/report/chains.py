"""Trace, rank and autocorrelation plots: one row per quantity, one colour per chain."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from popgen_mcmc.mcmc.diagnostics import FEWEST_DRAWS, autocorrelation
from popgen_mcmc.report.page import Plot, new_figure

_MOST_POINTS = 600
_RANK_BINS = 12
_CAPTION = (
    "One colour per chain. Left: traces, with any warm-up shaded; they should overlap and show no "
    "trend. Middle: each chain's share of the pooled ranks; flat lines mean that the chains "
    "agree. Right: autocorrelation; the sooner it reaches zero, the more each draw is worth."
)


def chains_plot(
    traces: Mapping[str, ArrayLike],
    warmup: int = 0,
    truth: Mapping[str, float] | None = None,
    stride: int = 1,
) -> Plot:
    """Plot each named trace [chain, draw], whose first ``warmup`` draws are warm-up.

    The draws lie ``stride`` iterations apart.
    """
    figure, grid = new_figure(len(traces), 3, height=1.25)
    for (name, trace), (left, middle, right) in zip(traces.items(), grid, strict=True):
        chains = np.atleast_2d(np.asarray(trace, dtype=float))
        _trace(left, chains, warmup, stride)
        left.set_title(name, loc="left", x=0.25, y=1, fontsize=10, weight="bold", parse_math=False)
        if truth and name in truth:
            left.axhline(truth[name], color="black", linestyle="--", linewidth=1)
        if chains.shape[1] - warmup >= FEWEST_DRAWS:
            _ranks(middle, chains[:, warmup:])
            _autocorrelation(right, chains[:, warmup:], stride)
    for axes in grid[:-1, 0]:  # Ticks take most of the time to draw.
        axes.set_xticks([])
    for axes, label in zip(grid[-1], ("Iteration", "Rank", "Lag"), strict=True):
        axes.set_xlabel(label)
    return Plot(figure, _CAPTION + (" Dashed: the truth." if truth else ""))


def _trace(axes: Axes, chains: NDArray[np.float64], warmup: int, stride: int) -> None:
    shown = np.arange(0, chains.shape[1], -(-chains.shape[1] // _MOST_POINTS))
    axes.plot(stride * shown, chains[:, shown].T, linewidth=0.6, alpha=0.8)
    axes.locator_params("y", nbins=3)
    if warmup:
        axes.axvspan(0, stride * warmup, color="0.9", zorder=0)
        # A far-off start would flatten the part that matters.
        kept = chains[:, warmup:][np.isfinite(chains[:, warmup:])]
        if kept.size and (spread := np.ptp(kept)):
            bottom, top = axes.get_ylim()
            axes.set_ylim(max(bottom, kept.min() - spread), min(top, kept.max() + spread))


def _ranks(axes: Axes, chains: NDArray[np.float64]) -> None:
    # Ties are broken at random, or a count would seem to favour the first chain.
    order = np.lexsort((np.random.default_rng(0).random(chains.size), chains.ravel()))
    ranks = (order.argsort().reshape(chains.shape) + 0.5) / chains.size
    bins = min(_RANK_BINS, chains.shape[1] // 2)
    edges = np.linspace(0, 1, bins + 1)
    heights = np.array([np.histogram(chain, edges, density=True)[0] for chain in ranks])
    axes.plot(edges, np.c_[heights, heights[:, -1]].T, drawstyle="steps-post", linewidth=1)
    axes.set(ylim=(0, max(2, 1.05 * heights.max())), xticks=[], yticks=[1])


def _autocorrelation(axes: Axes, chains: NDArray[np.float64], stride: int) -> None:
    correlation = autocorrelation(chains)
    first_zero = int(np.argmax(correlation.mean(axis=0) <= 0.02))
    lags = np.arange(min(max(20, 2 * first_zero), chains.shape[1] // 2))
    axes.plot(stride * lags, correlation[:, lags].T, linewidth=1)
    axes.axhline(0, color="0.6", linewidth=0.6)
    axes.set(ylim=(-0.4, 1.05), yticks=[0, 1])
    axes.locator_params("x", nbins=2, integer=True)
