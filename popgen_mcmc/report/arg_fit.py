"""The report's plot of the variation that the draws expect, beside that in the data."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msprime
import numpy as np
import tskit
from matplotlib.axes import Axes

from popgen_mcmc.answers.fit import Variation, VariationCheck
from popgen_mcmc.answers.genome import GenomeAxis
from popgen_mcmc.answers.plotting import plain_ticks
from popgen_mcmc.answers.rereading import RereadRun
from popgen_mcmc.answers.statistics import Floats
from popgen_mcmc.inputs.genotypes import MISSING, Genotypes
from popgen_mcmc.inputs.rate_maps import read_rate_map
from popgen_mcmc.report.page import Plot, new_figure
from popgen_mcmc.sfs.expected import fold

_FIT_DRAWS, _FIT_WINDOWS = 8, 100
_FEWEST_SNPS = 10  # in an average window
_MOST_CLASSES = 30


def fit_plot(run: RereadRun, genome: GenomeAxis, contigs: Sequence[Genotypes]) -> Plot:
    few, settings = run.thinned(_FIT_DRAWS), run.summary["settings"]
    well_filled = sum(len(contig.positions) for contig in contigs) // _FEWEST_SNPS + 1
    width, breaks, edges = genome.windows(min(well_filled, _FIT_WINDOWS))
    by_contig = [
        _mean_variation(VariationCheck(c, _mutation_map(c, settings), own), few.draws(c.contig))
        for c, own in zip(contigs, breaks, strict=True)
    ]
    diversity = np.hstack([variation.diversity for variation in by_contig])
    haplotypes = max(contigs, key=lambda contig: len(contig.positions)).num_haplotypes
    alike = [each.spectrum for each in by_contig if each.spectrum.shape[1] == haplotypes - 1]
    spectra = np.sum(alike, axis=0)
    polarised = np.concatenate([c.ancestral != MISSING for c in contigs])
    folded = 2 * polarised.sum() < len(polarised)

    figure, ((along,), (by_count,)) = new_figure(2, height=1.9)
    centres = (edges[:-1] + edges[1:]) / 2
    along.plot(centres, 1000 * diversity[0], ".", color="black", markersize=4)
    along.stairs(1000 * diversity[1], edges, baseline=None, color="C0", linewidth=1.2)
    along.set(ylabel="Diversity per kb", ylim=(0, None))
    genome.label(along)
    _draw_spectra(by_count, fold(spectra) if folded else spectra)
    by_count.set_xlabel(f"Copies of the {'minor' if folded else 'derived'} allele")
    caption = (
        "Dots: the data, with missing calls imputed. Lines: what the genealogies expect at the "
        f"given mutation rate. Above, pairwise diversity in windows of {width:,} "
        "bases; below, the frequency spectrum. A lasting difference points to a missing mask, "
        "filtered SNPs, wrong ancestral alleles or a size history that does not fit."
    )
    if any(len(contig.unseen) for contig in contigs):
        caption += " The lines also count sequence that some samples lack, and lie higher there."
    if len(alike) < len(contigs):
        caption += f" The spectrum is of the contigs with {haplotypes} haplotypes."
    return Plot(figure, caption)


def _mutation_map(contig: Genotypes, settings: Mapping[str, Any]) -> msprime.RateMap:
    if settings["mutation_map"] is None:
        return msprime.RateMap.uniform(contig.right, settings["mutation_rate"])
    place = (contig.contig, contig.left, contig.right)
    return read_rate_map(Path(settings["mutation_map"]), *place, kind="mutation")[0]


def _mean_variation(fit: VariationCheck, draws: Sequence[tskit.TreeSequence]) -> Variation:
    """Each part as [(observed, expected), ...], averaged over draws."""
    pairs = [(fit.observed(ts), fit.expected(ts)) for ts in draws]
    return Variation(
        np.mean([[one.diversity for one in pair] for pair in pairs], axis=0),
        np.mean([[one.spectrum for one in pair] for pair in pairs], axis=0),
    )


def _draw_spectra(axes: Axes, spectra: Floats) -> None:
    """In a large sample, neighbouring classes are averaged so that each dot holds enough SNPs."""
    classes = spectra.shape[1]
    edges = np.arange(classes + 1)
    if classes > _MOST_CLASSES:
        edges = np.unique(np.geomspace(1, classes + 1, _MOST_CLASSES).round().astype(int)) - 1
    observed, expected = np.add.reduceat(spectra, edges[:-1], axis=1) / np.diff(edges)
    centres = (edges[:-1] + edges[1:] + 1) / 2
    axes.plot(centres, expected, "_-", linewidth=1.2)
    axes.plot(centres, np.where(observed > 0, observed, np.nan), "o", color="black", markersize=4)
    axes.set(ylabel="SNPs", yscale="log")
    plain_ticks(axes.yaxis)
    if classes > _MOST_CLASSES:
        axes.set_xscale("log")
        plain_ticks(axes.xaxis)
    else:
        axes.locator_params("x", integer=True, nbins=10, min_n_ticks=1)
