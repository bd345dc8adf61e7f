"""What a finished window or pilot has to say, as its JSON file holds it."""

from dataclasses import asdict
from itertools import groupby
from typing import Any

import numpy as np

from popgen_mcmc.arg.prior.hyperpriors import EPOCH_STARTS
from popgen_mcmc.arg.prior.pooled import pooled_sizes
from popgen_mcmc.arg.state import State
from popgen_mcmc.runs.sampling import tract_precision
from popgen_mcmc.runs.sampling.arg_ensemble import ArgEnsemble
from popgen_mcmc.runs.sampling.readiness import Readiness
from popgen_mcmc.runs.sampling.thinning import spread
from popgen_mcmc.runs.sampling.verdict import is_rate_unbounded, judge
from popgen_mcmc.runs.store.migrations import notices
from popgen_mcmc.runs.store.trace import SIZE, Trace

DISAGREE, TOO_SHORT = "chains_disagree", "run_too_short"  # why a span is not settled
_POOLED_DRAWS = 400


def conclude(ensemble: ArgEnsemble, trace: Trace, warmup: int) -> dict[str, Any]:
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
        "trees": _trees(ensemble),
        **_tracts(ensemble, warmup),
        "acceptance": ensemble.acceptance(),
        "history": _history_band(ensemble, trace),
    }


def is_ready(result: dict[str, Any]) -> bool:
    """Of its trees. Earlier releases watched no places, so for theirs only converging will do."""
    return bool(result["trees"]["ready"] if "trees" in result else not result["reasons"])


def _history_band(ensemble: ArgEnsemble, trace: Trace) -> dict[str, list[float]]:
    model = ensemble.task.model
    if model.infer_history:
        starts = ensemble.members[0].chain.history().starts
        sizes = np.array([trace.kept(name).ravel() for name in trace.named(SIZE)])
    elif model.demography:
        starts, sizes = _pooled(ensemble.members[0].chain.state, trace)
    else:
        starts, sizes = model.history.starts, model.history.sizes[:, None]
    median, lower, upper = np.quantile(sizes, [0.5, 0.025, 0.975], axis=1).tolist()
    return {"generation": starts.tolist(), "median": median, "lower": lower, "upper": upper}


def _pooled(state: State, trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """The epochs' starts, and [epoch, draw] the sizes that the whole sample seems to have."""
    starts, homes = EPOCH_STARTS * 2 * np.exp(state.centre), state.segments[0].homes
    draws = np.transpose([trace.kept(name).ravel() for name in trace.demography]).tolist()
    models = map(state.shape.with_values, spread(draws, _POOLED_DRAWS) or [state.shape.values])
    return starts, np.transpose([pooled_sizes(model, homes, starts) for model in models])


def _trees(ensemble: ArgEnsemble) -> dict[str, Any]:
    task, trees = ensemble.task, ensemble.readiness()
    return {
        "ready": bool(trees.is_ready),
        "shortfalls": trees.shortfalls,
        "ess": trees.ess,
        "error": trees.error,
        "times_longer": trees.times_longer,
        "unsettled": _unsettled(task.places[0].borders.tolist(), trees) if task.core else [],
    }


def _tracts(ensemble: ArgEnsemble, warmup: int) -> dict[str, dict[str, float]]:
    """The pilot has none."""
    if not (ensemble.task.model.has_pulses and ensemble.task.core):
        return {}
    return {"tracts": tract_precision.sums_of(ensemble.tracts_by_chain(warmup))}


def _unsettled(borders: list[int], trees: Readiness) -> list[tuple[int, int, str]]:
    """Where the settled places fall short together, none of them can be trusted yet."""
    spans, first = [], 0
    for is_settled, run in groupby(trees.is_settled):
        end = first + len(list(run))
        if not is_settled or trees.shortfalls:
            spans.append((borders[first], borders[end], TOO_SHORT if is_settled else DISAGREE))
        first = end
    return spans
