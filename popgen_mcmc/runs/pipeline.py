"""The stages of an `arg` run: check and plan, prepare the windows, sample them, finish."""

import hashlib
import logging
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import tskit
from threadpoolctl import threadpool_limits

from popgen_mcmc import runfolder
from popgen_mcmc.arg.model import ERROR_RATE, SWITCH_RATE, Segment
from popgen_mcmc.arg.phasing import has_unknown_phase
from popgen_mcmc.errors import InputError
from popgen_mcmc.inputs.checks import data_warnings
from popgen_mcmc.inputs.genotypes import Genotypes
from popgen_mcmc.inputs.variants.load import (
    Source,
    describe,
    digest,
    likelihood_digest,
    read_contigs,
)
from popgen_mcmc.options.arg import ArgOptions
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.output import (
    advice,
    conclusion,
    demography,
    findings,
    flaws,
    genetic_map,
    given_rate,
    phased_vcf,
    population_fit,
    shortages,
    stitch,
    tracts,
    unsettled,
)
from popgen_mcmc.runs.planning import (
    choices,
    costs,
    modelling,
    piloting,
    populations,
    sanity,
    segments,
    windows,
)
from popgen_mcmc.runs.planning.choices import Choices
from popgen_mcmc.runs.planning.first_plan import as_first_planned
from popgen_mcmc.runs.planning.plan import Plan
from popgen_mcmc.runs.policy import Effort
from popgen_mcmc.runs.sampling import earlier_work, pilot, window_job
from popgen_mcmc.runs.sampling.loop import Resources
from popgen_mcmc.runs.store import draws, integrity
from popgen_mcmc.runs.store.paths import files_of
from popgen_mcmc.runs.store.trace import Trace

log = logging.getLogger(__name__)

_IDENTIFYING = {
    "seed",
    "chains",
    "method",
    "hotspots",
    "error_rate",
    "ancestral_accuracy",
    "window_sites",
}
_COMPUTED_FROM = {
    "ne",
    "history",
    "mutation_rate",
    "mutation_map",
    "recombination_rate",
    "recombination_map",
}


@contextmanager
def working(threads: int, deadline: float | None, quiet: bool) -> Iterator[Resources]:
    pool = ThreadPoolExecutor(threads)
    try:
        with threadpool_limits(1):
            yield Resources(
                pool, math.inf if deadline is None else deadline, quiet, threads=threads
            )
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass
class Pipeline:
    options: ArgOptions
    segments: list[Segment]  # one per contig
    plan: Plan
    choices: Choices
    truth: tskit.TreeSequence | None
    warnings: list[str]
    inferred: list[str]
    pilot_result: findings.Result | None = None

    @property
    def contigs(self) -> list[Genotypes]:
        return [segment.genotypes for segment in self.segments]

    @classmethod
    def check(cls, source: Source, options: ArgOptions) -> "Pipeline":
        """Read and check everything, and plan the windows. Nothing is written."""
        contigs = modelling.with_evidence(read_contigs(source, options), options)
        whole, map_warnings = segments.build_segments(contigs, options)
        if not segments.mutation_mass(whole) > 0:
            raise InputError(f"{options.mutation_map} gives no seen base a rate above 0.")
        truth = _read_truth(options.truth, contigs) if options.truth else None
        stored = runfolder.stored_run(options.out, options.overwrite)
        for made in modelling.choices_to_try(options, choices.of_run(stored)):
            run = cls._planned(whole, modelling.with_defaults(options, made), made, truth)
            if made == choices.TODAY or not runfolder.differences(stored, run.identity()):
                break
        model, rate = run.plan.model, segments.mean_mutation_rate(whole)
        given_ne = (
            None
            if model.infer_history or model.demography
            else segments.pairwise_size(model.history)
        )
        warnings = data_warnings(run.contigs, rate, given_ne, not model.demography) + map_warnings
        warnings += modelling.evidence_warnings(contigs, options, run.choices)
        warnings += modelling.omissions(options, model, run.choices) + _plan_warnings(run.plan)
        warnings += populations.warnings(model.demography)
        run.warnings = list(dict.fromkeys(warnings))
        for warning in run.warnings:
            log.warning(warning)
        return run

    @classmethod
    def _planned(
        cls,
        whole: list[Segment],
        options: ArgOptions,
        made: Choices,
        truth: tskit.TreeSequence | None,
    ) -> "Pipeline":
        whole = modelling.as_modelled(whole, options, made)
        model = modelling.build_model(whole, options, made)
        sanity.check_events(whole, model.history)
        effort = Effort.of(options)
        sites = options.window_sites
        if len(whole) == 1:
            sites = piloting.window_sites(model, options, len(whole[0].genotypes.positions))
        tiling = windows.split(whole, segments.pairwise_size(model.history), sites)
        haplotypes = max(segment.genotypes.num_haplotypes for segment in whole)
        plan = Plan(*tiling, model, effort, options.seed, haplotypes, made.extends_pilot)
        flags = {"history": model.infer_history, "recombination_rate": model.infer_recombination}
        flags["demography"] = model.infer_demography
        return cls(options, whole, plan, made, truth, [], [name for name in flags if flags[name]])

    def identity(self) -> dict[str, Any]:
        """What must not change when a run is resumed or extended. Files count by content."""
        history = self.plan.model.history
        given = {"history": _digest([history.starts, history.sizes])}
        for name, kind in (("mutation_rate", "mutation"), ("recombination_rate", "recombination")):
            maps = [getattr(segment, kind) for segment in self.segments]
            given[name] = _digest([part for each in maps for part in (each.position, each.rate)])
        given |= dict.fromkeys(self.inferred, "inferred")
        given["ne or history"] = given.pop("history")
        given["windows"] = _digest([np.array([w.left, w.right]) for w in self.plan.windows])
        data = digest(self.contigs)
        origin = runfolder.origin_of(data, self.options.model_dump(include=_COMPUTED_FROM))
        computed = {name: runfolder.Computed(value, origin) for name, value in given.items()}
        settings = self.options.model_dump(include=_IDENTIFYING)
        if self.choices.infers_flaws_unasked:
            settings["phase_errors"] = self.options.phase_errors
        if any(contig.likelihoods is not None for contig in self.contigs):
            settings["weighed calls"] = likelihood_digest(self.contigs)
        if model := self.plan.model.demography:
            settings["populations"] = populations.identity_of(model, self.options)
        return {"job": "arg", "input": data, **computed, **settings}

    @contextmanager
    def claim(self, source: Source) -> Iterator[Path]:
        """Hold the run's folder. Only `overwrite` gets past damage, or shortens what is there."""
        with runfolder.claim(self.options, self.identity(), source, asdict(self.choices)) as folder:
            if self.options.overwrite:
                integrity.remove_damaged(folder, len(self.plan.windows))
            else:
                asks_for_draws = "draws" in self.options.model_fields_set
                earlier_work.spare_longer_run(folder, self.plan, asks_for_draws)
            yield folder

    def early_part(self) -> "Pipeline | None":
        """The run as far as its trees, if it is to go much further and has yet to get there."""
        effort = self.plan.effort
        if not effort.has_early_part or earlier_work.is_past_its_early_part(self.options.out):
            return None
        return replace(self, plan=replace(self.plan, effort=effort.for_trees))

    def is_worth_showing(self) -> bool:
        """Of an early part: unless the final results will soon be there."""
        needs = advice.forecast(self.plan, self._results(), self._judged_pilot, trees_ready=True)
        return not (needs.is_unbounded or needs.converging.seconds < policy.EARLY_SECONDS)

    def sample(self, resources: Resources) -> None:
        self.prepare(resources)
        window_job.sample_all(self.options.out, self.plan, resources)

    def _results(self) -> list[findings.Result]:
        stored = (files_of(self.options.out, window.index) for window in self.plan.windows)
        return [integrity.read_result(files.result) for files in stored]

    @property
    def _judged_pilot(self) -> findings.Result | None:
        return self.pilot_result if self.inferred else None

    def prepare(self, resources: Resources) -> None:
        """Run the pilot, then store each window's data and, last, the plan."""
        folder, now = self.options.out, monotonic()
        self.plan = as_first_planned(folder, self.plan)
        if piloting.is_needed(self.plan.model, len(self.plan.windows)):
            deadline = now + (resources.deadline - now) * pilot.time_share(self.plan)
            result = pilot.run(
                folder, self.plan, self.segments, replace(resources, deadline=deadline)
            )
            model, self.segments = pilot.fix(folder, result, self.plan.model, self.segments)
            self.plan, self.pilot_result = replace(self.plan, model=model), result
        by_contig = {segment.genotypes.contig: segment for segment in self.segments}
        for window in self.plan.windows:
            path = files_of(folder, window.index).segment
            if not path.exists():
                own = segments.cut(by_contig[window.contig], window.outer_left, window.outer_right)
                segments.write_segment(path, own)
        self.plan.write(folder)

    def finish(self, staged: Path, overran: bool) -> dict[str, Any]:
        """Write the draws and tables into ``staged``, and return the findings for the summary."""
        folder, plan = self.options.out, self.plan
        results = self._results()
        for window in plan.windows:
            integrity.check_pieces(files_of(folder, window.index))
        offsets = [result["offsets"] for result in results]
        layout = stitch.write_draws(folder, staged, plan, self.contigs, offsets, self.options)
        trace = findings.whole_trace(folder, plan, results, self.pilot_result, self.inferred)
        trace.write(staged / "trace.tsv")
        findings.write_history(staged, self.pilot_result or results[0])
        findings.write_heights(staged, plan, results)
        findings.write_windows(staged, plan, results, list(layout["folders"]))
        if unsettled.is_known(results):
            unsettled.write_bed(staged, plan.windows, results)
        verdict = conclusion.verdict(plan, results, self._judged_pilot, Effort.of(self.options))
        short = shortages.warnings(plan.effort, layout["count"], results, self.pilot_result)
        short += [shortages.OVERRUN] * overran
        if verdict["trees_ready"]:
            short += shortages.of_unjudged_pilot(self.pilot_result)
        notices = dict.fromkeys(notice for part in results for notice in part.get("notices", []))
        parameters = findings.parameters(trace, segments.mutation_mass(self.segments))
        # A window that an earlier release finished has nothing of this.
        has_learnt = all("errors" in result for result in results)
        outliers = self._write_learnt(staged, results) if has_learnt else []
        rate = given_rate.compare(self.options, self.segments, plan.windows, parameters)
        fitted = self._write_demography(staged, trace, offsets) if plan.model.demography else {}
        misfits = population_fit.warnings(fitted.get("fit", []), plan.model.has_pulses)
        return {
            **verdict,
            "warnings": [*self.warnings, *notices, *short, *outliers, *rate.warnings, *misfits],
            "learnt": [*flaws.in_words(parameters, bool(rate.warnings)), *rate.learnt],
            "input": describe(self.contigs),
            "parameters": parameters,
            "inferred": self.inferred,
            "acceptance": findings.acceptance(results),
            "draws": layout,
            **({"demography": fitted} if fitted else {}),
        }

    def _write_demography(
        self, staged: Path, trace: Trace, offsets: list[list[int]]
    ) -> dict[str, Any]:
        """Write its table and its demes file. Returns the summary's entry."""
        shape = self.plan.model.demography
        assert shape
        rows = demography.rows_of(shape, trace, self.options.generation_time)
        demography.write(staged, shape, rows)
        if shape.flows:
            tracts.write_bed(self.options.out, staged, self.plan.windows, self.contigs, shape)
        people = self.contigs[0].individuals
        values = demography.values_of(shape, trace).reshape(len(rows), -1)
        is_even = self.plan.model.infer_recombination
        rate = float(trace.kept("recombination_rate").mean()) if is_even else None
        posterior = population_fit.Posterior(shape, values, rate, offsets)
        return {
            "parameters": rows,
            "in_words": demography.in_words(shape, rows, values, people)
            if trace.demography
            else [],
            "fit": population_fit.check(self.options.out, self.plan, self.segments, posterior),
        }

    def _write_learnt(self, staged: Path, results: list[findings.Result]) -> list[str]:
        """Write the map, the consensus and the errors. Returns warnings of who stands out."""
        folder, model, windows = self.options.out, self.plan.model, self.plan.windows
        if model.infer_hotspots:
            genetic_map.write_map(folder, staged, windows, self.plan.gaps)
        is_posterior = self.options.vcf_genotypes == "posterior"
        if is_posterior or model.allows(SWITCH_RATE) or any(map(has_unknown_phase, self.contigs)):
            phased_vcf.write_phased_vcf(folder, staged, self.contigs, windows, is_posterior)
        if not (model.allows(SWITCH_RATE) or model.allows(ERROR_RATE)):
            return []
        tallies = flaws.tally(self.contigs, windows, results)
        flaws.write_individuals(staged, tallies)
        return flaws.outliers(tallies)

    def sampling_deadline(self, began: float) -> float | None:
        if self.options.max_seconds is None:
            return None
        reserve = costs.finish_seconds(self.plan.events, self.options.draws, self.options.compress)
        if len({each.population for each in self.contigs[0].individuals} - {None}) > 1:
            reserve += costs.comparison_seconds(
                self.plan.events, self.options.draws, self.options.compress
            )
        return began + self.options.max_seconds - reserve - self.plan.fit_seconds


def _digest(arrays: list[np.ndarray]) -> str:
    return hashlib.sha256(np.concatenate(arrays, dtype=float).tobytes()).hexdigest()


def _read_truth(path: Path, contigs: list[Genotypes]) -> tskit.TreeSequence:
    try:
        truth = draws.load(path.expanduser())
    except Exception as error:  # tskit and tszip have no common error for a foreign file
        raise InputError(f"The truth {path} is no .trees or .tsz file ({error}).") from None
    if len(contigs) > 1:
        raise InputError(f"The truth {path} can describe only one contig. Choose it with region.")
    if truth.num_samples != contigs[0].num_haplotypes:
        raise InputError(
            f"The truth {path} has {truth.num_samples} samples, but the input has "
            f"{contigs[0].num_haplotypes} haplotypes. Simplify it to the same samples."
        )
    return truth


def _plan_warnings(plan: Plan) -> list[str]:
    warnings = []
    if plan.gaps:
        bases, first = sum(gap.right - gap.left for gap in plan.gaps), plan.gaps[0]
        warnings.append(
            f"{bases:,} bases without SNPs, from {first.contig}:{first.left} on, are left as gaps "
            "in the draws: see windows.tsv."
        )
    if plan.effort.chains == 1:
        warnings.append("One chain cannot show that it is stuck. Use several for a firm verdict.")
    return warnings
