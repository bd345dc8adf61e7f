"""tracts.bed: each haplotype's posterior probability of having come through each pulse."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from popgen_mcmc.inputs.demography import Demography
from popgen_mcmc.inputs.genotypes import Genotypes
from popgen_mcmc.runs.planning.windows import Window
from popgen_mcmc.runs.store.files import read_arrays
from popgen_mcmc.runs.store.paths import TRACTS, files_of
from popgen_mcmc.runs.store.tables import write_table

COLUMNS = ("#contig", "start", "end", "haplotype", "probability", "individual", "source")


def sources_of(demography: Demography) -> list[str]:
    """Of each pulse and migration. A source of several has the whole name of each."""
    names = [demography.names[flow.source] for flow in demography.flows]
    both = zip(names, demography.flow_names, strict=True)
    return [name if names.count(name) == 1 else whole for name, whole in both]


def write_bed(
    folder: Path, staged: Path, windows: list[Window], contigs: list[Genotypes], model: Demography
) -> None:
    by_contig = {contig.contig: contig for contig in contigs}
    rows = (
        row
        for window in windows
        for row in _rows(folder, window, by_contig[window.contig], sources_of(model))
    )
    write_table(staged / TRACTS, COLUMNS, rows)


def _rows(folder: Path, window: Window, contig: Genotypes, sources: list[str]) -> Iterator[Any]:
    """By their starts. Neighbouring places with the same percentage make one row."""
    learnt = read_arrays(files_of(folder, window.index).learnt)[1]
    borders, percents = learnt["tract_borders"] - 1, np.rint(100 * learnt["tracts"])
    owners = [each.name for each in contig.individuals for _ in range(each.ploidy)]
    rows = []
    for pulse, haplotype in np.argwhere(percents.any(axis=1)).tolist():
        absent = contig.absent[contig.absent[:, 0] == haplotype, 1:].ravel() - 1
        edges = np.union1d(borders, absent.clip(borders[0], borders[-1]))
        own = percents[pulse, np.searchsorted(borders, edges[:-1], "right") - 1, haplotype]
        own[np.searchsorted(absent, edges[:-1], "right") % 2 == 1] = 0
        firsts = np.flatnonzero(np.diff(own, prepend=-1))
        spans = zip(edges[firsts], edges[[*firsts[1:], -1]], own[firsts] / 100, strict=True)
        rows += [
            (contig.contig, start, end, haplotype, float(chance), owners[haplotype], sources[pulse])
            for start, end, chance in spans
            if chance
        ]
    yield from sorted(rows)
