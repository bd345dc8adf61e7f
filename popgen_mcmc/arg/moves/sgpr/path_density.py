"""The exact posterior density of a path of the thread, given the pruned graph.

It is a density by hazards and genetic positions, up to a factor that all paths share. The times
at which the thread broke, and those at which its loops closed, are integrated out.
"""

import math

from numpy.random import Generator

from popgen_mcmc.arg.data import Data
from popgen_mcmc.arg.graph.events import locate, place
from popgen_mcmc.arg.graph.tree import Record, Records, Tree
from popgen_mcmc.arg.moves.sgpr.messages.site import phase_likelihoods
from popgen_mcmc.arg.moves.sgpr.workspace import (
    AFLOAT,
    AT_EVENT,
    AT_SITE,
    CAPTURED,
    JUMPED,
    LOOPED,
    RENEWAL,
    Path,
    Pruned,
    follow,
)
from popgen_mcmc.arg.prior.smc_prime import exposure, floating
from popgen_mcmc.jit import inline, inner


@inline
def starts_in(runs: Records, run: int, step: int) -> bool:
    return run < len(runs) and runs[run].step == step


@inline
def _loop_rate(pruned: Pruned, index: int, run: Record) -> float:
    """The rate at which loops are proposed, per unit of recombination."""
    unreached = pruned.cells[index, AFLOAT, run.cell] * (pruned.borders[run.cell + 1] - run.hazard)
    looped = pruned.cells[index, LOOPED, run.cell]
    return max(looped - unreached, 1e-3 * looped, 1e-30)


@inner
def scatter_loops(runs: Records, loops: Records, data: Data, pruned: Pruned, rng: Generator) -> int:
    """Propose loops along a path as a Poisson process. Returns their number, or -1 if too many."""
    stretch, steps = pruned.stretch[0], pruned.steps
    run, count, wait = 0, 0, -math.log1p(-rng.random())
    for index in range(1, stretch.num_steps):
        genetic = steps[index - 1].genetic
        while True:
            jumps = starts_in(runs, run + 1, index) and runs[run + 1].kind == JUMPED
            end = runs[run + 1].genetic if jumps else steps[index].genetic
            rate = stretch.recombination * _loop_rate(pruned, index, runs[run])
            if wait < rate * (end - genetic):
                if count == len(loops):
                    return -1
                genetic += wait / rate
                place(loops[count], locate(data.knots, genetic))
                loops[count].step = index
                count, wait = count + 1, -math.log1p(-rng.random())
                continue
            wait, genetic = wait - rate * (end - genetic), end
            run += starts_in(runs, run + 1, index)
            if not jumps:
                break
    return count


@inner
def log_weight(tree: Tree, path: Path, data: Data, epochs: Records, pruned: Pruned) -> float:
    """The path's log density, less that with which its loops are proposed.

    ``tree`` is the pruned tree at the left end.
    """
    stretch, steps, (runs, loops) = pruned.stretch[0], pruned.steps, path
    cut_time, recombination = stretch.cut_time, stretch.recombination
    run, loop, branch = 0, 0, runs[0].branch
    log_density = 0.0 if stretch.pinned_start else -exposure(tree, epochs, cut_time, runs[0].time)
    likelihood = 1.0
    for index in range(1, stretch.num_steps):
        step = steps[index]
        genetic, mutational = steps[index - 1].genetic, steps[index - 1].mutational
        while True:
            now = runs[run]
            jumps = starts_in(runs, run + 1, index) and runs[run + 1].kind == JUMPED
            end = runs[run + 1].genetic if jumps else step.genetic
            end_mutational = runs[run + 1].mutational if jumps else step.mutational
            length = now.time - cut_time + max(now.time - step.root_time, 0.0)
            loop_rate = _loop_rate(pruned, index, now)
            log_density -= recombination * (end - genetic) * (length - loop_rate)
            log_density -= (end_mutational - mutational) * length
            while starts_in(loops, loop, index) and (not jumps or loops[loop].genetic < end):
                looped = floating(tree, epochs, cut_time, now.time, False)[1]
                log_density += math.log(looped / loop_rate)
                loop += 1
            if not jumps:
                break
            run, genetic, mutational, branch = run + 1, end, end_mutational, runs[run + 1].branch
            jump = _log_jump(tree, epochs, cut_time, now.time, runs[run].time, False)
            log_density += math.log(recombination) + jump
        changes = starts_in(runs, run + 1, index)
        run += changes
        if step.kind == AT_SITE:
            given, swapped = phase_likelihoods(tree, step, branch, now.time, data, pruned)
            likelihood *= given + swapped
            if not 1e-100 < likelihood < 1e100:
                likelihood, log_density = 1.0, log_density + math.log(likelihood)
        elif step.kind == AT_EVENT:
            log_density += _log_event(tree, epochs, stretch, step, now, runs[run], changes)
            branch = follow(tree, step, branch, now.time)
        elif step.kind == RENEWAL and changes:
            log_density += _log_jump(tree, epochs, cut_time, now.time, runs[run].time, True)
        elif step.kind == RENEWAL:
            log_density += math.log(floating(tree, epochs, cut_time, now.time, True)[1])
        if changes:
            branch = runs[run].branch
    return log_density + math.log(likelihood)


@inline
def _log_jump(
    tree: Tree, epochs: Records, cut_time: float, old: float, new: float, renewed: bool
) -> float:
    """A lineage breaks off, floats beside the old thread, and then beyond it if it joins higher."""
    afloat = floating(tree, epochs, cut_time, min(old, new), renewed)[0]
    return math.log(afloat) - exposure(tree, epochs, old, new)


@inline
def _log_event(
    tree: Tree,
    epochs: Records,
    stretch: Record,
    step: Record,
    before: Record,
    after: Record,
    changes: bool,
) -> float:
    """The event's density in the whole graph, over its density in the pruned one."""
    start = max(step.break_hazard, stretch.cut_hazard)
    if changes and after.kind == CAPTURED:
        return exposure(tree, epochs, after.time, step.join_time) - (after.hazard - start)
    return -max(min(step.join_hazard, before.hazard) - start, 0.0)
