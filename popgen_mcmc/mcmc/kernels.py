"""What every kernel is made of, and the composition of kernels.

An algorithm's module holds a compiled ``step(walker, move, rng)``, which returns its acceptance
probability, and a function that wraps it in a `Kernel`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.jit import inline
from popgen_mcmc.mcmc.calls import Floats, Function

Block = int | Sequence[int] | NDArray[np.integer] | slice | None
Scan = Literal["systematic", "random"]

TUNING = np.dtype(
    [
        ("step", np.int64),  # address of the algorithm
        ("draw", np.int64),  # address of the user's proposal or conditional
        ("size", np.int64),  # of the block
        ("dense", np.int64),
        ("leapfrogs", np.int64),
        ("diverged", np.int64),
        ("aim", np.float64),  # the acceptance that warm-up tunes the scale toward, or 0
        ("scale", np.float64),
        ("last_error", np.float64),
        ("sign_changes", np.float64),
        ("log_scale_sum", np.float64),
        ("acceptance_sum", np.float64),
        ("count", np.float64),
    ],
    align=True,
)


class Move(NamedTuple):
    """An update as its step sees it, at one rung of one chain."""

    tuning: Any  # a TUNING record
    block: NDArray[np.int64]
    # U, where U'U is the block's covariance. Unless dense, row 0 holds its diagonal.
    factor: Floats
    data: Floats  # goes with tuning.draw


@dataclass(frozen=True)
class Update:
    """One algorithm applied to one block of coordinates."""

    step: Function
    block: Block
    # From the block's size: the acceptance to aim at, and the best scale for a standard normal.
    tuning: Callable[[int], tuple[float, float]] | None = None
    dense: bool | None = None
    leapfrogs: int = 0
    draw: Function | None = None
    needs_density: bool = True


@dataclass(frozen=True, eq=False)
class Kernel:
    """A Markov transition for `sample` to run. It holds no state, so it can be used again."""

    _updates: tuple[Update, ...]
    # An iteration runs each stage in turn. A stage picks one update, by these probabilities.
    _stages: tuple[dict[int, float], ...] = ({0: 1.0},)
    _betas: tuple[float, ...] = (1.0,)

    def __repr__(self) -> str:
        names = ", ".join(each.step.__module__.rpartition(".")[2] for each in self._updates)
        return f"Kernel({names}{', tempered' if len(self._betas) > 1 else ''})"


def compose(
    *kernels: Kernel, scan: Scan = "systematic", weights: Sequence[float] | None = None
) -> Kernel:
    """Combine kernels, usually over different blocks.

    A systematic scan runs them all in turn in each iteration. A random scan runs one, picked in
    proportion to ``weights``, which are equal by default.
    """
    if not kernels or not all(isinstance(each, Kernel) for each in kernels):
        raise ValueError("Give one or more kernels, as in compose(hmc(block=0), mala(block=1)).")
    if any(len(each._betas) > 1 for each in kernels):
        raise ValueError("Tempering goes outside: tempering(compose(...)).")
    updates: list[Update] = []
    stages = []
    for each in kernels:
        stages += [{len(updates) + k: p for k, p in stage.items()} for stage in each._stages]
        updates += each._updates
    if scan == "systematic" and weights is None:
        return Kernel(tuple(updates), tuple(stages))
    if scan != "random":
        raise ValueError('scan is "systematic" or "random", and only the latter takes weights.')
    if len(stages) > len(kernels):
        raise ValueError("A random scan cannot pick a systematic scan: list its kernels singly.")
    shares = zip(normalise(weights, len(kernels)), stages, strict=True)
    return Kernel(tuple(updates), ({k: w * p for w, stage in shares for k, p in stage.items()},))


def normalise(weights: Sequence[float] | None, count: int) -> Floats:
    shares = np.ones(count) if weights is None else np.asarray(weights, dtype=float)
    if not count or shares.shape != (count,) or not np.all((shares > 0) & np.isfinite(shares)):
        raise ValueError(f"Give {count or 'some'} parts with a positive weight each.")
    return shares / shares.sum()


@inline
def draw_normal(move: Move, rng: np.random.Generator, out: Floats) -> None:
    for k in range(move.tuning.size):
        out[k] = rng.standard_normal()


@inline
def shift(free: Floats, move: Move, length: float, direction: Floats, spare: Floats) -> None:
    """free[block] += length * U' direction: a step taken in whitened coordinates."""
    size, factor = move.tuning.size, move.factor
    for i in range(size):
        spare[i] = factor[0, i] * direction[0 if move.tuning.dense else i]
    if move.tuning.dense:
        for k in range(1, size):
            along = direction[k]
            for i in range(size):
                spare[i] += along * factor[k, i]
    for i in range(size):
        free[move.block[i]] += length * spare[i]


@inline
def whiten_gradient(gradient: Floats, move: Move, out: Floats, spare: Floats) -> None:
    """out = U gradient[block]."""
    size, factor = move.tuning.size, move.factor
    for i in range(size):
        spare[i] = gradient[move.block[i]]
        out[i] = factor[0, i] * spare[i]
    if move.tuning.dense:
        for k in range(size):
            total = 0.0
            for i in range(size):
                total += factor[k, i] * spare[i]
            out[k] = total
