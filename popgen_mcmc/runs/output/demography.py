"""The posterior of the populations: demography.tsv, demography.yaml, and the same in words."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import demes
import numpy as np
from numpy.typing import NDArray

from popgen_mcmc import runfolder
from popgen_mcmc.inputs.demes_files import to_graph
from popgen_mcmc.inputs.demography import KINDS, Demography
from popgen_mcmc.inputs.genotypes import Individual
from popgen_mcmc.inputs.names import listing
from popgen_mcmc.mcmc.diagnostics import summarise
from popgen_mcmc.runs.planning import populations
from popgen_mcmc.runs.store.tables import write_table
from popgen_mcmc.runs.store.trace import Trace

TABLE, MODEL = "demography.tsv", "demography.yaml"
_INTERVAL = ("median", "lower", "upper")
# A posterior that is densest at 0 has its 2.5% quantile at about a twentieth of its median.
_NEAR_ZERO = 0.15
_TIMES = ("split", "pulse_time")
_NO_FLOW = 0.05  # The data ask for a pulse if a share of 0 is less probable than this.
_UNBOUNDED = 30  # times its lower end, that a size's interval reaches. The prior's reaches 360.

Row = dict[str, Any]


def values_of(demography: Demography, trace: Trace) -> NDArray[np.float64]:
    """[parameter, chain, row]: the draws, or the given values as one."""
    if not trace.demography:
        return demography.values[:, None, None]
    return np.array([trace.kept(name) for name in demography.parameters])


def rows_of(demography: Demography, trace: Trace, generation_time: float | None) -> list[Row]:
    rows = []
    for name, draws in zip(demography.parameters, values_of(demography, trace), strict=True):
        prefix, _, own = name.partition(":")
        row: Row = {"kind": KINDS[f"{prefix}:"], "name": own}
        row |= zip(_INTERVAL, np.quantile(draws, [0.5, 0.025, 0.975]).tolist(), strict=True)
        judged = summarise(draws) if trace.demography else {}
        row |= {key: judged.get(key) for key in ("rhat", "ess")}
        for key in _INTERVAL if generation_time else ():
            row[f"{key}_years"] = row[key] * generation_time if row["kind"] in _TIMES else None
        rows.append(row)
    return rows


def write(folder: Path, demography: Demography, rows: list[Row]) -> None:
    write_table(folder / TABLE, list(rows[0]), (list(row.values()) for row in rows))
    medians = demography.with_values([row["median"] for row in rows])
    description = f"Posterior medians, or the values that were given. {TABLE} has the intervals."
    runfolder.write_text(folder / MODEL, demes.dumps(to_graph(medians, description)))


def in_words(
    model: Demography, rows: list[Row], values: NDArray[np.float64], people: list[Individual]
) -> list[str]:
    """Of each split and pulse, and of the sizes that are not bounded. ``values`` are the draws."""
    sizes, times, shares = np.split(
        np.array(rows), np.cumsum([len(model.sizes), len(model.splits)])
    )
    chances = np.mean(values[len(rows) - len(shares) :] == 0, axis=1).tolist()  # of no flow
    likely = [each for each, chance in zip(model.pulses, chances, strict=True) if chance < _NO_FLOW]
    unsampled = populations.unsampled(replace(model, pulses=tuple(likely)), people)
    sentences = [
        _of_split(model.sides(split), row, unsampled)
        for split, row in enumerate(times)
        if model.children(split)
    ]
    for pulse, row, chance in zip(model.pulses, shares, chances, strict=True):
        who = f"from {model.names[pulse.source]} into {model.names[pulse.dest]}"
        sentences.append(_of_pulse(who, times[pulse.split], row, chance))
    if loose := [row["name"] for row in sizes if row["upper"] > _UNBOUNDED * row["lower"]]:
        sentences.append(f"The data do not bound the size of {listing(loose)}.")
    return sentences


def _of_split(sides: list[str], row: Row, unsampled: list[str]) -> str:
    who = f"{', '.join(sides[:-1])} and {sides[-1]}"
    if len(set(sides) - set(unsampled)) < 2:
        return f"The data do not bound when {who} split, since no lineage need pass through both."
    if row["lower"] < _NEAR_ZERO * row["median"]:
        return (
            f"The split of {who} cannot be told from 0, so they may be one population. It is at "
            f"most {_rounded(row['upper'])} generations old."
        )
    return f"{who} split {_when(row)}."


def _of_pulse(who: str, time: Row, share: Row, chance_of_none: float) -> str:
    if chance_of_none >= _NO_FLOW:
        return (
            f"The data do not ask for gene flow {who}, nor bound its time: there was none with a "
            f"probability of {chance_of_none:.0%}, and at most {share['upper']:.1%}."
        )
    median, lower, upper = (f"{share[key]:.1%}" for key in _INTERVAL)
    return f"The data ask for gene flow {who}: {median} ({lower} to {upper}), {_when(time)}."


def _when(row: Row) -> str:
    if "median_years" not in row:
        return _interval(row, "", "generations")
    return f"{_interval(row, '_years', 'years')}, or {_rounded(row['median'])} generations"


def _interval(row: Row, suffix: str, unit: str) -> str:
    median, lower, upper = (_rounded(row[key + suffix]) for key in _INTERVAL)
    return f"{median} {unit} ago ({lower} to {upper})"


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}"
