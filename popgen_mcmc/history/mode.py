"""The posterior's mode and scale, which give SVGD its start and its units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.history.likelihood import Expansion, Likelihood
from popgen_mcmc.history.prior import adapted_precision

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_MOST_STEPS, _LONGEST_STEP, _NEGLIGIBLE_GAIN = 25, 0.7, 1.0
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
    mode, reach = _with_prior(likelihood.expand(start, groups)), _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        step = _damped_step(mode, reach)
        promised = step @ mode.score - step @ mode.precision @ step / 2
        if promised < _NEGLIGIBLE_GAIN:
            break
        trial = likelihood.expand(mode.expansion.point + step, groups)
        gained = mode.log_posterior(trial) - mode.log_posterior(mode.expansion)
        if gained > 0:
            mode = _with_prior(trial)
        if gained < promised / 4:
            reach = np.abs(step).max() / 2
        elif gained > promised * 3 / 4:
            reach = min(2 * reach, _LONGEST_STEP)
    return mode


def _damped_step(mode: Mode, reach: float) -> Floats:
    """Levenberg and Marquardt's step, which moves no parameter further than ``reach``.

    Far from the mode a full step is all ripples, and merely shortening it would keep them.
    """
    damping, identity = 0.0, np.eye(len(mode.score))
    while True:
        step = np.linalg.solve(mode.precision + damping * identity, mode.score)
        if not np.abs(step).max() > reach:
            return np.asarray(step, np.float64)
        damping = max(1.5 * damping, 0.1)


def _with_prior(expansion: Expansion) -> Mode:
    return Mode(expansion, adapted_precision(expansion.point, expansion.information))
