"""Stein variational gradient descent (Liu and Wang 2016)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_MOMENTUM, _MEMORY = 0.7, 0.95


def svgd(
    gradient: Callable[[Floats], Any],
    initial: ArrayLike,
    *,
    steps: int = 1000,
    step_size: float = 0.1,
    vectorised: bool = False,
) -> Floats:
    """Move particles until they approximate a density, and return them as [particle, coordinate].

    This is optimisation, not sampling: no number of steps makes it exact. Use at least twice as
    many particles as coordinates, or their spread comes out too small.

    Args:
        gradient: The gradient of the log density at a vector x. It may be a minibatch estimate.
        initial: Distinct starting points, as [particle, coordinate].
        steps: Their number. The step size falls to zero over the second half.
        step_size: About how far a coordinate moves in one step.
        vectorised: ``gradient`` takes all the particles at once.
    """
    if steps < 1 or not step_size > 0:
        raise ValueError("steps is at least 1, and step_size is positive.")
    swarm = Swarm(initial)
    for step in range(steps):
        points = swarm.particles.copy()
        scores = gradient(points) if vectorised else [np.ravel(gradient(x)) for x in points]
        swarm.move(scores, step_size * min(1, 2 * (1 - step / steps)))
    return swarm.particles


def stein_direction(particles: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """phi(x) = mean over y of k(x, y) score(y) + grad_y k(x, y), with k = exp(-|x - y|^2 / h).

    h is the median squared distance. The usual division of h by log(particles) leaves each
    particle nearly alone in many dimensions, and the swarm then collapses toward the mode.

    Returns a drift and a change of shape that has mean zero, with phi(x) = shape(x) + drift *
    mean of k(x, y). Whatever all scores have in common goes into the drift alone.
    """
    centred = particles - particles.mean(axis=0)
    norms = (centred**2).sum(axis=1)
    squares = norms[:, None] + norms - 2 * centred @ centred.T
    bandwidth = np.median(squares[np.triu_indices(len(particles), 1)])
    kernel = np.exp(-squares / bandwidth)
    closeness = kernel.sum(axis=1)
    drift = closeness @ scores / closeness.sum()
    repulsion = 2 / bandwidth * (closeness[:, None] * centred - kernel @ centred)
    return drift, (kernel @ (scores - drift) + repulsion) / len(particles)


class Swarm:
    """Particles that follow the Stein direction with Adam's adaptive steps.

    The common drift and the change of shape adapt separately. The drift is far larger, and holds
    nearly all the noise of a minibatch, so one scale for both would freeze the shape.
    """

    def __init__(self, initial: ArrayLike) -> None:
        self.particles = particles = np.array(initial, dtype=float)
        if particles.ndim != 2 or len(particles) < 2 or not np.isfinite(particles).all():
            raise ValueError("initial is two or more finite points, as [particle, coordinate].")
        if len(np.unique(particles, axis=0)) < len(particles):
            raise ValueError("Particles that start at one point never part. Scatter them.")
        self._drift, self._shape = _Adam(), _Adam()

    def move(self, scores: ArrayLike, step_size: float) -> Floats:
        """Take one step, given each particle's gradient of the log density. Returns the drift."""
        scores = np.asarray(scores, dtype=float)
        if scores.shape != self.particles.shape:
            raise ValueError(f"The gradients have shape {scores.shape}, not that of the particles.")
        if undefined := self.particles[~np.isfinite(scores).all(axis=1)].tolist():
            raise ValueError(f"The gradient is not finite at x = {undefined[0]}.")
        drift, shape = stein_direction(self.particles, scores)
        change = self._drift.scale(drift[None]) + self._shape.scale(shape)
        self.particles = self.particles + step_size * change
        return drift


class _Adam:
    """Directions with momentum, divided by their recent size in each coordinate."""

    def __init__(self) -> None:
        self.count = 0
        self.mean = self.square = np.zeros(1)

    def scale(self, direction: Floats) -> Floats:
        self.count += 1
        self.mean = _MOMENTUM * self.mean + (1 - _MOMENTUM) * direction
        self.square = _MEMORY * self.square + (1 - _MEMORY) * (direction**2).mean(axis=0)
        size = np.sqrt(self.square / (1 - _MEMORY**self.count))
        return self.mean / (1 - _MOMENTUM**self.count) / np.maximum(size, 1e-300)
