"""The report's section on the chains: their traces, and how often each move was accepted."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from popgen_mcmc.mcmc.diagnostics import rhat
from popgen_mcmc.report.chains import chains_plot
from popgen_mcmc.report.page import Plot, Section, Table
from popgen_mcmc.runs.store.labels import label
from popgen_mcmc.runs.store.trace import QUANTITIES, SIZE, Trace
from popgen_mcmc.standing import is_good

_FEWEST_EPOCHS = 3


def chains_section(folder: Path, summary: Mapping[str, Any]) -> Section:
    parts = [*_missed_targets(summary), *_chains(folder, summary), _acceptance(summary)]
    return Section("Diagnostics: the chains", parts)


def _missed_targets(summary: Mapping[str, Any]) -> list[str]:
    """A run that is shown as a failure has them at the top instead."""
    if summary["converged"] or not is_good(summary):
        return []
    return [" ".join(["Converging would need more than the trees do.", *summary["reasons"]])]


def _chains(folder: Path, summary: Mapping[str, Any]) -> list[Plot | Table | str]:
    trace = Trace.read(folder / "trace.tsv")
    watched = (*trace.demography, *QUANTITIES)
    moving = {name: trace.columns[name] for name in watched if np.ptp(trace.columns[name])}
    if not moving:
        return ["There are too few sweeps to plot."]
    rhats = {name: rhat(trace.kept(name)) for name in trace.named(SIZE)}
    worst = max(rhats, key=lambda name: np.nan_to_num(rhats[name], nan=np.inf), default=None)
    shown = moving | ({worst: trace.columns[worst]} if worst else {})
    labelled = {label(name): column for name, column in shown.items()}
    parts: list[Plot | Table | str] = [
        chains_plot(labelled, trace.warmup_rows, stride=trace.stride)
    ]
    if rhats:
        parts.append(_epochs(folder, list(rhats.values()), summary["targets"]["local_rhat"]))
    if summary["windows"]["sampled"] > 1:
        parts.append(
            "These are sums and means over all windows, in which one stuck window can hide: the "
            "verdict rests on each window's own chains."
        )
    return parts


def _epochs(folder: Path, rhats: list[float], target: float) -> Table:
    starts = np.genfromtxt(folder / "history.tsv", delimiter="\t", names=True)["generation"]
    order = np.argsort(-np.nan_to_num(rhats, nan=np.inf))
    listed = order[: max(np.count_nonzero(~(np.array(rhats) <= target)), _FEWEST_EPOCHS)]
    rows = [[str(epoch), starts[epoch], f"{rhats[epoch]:.3f}"] for epoch in listed]
    caption = (
        f"The epochs on whose size the chains agree least, and all above {target:g}. The worst is "
        "plotted above, and trace.tsv has them all."
    )
    return Table(["Epoch", "From generation", "R-hat"], rows, caption)


def _acceptance(summary: Mapping[str, Any]) -> Table:
    rows = [[move.replace("_", " "), share] for move, share in summary["acceptance"].items()]
    return Table(["Move", "Accepted"], rows, "The share of proposals accepted after tuning.")
