"""`selection`: how strongly an allele was favoured and when it arose, or a scan of all SNPs."""

import logging
import math
import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from popgen_mcmc import runfolder
from popgen_mcmc.answers import figures, queries
from popgen_mcmc.answers.arg_run import ArgRun
from popgen_mcmc.answers.plotting import Clock
from popgen_mcmc.answers.results import write_bed
from popgen_mcmc.answers.selection_plots import draw_scan, draw_trajectory
from popgen_mcmc.errors import InputError
from popgen_mcmc.jobs.signatures import takes_options
from popgen_mcmc.options.selection import SelectionOptions
from popgen_mcmc.options.wording import option, setting
from popgen_mcmc.report import selection as report
from popgen_mcmc.report.findings import finding
from popgen_mcmc.runs.output.advice import more_sweeps
from popgen_mcmc.runs.pipeline import working
from popgen_mcmc.runs.policy import Effort
from popgen_mcmc.runs.store.tables import write_table
from popgen_mcmc.selection.checkpoints import checkpoint_of
from popgen_mcmc.selection.fit import Fit, fit_site
from popgen_mcmc.selection.needs import check_memory
from popgen_mcmc.selection.own_history import history_warnings
from popgen_mcmc.selection.scan import scan
from popgen_mcmc.selection.site import Site, load_site, open_run, run_warnings

log = logging.getLogger(__name__)

_NOT_IDENTITY = {"out", "threads", "quiet", "overwrite", "max_sweeps", "target_ess"}
_FIRST_DEFAULT_CHAINS = 2  # of the releases that stored no choices
_INTERVAL = ("median", "lower", "upper")


@takes_options(SelectionOptions)
def infer_selection(
    input: str | os.PathLike[str], *, out: str | Path, **options: Any
) -> dict[str, Any]:
    """Infer selection at some sites, write the run to the folder ``out``, and return its summary.

    ``input`` is the folder of a finished `arg` run. Without ``site``, all of its SNPs are scanned.
    """
    settings, choices = _settle({"out": out, **options})
    run, sites, warnings = _check(input, settings)
    for warning in warnings:  # now, rather than after a long fit
        log.warning("%s", warning)
    with (
        working(settings.threads, None, settings.quiet) as resources,
        runfolder.claim(settings, _identity(run, settings), choices=choices),
        runfolder.publishing(settings.out) as folder,
    ):
        _spare_longer_run(settings)
        fits = [
            fit_site(site, settings, checkpoint_of(site, index, settings), resources)
            for index, site in enumerate(sites)
        ]
        if fits:
            findings = _write_sites(folder, fits, run.clock, settings)
            sections = report.site_sections(fits, run.clock)
        else:
            table = scan(run)
            findings = _write_scan(folder, table, run)
            spans = list(queries.spans_of(run.windows).values())
            figure = figures.paper_figure(partial(draw_scan, scan=table, spans=spans))
            figures.save(figure, folder / "scan.svg")
            sections = report.scan_sections(table, spans)
        findings |= {
            "warnings": [*warnings, *(each for fit in fits for each in fit.findings["warnings"])],
            "input": {"run": str(run.folder), **run.clock._asdict(), **run.summary["input"]},
        }
        page = report.render(runfolder.summary_of("selection", settings, findings), sections)
        runfolder.write_text(folder / "report.html", page)
        return runfolder.write_summary(folder, "selection", settings, findings)


def check_folder(input: str | Path, *, out: str | Path, **options: Any) -> dict[str, Any]:
    """Refuse what the job would refuse, and leave the results in its folder as they are."""
    settings, choices = _settle({"out": out, **options, "overwrite": False})
    identity = _identity(_check(input, settings)[0], settings)
    with runfolder.claim(settings, identity, choices=choices):
        _spare_longer_run(settings)
        return {}


def _settle(given: dict[str, Any]) -> tuple[SelectionOptions, dict[str, Any]]:
    """The options, and the choices to store: a folder keeps the default that it began with."""
    options = SelectionOptions.parse(given)
    stored = runfolder.stored_run(options.out, options.overwrite)
    chains = SelectionOptions.model_fields["chains"].default
    if stored["identity"].get("job") == "selection" and not options.overwrite:
        chains = stored["choices"].get("default_chains", _FIRST_DEFAULT_CHAINS)
    return SelectionOptions.parse({"chains": chains} | given), {"default_chains": chains}


def _spare_longer_run(options: SelectionOptions) -> None:
    """Its chains cannot be cut back, and an earlier release kept none."""
    path = options.out / "summary.json"
    if options.overwrite or options.max_sweeps is None or not path.exists():
        return
    sites = runfolder.read_json(path).get("sites", ())
    sweeps = max((site["sweeps"] for site in sites), default=0)
    if sweeps > options.max_sweeps:
        raise InputError(
            f"{options.out} already holds a longer run, of {sweeps:,} sweeps, which "
            f"{setting('max_sweeps', options.max_sweeps)} would replace. {runfolder.ASK_TO_REPLACE}"
        )


def _check(input: Any, options: SelectionOptions) -> tuple[ArgRun, list[Site], list[str]]:
    run = open_run(input)
    if options.out.resolve() == run.folder.resolve():
        raise InputError(f"{options.out} holds the arg run. Give another {option('out')}.")
    sites = [load_site(run, text, options.flank) for text in options.site or ()]
    names = [site.name for site in sites]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"The site {name} is given twice. Remove one.")
    for site in sites:
        check_memory(site, options)
    warnings = [warning for site in sites for warning in site.warnings] + run_warnings(run)
    warnings += history_warnings(run, sites)
    if not run.summary["converged"]:
        rests = "Its history, rates and phase" if sites else "Its draws"
        warnings.insert(
            0, f"The arg run in {run.folder} has not converged. {rests} are taken as they are."
        )
    return run, sites, warnings


def _identity(run: ArgRun, options: SelectionOptions) -> dict[str, Any]:
    """An `arg` run that was extended is the same input, and more sweeps make the same run."""
    source = runfolder.stored_run(run.folder)["identity"]
    return {"job": "selection", "input": source} | options.model_dump(exclude=_NOT_IDENTITY)


def _write_frame(path: Path, table: pd.DataFrame) -> None:
    write_table(path, list(table.columns), table.itertuples(index=False))


def _write_sites(
    folder: Path, fits: list[Fit], clock: Clock, options: SelectionOptions
) -> dict[str, Any]:
    sites = [fit.findings for fit in fits]
    said = [{"text": report.in_words(site, clock), "ready": site["converged"]} for site in sites]
    bands = {fit.findings["site"]: fit.trajectory for fit in fits}
    _write_frame(folder / "trajectory.tsv", pd.concat(bands, names=["site"]).reset_index(level=0))
    for number, band in enumerate(bands.values(), 1):
        figure = figures.paper_figure(partial(draw_trajectory, band=band, clock=clock))
        figures.save(figure, folder / f"trajectory-{number}.svg")
    _write_frame(folder / "trace.tsv", pd.concat(map(_trace, fits)))
    _write_frame(folder / "sites.tsv", pd.DataFrame(map(_row, sites)))
    reasons = [f"{site['site']}: {reason}" for site in sites for reason in site["reasons"]]
    return {
        "converged": not reasons,
        "verdict": _verdict(fits, options),
        "reasons": reasons,
        "findings": said,
        "learnt": [each["text"] for each in said],
        "parameters": sites[0]["parameters"],
        "log_bayes_factor": sites[0]["log_bayes_factor"],
        "sites": sites,
    }


def _verdict(fits: list[Fit], options: SelectionOptions) -> str:
    needed = [fit.sweeps_needed for fit in fits if not fit.findings["converged"]]
    if not needed:
        return "The chains converged."
    more = more_sweeps(Effort.of_sites(options), float(np.max(needed)))
    return (
        "The chains have not converged, so treat the results as provisional. "
        f"Run the same command with {more}: it carries on from here."
    )


def _trace(fit: Fit) -> pd.DataFrame:
    trace = fit.trace
    chain, row = np.indices(trace.columns["s"].shape).reshape(2, -1)
    places = {"site": fit.findings["site"], "chain": chain, "iteration": trace.iterations[row]}
    values = {name: column.ravel() for name, column in trace.columns.items()}
    return pd.DataFrame(places | {"warmup": (row < trace.warmup_rows).astype(int)} | values)


def _row(site: dict[str, Any]) -> dict[str, Any]:
    estimates = {
        f"{name}_{key}": site["parameters"][name][key] for name in ("s", "age") for key in _INTERVAL
    }
    factor = site["log_bayes_factor"]
    rest = {
        "log_bayes_factor": factor["mean"],
        "converged": int(site["converged"]),
        "log10_bayes_factor": factor["mean" if factor["overlap"] else "lower"] / math.log(10),
        "at_least": int(not factor["overlap"]),
    }
    return {name: site[name] for name in ("site", "allele", "carriers")} | estimates | rest


def _write_scan(folder: Path, table: pd.DataFrame, run: ArgRun) -> dict[str, Any]:
    scored = table.dropna()
    _write_frame(folder / "scan.tsv", table)
    places = {
        "#chrom": scored["contig"],
        "start": scored["position"] - 1,
        "end": scored["position"],
    }
    write_bed(folder / "scan.bed", pd.DataFrame(places).join(scored[["allele", "score"]]), 12)
    return {
        "converged": run.summary["converged"],
        "verdict": f"Scored {len(scored):,} of {len(table):,} SNPs. The scores rank sites, and "
        f"are no test: give the best to {option('site')}.",
        "reasons": [] if run.summary["converged"] else ["The arg run has not converged."],
        "findings": [finding(text, run.summary) for text in report.best_in_words(table)],
        "parameters": {},
    }
