"""The posterior of the populations: demography.tsv, demography.yaml, and the same in words."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import demes
import numpy as np
from numpy.typing import NDArray

from popgen_mcmc import runfolder
from popgen_mcmc.arg.prior.bands import pulses_per_band
from popgen_mcmc.inputs.demes_files import to_graph
from popgen_mcmc.inputs.demography import KINDS, Demography, Migration, Pulse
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
# A migration's rate times the gap between its pulses, past which `benchmarks.migration` shows the
# rate over a tenth too high.
_MOST_PER_PULSE = 0.125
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
    """Of each split and flow, and of the sizes that are not bounded. ``values`` are the draws."""
    ends = np.cumsum([len(model.sizes), len(model.splits), len(model.pulses)])
    sizes, times, shares, rates = np.split(np.array(rows), ends)
    _, _, share_draws, rate_draws = np.split(values, ends)
    chances = np.mean(share_draws == 0, axis=1).tolist()  # of no flow
    likely = [each for each, chance in zip(model.pulses, chances, strict=True) if chance < _NO_FLOW]
    unsampled = populations.unsampled(replace(model, pulses=tuple(likely)), people)
    sentences = [
        _of_split(model.sides(split), row, unsampled)
        for split, row in enumerate(times)
        if model.children(split)
    ]
    for pulse, row, chance in zip(model.pulses, shares, chances, strict=True):
        sentences.append(_of_pulse(_direction(model, pulse), times[pulse.split], row, chance))
    for band in model.bands:
        migrations = [model.migrations[number] for number in band]
        sentences.append(_of_band(model, migrations, list(rates[band]), rate_draws[band]))
    if loose := [row["name"] for row in sizes if row["upper"] > _UNBOUNDED * row["lower"]]:
        sentences.append(f"The data do not bound the size of {listing(loose)}.")
    return sentences


def warnings(model: Demography, rows: list[Row]) -> list[str]:
    """Of migration so strong that a few pulses stand for it poorly."""
    model, count = model.with_values([row["median"] for row in rows]), pulses_per_band(model)
    strong = [
        _direction(model, each)
        for each in model.migrations
        if each.rate * np.ptp(model.span_of(each)) / count > _MOST_PER_PULSE
    ]
    if not strong:
        return []
    return [
        f"Migration {listing(strong)} is too strong for the {count} pulses that stand for it. Its "
        "rate is likely over a tenth too high, and the sizes and the split are rough. If the "
        "populations hardly differ, take them as one."
    ]


def _direction(model: Demography, flow: Pulse | Migration) -> str:
    return f"from {model.names[flow.source]} into {model.names[flow.dest]}"


def _of_band(
    model: Demography, migrations: list[Migration], rows: list[Row], draws: NDArray[np.float64]
) -> str:
    """Many migrants leave no trace, so a chain seldom reaches a rate of 0. Near it will do."""
    who = f"{model.names[migrations[0].source]} and {model.names[migrations[0].dest]}"
    lower, median = np.quantile(draws.sum(axis=0), [0.025, 0.5])
    is_asked_for = lower > _NEAR_ZERO * median
    rates = "; ".join(
        f"{_direction(model, each)} {_rate(row, is_asked_for)}"
        for each, row in zip(migrations, rows, strict=True)
    )
    verdict = "ask for" if is_asked_for else "do not ask for"
    return f"The data {verdict} migration between {who}. Its share of each generation: {rates}."


def _rate(row: Row, is_asked_for: bool) -> str:
    if not is_asked_for or row["lower"] <= _NEAR_ZERO * row["median"]:
        return f"at most {row['upper']:.2g}"
    return f"{row['median']:.2g} ({row['lower']:.2g} to {row['upper']:.2g})"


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
