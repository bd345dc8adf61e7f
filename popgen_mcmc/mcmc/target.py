"""The density as the kernels see it: on the whole real line, and raised to a power.

A bounded parameter x is a function of a free coordinate z, by a log or a logit, and z has the
density p(z) = p(x) |dx/dz|. A rung of a tempering ladder samples p(z)^beta q(z)^(1 - beta), where
q is flat, or is the normal reference distribution of thermodynamic integration.
"""

import math
from typing import NamedTuple

import numpy as np

from popgen_mcmc.jit import inline, inner, kernel
from popgen_mcmc.mcmc.calls import Callback, Floats, invoke

# Entries of `Point.logs`. The last is the beta that the gradient holds for, or NaN if it is stale.
DENSITY, JACOBIAN, REFERENCE, GRADIENT_BETA = range(4)
NO_FUNCTION = 0
_LARGEST = 1e100  # a diverging trajectory must not overflow the user's arithmetic
_DIFFERENCE = 1e-6


class UndefinedError(ValueError):
    """Raised in compiled code, where the trial point is the one to blame."""


class Target(NamedTuple):
    density: Callback
    gradient: Callback  # its address is NO_FUNCTION for central differences
    bounds: Floats  # [coordinate, (lower, upper)]
    reference: Floats  # the rows of a whitening matrix, then the mean; no rows if q is flat


class Point(NamedTuple):
    free: Floats
    position: Floats
    gradient: Floats  # of the tempered log density, by the free coordinates
    logs: Floats


class Walker(NamedTuple):
    """One rung of one chain."""

    target: Target
    beta: float
    current: Point
    trial: Point
    work: Floats  # three spare vectors


@inline
def constrain(z: float, lower: float, upper: float) -> tuple[float, float]:
    """x and log |dx/dz|."""
    if upper == math.inf:
        return (z, 0.0) if lower == -math.inf else (lower + math.exp(z), z)
    if lower == -math.inf:
        return upper - math.exp(-z), -z
    odds = math.exp(-abs(z))
    gap = (upper - lower) * odds / (1 + odds)
    return upper - gap if z > 0 else lower + gap, math.log(gap / (1 + odds))


@inline
def unconstrain(x: float, lower: float, upper: float) -> float:
    if lower == -math.inf and upper == math.inf:
        return x
    from_lower = math.log(x - lower) if lower > -math.inf else 0.0
    return from_lower - (math.log(upper - x) if upper < math.inf else 0.0)


@kernel
def to_free(positions: Floats, bounds: Floats, out: Floats) -> None:
    """The free coordinates of positions [point, coordinate]."""
    for k in range(positions.shape[0]):
        for i in range(positions.shape[1]):
            out[k, i] = unconstrain(positions[k, i], bounds[i, 0], bounds[i, 1])


@inline
def _chain_rule(slope: float, x: float, lower: float, upper: float) -> float:
    """d log p(z) / dz, from the slope of log p(x)."""
    if upper == math.inf:
        return slope if lower == -math.inf else slope * (x - lower) + 1
    if lower == -math.inf:
        return slope * (upper - x) - 1
    return (slope * (x - lower) * (upper - x) + lower + upper - 2 * x) / (upper - lower)


@inline
def _whitened(reference: Floats, row: int, free: Floats) -> float:
    total = 0.0
    for i in range(free.size):
        total += reference[row, i] * (free[i] - reference[-1, i])
    return total


@inline
def tempered(point: Point, beta: float) -> float:
    logs = point.logs
    return beta * (logs[DENSITY] + logs[JACOBIAN]) + (1 - beta) * logs[REFERENCE]


@inline
def potential(point: Point) -> float:
    """log p(z) - log q(z): the slope of the tempered log density in beta."""
    return point.logs[DENSITY] + point.logs[JACOBIAN] - point.logs[REFERENCE]


@inline
def evaluate_position(walker: Walker, rng: np.random.Generator) -> float:
    """The tempered log density of a trial point whose coordinates and Jacobian are all set."""
    target, trial = walker.target, walker.trial
    trial.logs[DENSITY], trial.logs[REFERENCE] = -math.inf, 0.0
    trial.logs[GRADIENT_BETA] = math.nan
    for i in range(trial.free.size):
        x = trial.position[i]
        if not (target.bounds[i, 0] < x < target.bounds[i, 1] and abs(x) < _LARGEST):
            return -math.inf
    density = invoke(target.density, trial.position, trial.logs, rng)
    if not density < math.inf:
        raise UndefinedError("The log density is NaN or +inf")
    trial.logs[DENSITY] = density
    for row in range(target.reference.shape[0] - 1):
        trial.logs[REFERENCE] -= 0.5 * _whitened(target.reference, row, trial.free) ** 2
    return tempered(trial, walker.beta)


@inner
def evaluate(walker: Walker, rng: np.random.Generator) -> float:
    """The tempered log density at the trial point's free coordinates."""
    current, trial, bounds = walker.current, walker.trial, walker.target.bounds
    total = 0.0
    for i in range(trial.free.size):
        x, jacobian = constrain(trial.free[i], bounds[i, 0], bounds[i, 1])
        # A discrete coordinate must not be rounded by a trip through its transform.
        trial.position[i] = current.position[i] if trial.free[i] == current.free[i] else x
        total += jacobian
    trial.logs[JACOBIAN] = total
    return evaluate_position(walker, rng)


@inner
def evaluate_with_gradient(walker: Walker, rng: np.random.Generator) -> float:
    """As `evaluate`, and set the gradient where the density is positive."""
    target, trial, beta = walker.target, walker.trial, walker.beta
    if target.gradient.address == NO_FUNCTION:
        _central_differences(walker, rng)
    log_density = evaluate(walker, rng)
    if log_density == -math.inf:
        return log_density
    if target.gradient.address != NO_FUNCTION:
        invoke(target.gradient, trial.position, trial.gradient, rng)
        for i in range(trial.free.size):
            if math.isnan(trial.gradient[i]):
                raise UndefinedError("The gradient is NaN")
            lower, upper = target.bounds[i, 0], target.bounds[i, 1]
            trial.gradient[i] = beta * _chain_rule(
                trial.gradient[i], trial.position[i], lower, upper
            )
        for row in range(target.reference.shape[0] - 1):
            pull = (1 - beta) * _whitened(target.reference, row, trial.free)
            for i in range(trial.free.size):
                trial.gradient[i] -= pull * target.reference[row, i]
    trial.logs[GRADIENT_BETA] = beta
    return log_density


@inline
def _central_differences(walker: Walker, rng: np.random.Generator) -> None:
    """An inexact gradient costs only acceptance: the Metropolis test uses the density itself."""
    free = walker.trial.free
    for i in range(free.size):
        z = free[i]
        step = _DIFFERENCE * max(1.0, abs(z))
        free[i] = z + step
        rise = evaluate(walker, rng)
        free[i] = z - step
        rise -= evaluate(walker, rng)
        free[i] = z
        walker.trial.gradient[i] = rise / (2 * step) if math.isfinite(rise) else 0.0


@inline
def copy_point(source: Point, into: Point) -> None:
    for i in range(source.free.size):
        into.free[i] = source.free[i]
        into.position[i] = source.position[i]
        into.gradient[i] = source.gradient[i]
    for i in range(source.logs.size):
        into.logs[i] = source.logs[i]


@inline
def refresh_gradient(walker: Walker, rng: np.random.Generator) -> None:
    """Make the trial point a copy of the current one, both with a valid gradient."""
    copy_point(walker.current, walker.trial)
    if walker.current.logs[GRADIENT_BETA] != walker.beta:
        evaluate_with_gradient(walker, rng)
        copy_point(walker.trial, walker.current)


@inline
def accept(walker: Walker, log_ratio: float, rng: np.random.Generator) -> float:
    """Move to the trial point with probability min(1, ratio), and return that probability."""
    probability = 1.0 if log_ratio >= 0 else math.exp(log_ratio)
    if probability == 1 or rng.random() < probability:
        copy_point(walker.trial, walker.current)
    return probability
