"""What a run that has not converged still needs, and the command that gives it that."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popgen_mcmc.options.wording import option, setting
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.output.findings import Result
from popgen_mcmc.runs.planning.plan import Plan
from popgen_mcmc.runs.sampling.result import is_ready
from popgen_mcmc.runs.sampling.verdict import duration

_MARGIN = 1.5  # on a forecast, which is low if a chain is stuck
_UNKNOWN_NEED = 4.0  # times the effort so far, where there is no forecast
_FEWEST_SWEEPS = 200  # that are worth advising


class Need(NamedTuple):
    sweeps: float = math.nan  # that the slowest part needs in all
    seconds: float = math.nan  # that all parts still need

    @property
    def is_known(self) -> bool:
        return math.isfinite(self.sweeps + self.seconds)


class Forecast(NamedTuple):
    converging: Need
    trees: Need | None  # unless they are ready
    is_unbounded: bool  # the recombination rate
    has_pilot_converged: bool
    is_pilot_ready: bool
    is_capped: bool  # by its sweeps


def forecast(
    plan: Plan, results: list[Result], pilot_result: Result | None, trees_ready: bool
) -> Forecast:
    parts = [part for part in (*results, pilot_result) if part]
    unconverged = [part for part in parts if part["reasons"]]
    is_unbounded = any(part.get("unbounded_rate") for part in unconverged)
    has_pilot_converged = not (pilot_result and pilot_result["reasons"])
    is_pilot_ready = not pilot_result or is_ready(pilot_result)
    # A pilot that goes on gives the windows another history, so they are all sampled again.
    converging = _need(unconverged, [] if has_pilot_converged else results)
    unready = [part | part.get("trees", {}) for part in parts if not is_ready(part)]
    trees = _need(unready, [] if is_pilot_ready else results)
    return Forecast(
        Need() if is_unbounded else converging,
        None if trees_ready else trees,
        is_unbounded,
        has_pilot_converged,
        is_pilot_ready,
        any(result["sweeps"] >= plan.effort.cap for result in results),
    )


def _need(unfinished: list[Result], redone: list[Result]) -> Need:
    def column(parts: list[Result], name: str) -> np.ndarray:
        return np.array([part.get(name) for part in parts], float)

    sweeps = column(unfinished, "sweeps")
    needed = sweeps * column(unfinished, "times_longer")
    seconds = (needed - sweeps) @ column(unfinished, "seconds_per_sweep")
    seconds += column(redone, "sweeps") @ column(redone, "seconds_per_sweep")
    return Need(float(np.ceil(needed.max(initial=0))), float(seconds))


def in_words(plan: Plan, goal: policy.Effort, needs: Forecast) -> str:
    """If the ``goal`` lies beyond the plan, these are a run's first results, and it goes on."""
    if needs.is_unbounded:
        return _unbounded_advice()
    costs = {"The trees": needs.trees, "Converging": needs.converging}
    if goal.until == "trees" and needs.trees:
        del costs["Converging"]
    words = [
        f"{what} should take {duration(need.seconds)} more, or longer."
        for what, need in costs.items()
        if need and need.is_known and need.seconds > 0
    ]
    if goal != plan.effort:
        return " ".join([*words, "The run goes on. If it is stopped, the same command resumes it."])
    return " ".join([*words, _command(plan, needs)])


def _command(plan: Plan, needs: Forecast) -> str:
    effort, is_pilot_done = plan.effort, needs.has_pilot_converged
    if effort.until == "converged":
        more = [_larger_limit(effort, needs.converging, needs.is_capped)]
    elif needs.trees:
        more = [_larger_limit(effort, needs.trees, needs.is_capped)]
        is_pilot_done = needs.is_pilot_ready
    else:
        more = [setting("until", "converged")]
        effort = replace(effort, until="converged")
        if effort.max_seconds or needs.converging.sweeps > effort.cap:
            more.append(_larger_limit(effort, needs.converging, is_capped=False))
    changes = " and ".join(more)
    if is_pilot_done:
        return f"Run the same command with {changes}: it carries on from here."
    if not plan.extends_pilot:
        return f"The windows rest on the pilot, so run again into a new folder, with {changes}."
    return (
        f"Run the same command with {changes}: the pilot carries on, and the windows are then "
        "sampled anew."
    )


def _larger_limit(effort: policy.Effort, need: Need, is_capped: bool) -> str:
    if effort.max_seconds and not is_capped:
        seconds = _MARGIN * need.seconds if need.is_known else _UNKNOWN_NEED * effort.max_seconds
        # The same budget again would be taken for the run that is done.
        return setting("max_seconds", _round_up(max(seconds, _MARGIN * effort.max_seconds)))
    return more_sweeps(effort, need.sweeps if need.is_known else math.nan)


def more_sweeps(effort: policy.Effort, needed: float) -> str:
    """The setting that should do, given a forecast of the sweeps or NaN."""
    sweeps = _MARGIN * needed if math.isfinite(needed) else _UNKNOWN_NEED * effort.cap
    return setting("max_sweeps", _round_up(max(sweeps, _MARGIN * effort.cap, _FEWEST_SWEEPS)))


def _unbounded_advice() -> str:
    return (
        "The data do not bound the recombination rate from above: the graphs have over "
        f"{policy.UNSEEN_EVENTS} recombinations for each SNP, and nearly all of those leave no "
        "trace. A longer run is unlikely to help. Take the rate's interval as a lower limit, or "
        f"run again into a new folder with {option('recombination_rate')} or "
        f"{option('recombination_map')}. Wrong phase also makes the rate seem high."
    )


def _round_up(number: float) -> int:
    step = 10 ** max(int(math.log10(number)) - 1, 0)
    return int(math.ceil(number / step) * step)
