"""Run an ensemble until it reaches its goal, or its sweeps or seconds are used up."""

import logging
import math
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

import numpy as np
from tqdm.auto import tqdm

from popgen_mcmc.runs import policy
from popgen_mcmc.runs.sampling.budget import Budget
from popgen_mcmc.runs.sampling.ensemble import Ensemble
from popgen_mcmc.runs.sampling.task import BaseTask
from popgen_mcmc.runs.sampling.verdict import duration
from popgen_mcmc.runs.store.migrations import notices

log = logging.getLogger(__name__)

_LOG_SECONDS = 30

AnyEnsemble = Ensemble[Any, Any]
EnsembleT = TypeVar("EnsembleT", bound=AnyEnsemble)


@dataclass(frozen=True)
class Resources:
    """What this command gives a task. Only the deadline can change a result."""

    pool: Executor
    deadline: float = math.inf  # on the `monotonic` clock
    quiet: bool = False
    pause: float = math.inf  # when to leave the rest to another command, on the same clock
    threads: int = 1  # that the pool has
    segment_pool: Executor | None = None  # for threads beyond one to a chain


class Paused(Exception):
    """The checkpoint holds all that was done."""


def resume_or_start(
    kind: type[EnsembleT], task: BaseTask[Any], checkpoint: Path, resources: Resources
) -> EnsembleT:
    if not checkpoint.exists():
        budget = Budget(monotonic, resources.deadline)
        return kind.start(
            task, resources.pool, in_time=lambda: budget.share_used() < policy.START_SHARE
        )
    ensemble = kind.load(task, checkpoint)
    log.info("%s: resuming after %d sweeps.", task.name, ensemble.sweeps)
    for notice in notices(ensemble.first_version):
        log.warning("%s: %s", task.name, notice)
    return ensemble


def sample(
    ensemble: AnyEnsemble, checkpoint: Path, resources: Resources, seconds_per_draw: float = 0.0
) -> None:
    """Sweep in short rounds, with checkpoints, and leave time for the draws that there will be."""
    effort = ensemble.task.effort
    deadline = resources.deadline - ensemble.seconds - policy.CONCLUDE_SECONDS
    budget = Budget(monotonic, deadline, seconds_per_draw)
    with _Progress(ensemble, checkpoint, resources.quiet, deadline) as progress:
        while not _finished(ensemble, budget, progress):
            if budget.is_limited and ensemble.sweeps <= ensemble.tuning:
                _fit_to_budget(ensemble, budget)
            until = _round_end(ensemble, budget)
            sweeps, began = until - ensemble.sweeps, monotonic()
            ensemble.advance(until, resources.pool, resources.segment_pool)
            budget.record(sweeps, monotonic() - began, ensemble.share)
            ensemble.timed = np.add(ensemble.timed, (sweeps, budget.round_seconds))
            possible_draws = effort.chains * max(1, ensemble.sweeps + 1 - ensemble.tuning)
            budget.set_aside(min(effort.draws, possible_draws))
            progress.note(budget.round_seconds)
            if monotonic() + budget.round_seconds > resources.pause:
                progress.save()
                raise Paused
        progress.save()


def _fit_to_budget(ensemble: AnyEnsemble, budget: Budget) -> None:
    """Cut tuning short, and lighten the sweeps. The last call comes just as tuning ends."""
    if budget.share_used() > policy.TUNING_SHARE:
        ensemble.tuning = ensemble.sweeps
    if budget.has_timed:
        share = budget.sweep_share(ensemble.task.effort, ensemble.sweeps < ensemble.tuning)
        budget.rescale(share / ensemble.share)
        ensemble.share = share
    elif ensemble.sweeps == 0:
        ensemble.share = policy.LIGHTEST_SWEEP


def _round_end(ensemble: AnyEnsemble, budget: Budget) -> int:
    effort = ensemble.task.effort
    ends = [ensemble.sweeps + budget.round_length(), policy.next_look(ensemble.sweeps + 1, effort)]
    if ensemble.sweeps < ensemble.tuning:
        ends.append(ensemble.tuning)
    return int(min(*ends, effort.cap))


def _finished(ensemble: AnyEnsemble, budget: Budget, progress: "_Progress") -> bool:
    effort = ensemble.task.effort
    if ensemble.sweeps >= effort.cap or budget.is_spent():
        # Even a hopeless budget gets the one untuned sweep that a draw needs.
        ensemble.tuning = min(ensemble.tuning, ensemble.sweeps)
        return ensemble.sweeps > ensemble.tuning
    sweeps = ensemble.sweeps
    if not effort.stops_at_its_goal or sweeps != policy.next_look(sweeps, effort):
        return False
    return ensemble.is_at_goal(progress.forecast)


class _Progress:
    """Keeps the checkpoint and the user up to date: by a bar on a terminal, else in the log."""

    def __init__(
        self, ensemble: AnyEnsemble, checkpoint: Path, quiet: bool, deadline: float
    ) -> None:
        self.ensemble, self.checkpoint, self.deadline = ensemble, checkpoint, deadline
        self.saved = self.logged = monotonic()
        self.goal = ""
        self.needed = math.nan  # sweeps, by the last check
        self.bar = tqdm(
            desc=ensemble.task.name,
            initial=ensemble.sweeps,
            total=self._total(),
            unit=" sweeps",
            leave=False,
            disable=quiet or None,
        )

    def __enter__(self) -> "_Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self.bar.close()

    def forecast(self, goal: str, times_longer: float) -> None:
        self.goal = goal
        self.needed = times_longer * self.ensemble.sweeps

    def _total(self) -> int | None:
        """The sweep at which the run is now expected to stop: at its goal, or at a limit."""
        done, pace = self.ensemble.sweeps, self.ensemble.seconds_per_sweep
        ends = [self.ensemble.task.effort.cap]
        if self.needed > done:
            ends.append(self.needed)
        if pace > 0:
            ends.append(done + max(self.deadline - monotonic(), 0) / pace)
        return math.ceil(min(ends)) if min(ends) < math.inf else None

    def _outlook(self) -> str:
        seconds = (self.needed - self.ensemble.sweeps) * self.ensemble.seconds_per_sweep
        if not 0 < seconds < math.inf:
            return ""
        cap = self.ensemble.task.effort.cap
        beyond = f", beyond the limit of {cap:,.0f} sweeps" * (self.needed > cap)
        return f" {self.goal} should take {duration(seconds)} more{beyond}."

    def note(self, next_round_seconds: float) -> None:
        now = monotonic()
        self.bar.total = total = self._total()
        self.bar.update(self.ensemble.sweeps - self.bar.n)
        self.bar.set_postfix_str(self._outlook(), refresh=False)
        if self.bar.disable and now - self.logged > _LOG_SECONDS:
            name, sweeps = self.ensemble.task.name, self.ensemble.sweeps
            of_all = f" of about {total}" if total else ""
            log.info("%s: %d%s sweeps so far.%s", name, sweeps, of_all, self._outlook())
            self.logged = now
        at_risk = now - self.saved + next_round_seconds
        if at_risk > max(
            policy.CHECKPOINT_SECONDS, policy.CHECKPOINT_SHARE * self.ensemble.seconds
        ):
            self.save()

    def save(self) -> None:
        now = monotonic()
        self.ensemble.seconds += now - self.saved
        self.saved = now
        self.ensemble.save(self.checkpoint)
