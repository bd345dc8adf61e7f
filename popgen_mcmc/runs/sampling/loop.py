"""Run an ensemble until it converges, or its sweeps or seconds are used up."""

import logging
import math
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from popgen_mcmc.runs import policy
from popgen_mcmc.runs.sampling.ensemble import Ensemble, Task
from popgen_mcmc.runs.sampling.verdict import duration, is_rate_unbounded, judge
from popgen_mcmc.runs.store.migrations import notices
from popgen_mcmc.runs.store.trace import SIZE, Trace

log = logging.getLogger(__name__)

_ROUND_SECONDS = 0.5  # between looks at the clock
# A kill loses the time since the last checkpoint: less than 5 s or a tenth of the work.
_CHECKPOINT_SECONDS = 3.5
_CHECKPOINT_SHARE = 0.07
_LOG_SECONDS = 30
_SPARE_SWEEPS = 1.15  # times those that the draws need
_CONCLUDE_SECONDS = 0.15  # for the last checkpoint, the diagnostics and the trace


@dataclass(frozen=True)
class Resources:
    """What this command gives a task. Only the deadline can change a result."""

    pool: Executor
    deadline: float = math.inf  # on the `monotonic` clock
    quiet: bool = False
    pause: float = math.inf  # when to leave the rest to another command, on the same clock


class Paused(Exception):
    """The checkpoint holds all that was done."""


def resume_or_start(task: Task, checkpoint: Path, resources: Resources) -> Ensemble:
    if not checkpoint.exists():
        pacer = _Pacer(resources.deadline)
        return Ensemble.start(
            task, resources.pool, in_time=lambda: pacer.share_used() < policy.START_SHARE
        )
    ensemble = Ensemble.load(task, checkpoint)
    log.info("%s: resuming after %d sweeps.", task.name, ensemble.sweeps)
    for notice in notices(ensemble.first_version):
        log.warning("%s: %s", task.name, notice)
    return ensemble


def sample(
    ensemble: Ensemble, checkpoint: Path, resources: Resources, seconds_per_draw: float = 0.0
) -> None:
    """Sweep in short rounds, with checkpoints, and leave time for the draws that there will be."""
    effort = ensemble.task.effort
    deadline = resources.deadline - ensemble.seconds - _CONCLUDE_SECONDS
    pacer = _Pacer(deadline)
    if math.isfinite(deadline):
        ensemble.lighten(0.0)  # until a sweep has been timed
    with _Progress(ensemble, checkpoint, resources.quiet) as progress:
        while not _finished(ensemble, pacer, progress):
            if ensemble.sweeps < ensemble.tuning and pacer.share_used() > policy.TUNING_SHARE:
                ensemble.tuning = ensemble.sweeps
            check = policy.next_check(ensemble.sweeps + 1)
            until = int(min(ensemble.sweeps + pacer.round_length(), check, effort.cap))
            sweeps, began = until - ensemble.sweeps, monotonic()
            ensemble.advance(until, resources.pool)
            pacer.record(sweeps, monotonic() - began)
            ensemble.timed = np.add(ensemble.timed, (sweeps, pacer.seconds_per_round))
            possible_draws = effort.chains * max(1, ensemble.sweeps + 1 - ensemble.tuning)
            pacer.deadline = deadline - seconds_per_draw * min(effort.draws, possible_draws)
            slack = _slack(ensemble, pacer, seconds_per_draw, deadline)
            pacer.seconds_per_round *= ensemble.lighten(slack)
            progress.note(pacer.seconds_per_round)
            if monotonic() + pacer.seconds_per_round > resources.pause:
                progress.save()
                raise Paused
        progress.save()


def _slack(ensemble: Ensemble, pacer: "_Pacer", seconds_per_draw: float, deadline: float) -> float:
    """The sweeps that there is time for, over those that the draws still need."""
    effort = ensemble.task.effort
    needed = effort.draws_per_chain - max(ensemble.sweeps - ensemble.tuning, 0)
    seconds = deadline - seconds_per_draw * effort.draws - monotonic()
    seconds *= 1 - policy.TUNING_SHARE * (ensemble.sweeps < ensemble.tuning)
    slack = seconds / pacer.seconds_per_sweep / (_SPARE_SWEEPS * max(needed, 0) + 2)
    return slack if needed > 0 else max(slack, 1.0)


def _finished(ensemble: Ensemble, pacer: "_Pacer", progress: "_Progress") -> bool:
    effort = ensemble.task.effort
    if ensemble.sweeps >= effort.cap or pacer.out_of_time():
        # Even a hopeless budget gets the one untuned sweep that a draw needs.
        ensemble.tuning = min(ensemble.tuning, ensemble.sweeps)
        return ensemble.sweeps > ensemble.tuning
    if not effort.stops_when_converged or ensemble.sweeps != policy.next_check(ensemble.sweeps):
        return False
    trace, warmup = ensemble.trace()
    verdict = judge(trace, effort.targets)
    is_hopeless = is_rate_unbounded(trace, verdict, ensemble.task.snps)
    progress.forecast(math.nan if is_hopeless else verdict.times_longer)
    gives_up = is_hopeless and effort.may_give_up and ensemble.sweeps >= policy.UNBOUNDED_SWEEPS
    return len(ensemble.kept(warmup)) == effort.draws and (gives_up or not verdict.reasons)


class _Pacer:
    """Chooses rounds that are short, and that end before the deadline."""

    def __init__(self, deadline: float) -> None:
        self.began = monotonic()
        self.deadline = deadline
        self.sweeps_per_round = 0
        self.seconds_per_round = 0.0

    def record(self, sweeps: int, seconds: float) -> None:
        self.sweeps_per_round, self.seconds_per_round = sweeps, seconds

    @property
    def seconds_per_sweep(self) -> float:
        return max(self.seconds_per_round / max(self.sweeps_per_round, 1), 1e-9)

    def out_of_time(self) -> bool:
        return monotonic() + self.seconds_per_sweep > self.deadline

    def share_used(self) -> float:
        return (monotonic() - self.began) / max(self.deadline - self.began, 1e-9)

    def round_length(self) -> int:
        seconds = min(_ROUND_SECONDS, (self.deadline - monotonic()) / 4)
        return max(1, min(int(seconds / self.seconds_per_sweep), 4 * self.sweeps_per_round))


class _Progress:
    """Keeps the checkpoint and the user up to date: by a bar on a terminal, else in the log."""

    def __init__(self, ensemble: Ensemble, checkpoint: Path, quiet: bool) -> None:
        self.ensemble, self.checkpoint = ensemble, checkpoint
        self.saved = self.logged = monotonic()
        self.needed = math.nan  # sweeps, by the last check
        self.bar = tqdm(
            desc=ensemble.task.name,
            initial=ensemble.sweeps,
            unit=" sweeps",
            leave=False,
            disable=quiet or None,
        )

    def __enter__(self) -> "_Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self.bar.close()

    def forecast(self, times_longer: float) -> None:
        self.needed = times_longer * self.ensemble.sweeps

    def _outlook(self) -> str:
        seconds = (self.needed - self.ensemble.sweeps) * self.ensemble.seconds_per_sweep
        if not 0 < seconds < math.inf:
            return ""
        cap = self.ensemble.task.effort.cap
        beyond = f", beyond the limit of {cap:,.0f} sweeps" * (self.needed > cap)
        return f" Converging should take {duration(seconds)} more{beyond}."

    def note(self, next_round_seconds: float) -> None:
        now = monotonic()
        self.bar.update(self.ensemble.sweeps - self.bar.n)
        self.bar.set_postfix_str(self._outlook(), refresh=False)
        if self.bar.disable and now - self.logged > _LOG_SECONDS:
            name, sweeps = self.ensemble.task.name, self.ensemble.sweeps
            log.info("%s: %d sweeps so far.%s", name, sweeps, self._outlook())
            self.logged = now
        at_risk = now - self.saved + next_round_seconds
        if at_risk > max(_CHECKPOINT_SECONDS, _CHECKPOINT_SHARE * self.ensemble.seconds):
            self.save()

    def save(self) -> None:
        now = monotonic()
        self.ensemble.seconds += now - self.saved
        self.saved = now
        self.ensemble.save(self.checkpoint)


def conclude(ensemble: Ensemble, trace: Trace, warmup: int) -> dict[str, Any]:
    """What a finished task has to say, for its JSON file."""
    task = ensemble.task
    verdict = judge(trace, task.effort.targets)
    return {
        "effort": asdict(task.effort),
        "sweeps": ensemble.sweeps,
        "seconds_per_sweep": ensemble.seconds_per_sweep,
        "warmup": warmup,
        "copied_starts": ensemble.copies,
        "notices": notices(ensemble.first_version),
        "rows": len(trace.iterations),
        "warmup_rows": trace.warmup_rows,
        **asdict(verdict),
        "unbounded_rate": is_rate_unbounded(trace, verdict, task.snps),
        "acceptance": ensemble.acceptance(),
        "history": _history_band(ensemble, trace),
    }


def _history_band(ensemble: Ensemble, trace: Trace) -> dict[str, list[float]]:
    model = ensemble.task.model
    if model.infer_history:
        starts = ensemble.members[0].chain.history().starts
        sizes = np.array([trace.kept(name).ravel() for name in trace.named(SIZE)])
    else:
        starts, sizes = model.history.starts, model.history.sizes[:, None]
    median, lower, upper = np.quantile(sizes, [0.5, 0.025, 0.975], axis=1).tolist()
    return {"generation": starts.tolist(), "median": median, "lower": lower, "upper": upper}
