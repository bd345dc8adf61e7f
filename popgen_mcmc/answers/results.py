"""What a run's methods return: a table that can plot itself and, along the genome, become BED."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import tskit
from matplotlib.axes import Axes

from popgen_mcmc.answers import plotting
from popgen_mcmc.answers.genome import GenomeAxis, Span
from popgen_mcmc.answers.plotting import GENERATIONS, Clock, draw_band, plain_ticks
from popgen_mcmc.answers.statistics import Floats
from popgen_mcmc.answers.tree_plot import draw_tree
from popgen_mcmc.errors import InputError, suggestion
from popgen_mcmc.runfolder import atomic

INTERVAL = ["mean", "lower", "upper"]

_MOST_BARS = 500
_SERIES = ("first", "second", "group", "topology")  # columns that tell a table's series apart
_MOST_COLOURED = 6  # topologies


def write_bed(path: Path, table: pd.DataFrame, digits: int) -> None:
    """BED is for programs, so its contigs are spelt as the genotypes spell them."""
    with atomic(path) as partial:
        table.to_csv(
            partial, sep="\t", index=False, float_format=f"%.{digits}g", lineterminator="\n"
        )


@dataclass(frozen=True, repr=False, eq=False)
class Answer:
    table: pd.DataFrame
    clock: Clock = field(default=GENERATIONS, kw_only=True)
    time_columns: ClassVar[Sequence[str]] = ()

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw on ``ax``, or on a new figure, and return the axes."""
        axes = plotting.axes_or_new(ax)
        self._draw(axes, label)
        plotting.add_legend(axes)
        return axes

    def _draw(self, axes: Axes, label: str | None) -> None:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table.to_html(max_rows=12, show_dimensions=True)


def _series(table: pd.DataFrame, label: str | None) -> Iterator[tuple[str | None, pd.DataFrame]]:
    """The rows of each group or pair of groups, with their entry in a legend."""
    keys = [name for name in _SERIES if name in table]
    if not keys:
        yield label, table
        return
    for names, rows in table.groupby(keys, sort=False):
        name = f" {plotting.TIMES} ".join(map(str, dict.fromkeys(names)))
        yield f"{label}: {name}" if label else name, rows


@dataclass(frozen=True, repr=False, eq=False)
class AlongGenome(Answer):
    spans: Sequence[Span]

    def to_bed(self, path: str | os.PathLike[str], columns: str | Sequence[str] = ()) -> None:
        """Write the rows that have a value as BED. With one of ``columns``, that is bedGraph.

        If a window has several rows, the columns that tell them apart are always written.
        """
        known = [name for name in self.table if name not in ("contig", "left", "right", "position")]
        chosen = [columns] if isinstance(columns, str) else list(columns) or known
        for name in set(chosen).difference(known):
            raise InputError(f"There is no column {name!r} to write.{suggestion(name, known)}")
        keys = [name for name in _SERIES if name in known and name not in chosen]
        if keys and len(self.table[keys].drop_duplicates()) > 1:
            chosen = keys + chosen
        left, right = self._bases()
        places = {"#chrom": self.table["contig"], "start": (left - 1).clip(0), "end": right - 1}
        bed = pd.DataFrame(places).join(self.table[chosen])[self.table["mean"].notna()]
        write_bed(Path(path), bed, 6)

    def _bases(self) -> tuple[pd.Series, pd.Series]:
        raise NotImplementedError


@dataclass(frozen=True, repr=False, eq=False)
class Track(AlongGenome):
    """A quantity by window. ``values`` holds it as [draw, row of the table]."""

    values: Floats
    _quantity: ClassVar[str]

    def _bases(self) -> tuple[pd.Series, pd.Series]:
        return self.table["left"], self.table["right"]

    def _draw(self, axes: Axes, label: str | None) -> None:
        genome = GenomeAxis(self.spans)
        for name, rows in _series(self._shown(), label):
            draw_band(axes, genome.edges(rows["contig"], rows["left"]), rows, name)
        axes.set_ylabel(self._quantity.format(unit=self.clock.unit))
        self._scale(axes)
        genome.label(axes)

    def _shown(self) -> pd.DataFrame:
        return self.table

    def _scale(self, axes: Axes) -> None:
        plotting.scale_to_lines(axes)


class Tmrca(Track):
    _quantity = "TMRCA ({unit})"
    time_columns = INTERVAL

    def _shown(self) -> pd.DataFrame:
        return self.table.assign(**(self.clock.scale * self.table[INTERVAL]))

    def _scale(self, axes: Axes) -> None:
        axes.set_yscale("log")
        plain_ticks(axes.yaxis)


class Diversity(Track):
    _quantity = "Diversity per base"


class BreakpointDensity(Track):
    _quantity = "Breakpoints per base"


class Divergence(Track):
    _quantity = "Divergence per base"

    def _shown(self) -> pd.DataFrame:
        return self.table[self.table["first"] != self.table["second"]]


class Fst(Track):
    _quantity = "Fst"

    def _scale(self, axes: Axes) -> None:
        axes.axhline(0, color="0.6", linewidth=0.6)


class TopologyWeights(Track):
    def _draw(self, axes: Axes, label: str | None) -> None:
        """The mean weights, stacked. The topologies that never weigh much share one colour."""
        genome = GenomeAxis(self.spans)
        series = dict(_series(self.table, label))
        means = pd.DataFrame({name: rows["mean"].to_numpy() for name, rows in series.items()})
        coloured = (means**2).sum().nlargest(_MOST_COLOURED).index
        layers = {name: means[name] for name in means if name in coloured}
        colours = [*plotting.COLOURS[: len(layers)], "0.8"]
        if others := len(series) - len(layers):
            layers[f"{others} others"] = means.drop(columns=coloured).sum(axis=1, skipna=False)
        windows = next(iter(series.values()))
        x = np.repeat(genome.edges(windows["contig"], windows["left"]), 2)[1:-1]
        heights = np.repeat(list(layers.values()), 2, axis=1)
        names = [plotting.legend_label(name) or "" for name in layers]
        axes.stackplot(x, heights, labels=names, colors=colours, linewidth=0)
        axes.set(ylabel="Topology weight", ylim=(0, 1))
        genome.label(axes)


class AlleleAges(AlongGenome):
    time_columns = INTERVAL

    def _bases(self) -> tuple[pd.Series, pd.Series]:
        return self.table["position"], self.table["position"] + 1

    def _draw(self, axes: Axes, label: str | None) -> None:
        genome, ages = GenomeAxis(self.spans), self.clock.scale * self.table[INTERVAL]
        x = genome.place(self.table["contig"], self.table["position"])
        colour = plotting.draw_dots(axes, x, ages["mean"], label)
        if len(ages) <= _MOST_BARS:
            axes.vlines(x, ages["lower"], ages["upper"], color=colour, alpha=0.3, lw=0.7)
        axes.set(ylabel=f"Allele age ({self.clock.unit})", yscale="log")
        plain_ticks(axes.yaxis)
        genome.label(axes)


@dataclass(frozen=True, repr=False, eq=False)
class ThroughTime(Answer):
    """A quantity by interval of time. ``values`` holds it as [draw, row of the table]."""

    values: Floats
    _quantity: ClassVar[str]
    time_columns = ("start", "end")

    def _draw(self, axes: Axes, label: str | None) -> None:
        for name, rows in _series(self._shown(), label):
            edges = self.clock.scale * np.r_[rows["start"], rows["end"].iloc[-1]]
            # A log axis has no room for 0 or infinity.
            shown = edges[(edges > 0) & np.isfinite(edges)]
            edges = edges.clip(shown.min() / 3, shown.max() * 3) if len(shown) else np.r_[1, 10]
            draw_band(axes, edges, rows, name)
        axes.set(xscale="log", xlabel=self.clock.ago, ylabel=self._quantity, xmargin=0)
        plain_ticks(axes.xaxis)
        self._scale(axes)

    def _shown(self) -> pd.DataFrame:
        return self.table

    def _scale(self, axes: Axes) -> None:
        plotting.scale_to_lines(axes)


class Rates(ThroughTime):
    _quantity = "Coalescence rate per generation"

    def _shown(self) -> pd.DataFrame:
        """Rates within groups first, so that a group has its colour of the other plots."""
        is_within = self.table["first"] == self.table["second"]
        return pd.concat([self.table[is_within], self.table[~is_within]])


class Sizes(ThroughTime):
    _quantity = "Diploid effective size"

    def _shown(self) -> pd.DataFrame:
        """The median. A band without an upper end runs off the axes."""
        medians = self.table["median"].replace(np.inf, np.nan)
        uppers = self.table["upper"].clip(upper=100 * medians.max())
        return self.table.assign(mean=medians, upper=uppers.where(medians.notna()))

    def _scale(self, axes: Axes) -> None:
        plotting.log_scale_to_lines(axes)


class CrossCoalescence(ThroughTime):
    _quantity = "Relative cross-coalescence"

    def _shown(self) -> pd.DataFrame:
        return self.table.assign(mean=self.table["median"])

    def _scale(self, axes: Axes) -> None:
        """The ratio is noise, and may be huge, where few pairs are left within groups."""
        axes.axhline(1, color="0.6", linewidth=0.6)
        axes.set_ylim(-0.02, 2)


@dataclass(frozen=True, repr=False, eq=False)
class LocalTree(Answer):
    """One draw's ``tree``, and a table of its clades."""

    tree: tskit.Tree
    _samples: pd.DataFrame
    _carriers: tuple[str, np.ndarray] | None
    time_columns = INTERVAL

    def _draw(self, axes: Axes, label: str | None) -> None:
        supports = dict(zip(self.table["node"], self.table["support"], strict=True))
        draw_tree(axes, self.tree, supports, self._samples, self._carriers, self.clock)
        axes.set_xlabel(label or "", parse_math=False)
