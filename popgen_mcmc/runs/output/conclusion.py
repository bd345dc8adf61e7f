"""The whole run's verdict: a line for each answer, ready or not, and whether it converged."""

import math
from typing import Any

import numpy as np

from popgen_mcmc.runs import policy
from popgen_mcmc.runs.output import advice, unsettled
from popgen_mcmc.runs.output.findings import Result
from popgen_mcmc.runs.planning.plan import Plan
from popgen_mcmc.runs.sampling import tract_precision
from popgen_mcmc.runs.sampling.result import DISAGREE, is_ready
from popgen_mcmc.runs.store.paths import UNSETTLED

Answer = dict[str, Any]  # `usable`, `error`, and `why` not

_WINDOWS_NAMED = 3
_LABELS = {
    "trees": "Trees and their times",
    "history": "Size history",
    "demography": "Splits and sizes",
    "recombination_rate": "Recombination rate",
    "tracts": "Tracts",
}


def verdict(
    plan: Plan, results: list[Result], pilot_result: Result | None, goal: policy.Effort
) -> dict[str, Any]:
    """The summary's `converged`, `verdict` and so on. A run's ``goal`` may lie beyond its plan."""
    missed = [index for index, result in enumerate(results) if result["reasons"]]
    pilot_reasons = [f"Pilot: {reason}" for reason in (pilot_result or {}).get("reasons", [])]
    reasons = pilot_reasons + _window_reasons(results, missed)
    answers = {"trees": _trees(plan, results, pilot_result), **_parameters(results, pilot_result)}
    if all("tracts" in result for result in results):
        answers["tracts"] = _tracts(results, answers)
    trees_ready = answers["trees"]["usable"]
    forecast = advice.forecast(plan, results, pilot_result, trees_ready)
    if forecast.is_unbounded:
        answers["recombination_rate"] |= {"bounded": False, "why": "the data do not bound it"}
    lines = [_headline(plan, not reasons, trees_ready)]
    lines += [_line(name, answer) for name, answer in answers.items()]
    if reasons:
        lines.append(advice.in_words(plan, goal, forecast))
    return {
        "converged": not reasons,
        "trees_ready": trees_ready,
        "verdict": "\n".join(lines),
        "reasons": reasons,
        "answers": answers,
        "remaining": forecast.converging._asdict(),
        "targets": _targets(plan.effort),
        "windows": {
            "sampled": len(results),
            "converged": len(results) - len(missed),
            "gaps": len(plan.gaps),
        },
    }


def _targets(effort: policy.Effort) -> dict[str, float]:
    return {
        "rhat": effort.targets.rhat,
        "ess": effort.targets.ess,
        "local_rhat": policy.LOCAL_RHAT,
        "worst_local_rhat": policy.WORST_LOCAL_RHAT,
    }


def _window_reasons(results: list[Result], missed: list[int]) -> list[str]:
    if len(results) == 1 or not missed:
        return list(results[0]["reasons"])
    count = f"{len(missed)} of {len(results)} windows have not converged: see windows.tsv."
    named = missed[:_WINDOWS_NAMED]
    return [count, *(f"Window {i}: {reason}" for i in named for reason in results[i]["reasons"])]


def _trees(plan: Plan, results: list[Result], pilot_result: Result | None) -> Answer:
    """Nearly all of the sequence must have settled, and so must the pilot, whose history it has."""
    # Earlier releases had the trees among a window's other answers.
    rows = [part.get("trees") or part.get("answers", {}).get("trees", {}) for part in results]
    errors = np.array([row.get("error") for row in rows], float)
    answer: Answer = {"error": float(np.median(errors))}
    why = "" if all(map(is_ready, results)) else "the chains have not converged"
    if unsettled.is_known(results):
        answer["settled"] = 1 - unsettled.share(plan.windows, results)
        why = _why_unsettled(plan, results) if why else ""
    if not why and pilot_result and not is_ready(pilot_result):
        why = "the pilot, which gives them their history and rate, has not settled"
    return answer | {"usable": not why, "why": why}


def _why_unsettled(plan: Plan, results: list[Result]) -> str:
    if unsettled.share(plan.windows, results) <= 1 - policy.SETTLED_SHARE:
        return ""
    disputed = unsettled.share(plan.windows, results, DISAGREE)
    short = [own for result in results if (own := result["trees"]["shortfalls"])]
    whys = []
    if disputed > 1 - policy.SETTLED_SHARE or not short:
        whys.append(f"the chains disagree on {disputed:.0%} of the sequence (see {UNSETTLED})")
    if short:
        where = f", in {len(short)} of {len(results)} windows" * (len(results) > 1)
        whys.append(f"{short[0][0]}{where}")
    return ", and ".join(whys)


def _parameters(results: list[Result], pilot_result: Result | None) -> dict[str, Answer]:
    """One is usable if it is in every part that has it."""
    judged = [part.get("answers", {}) for part in (*results, pilot_result) if part]
    found = {}
    for name in list(_LABELS)[1:]:
        if rows := [part[name] for part in judged if name in part]:
            whys = [row.get("why", "it has not converged") for row in rows if not row["usable"]]
            whys += ["there are too few sweeps to judge it"] * (not all(judged))
            # The run reports the pilot's estimate, or else a mean over independent windows.
            reported = rows[-1:] if pilot_result and name in judged[-1] else rows
            errors = np.array([row["error"] for row in reported], float)
            error = float(np.linalg.norm(errors) / len(errors))
            found[name] = {"usable": not whys, "error": error, "why": next(iter(whys), "")}
    return found


def _tracts(results: list[Result], others: dict[str, Answer]) -> Answer:
    """The chains must agree on them, and on the trees and the demography that they rest on."""
    answer = tract_precision.judge([result["tracts"] for result in results])
    for name in ("trees", "demography"):
        if answer["usable"] and name in others and not others[name]["usable"]:
            answer |= {"usable": False, "why": f"the {_LABELS[name].lower()} are not"}
    return answer


def _headline(plan: Plan, converged: bool, trees_ready: bool) -> str:
    if converged:
        where = "" if len(plan.windows) == 1 else f" in all {len(plan.windows)} windows"
        return f"The chains converged{where}, with {plan.effort.targets}."
    if trees_ready:
        return "The trees are ready to use. The chains have not converged in all else."
    return "The chains have not converged, so treat the results as provisional."


def _line(name: str, answer: Answer) -> str:
    words = [f"{_LABELS[name]}: ready." if answer["usable"] else f"{_LABELS[name]}: not ready,"]
    if not answer["usable"]:
        words.append(f"since {answer['why']}.")
    elif answer.get("settled", 1) < 1:
        share = max(100 * (1 - answer["settled"]), 0.1)
        words.append(f"{UNSETTLED} lists the {share:.1f}% of the sequence that is not.")
    if math.isfinite(answer["error"]):
        words.append(f"Monte Carlo error {100 * answer['error']:.2g}%.")
    return "  " + " ".join(words)
