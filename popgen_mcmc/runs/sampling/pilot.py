"""Infer the sizes, the splits and the rates that several windows share.

The pilot samples short segments from all over the input. Their total is bounded, so its cost does
not grow with the input's length.
"""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import msprime
import numpy as np

from popgen_mcmc import runfolder
from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.inputs.size_history import SizeHistory
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.planning import piloting
from popgen_mcmc.runs.planning.plan import Plan
from popgen_mcmc.runs.planning.segments import cut, pairwise_size
from popgen_mcmc.runs.planning.windows import spread
from popgen_mcmc.runs.sampling.arg_ensemble import ArgEnsemble
from popgen_mcmc.runs.sampling.earlier_work import is_outdone
from popgen_mcmc.runs.sampling.loop import Resources, resume_or_start, sample
from popgen_mcmc.runs.sampling.result import conclude, is_ready
from popgen_mcmc.runs.sampling.task import Task
from popgen_mcmc.runs.store.integrity import read_result, read_trace
from popgen_mcmc.runs.store.paths import WindowFiles, files_of, pilot_files

log = logging.getLogger(__name__)


def time_share(plan: Plan) -> float:
    cost = policy.PILOT_WEIGHT * min(plan.events, piloting.most_events(plan.model))
    return min(piloting.most_time(plan.model), cost / (cost + plan.events))


def choose_segments(plan: Plan, segments: list[Segment]) -> list[Segment]:
    by_contig = {segment.genotypes.contig: segment for segment in segments}
    sizes = policy.PILOT_SEGMENT_EVENTS, piloting.most_events(plan.model)
    spans = spread(plan.windows, segments, pairwise_size(plan.model.history), *sizes)
    return [cut(by_contig[window.contig], left, right) for window, left, right in spans]


def run(folder: Path, plan: Plan, segments: list[Segment], resources: Resources) -> dict[str, Any]:
    """The pilot's conclusions, on which the windows rest. They stand once it is at its goal."""
    files, effort = pilot_files(folder), piloting.effort_of(plan.model, plan.effort)
    if files.result.exists() and files.trace.exists():
        result = read_result(files.result)
        if not _goes_on(folder, plan, result):
            return result
        log.info("The pilot goes on, and the windows will then be sampled anew.")
        _clear_windows(folder, plan)
    elif not files.checkpoint.exists():
        _clear_windows(folder, plan)  # They rest on a pilot that is lost.
    files.result.unlink(missing_ok=True)
    pieces = choose_segments(plan, segments)
    task = Task("Pilot", pieces, plan.model, effort, np.empty(0, np.int64), plan.seed, stream=0)
    ensemble = resume_or_start(ArgEnsemble, task, files.checkpoint, resources)
    # If there are windows, the pilot had ended, and only what it concluded is lost.
    if not any(each.segment.exists() for each in _windows(folder, plan)):
        _sample(ensemble, files.checkpoint, resources)
    trace, warmup = ensemble.final_trace()
    trace.write(files.trace)
    runfolder.write_json(files.result, conclude(ensemble, trace, warmup))
    return read_result(files.result)


def _sample(ensemble: ArgEnsemble, checkpoint: Path, resources: Resources) -> None:
    """Threads that no chain would use work on the chains' segments."""
    if resources.threads <= len(ensemble.members):
        sample(ensemble, checkpoint, resources)
        return
    with ThreadPoolExecutor(resources.threads) as pool:
        sample(ensemble, checkpoint, replace(resources, segment_pool=pool))


def _goes_on(folder: Path, plan: Plan, result: dict[str, Any]) -> bool:
    effort = piloting.effort_of(plan.model, plan.effort)
    before = policy.Effort(**result["effort"])
    if effort.until == "trees":
        is_unfinished = not is_ready(result) or effort.place_ess > before.place_ess
    else:
        is_unfinished = bool(result["reasons"]) or before.until == "trees"
    is_longer = before != effort and result["sweeps"] < effort.cap
    may_go_on = plan.extends_pilot and piloting.is_judged(plan.model)
    return may_go_on and is_unfinished and is_longer and is_outdone(folder, plan)


def _windows(folder: Path, plan: Plan) -> list[WindowFiles]:
    return [files_of(folder, window.index) for window in plan.windows]


def _clear_windows(folder: Path, plan: Plan) -> None:
    for files in _windows(folder, plan):
        if paths := [path for path in astuple(files) if path.exists()]:
            with runfolder.locked(files.result.parent):
                for path in paths:
                    path.unlink()


def fix(
    folder: Path, result: dict[str, Any], model: Model, segments: list[Segment]
) -> tuple[Model, list[Segment]]:
    """Replace what was to be inferred with the pilot's medians."""
    trace = read_trace(pilot_files(folder).trace, result)
    medians = {name: float(np.median(trace.kept(name))) for name in model.inferred_nuisance}
    model = replace(model, nuisance=model.nuisance | medians, inferred_nuisance=())
    if model.infer_recombination:
        rate = np.median(trace.kept("recombination_rate"))
        segments = [
            replace(each, recombination=msprime.RateMap.uniform(each.genotypes.right, rate))
            for each in segments
        ]
    if model.demography:
        values = [np.median(trace.kept(name)) for name in trace.demography]
        fitted = model.demography.with_values(values) if values else model.demography
        model = replace(model, demography=fitted, infer_demography=False)
        return replace(model, infer_recombination=False), segments
    band = result["history"]
    history = SizeHistory(np.array(band["generation"], float), np.array(band["median"], float))
    return replace(model, history=history, infer_history=False, infer_recombination=False), segments
