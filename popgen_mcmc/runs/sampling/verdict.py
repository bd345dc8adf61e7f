"""Whether the chains of one window, or of the pilot, have converged, and how far off they are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from popgen_mcmc.mcmc.diagnostics import FEWEST_DRAWS, Targets, rhat, shortfalls, summarise
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.sampling.precision import error_of_mean, extrapolated_ess
from popgen_mcmc.runs.store.labels import in_prose
from popgen_mcmc.runs.store.trace import HEIGHT, QUANTITIES, SIZE, Trace

# What these answers rest on: global quantities, and local ones. The trees are in `readiness.py`.
ANSWERS = {
    "history": (("ne",), SIZE),
    "recombination_rate": (("recombination_rate", "recombinations"), None),
}
_MEDIAN_ERROR = math.sqrt(math.pi / 2)  # over a mean's: history.tsv holds medians
_LOCAL = {HEIGHT: "local tree heights", SIZE: "epochs' population sizes"}


@dataclass(frozen=True)
class Verdict:
    reasons: list[str]  # none if the chains converged
    rhat: float = math.nan  # the worst of the global quantities
    ess: float = math.nan
    times_longer: float = math.nan  # than it is, that the run would have to be
    answers: dict[str, dict[str, Any]] = field(default_factory=dict)  # `usable`, `error`, `why`


def judge(trace: Trace, targets: Targets) -> Verdict:
    """Hold global quantities to the targets, and local ones to limits that allow for their number.

    A global quantity that is the same throughout all chains was given, or cannot vary.
    """
    if len(trace.iterations) - trace.warmup_rows < 2 * FEWEST_DRAWS:
        return Verdict(["There are too few sweeps to judge convergence."])
    watched = (*QUANTITIES, *trace.demography)
    moving = {name: summarise(trace.kept(name)) for name in watched if _moves(trace, name)}
    if not moving:
        return Verdict(["The chains never moved."])
    local = {prefix: _rhats(trace, prefix) for prefix in _LOCAL}
    missed = {prefix: _disagreement(rhats, _LOCAL[prefix]) for prefix, rhats in local.items()}
    reasons = shortfalls({in_prose(name): row for name, row in moving.items()}, targets)
    reasons += [each for own in missed.values() for each in own]
    answers = {}
    for answer, (names, prefix) in ANSWERS.items():
        if names[0] in moving and not (answer == "history" and trace.demography):
            own = {name: moving[name] for name in names if name in moving}
            why = _why_not(own, bool(missed.get(prefix or "")), targets)
            error = _error(trace, names[0], prefix)
            answers[answer] = {"usable": not why, "error": error, "why": why}
    if own := {name: moving[name] for name in trace.demography if name in moving}:
        why, errors = _why_not(own, False, targets), [_error(trace, name, None) for name in own]
        error = _MEDIAN_ERROR * float(np.median(errors))
        answers["demography"] = {"usable": not why, "error": error, "why": why}
    worst_rhat = float(np.max([row["rhat"] for row in moving.values()]))
    worst_ess = float(np.min([row["ess"] for row in moving.values()]))
    longer = times_longer(trace, moving, local, targets)
    return Verdict(reasons, worst_rhat, worst_ess, longer, answers)


def _error(trace: Trace, name: str, prefix: str | None) -> float:
    """Relative, and of what the user gets: the typical epoch's median size, or else the mean."""
    local = trace.named(prefix) if prefix else []
    errors = [error_of_mean(trace.kept(each)) / trace.kept(each).mean() for each in local or [name]]
    return float(np.median(errors)) * (_MEDIAN_ERROR if local else 1)


def _why_not(own: Mapping[str, Mapping[str, float]], disagrees: bool, targets: Targets) -> str:
    """In a few words. The verdict's reasons have it in full."""
    ess = np.nan_to_num([row[key] for row in own.values() for key in ("ess", "ess_tail")]).min()
    if ess < targets.ess:
        return f"its ESS is {int(ess)} of {targets.ess:g}"
    return "the chains disagree on it" if disagrees or shortfalls(own, targets) else ""


def is_rate_unbounded(trace: Trace, verdict: Verdict, snps: int) -> bool:
    """Whether an inferred rate has failed to settle, at a level that the SNPs cannot reveal."""
    if verdict.answers.get("recombination_rate", {"usable": True})["usable"]:
        return False
    return bool(trace.kept("recombinations").mean() > policy.UNSEEN_EVENTS * (snps + 10))


def _moves(trace: Trace, name: str) -> bool:
    return bool(np.ptp(trace.kept(name)))


def _rhats(trace: Trace, prefix: str) -> np.ndarray:
    """R-hat is undefined for what never moved, which counts as the worst."""
    values = [rhat(trace.kept(name)) for name in trace.named(prefix)]
    return np.nan_to_num(values, nan=np.inf, posinf=np.inf)


def _disagreement(rhats: np.ndarray, what: str) -> list[str]:
    met = rhats <= policy.LOCAL_RHAT
    if met.all() or (met.mean() >= policy.LOCAL_SHARE and rhats.max() <= policy.WORST_LOCAL_RHAT):
        return []
    return [
        f"The chains disagree on {(~met).sum()} of {len(met)} {what}: R-hat is up to "
        f"{rhats.max():.2f} (target {policy.LOCAL_RHAT:g} for {policy.LOCAL_SHARE:.0%} of them, "
        f"and {policy.WORST_LOCAL_RHAT:g} for all)."
    ]


def times_longer(
    trace: Trace,
    moving: Mapping[str, Mapping[str, float]],
    local: Mapping[str, np.ndarray],
    targets: Targets,
) -> float:
    """ESS grows with a run's length, and R-hat squared falls towards 1 in inverse proportion."""
    factors = [1.0]
    for name, row in moving.items():
        factors += [targets.ess / row["ess"], targets.ess_tail / row["ess_tail"]]
        factors.append(targets.ess / extrapolated_ess(trace.kept(name)))
        factors.append((row["rhat"] ** 2 - 1) / (targets.rhat**2 - 1))
    for rhats in (each for each in local.values() if len(each)):
        most = np.quantile(rhats, policy.LOCAL_SHARE, method="inverted_cdf")
        factors.append((most**2 - 1) / (policy.LOCAL_RHAT**2 - 1))
        factors.append((rhats.max() ** 2 - 1) / (policy.WORST_LOCAL_RHAT**2 - 1))
    return float(np.max(factors))


def duration(seconds: float) -> str:
    """To two digits, since it is a forecast."""
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / size:.2g}'):,.0f} {unit}"
    return f"{max(float(f'{seconds:.1g}'), 2):.0f} seconds"
