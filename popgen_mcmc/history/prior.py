"""A history's parameters, their prior, and the time grids on which particles read them.

The parameters are log(size / typical size) at knots evenly spaced in log time, followed by
log(recombination rate / mutation rate) unless that is given.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

KNOTS = 32
# The grid's span, in mean coalescence times of a pair.
_YOUNGEST, _OLDEST = 5e-4, 30.0
_SPACING = np.log(_OLDEST / _YOUNGEST) / (KNOTS - 2)

# Heavy tails let a history be flat in one age and change abruptly in another.
_CHANGE_SCALE, _CHANGE_FREEDOM = 0.6, 0.5
_ADAPTATIONS = 4
_SIZE_SD = 5.0
_RATIO_SD = 1.5


@dataclass(frozen=True)
class Grids:
    """Each particle's intervals. They are shifted against each other, so steps average out."""

    starts: Floats  # [particle, interval], in generations
    weights: Floats  # [particle, interval, knot]: interpolates to the intervals' middles
    typical_size: float

    @classmethod
    def staggered(cls, particles: int, typical_size: float) -> "Grids":
        shifts = (np.arange(particles)[:, None] + 0.5) / particles - 0.5
        places = np.arange(KNOTS) + shifts
        starts = 2 * typical_size * _YOUNGEST * np.exp(_SPACING * (places - 1))
        starts[:, 0] = 0
        distances = np.clip(places, 0, KNOTS - 1)[:, :, None] - np.arange(KNOTS)
        return cls(starts, np.maximum(1 - np.abs(distances), 0), typical_size)

    @property
    def knot_edges(self) -> Floats:
        """The generations that lie midway between neighbouring knots."""
        return 2 * self.typical_size * np.geomspace(_YOUNGEST, _OLDEST, KNOTS - 1)

    def sizes(self, parameters: Floats) -> Floats:
        """Diploid sizes, as [particle, interval]."""
        log_sizes = np.einsum("pik,pk->pi", self.weights, parameters[:, :KNOTS])
        return self.typical_size * np.exp(log_sizes)

    def pull_back(self, by_log_size: Floats) -> Floats:
        return np.einsum("pik,...pi->...pk", self.weights, by_log_size)


def prior_precision(second_moments: Floats) -> Floats:
    """The prior's precision matrix, given the posterior mean of x x' for the parameters x.

    Each change between knots is Student's t: a normal whose precision has a gamma prior. Those
    precisions are set to their variational means. Left to SVGD, the heavy tails would be met by
    a few wild particles.
    """
    count = len(second_moments)
    difference = np.diff(np.eye(KNOTS, count), axis=0)
    squares = ((difference @ second_moments) * difference).sum(axis=1)
    stiffness = (_CHANGE_FREEDOM + 1) / (_CHANGE_FREEDOM * _CHANGE_SCALE**2 + squares)
    ridge = np.where(np.arange(count) < KNOTS, _SIZE_SD, _RATIO_SD) ** -2.0
    return (difference.T * stiffness) @ difference + np.diag(ridge)


def adapted_precision(mean: Floats, information: Floats) -> Floats:
    """The same, given the posterior's mean and the likelihood's curvature."""
    precision = prior_precision(np.outer(mean, mean))
    for _ in range(_ADAPTATIONS):
        precision = prior_precision(np.outer(mean, mean) + np.linalg.inv(information + precision))
    return precision
