"""Who came through which pulse: a run's tracts, as a table, a painting and shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
import tskit
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from popgen_mcmc import runfolder
from popgen_mcmc.answers import plotting, queries
from popgen_mcmc.answers.genome import GenomeAxis, Span
from popgen_mcmc.answers.results import AlongGenome
from popgen_mcmc.errors import InputError
from popgen_mcmc.inputs.text.formulas import as_typed
from popgen_mcmc.runs.store.paths import TRACTS
from popgen_mcmc.runs.store.tables import whole_text

PHASE_CAVEAT = (
    "Haplotypes follow the phase that the run corrected, not the input's. Where the phase is "
    "unsure, an individual's two haplotypes share a tract between them."
)

_COLUMNS = ["contig", "left", "right", "haplotype", "individual", "source", "mean"]
_MOST_NAMED = 30  # individuals, on the painting's axis
_MOST_SHAPES = 5000  # beyond which the painting is one image


@dataclass(frozen=True, repr=False, eq=False)
class Ancestry(AlongGenome):
    """A row's `mean` is the probability that its haplotype came through the pulse of its source.

    ``shares`` has the expected share of each individual's bases that came from each source.
    Haplotypes follow the phase that the run corrected.
    """

    shares: pd.DataFrame
    _haplotypes: pd.DataFrame

    def _bases(self) -> tuple[pd.Series, pd.Series]:
        return self.table["left"], self.table["right"]

    def _draw(self, axes: Axes, label: str | None) -> None:
        genome, rows = GenomeAxis(self.spans), self._haplotypes
        lines = rows.groupby(["individual", "copy"], sort=False).ngroup()
        table = self.table.merge(rows.assign(line=lines), on=["contig", "haplotype", "individual"])
        for (source, own), colour in zip(table.groupby("source"), cycle(plotting.COLOURS)):
            left, right = (genome.place(own["contig"], own[end]) for end in ("left", "right"))
            top, bottom = own["line"] + 0.1, own["line"] + 0.9
            corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
            boxes = PolyCollection(list(corners.transpose(2, 0, 1)), facecolors=colour, lw=0)
            boxes.set(alpha=own["mean"].to_numpy(), rasterized=len(own) > _MOST_SHAPES)
            axes.add_collection(boxes)
            axes.fill([], [], color=colour, label=plotting.legend_label(f"From {source}"))
        extents = lines.groupby(rows["individual"], sort=False).agg(["min", "max"])
        named = extents.iloc[:: -(-len(extents) // _MOST_NAMED)]
        axes.set_yticks(named.mean(axis=1) + 0.5, named.index, parse_math=False, fontsize=8)
        axes.set(ylim=(lines.max() + 1, 0), ylabel=label or "Haplotypes, in corrected phase")
        genome.label(axes)
        axes.hlines(extents["max"] + 1, *axes.get_xlim(), color="0.85", linewidth=0.5)


def ancestry_of(
    folder: Path,
    spans: Sequence[Span],
    samples: list[str | int] | None,
    first_draw: Callable[[str], tskit.TreeSequence],
) -> Ancestry:
    tracts = _read(folder)
    haplotypes = pd.concat(_haplotypes(samples, span, first_draw(span.contig)) for span in spans)
    table = tracts.merge(pd.DataFrame(spans, columns=["contig", "first", "last"]))
    table["left"] = table["left"].clip(lower=table["first"])
    table["right"] = table["right"].clip(upper=table["last"])
    table = table.query("left < right").merge(haplotypes[["contig", "haplotype"]])[_COLUMNS]
    shares = _shares(table, haplotypes, sorted(set(tracts["source"])))
    return Ancestry(table, spans, shares, haplotypes.reset_index(drop=True))


def _read(folder: Path) -> pd.DataFrame:
    path = folder / TRACTS
    if not path.exists():
        raise InputError(
            f"The run in {folder} has no {TRACTS}. Tracts need `demography`: a demes file with a "
            "pulse, an admixed deme or migration."
        )
    names = dict.fromkeys(("#contig", "individual", "source"), as_typed)
    with runfolder.reading(path):
        bed = pd.read_csv(whole_text(path), sep="\t", converters=names, dtype={"haplotype": int})
        ends = {"left": bed["start"].astype(int) + 1, "right": bed["end"].astype(int) + 1}
        return bed.assign(contig=bed["#contig"], mean=bed["probability"].astype(float), **ends)


def _haplotypes(
    chosen: list[str | int] | None, span: Span, draw: tskit.TreeSequence
) -> pd.DataFrame:
    """With the bases of each. One has no edge in a gap, or where it does not exist."""
    table = queries.sample_table(draw)
    samples = table.iloc[queries.select_haplotypes(table, chosen)]
    lengths = np.diff(np.clip([draw.edges_left, draw.edges_right], span.left, span.right), axis=0)
    bases = np.bincount(draw.edges_child, lengths[0], draw.num_nodes)[draw.samples()]
    copies = samples.groupby("individual").cumcount()
    return samples.assign(contig=span.contig, copy=copies, bases=bases[samples.index]).reset_index()


def _shares(table: pd.DataFrame, haplotypes: pd.DataFrame, sources: list[str]) -> pd.DataFrame:
    people = haplotypes.groupby(["individual", "population"], sort=False)["bases"].sum()
    rows = people.reset_index().merge(pd.DataFrame({"source": sources}, dtype=str), how="cross")
    expected = table["mean"] * (table["right"] - table["left"])
    sums = expected.groupby([table["individual"], table["source"]]).sum()
    came = sums.reindex(pd.MultiIndex.from_frame(rows[["individual", "source"]]), fill_value=0)
    return rows.assign(share=came.to_numpy(float) / rows["bases"]).drop(columns="bases")
