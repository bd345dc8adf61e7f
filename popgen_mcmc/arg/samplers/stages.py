"""The stages of a chain, and how a table of moves by stage becomes its sweeps."""

from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import NamedTuple

from popgen_mcmc.arg.moves.base import Move
from popgen_mcmc.arg.state import State, Tuning


class Stage(IntEnum):
    """The first three are the chain's tuning: moves may adapt, and no draw comes from them."""

    SETTLING = 0  # A first graph gains recombinations, before times respond to their lack.
    RATES_HELD = 1  # It still has too few, and would drag the first rates down to them.
    TUNING = 2  # Everything moves.
    SAMPLING = 3  # Nothing adapts.


LAST_SWEEPS = {Stage.SETTLING: 3, Stage.RATES_HELD: 8}  # The run says when tuning ends.

Schedule = dict[Stage, list[Move]]


class Step(NamedTuple):
    """One place in a sweep: the move that is made there in each `Stage`, if any."""

    settling: Move | None
    rates_held: Move | None
    tuning: Move | None
    sampling: Move | None
    is_due: Callable[[State], bool] = lambda _: True  # by the data and the model, not the graph


def always(move: Move) -> Step:
    return Step(move, move, move, move)


def once_settled(move: Move) -> Step:
    return Step(None, move, move, move)


def schedule_of(steps: Iterable[Step], state: State) -> Schedule:
    due = [step for step in steps if step.is_due(state)]
    by_stage = zip(*(step[: len(Stage)] for step in due), strict=True)
    return {
        stage: [move for move in moves if isinstance(move, Move)]
        for stage, moves in zip(Stage, by_stage, strict=True)
    }


def stage_of(tuning: Tuning) -> Stage:
    if not tuning.is_on:
        return Stage.SAMPLING
    reached = (stage for stage, last in LAST_SWEEPS.items() if tuning.sweeps <= last)
    return next(reached, Stage.TUNING)
