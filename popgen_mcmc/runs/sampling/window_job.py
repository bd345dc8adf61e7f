"""Sample windows, each from its own stored data to its pieces of the draws."""

import logging
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from popgen_mcmc import runfolder
from popgen_mcmc.arg.output.tables import Draw
from popgen_mcmc.mcmc.diagnostics import ess, rhat
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.planning.plan import Plan, is_short
from popgen_mcmc.runs.planning.segments import read_segment
from popgen_mcmc.runs.planning.windows import Window
from popgen_mcmc.runs.sampling.arg_ensemble import ArgEnsemble
from popgen_mcmc.runs.sampling.corrections import Corrections
from popgen_mcmc.runs.sampling.loop import Resources, resume_or_start, sample
from popgen_mcmc.runs.sampling.result import conclude
from popgen_mcmc.runs.sampling.task import Task
from popgen_mcmc.runs.sampling.workers import sample_apart
from popgen_mcmc.runs.store.files import Arrays, append_tables, tables_writer, write_arrays
from popgen_mcmc.runs.store.integrity import read_result
from popgen_mcmc.runs.store.paths import WindowFiles, files_of
from popgen_mcmc.runs.store.trace import HEIGHT, Trace

log = logging.getLogger(__name__)


def is_finished(files: WindowFiles, effort: policy.Effort) -> bool:
    if not all(path.exists() for path in (files.result, files.trace, files.pieces)):
        return False
    result = read_result(files.result)
    has_learnt = files.learnt.exists() or "errors" not in result  # Early releases wrote neither.
    return bool(has_learnt and policy.Effort(**result["effort"]) == effort)


def sample_all(folder: Path, plan: Plan, resources: Resources) -> None:
    """Sample the unfinished windows. Each has the share of the time that its events have."""
    todo = [w for w in plan.windows if not is_finished(files_of(folder, w.index), plan.effort)]
    if workers := plan.workers(todo, resources.threads):
        sample_apart(folder, [window.index for window in todo if is_short(window)], workers)
        todo = [window for window in todo if not is_short(window)]
    lanes, now, events = plan.lanes(resources.threads), monotonic(), plan.events
    shares = np.cumsum([window.events / events for window in todo])

    def sample_nth(rank: int) -> None:
        last_of_wave = min(len(todo), (rank // lanes + 1) * lanes) - 1
        deadline = now + (resources.deadline - now) * float(shares[last_of_wave])
        sample_one(folder, plan, todo[rank], replace(resources, deadline=deadline))

    with ThreadPoolExecutor(lanes) as coordinators:
        try:
            list(coordinators.map(sample_nth, range(len(todo))))
        except BaseException:
            # Windows under way stop at their next round, when the pool refuses them.
            resources.pool.shutdown(wait=False, cancel_futures=True)
            raise


def sample_one(folder: Path, plan: Plan, window: Window, resources: Resources) -> None:
    files = files_of(folder, window.index)
    name = f"Window {window.index} ({window.contig}:{window.left}-{window.right - 1})"
    with runfolder.locked(files.result.parent):
        if is_finished(files, plan.effort):
            return
        segments = [read_segment(files.segment)]
        watched = _watched_positions(window)
        stream, core = window.index + 1, (window.left, window.right)
        task = Task(name, segments, plan.model, plan.effort, watched, plan.seed, stream, core)
        try:
            result = _sample_and_export(task, window, files, resources)
        except Exception as error:
            error.add_note(f"{name} failed. The same command resumes from its last checkpoint.")
            raise
        runfolder.write_json(files.result, result)
    log.info("%s: %s after %d sweeps.", name, _state(result), result["sweeps"])


def _state(result: dict[str, Any]) -> str:
    if not result["reasons"]:
        return "converged"
    return "trees ready" if result["trees"]["ready"] else "not converged"


def _watched_positions(window: Window) -> np.ndarray:
    shares = (np.arange(policy.WATCHED_HEIGHTS) + 0.5) / policy.WATCHED_HEIGHTS
    return np.unique((window.left + shares * (window.right - window.left)).astype(np.int64))


def _sample_and_export(
    task: Task, window: Window, files: WindowFiles, resources: Resources
) -> dict[str, Any]:
    ensemble = resume_or_start(ArgEnsemble, task, files.checkpoint, resources)
    reserve = _seconds_per_draw(ensemble, window) if math.isfinite(resources.deadline) else 0.0
    sample(ensemble, files.checkpoint, resources, reserve)
    trace, warmup = ensemble.final_trace()
    files.result.unlink(missing_ok=True)  # It describes the files that are now replaced.
    exported = _export(ensemble, window, warmup, files, resources)
    trace.write(files.trace)
    return conclude(ensemble, trace, warmup) | {"heights": _heights(trace), **exported}


def _seconds_per_draw(ensemble: ArgEnsemble, window: Window) -> float:
    """Timed on the present state, twice, since the first time loads compiled code."""
    state = ensemble.members[0].chain.save()
    times = []
    for _ in range(2):
        began = monotonic()
        _piece(ensemble.task, window, state, 0)
        times.append(monotonic() - began)
    return min(times)


def _export(
    ensemble: ArgEnsemble, window: Window, warmup: int, files: WindowFiles, resources: Resources
) -> dict[str, Any]:
    """Write the window's piece of each draw into one file, and what they agree on into another."""
    task, states = ensemble.task, ensemble.kept(warmup)
    corrections = Corrections(task.segments[0].genotypes, window.left, window.right)
    offsets, rates = [], []
    with tables_writer(files.pieces) as file:
        for first in range(0, len(states), task.effort.chains):
            batch = range(first, min(first + task.effort.chains, len(states)))
            pieces = resources.pool.map(lambda d: _piece(task, window, states[d], d), batch)
            for draw, recombination_map in list(pieces):
                offsets.append(append_tables(file, draw.tables))
                corrections.add(draw)
                rates.append(recombination_map[1])
    learnt = corrections.consensus()
    if task.model.infer_hotspots:
        mean = ensemble.mean_rates(warmup)
        lower, upper = np.quantile(rates, [0.025, 0.975], axis=0)
        band = np.mean(rates, axis=0) if mean is None else mean, lower, upper
        learnt |= {"map_positions": recombination_map[0], "map_rates": np.stack(band, axis=1)}
    if task.model.has_pulses:
        tracts = ensemble.tracts_by_chain(warmup).mean(axis=0).astype(np.float32)
        learnt |= {"tract_borders": task.places[0].borders, "tracts": tracts}
    write_arrays(files.learnt, {"pieces": runfolder.digest_of(files.pieces)}, learnt)
    return {"offsets": offsets, "errors": corrections.tallies()}


def _piece(
    task: Task, window: Window, state: Arrays, number: int
) -> tuple[Draw, tuple[np.ndarray, np.ndarray]]:
    """A draw without the flanks, and its recombination map."""
    chain = task.restore(state)
    draw = chain.draw(0, task.draw_rng(number))
    if (window.left, window.right) != (window.outer_left, window.outer_right):
        tables, span = draw.tables, (window.left, window.right)
        tables.keep_intervals([span], simplify=False, record_provenance=False)
        kept = {"filter_sites": False, "filter_populations": False, "keep_unary": True}
        tables.simplify(**kept, record_provenance=False)
        inside = [row for row in tables.metadata["switches"] if span[0] <= row[1] < span[1]]
        tables.metadata = {"switches": inside}
    return draw, chain.recombination_map(0)


def _heights(trace: Trace) -> list[dict[str, float]]:
    rows = []
    for name in trace.named(HEIGHT):
        draws = trace.kept(name)
        lower, upper = np.quantile(draws, [0.025, 0.975]).tolist()
        band = {"mean": float(draws.mean()), "lower": lower, "upper": upper}
        position = int(name.removeprefix(HEIGHT))
        rows.append({"position": position, **band, "rhat": rhat(draws), "ess": ess(draws)})
    return rows
