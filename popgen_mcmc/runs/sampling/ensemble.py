"""Independent chains over the same data that advance in step, and their checkpoint."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.moves.base import Counts, added
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.sampling.batches import Batches
from popgen_mcmc.runs.sampling.task import BaseTask, ChainT
from popgen_mcmc.runs.sampling.thinning import Thinned, spread
from popgen_mcmc.runs.store.files import Arrays, read_arrays, write_arrays
from popgen_mcmc.runs.store.migrations import CHECKPOINT_VERSION, migrate

FEWEST_TRACE_ROWS = 1000

TaskT = TypeVar("TaskT", bound=BaseTask[Any])
Forecast = Callable[[str, float], None]  # is told a goal, and how many times longer it will take


@dataclass
class Member(Generic[ChainT]):
    """A chain with its trace, and with past states from which draws can be made."""

    chain: ChainT
    rows: Thinned[NDArray[np.float64]]
    snapshots: Thinned[Arrays]
    sums: dict[str, Batches]


class Ensemble(ABC, Generic[TaskT, ChainT]):
    """A subclass says what is noted of its chains, and when they are at their goal."""

    def __init__(
        self, task: TaskT, members: list[Member[ChainT]], sweeps: int, tuning: int, copies: int
    ) -> None:
        self.task = task
        self.members = members
        self.sweeps = sweeps
        self.tuning = tuning  # the number of first sweeps that tune
        self.copies = copies  # chains that share their start with another
        self.share = 1.0  # of its moves that a sweep makes; fixed once tuning has ended
        self.seconds = 0.0  # spent on the task's present effort
        self.first_version = CHECKPOINT_VERSION  # of the checkpoints that the chains came through
        self.timed = np.zeros(2)  # sweeps of all chains, and the seconds that they took

    @abstractmethod
    def _observe(self, chain: ChainT) -> NDArray[np.float64]:
        """A row of the trace."""

    def _record(self, member: Member[ChainT], sweep: int) -> None:
        """Add to the snapshots and the sums, if there are any, once tuning has ended."""

    @abstractmethod
    def is_at_goal(self, forecast: Forecast) -> bool:
        """Asked at each `policy.next_look`."""

    @property
    def seconds_per_sweep(self) -> float:
        return float(self.timed[1] / self.timed[0]) if self.timed[0] else np.nan

    @classmethod
    def start(cls, task: TaskT, pool: Executor, in_time: Callable[[], bool]) -> Self:
        """Chains whose turn comes when it is no longer ``in_time`` copy another's first graph."""

        def start_one(index: int) -> ChainT | None:
            if index > 0 and not in_time():
                return None
            chain: ChainT = task.start(index)
            return chain

        tried = list(pool.map(start_one, range(task.effort.chains)))
        started = [chain for chain in tried if chain is not None]
        members = []
        for index, chain in enumerate(tried):
            if chain is None:
                state = started[index % len(started)].save()
                chain = task.restore(state)
                chain.rng = task.chain_rng(index)
            sums = {name: Batches() for name in task.summed}
            snapshots: Thinned[Arrays] = Thinned(task.fewest_snapshots)
            members.append(Member(chain, Thinned(FEWEST_TRACE_ROWS), snapshots, sums))
        return cls(task, members, 0, task.effort.tuning_sweeps, len(tried) - len(started))

    def advance(self, until: int, pool: Executor, segment_pool: Executor | None = None) -> None:
        """With a ``segment_pool``, each chain works on several of its segments at once."""

        def advance_one(member: Member[ChainT]) -> None:
            member.chain.state.map = segment_pool.map if segment_pool else map
            member.chain.state.tuning.share = self.share
            for sweep in range(self.sweeps, until):
                member.chain.sweep(tune=sweep < self.tuning)
                member.rows.offer(sweep, lambda: self._observe(member.chain))
                if sweep >= self.tuning:
                    self._record(member, sweep)

        list(pool.map(advance_one, self.members))
        self.sweeps = until

    def traced(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The sweeps that have a row, and the rows as [chain, row, column]."""
        values = np.array([list(member.rows.items.values()) for member in self.members])
        return np.array(list(self.members[0].rows.items)), values

    def kept(self, warmup: int) -> list[Arrays]:
        """The states to draw from, evenly spread after warm-up. Chains take turns."""
        effort = self.task.effort
        after = [sweep for sweep in self.members[0].snapshots.items if sweep >= warmup]
        chosen = spread(after, effort.draws_per_chain)
        states = [member.snapshots.items[sweep] for sweep in chosen for member in self.members]
        return states[: effort.draws]

    def acceptance(self) -> Counts:
        """Accepted and proposed moves of each kind, over all chains."""
        counts = added(member.chain.counts for member in self.members)
        return {move: pair for move, pair in counts.items() if pair[1]}

    def save(self, path: Path) -> None:
        first = self.members[0]
        header = {
            "sweeps": self.sweeps,
            "tuning": self.tuning,
            "copies": self.copies,
            "share": self.share,
            "seconds": self.seconds,
            "timed": self.timed.tolist(),
            "first_version": self.first_version,
            "effort": asdict(self.task.effort),
            "rows": {"stride": first.rows.stride, "sweeps": list(first.rows.items)},
            "snapshots": {"stride": first.snapshots.stride, "sweeps": list(first.snapshots.items)},
        }
        arrays = {}
        for index, member in enumerate(self.members):
            arrays[f"{index}/rows"] = np.array(list(member.rows.items.values()))
            arrays |= _pack(f"{index}", [member.chain.save(), *member.snapshots.items.values()])
            for name, sums in member.sums.items():
                arrays |= sums.pack(f"{index}/{name}")
        write_arrays(path, header, arrays, CHECKPOINT_VERSION)

    @classmethod
    def load(cls, task: TaskT, path: Path) -> Self:
        header, arrays = read_arrays(path, CHECKPOINT_VERSION)
        members = []
        for index in range(task.effort.chains):
            present, *past = (
                migrate(state, header["format_version"], task.segments, task.model)
                for state in _unpack(f"{index}", arrays)
            )
            members.append(
                Member(
                    task.restore(present),
                    _thinned(FEWEST_TRACE_ROWS, header["rows"], arrays[f"{index}/rows"]),
                    _thinned(task.fewest_snapshots, header["snapshots"], past),
                    {name: Batches.unpack(f"{index}/{name}", arrays) for name in task.summed},
                )
            )
        ensemble = cls(task, members, header["sweeps"], header["tuning"], header["copies"])
        ensemble.timed = np.array(header.get("timed", ensemble.timed))
        ensemble.first_version = header.get("first_version", header["format_version"])
        if ensemble.sweeps <= ensemble.tuning:
            ensemble.tuning = max(ensemble.sweeps, task.effort.tuning_sweeps)
        if policy.Effort(**header["effort"]) == task.effort:
            ensemble.seconds = header["seconds"]
            ensemble.share = header.get("share", ensemble.share)
        return ensemble


def _thinned(fewest: int, header: dict[str, Any], items: Any) -> Thinned[Any]:
    return Thinned(fewest, header["stride"], dict(zip(header["sweeps"], items, strict=True)))


def _pack(prefix: str, states: list[Arrays]) -> Arrays:
    """Join the states' arrays name by name: thousands of small ones are slow to store."""
    packed = {}
    for name in states[0]:
        packed[f"{prefix}/values/{name}"] = np.concatenate([s[name].ravel() for s in states])
        packed[f"{prefix}/shapes/{name}"] = np.array([s[name].shape for s in states], np.int64)
    return packed


def _unpack(prefix: str, packed: Arrays) -> list[Arrays]:
    columns = {}
    for key, values in packed.items():
        if key.startswith(f"{prefix}/values/"):
            name = key.removeprefix(f"{prefix}/values/")
            shapes = packed[f"{prefix}/shapes/{name}"]
            parts = np.split(values, shapes.prod(axis=1).cumsum()[:-1])
            columns[name] = [
                p.reshape(shape).copy() for p, shape in zip(parts, shapes, strict=True)
            ]
    return [dict(zip(columns, state, strict=True)) for state in zip(*columns.values(), strict=True)]
