"""The report's section on the populations: their model, and how it fits."""

from collections.abc import Mapping
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

import demes
import numpy as np
import tskit
from matplotlib.axes import Axes

from popgen_mcmc.inputs.demes_files import from_graph, unsupported
from popgen_mcmc.inputs.demography import (
    MIGRATION,
    NONE,
    PULSE_SHARE,
    PULSE_TIME,
    SIZE,
    SPLIT,
    Demography,
)
from popgen_mcmc.report.page import COLOURS, Plot, Section, Table, new_figure
from popgen_mcmc.runs.output.demography import MODEL, TABLE
from popgen_mcmc.runs.policy import FIT_SIMULATIONS

Row = Mapping[str, Any]

_TRUE = "#B00020"
_HEADROOM = 1.4  # of the plot, over the oldest time in it
_RIGHT_OF_TWO_AXES = 0.92  # of the figure's width


def demography_sections(
    folder: Path, summary: Mapping[str, Any], shape: Demography, truth: tskit.TreeSequence | None
) -> list[Section]:
    found, known = summary["demography"], _true_values(truth)
    true = [known.get(name) for name in _by_descent(shape)]
    rows = [row | {"true": value} for row, value in zip(found["parameters"], true, strict=True)]
    drawing = _drawing(demes.load(folder / MODEL), shape, rows, summary["settings"])
    sections = [Section("Populations", [*found["in_words"], drawing, _table(rows)])]
    if found["fit"]:
        sections.append(Section("Fit by population", [_fit(found["fit"])]))
    return sections


def _drawing(
    graph: demes.Graph, shape: Demography, rows: list[Row], settings: Mapping[str, Any]
) -> Plot:
    from demesdraw.tubes import find_positions, tubes  # Slow to import.

    model = shape.with_values([row["median"] for row in rows])
    sizes, splits = rows[: len(model.sizes)], rows[len(model.sizes) :][: len(model.splits)]
    times = [time or 0 for row in splits for time in (row["upper"], row["true"])]
    top = _HEADROOM * max(*times, *model.starts, 1.0)
    figure, ((axes,),) = new_figure(height=3.4)
    # Ancestors come last, so that a population has the colour that it has in the trees.
    in_order = sorted((deme.last_split != NONE, deme.name) for deme in model.demes)
    colours = dict(zip((name for _, name in in_order), cycle(COLOURS)))
    places = find_positions(graph)
    tubes(graph, axes, colours, positions=places, max_time=top, seed=1)
    for split, row in enumerate(splits):
        ends = [end for j in model.junctions if j.split == split for end in (j.origin, j.goal)]
        _mark_split(axes, float(np.mean([places[model.names[end]] for end in ends])), row)
    epochs = iter(sizes)
    for deme in model.demes:
        bounds = np.clip([*deme.starts, top], *model.span(deme)).clip(max=top)
        for (low, high), row in zip(pairwise(bounds), epochs, strict=False):
            if low < high:
                _mark_size(axes, places[deme.name], 0.25 * low + 0.75 * high, row)
    axes.set_ylabel("Generations ago")
    if years := settings.get("generation_time"):
        scales = (lambda generations: generations * years / 1e3, lambda kyr: 1e3 * kyr / years)
        axes.secondary_yaxis("right", functions=scales).set_ylabel("Thousands of years ago")
        left, bottom, _, height = axes.get_position().bounds
        axes.set_position((left, bottom, _RIGHT_OF_TWO_AXES - left, height))
    caption = "The medians. A tube is as wide as its population's size. Bars: 95% intervals."
    return Plot(figure, caption + " Crosses: the truth." * any(row["true"] for row in rows))


def _mark_split(axes: Axes, x: float, row: Row) -> None:
    axes.plot([x, x], [row["lower"], row["upper"]], "_-", color="black")
    if row["true"]:
        axes.plot(x, row["true"], "x", color=_TRUE)


def _mark_size(axes: Axes, centre: float, time: float, row: Row) -> None:
    """On the tube's right wall."""
    walls = [centre + row[key] / 2 for key in ("lower", "upper")]
    axes.plot(walls, [time, time], "|-", color="black")
    if row["true"]:
        axes.plot(centre + row["true"] / 2, time, "x", color=_TRUE)


def _table(rows: list[Row]) -> Table:
    columns = {"median": "Median", "lower": "2.5%", "upper": "97.5%", "true": "Truth"}
    columns |= {"median_years": "Years", "rhat": "R-hat", "ess": "ESS"}
    shown = [key for key in columns if any(row.get(key) is not None for row in rows)]
    cells = [
        [f"{row['kind'].capitalize().replace('_', ' ')} of {row['name']}", *map(row.get, shown)]
        for row in rows
    ]
    caption = f"Sizes are diploid, and times are generations ago. {TABLE} has this table."
    return Table(["", *map(columns.__getitem__, shown)], cells, caption)


def _fit(rows: list[Row]) -> Table:
    figures = ("observed", "expected", "lower", "upper", "fits")
    cells = [
        [row["statistic"], " and ".join(row["populations"]), *map(row.get, figures)] for row in rows
    ]
    caption = (
        f"The data, or an even sample of a long input, beside {FIT_SIMULATIONS} simulations under "
        "the model. Shared haplotypes are measured around a random base. The private alleles on "
        "one haplotype are those of its densest stretch, beyond three times the usual. The "
        "cross-coalescence is the draws', and is 1 if the populations' ancestors mixed freely. "
        "Among so many figures some leave their interval by chance, so only one far outside it "
        "counts as a misfit."
    )
    return Table(["", "Of", "Observed", "Expected", "2.5%", "97.5%", "Fits"], cells, caption)


def _true_values(truth: tskit.TreeSequence | None) -> dict[str, float]:
    """`simulate` leaves its model with the true trees."""
    metadata = truth.metadata if truth else None
    if not isinstance(metadata, dict) or "demes" not in metadata:
        return {}
    graph = demes.loads(metadata["demes"]).in_generations()
    if unsupported(graph, is_fixed=bool(graph.migrations)):
        return {}
    model = from_graph(graph)
    return dict(zip(_by_descent(model), model.values.tolist(), strict=True))


def _by_descent(model: Demography) -> list[str]:
    """The parameters, with each ancestor named by its descendants: a tree names them otherwise."""
    leaves = [[deme.name] * (deme.last_split == NONE) for deme in model.demes]
    for number in range(len(leaves) - 1, 0, -1):
        leaves[model.demes[number].parent] += leaves[number]
    names = dict(zip(model.names, ("+".join(sorted(own)) for own in leaves), strict=True))
    sizes = [f"{SIZE}{names[d.name]}:{k}" for d in model.demes for k in range(len(d.sizes))]
    flows, migrations = (
        [f"{names[model.names[each.source]]}>{names[model.names[each.dest]]}" for each in kind]
        for kind in (model.pulses, model.migrations)
    )
    times = {
        pulse.split: PULSE_TIME + flow for pulse, flow in zip(model.pulses, flows, strict=True)
    }
    for split in {deme.split for deme in model.demes[1:]}:
        times[split] = SPLIT + "/".join(sorted(names[side] for side in model.sides(split)))
    rates = [PULSE_SHARE + each for each in flows] + [MIGRATION + each for each in migrations]
    return [*sizes, *(times[split] for split in sorted(times)), *rates]
