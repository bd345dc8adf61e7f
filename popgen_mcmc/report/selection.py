"""The page of a `selection` run: each site's estimates and trajectory, or the scan."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from popgen_mcmc.answers.genome import Span
from popgen_mcmc.answers.plotting import Clock
from popgen_mcmc.answers.selection_plots import draw_s_and_age, draw_scan, draw_trajectory
from popgen_mcmc.report import findings, page
from popgen_mcmc.report.chains import chains_plot
from popgen_mcmc.selection.fit import Fit

_BEST = 20


def render(summary: Mapping[str, Any], sections: Sequence[page.Section]) -> str:
    facts = {name: summary[name] for name in ("input", "settings", "versions")}
    facts["input"] = facts["input"] | {"contigs": len(facts["input"]["contigs"])}
    return page.render(
        "Selection",
        subtitle=summary["input"]["run"],
        sections=[*sections, page.Section("The run", [page.facts_table(facts)])],
        **{
            name: summary[name]
            for name in ("findings", "converged", "verdict", "reasons", "warnings")
        },
    )


def in_words(site: Mapping[str, Any], clock: Clock) -> str:
    s, age = site["parameters"]["s"], site["parameters"]["age"]
    finding = "no clear sign of selection"
    if s["lower"] > 0 or s["upper"] < 0:
        finding = "favoured" if s["lower"] > 0 else "selected against"
    finding += "" if site["converged"] else ", provisionally"
    return (
        f"{site['allele']} at {site['site']}: {finding}. "
        f"s is {s['median']:.2g} ({s['lower']:.2g} to {s['upper']:.2g}), and the allele arose "
        f"{findings.ago(age, clock, 'median')}.{factor_in_words(site['log_bayes_factor'])}"
    )


def factor_in_words(factor: Mapping[str, Any]) -> str:
    mean, lower, upper = (factor[key] / math.log(10) for key in ("mean", "lower", "upper"))
    if math.isnan(mean):
        return ""
    opening = " The log10 Bayes factor against neutrality is"
    if factor["overlap"]:
        return f"{opening} {mean:.1f} (one-sided estimates: {lower:.1f} and {upper:.1f})."
    return f"{opening} at least {lower:.1f}."


def best_in_words(scan: pd.DataFrame) -> list[str]:
    return [
        f"The highest score is {row.score:.1f}, for {row.allele} at {row.contig}:{row.position}, "
        f"whose frequency is {row.frequency:.2f}."
        for row in scan.dropna().nlargest(1, "score").itertuples()
    ]


def site_sections(fits: Sequence[Fit], clock: Clock) -> list[page.Section]:
    caption = (
        "Fitnesses are 1, 1 + h s and 1 + s. The age is in generations, and the frequency is the "
        "population's today."
    )
    return [
        page.Section(
            fit.findings["site"],
            [
                _trajectory_plot(fit, clock),
                page.parameter_table(fit.findings["parameters"], caption),
                chains_plot(fit.trace.columns, fit.trace.warmup_rows, stride=fit.trace.stride),
            ],
        )
        for fit in fits
    ]


def _trajectory_plot(fit: Fit, clock: Clock) -> page.Plot:
    figure, ((left, right),) = page.new_figure(1, 2)
    draw_trajectory(left, fit.trajectory, clock)
    s, age = (fit.trace.kept(name) for name in ("s", "age"))
    draw_s_and_age(right, s, age, clock)
    return page.Plot(
        figure,
        "Left: the derived allele's frequency, as a median with its 95% band. "
        "Right: draws of s and the age, in one colour per chain.",
    )


def scan_sections(table: pd.DataFrame, spans: Sequence[Span]) -> list[page.Section]:
    figure, ((axes,),) = page.new_figure()
    draw_scan(axes, table, spans)
    plot = page.Plot(
        figure,
        "A high score marks an allele that spread faster than the lineages beside it. "
        "SNPs that hitch-hiked with a favoured one score high too.",
    )
    rows = [
        [f"{row.contig}:{row.position}", row.allele, row.frequency, row.score]
        for row in table.dropna().nlargest(_BEST, "score").itertuples()
    ]
    best = page.Table(["Site", "Derived allele", "Frequency", "Score"], rows, "The highest scores.")
    return [page.Section("Scan", [plot, best])]
