"""The report of an `arg` run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tskit

from popgen_mcmc.answers.genome import GenomeAxis, Span
from popgen_mcmc.answers.plotting import Clock, draw_history
from popgen_mcmc.answers.rereading import RereadRun
from popgen_mcmc.answers.statistics import pair_coalescences, ratio
from popgen_mcmc.inputs.demography import Demography
from popgen_mcmc.inputs.genotypes import Genotypes
from popgen_mcmc.inputs.sample_facts import sample_facts
from popgen_mcmc.report import findings
from popgen_mcmc.report.arg_chains import chains_section
from popgen_mcmc.report.arg_convergence import convergence_section
from popgen_mcmc.report.arg_demography import demography_sections
from popgen_mcmc.report.arg_fit import fit_plot
from popgen_mcmc.report.arg_genealogy import describe_genealogy
from popgen_mcmc.report.arg_learnt import error_sections, map_sections
from popgen_mcmc.report.arg_populations import compare_populations
from popgen_mcmc.report.arg_tracts import tract_sections
from popgen_mcmc.report.page import (
    Plot,
    Section,
    Table,
    facts_table,
    new_figure,
    parameter_table,
    render,
)
from popgen_mcmc.report.samples import sample_sections
from popgen_mcmc.runfolder import write_text
from popgen_mcmc.runs.store.labels import label
from popgen_mcmc.standing import Finding, is_good

_FEWEST_TRUE_PAIRS = 0.005  # an interval with a smaller share of the coalescences is noise
_ESTIMATES = (
    "Theta is for the whole input, sizes are diploid, the recombination rate is per base and "
    "generation, and lengths are in generations. A quantity that was "
    "given has no R-hat. With hotspots, a given recombination rate is the mean of the prior, and "
    "the figure here is the mean of the local rates that were inferred around it."
)


def write_report(
    folder: Path,
    summary: Mapping[str, Any],
    contigs: Sequence[Genotypes],
    truth: tskit.TreeSequence | None,
    demography: Demography | None = None,
) -> list[Finding]:
    """Write report.html from the folder's tables and draws, and return its opening sentences."""
    genome = GenomeAxis([Span(c.contig, c.left, c.right) for c in contigs])
    if truth is not None:
        right = min(contigs[0].right, truth.sequence_length)
        truth = truth.keep_intervals([[contigs[0].left, right]], record_provenance=False)
    haplotypes = max(contig.num_haplotypes for contig in contigs)
    sites = sum(len(contig.positions) for contig in contigs)
    run = RereadRun(folder, dict(summary))
    of_times, genealogy = describe_genealogy(run, genome, truth)
    of_populations, compared = compare_populations(run, contigs)
    splits = summary.get("demography", {}).get("in_words", ())
    found = [
        *(findings.finding(text, summary, "demography") for text in splits),
        *of_times,
        *of_populations,
        *findings.of_parameters("arg", summary),
    ]
    of_model = demography_sections(folder, summary, demography, truth) if demography else []
    checks = [section for section in of_model if section.title.startswith("Fit")]
    sections = [
        *genealogy,
        *(section for section in of_model if section not in checks),
        *tract_sections(run),
        *compared,
        Section("Population size", [_history(folder, summary, truth, run.clock)]),
        *map_sections(folder, genome),
        *error_sections(folder, summary),
        Section("Diagnostics: fit to the data", [fit_plot(run, genome, contigs)]),
        *checks,
        Section("Diagnostics: all estimates", [_estimates(summary)]),
        convergence_section(folder, summary, genome),
        chains_section(folder, summary),
        *sample_sections(sample_facts(list(contigs))),
        Section("Input", [facts_table({**summary["input"], "contigs": len(contigs)})]),
        Section("Settings", [facts_table(summary["settings"])]),
    ]
    page = render(
        "Genealogies",
        subtitle=f"{haplotypes:,} haplotypes and {sites:,} SNPs on {_place(genome.spans)}; "
        f"{summary['draws']['count']:,} draws",
        converged=is_good(summary),
        verdict=summary["verdict"],
        findings=found,
        reasons=[] if is_good(summary) else summary["reasons"],
        warnings=summary["warnings"],
        sections=sections,
    )
    write_text(folder / "report.html", page)
    return found


def _estimates(summary: Mapping[str, Any]) -> Table:
    rows = {label(name): row for name, row in summary["parameters"].items()}
    return parameter_table(rows, _ESTIMATES)


def _place(spans: Sequence[Span]) -> str:
    contig, left, right = spans[0]
    return f"{contig}:{left:,}-{right - 1:,}" if len(spans) == 1 else f"{len(spans):,} contigs"


def _history(
    folder: Path, summary: Mapping[str, Any], truth: tskit.TreeSequence | None, clock: Clock
) -> Plot | str:
    table = np.genfromtxt(folder / "history.tsv", delimiter="\t", names=True, ndmin=1)
    inferred = "history" in summary["inferred"]
    if not inferred and not np.ptp(table["median"]):
        return f"The size was given: a constant {table['median'][0]:,.0f}."
    starts = table["generation"]
    figure, ((axes,),) = new_figure(height=2.4)
    draw_history(axes, {name: table[name] for name in table.dtype.names or ()}, clock=clock)
    edges = np.r_[axes.get_xlim()[0], clock.scale * starts[1:], axes.get_xlim()[1]]
    caption = "Sampled with the genealogy." if inferred else "As given."
    if "demography" in summary:
        caption = (
            "The size at whose rate a random pair of the whole sample coalesces, under the model "
            "of the populations. It is no population's size."
        )
    if truth is not None:
        events, waits = pair_coalescences(truth, [truth.samples()], np.r_[starts, np.inf])
        sizes = ratio(waits, 2 * events * (events > _FEWEST_TRUE_PAIRS * events.sum()))
        axes.stairs(sizes, edges, baseline=None, color="black", linestyle="--")
        caption += " Dashed: the size that the true genealogy's pairwise coalescence rate implies."
    return Plot(figure, caption)
