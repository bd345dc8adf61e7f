"""From particles to a curve with a calibrated band, and the times that the data inform."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.history.prior import KNOTS, Grids
from popgen_mcmc.history.transitions import mean_decay

Floats = NDArray[np.float64]

# SVGD and the composite likelihood both understate the spread. These were set on simulations:
# a factor on the spread of log size, which grows with the overlap among pairs, and an error of
# the model that no amount of data removes.
_SPREAD, _SPREAD_PER_PAIR, _MODEL_SD = 1.15, 0.011, 0.05
RATE_MODEL_SD = 0.12  # the recombination rate tends to come out a tenth too low
_Z = 1.96
_ROWS_PER_KNOT = 4
_INFORMED_SD = 0.5


@dataclass(frozen=True)
class Band:
    """The columns of history.tsv. A row holds from its generation to the next row's."""

    generation: Floats
    median: Floats
    lower: Floats
    upper: Floats


def widen(parameters: Floats, effective_pairs: float) -> Floats:
    """The particles, moved apart to their calibrated spread."""
    centre = parameters.mean(axis=0)
    return centre + (_SPREAD + _SPREAD_PER_PAIR * effective_pairs) * (parameters - centre)


def interval(log_values: Floats, model_sd: float = _MODEL_SD) -> tuple[Floats, Floats, Floats]:
    """The median and 95% interval of a log-normal fitted over the first axis, no longer in logs.

    SVGD gets the mean and variance of so few particles right sooner than their quantiles.
    """
    centre = log_values.mean(axis=0)
    reach = _Z * np.sqrt(log_values.var(axis=0) + model_sd**2)
    return np.exp(centre), np.exp(centre - reach), np.exp(centre + reach)


def band(grids: Grids, parameters: Floats) -> Band:
    first, last = grids.starts[:, 1].min(), grids.starts[:, -1].max()
    edges = np.geomspace(first, last, _ROWS_PER_KNOT * (KNOTS - 1) + 1)
    middles = np.r_[0, edges * np.sqrt(edges[1] / edges[0])]
    sizes = [
        values[np.searchsorted(starts, middles, side="right") - 1]
        for starts, values in zip(grids.starts, grids.sizes(parameters), strict=True)
    ]
    # Readers of a history want at least one individual.
    return Band(np.r_[0, edges], *np.maximum(interval(np.log(sizes)), 1))


def equivalent_sizes(grids: Grids, parameters: Floats) -> Floats:
    """For each particle, the constant size that gives the same mean pairwise coalescence time."""
    sizes, widths = grids.sizes(parameters), np.diff(grids.starts)
    hazards = widths / (2 * sizes[:, :-1])
    reached = np.exp(-np.cumsum(np.pad(hazards, ((0, 0), (1, 0))), axis=1))
    waits = np.column_stack([widths * mean_decay(hazards), 2 * sizes[:, -1]])
    return (reached * waits).sum(axis=1) / 2


def informed_range(grids: Grids, information: Floats) -> tuple[float, float] | None:
    """The generations between which the data, and not the prior, set the size.

    Outside them, the data could not tell all sizes from there outward from sizes e times as large
    (two standard errors), even if the rest of the history were known.
    """
    younger = np.tri(KNOTS - 1, KNOTS)
    recent, ancient = (
        np.einsum("ki,ij,kj->k", side, information[:KNOTS, :KNOTS], side) >= _INFORMED_SD**-2
        for side in (younger, 1 - younger)
    )
    edges = grids.knot_edges[recent & ancient]
    return (float(edges[0]), float(edges[-1])) if len(edges) > 1 else None
