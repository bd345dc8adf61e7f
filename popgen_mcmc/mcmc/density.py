"""The user's functions, in the form that compiled code calls."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from popgen_mcmc.mcmc.calls import Callback, Floats, Function, callback, like, scalar, store
from popgen_mcmc.mcmc.target import NO_FUNCTION, Target


@dataclass(frozen=True)
class WithData:
    """A log density ``function(x, _, data, rng)`` of this package's own.

    With its data as an argument rather than a constant, its compiled code can be cached.
    """

    function: Function
    data: Floats


class Density:
    """Keeps alive the functions whose addresses its target holds."""

    def __init__(
        self, log_density: Function | WithData | None, gradient: Function | None, bounds: Floats
    ) -> None:
        if not isinstance(log_density, WithData):
            log_density = WithData(_density_callback(log_density), np.zeros(1))
        self._density = log_density
        self._gradient = None if gradient is None else _gradient_callback(gradient)
        self.target = Target(
            callback(log_density.function, log_density.data),
            callback(self._gradient) if self._gradient else Callback(NO_FUNCTION, np.zeros(1)),
            bounds,
            np.zeros((0, len(bounds))),
        )


@lru_cache(maxsize=16)
def _density_callback(log_density: Function | None) -> Function:
    if log_density is None:
        return like()(lambda x, out, data, rng: 0.0)
    return like(log_density)(lambda x, out, data, rng: scalar(log_density(x)))


@lru_cache(maxsize=16)
def _gradient_callback(gradient: Function) -> Function:
    @like(gradient)
    def write(x: Floats, out: Floats, data: Any, rng: Any) -> float:
        store(gradient(x), out)
        return 0.0

    return write


def parse_bounds(bounds: Any, size: int) -> Floats:
    """[coordinate, (lower, upper)], from None, one pair for all coordinates, or a pair each."""
    advice = (
        f"bounds is one (lower, upper) or {size} of them, with lower < upper or None for no bound."
    )
    pairs: Any = (None, None) if bounds is None else bounds
    try:
        if any(np.ndim(each) for each in pairs) or len(pairs) != 2:
            pairs = [(None, None) if each is None else each for each in pairs]
            limits = np.array(pairs, dtype=float).reshape(size, 2)
        else:
            limits = np.tile(np.array(pairs, dtype=float).reshape(2), (size, 1))
    except (TypeError, ValueError):
        raise ValueError(advice) from None
    limits = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    if not np.all(limits[:, 0] < limits[:, 1]):
        raise ValueError(advice)
    return limits
