"""The report of a `history` run, and the plot of a size history that other reports share."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from popgen_mcmc.report.page import COLOURS


def plot_history(
    axes: Axes,
    generation: ArrayLike,
    median: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    informed: tuple[float, float] | None = None,
) -> None:
    """Draw the columns of history.tsv on log axes, greying the times outside ``informed``."""
    starts = np.asarray(generation, dtype=float)
    first, last = (starts[1] / 2, starts[-1] * 1.5) if len(starts) > 1 else (10.0, 1e6)
    edges = np.r_[first, starts[1:], last]
    axes.set(xscale="log", yscale="log", xlim=(first, last))
    axes.set(xlabel="Generations ago", ylabel="Diploid effective size")
    blue = COLOURS[0]
    axes.stairs(upper, edges, baseline=lower, fill=True, color=blue, alpha=0.25, label="95% band")
    axes.stairs(median, edges, baseline=None, color=blue, linewidth=1.8, label="Median")
    if informed is not None:
        axes.axvspan(first, informed[0], color="black", alpha=0.08, lw=0, label="Mostly prior")
        axes.axvspan(informed[1], last, color="black", alpha=0.08, lw=0)
    axes.set_ylim(np.min(lower) / 1.5, np.max(upper) * 1.5)
    axes.legend(frameon=False, fontsize=9, ncols=4, loc="lower left", bbox_to_anchor=(0, 0.99))
