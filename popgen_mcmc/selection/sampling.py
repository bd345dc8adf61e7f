"""The chains of one site, as `arg`'s runner drives them."""

from dataclasses import dataclass

import numpy as np

from popgen_mcmc.mcmc.diagnostics import shortfalls, summarise
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.sampling.ensemble import Ensemble, Forecast
from popgen_mcmc.runs.sampling.task import BaseTask
from popgen_mcmc.runs.sampling.verdict import Verdict, times_longer
from popgen_mcmc.runs.store.files import Arrays
from popgen_mcmc.runs.store.trace import Trace
from popgen_mcmc.selection.chain import SelectionChain
from popgen_mcmc.selection.diffusion import Floats
from popgen_mcmc.selection.hmm import SiteTree
from popgen_mcmc.selection.prior import SelectedPrior
from popgen_mcmc.selection.site import Site

QUANTITIES = {"s": "s", "age": "the allele's age", "frequency": "its frequency"}  # and in prose


@dataclass(frozen=True)
class SiteTask(BaseTask[SelectionChain]):
    site: Site
    prior: SelectedPrior

    def start(self, chain: int) -> SelectionChain:
        """Every other chain has old carriers, so that R-hat sees a start that is not forgotten."""
        return SelectionChain.start(self.site, self.prior, self.chain_rng(chain), chain % 2 == 1)

    def restore(self, state: Arrays) -> SelectionChain:
        return SelectionChain.restore(self.site, self.prior, state)


class SiteEnsemble(Ensemble[SiteTask, SelectionChain]):
    """A row has the `QUANTITIES`, the step of s, the stem's top, and the times of the site's tree
    with the carriers' first."""

    def _observe(self, chain: SelectionChain) -> Floats:
        tree, prior = chain.tree, chain.prior
        age, path = prior.draw_past(tree, chain.step, chain.rng)
        # A step stands for all the values of s that are nearest to it.
        s = prior.coefficient(chain.step + chain.rng.uniform(-0.5, 0.5))
        times = tree.times[tree.of_carriers], tree.times[~tree.of_carriers]
        return np.concatenate([[s, age, path[0], chain.step, tree.stem_top], *times])

    def trace(self) -> Trace:
        iterations, rows = self.traced()
        values, stride = rows[..., : len(QUANTITIES)], self.members[0].rows.stride
        warmup = policy.warmup_sweeps(values, stride, self.sweeps, self.tuning, self.task.effort)
        columns = dict(zip(QUANTITIES, np.moveaxis(values, 2, 0), strict=True))
        return Trace(iterations, int((iterations < warmup).sum()), columns)

    def draws(self, trace: Trace) -> list[tuple[SiteTree, int]]:
        """The site's trees after warm-up, chain by chain, each with its step of s."""
        rows = np.concatenate(self.traced()[1][:, trace.warmup_rows :, len(QUANTITIES) :])
        carriers = self.task.site.carriers
        of_carriers = np.arange(len(carriers) - 1) < carriers.sum() - 1
        return [(SiteTree(row[2:].copy(), of_carriers, row[1]), int(row[0])) for row in rows]

    def judge(self, trace: Trace) -> Verdict:
        targets = self.task.effort.targets
        summaries = {name: summarise(trace.kept(name)) for name in QUANTITIES}
        reasons = shortfalls({QUANTITIES[name]: row for name, row in summaries.items()}, targets)
        return Verdict(reasons, times_longer=times_longer(trace, summaries, {}, targets))

    def is_at_goal(self, forecast: Forecast) -> bool:
        verdict = self.judge(self.trace())
        forecast("Converging", verdict.times_longer)
        return not verdict.reasons
