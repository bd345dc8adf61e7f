"""The posterior's mode and scale, which give SVGD its start and its units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.history.likelihood import Expansion, Likelihood
from popgen_mcmc.history.prior import adapted_precision

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_MOST_STEPS, _LONGEST_STEP, _NEGLIGIBLE_GAIN = 8, 1.0, 3.0
_THINNING = 8


class Mode(NamedTuple):
    expansion: Expansion
    prior: Floats  # its precision

    @property
    def precision(self) -> Floats:
        return self.expansion.information + self.prior

    @property
    def score(self) -> Floats:
        return self.expansion.score - self.prior @ self.expansion.point

    def log_posterior(self, at: Expansion) -> float:
        return float(at.value - at.point @ self.prior @ at.point / 2)


def find_mode(likelihood: Likelihood, groups: list[Integers]) -> Mode:
    """Fisher scoring. It need only come close, and much data start from the mode of a part."""
    start = np.zeros(likelihood.data.dimension)
    if len(groups[-1]) >= _THINNING:
        start = find_mode(likelihood, [group[::_THINNING] for group in groups]).expansion.point
    mode, reach = _with_prior(likelihood.expand(start, groups)), 1.0
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(mode.precision, mode.score)
        if reach * step @ mode.score / 2 < _NEGLIGIBLE_GAIN:
            break
        step *= reach / max(1, np.abs(step).max() / _LONGEST_STEP)
        trial = likelihood.expand(mode.expansion.point + step, groups)
        if mode.log_posterior(trial) > mode.log_posterior(mode.expansion):
            mode, reach = _with_prior(trial), min(1.5 * reach, 1)
        else:
            reach /= 3
    return mode


def _with_prior(expansion: Expansion) -> Mode:
    pull = expansion.score + expansion.information @ expansion.point
    return Mode(expansion, adapted_precision(expansion.information, pull))
