"""Run the chains of one site until they converge or reach a cap, and summarise them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from popgen_mcmc.mcmc.diagnostics import summarise
from popgen_mcmc.options.selection import SelectionOptions
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.sampling.loop import Resources, resume_or_start, sample
from popgen_mcmc.runs.sampling.thinning import spread
from popgen_mcmc.runs.store.trace import Trace
from popgen_mcmc.selection.diffusion import STRONGEST, Floats
from popgen_mcmc.selection.evidence import log_bayes_factor
from popgen_mcmc.selection.prior import SelectedPrior
from popgen_mcmc.selection.sampling import QUANTITIES, SiteEnsemble, SiteTask
from popgen_mcmc.selection.site import Site

EVIDENCE_TREES = 40
TRAJECTORIES = 2000  # at most, for their band


@dataclass(frozen=True)
class Fit:
    findings: dict[str, Any]
    trace: Trace
    trajectory: pd.DataFrame
    sweeps_needed: float  # to converge, by a forecast


def fit_site(site: Site, options: SelectionOptions, checkpoint: Path, resources: Resources) -> Fit:
    task = SiteTask(
        name=site.name,
        segments=[site.segment],
        model=site.model,
        effort=policy.Effort.of_sites(options),
        watched=np.array([site.position]),
        seed=options.seed,
        stream=site.position,
        site=site,
        prior=SelectedPrior(site.model.history, len(site.carriers), options.dominance),
    )
    ensemble = resume_or_start(SiteEnsemble, task, checkpoint, resources)
    sample(ensemble, checkpoint, resources)
    return _conclude(ensemble)


def _conclude(ensemble: SiteEnsemble) -> Fit:
    site, prior = ensemble.task.site, ensemble.task.prior
    trace = ensemble.trace()
    verdict = ensemble.judge(trace)
    draws = ensemble.draws(trace)
    trees = [tree for tree, _ in spread(draws, EVIDENCE_TREES)]
    parameters = {name: _summary(trace.kept(name)) for name in QUANTITIES}
    findings = {
        "site": site.name,
        "allele": site.allele,
        "carriers": int(site.carriers.sum()),
        "region": [site.segment.genotypes.left, site.segment.genotypes.right],
        "sweeps": ensemble.sweeps,
        "converged": not verdict.reasons,
        "reasons": verdict.reasons,
        "warnings": _warnings(site, parameters["s"]),
        "parameters": parameters,
        "acceptance": {name: done / tried for name, (done, tried) in ensemble.acceptance().items()},
        "log_bayes_factor": log_bayes_factor(prior, site.neutral_trees, trees),
    }
    rng = ensemble.task.draw_rng(0)
    paths = [prior.draw_past(tree, step, rng)[1] for tree, step in spread(draws, TRAJECTORIES)]
    sweeps = ensemble.sweeps * verdict.times_longer
    return Fit(findings, trace, _band(prior.generations, np.array(paths)), sweeps)


def _summary(draws: Floats) -> dict[str, float]:
    return summarise(draws) | {"median": float(np.median(draws))}


def _warnings(site: Site, s: dict[str, float]) -> list[str]:
    warnings = []
    if max(-s["lower"], s["upper"]) > 0.7 * STRONGEST:
        warnings.append(f"At {site.name}, s comes near the end of its prior, ±{STRONGEST}.")
    if not site.neutral_trees:
        warnings.append(f"{site.name} has no Bayes factor: no draw of the run has its carriers.")
    return warnings


def _band(generations: Floats, paths: Floats) -> pd.DataFrame:
    """Back to the first time at which the whole band is at 0."""
    median, lower, upper = np.quantile(paths, [0.5, 0.025, 0.975], axis=0)
    band = {"generation": generations, "median": median, "lower": lower, "upper": upper}
    return pd.DataFrame(band).head(int(np.count_nonzero(upper)) + 1)
