"""The chains of a window or of the pilot: what is noted of them, and when they may stop."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.samplers.base import Sampler
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.sampling import readiness
from popgen_mcmc.runs.sampling.batches import Batches
from popgen_mcmc.runs.sampling.ensemble import Ensemble, Forecast, Member
from popgen_mcmc.runs.sampling.readiness import Readiness
from popgen_mcmc.runs.sampling.task import Task
from popgen_mcmc.runs.sampling.verdict import is_rate_unbounded, judge
from popgen_mcmc.runs.store.trace import HEIGHT, QUANTITIES, SIZE, Trace


class ArgEnsemble(Ensemble[Task, Sampler]):
    def _record(self, member: Member[Sampler], sweep: int) -> None:
        member.sums["places"].add(sweep, readiness.as_row(member.chain.watch(self.task.places)))
        if self.task.effort.draws:
            member.snapshots.offer(sweep, member.chain.save)
            if self.task.model.infer_hotspots:
                member.sums["rates"].add(sweep, member.chain.recombination_map(0)[1])
            if self.task.model.has_pulses:
                member.sums["tracts"].add(sweep, member.chain.ancestry(self.task.places[0].borders))

    def _observe(self, chain: Sampler) -> NDArray[np.float64]:
        seen = chain.observe()
        heights = chain.heights(0, self.task.watched.astype(float))
        sizes = chain.history().sizes if self.task.model.infer_history else ()
        return np.concatenate([[seen[name] for name in self._globals], heights, sizes])

    @cached_property
    def _globals(self) -> list[str]:
        model = self.task.model
        demography = model.demography.parameters if model.demography else []
        return [*QUANTITIES, *model.inferred_nuisance, *demography * model.infer_demography]

    def trace(self, for_trees: bool = False) -> tuple[Trace, int]:
        """The trace, and the number of sweeps that are warm-up."""
        iterations, values = self.traced()
        run = self.sweeps, self.tuning, self.task.effort
        if for_trees:
            warmup = policy.trees_warmup(*run)
        else:
            nuisance = self.task.model.inferred_nuisance
            judged = [index for index, name in enumerate(self._globals) if name not in nuisance]
            stride = self.members[0].rows.stride
            warmup = policy.warmup_sweeps(values[..., judged], stride, *run)
        names = self._globals + [f"{HEIGHT}{position}" for position in self.task.watched]
        names += [f"{SIZE}{epoch}" for epoch in range(values.shape[2] - len(names))]
        columns = dict(zip(names, np.moveaxis(values, 2, 0), strict=True))
        return Trace(iterations, int((iterations < warmup).sum()), columns), warmup

    def final_trace(self) -> tuple[Trace, int]:
        return self.trace(for_trees=self.task.effort.until == "trees")

    def readiness(self) -> Readiness:
        effort = self.task.effort
        warmup = policy.trees_warmup(self.sweeps, self.tuning, effort)
        count = sum(len(places.pairs) for places in self.task.places)
        return readiness.assess(self._sums("places"), count, warmup, effort)

    def mean_rates(self, warmup: int) -> NDArray[np.float64] | None:
        """Over every sweep after the warm-up, unless more draws than that were made earlier."""
        sums = self._sums("rates")
        batches = sums[0].after(warmup)
        if sums[0].count(batches) < self.task.effort.draws_per_chain:
            return None
        return np.asarray(np.mean([each.mean(batches) for each in sums], axis=0))

    def tracts_by_chain(self, warmup: int) -> NDArray[np.float64]:
        """Means over every sweep after the warm-up, or over the last batch of a very short run."""
        sums = self._sums("tracts")
        batches = sums[0].after(warmup) or sums[0].after(0)[-1:]
        return np.array([each.mean(batches) for each in sums])

    def _sums(self, name: str) -> list[Batches]:
        return [member.sums[name] for member in self.members]

    def is_at_goal(self, forecast: Forecast) -> bool:
        effort = self.task.effort
        if effort.until == "trees":
            trees = self.readiness()
            forecast("The trees", trees.times_longer)
            is_over = trees.is_ready or self._are_out_of_reach(trees)
            if is_over and self._has_draws(self.final_trace()[1]):
                return True
        if self.sweeps != policy.next_check(self.sweeps):
            return False
        trace, warmup = self.trace()
        verdict = judge(trace, effort.targets)
        is_hopeless = is_rate_unbounded(trace, verdict, self.task.snps)
        if is_hopeless and effort.may_give_up and self.sweeps >= policy.UNBOUNDED_SWEEPS:
            return self._has_draws(warmup)
        if effort.until == "trees":
            return False
        forecast("Converging", math.nan if is_hopeless else verdict.times_longer)
        return not verdict.reasons and self._has_draws(warmup) and self._is_past_the_trees()

    def _are_out_of_reach(self, trees: Readiness) -> bool:
        effort = self.task.effort
        done = self.sweeps / effort.cap
        is_too_far = done * trees.times_longer > 1
        return effort.may_give_up and done >= policy.TREES_PATIENCE and is_too_far

    def _has_draws(self, warmup: int) -> bool:
        return len(self.kept(warmup)) == self.task.effort.draws

    def _is_past_the_trees(self) -> bool:
        """A run never converges before it would have stopped for the trees, which come first."""
        return self.sweeps >= self.task.effort.for_trees.cap or self.readiness().is_ready
