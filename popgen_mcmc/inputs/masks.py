"""BED files of sequence that was seen, or that is to count as unseen."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from popgen_mcmc.errors import InputError
from popgen_mcmc.inputs import intervals
from popgen_mcmc.inputs.genotypes import Genotypes
from popgen_mcmc.inputs.intervals import Intervals
from popgen_mcmc.inputs.names import plain_contig, unknown_contig
from popgen_mcmc.inputs.tables import read_table


class Mask:
    """A BED file in VCF coordinates, where BED's [0, 1) is the base at position 1."""

    def __init__(self, path: Path, *, accessible: bool) -> None:
        self.path = path
        self.accessible = accessible
        self.names = []
        self.intervals: dict[str, Intervals] = {}
        for name, table in read_table(path, least_columns=3).by_contig(0).items():
            starts, ends = table.positions(1), table.positions(2)
            table.refuse(ends < starts, "the interval ends before it starts. Give CHR START END")
            self.names.append(name)
            found = intervals.merged(starts + 1, ends + 1)
            self.intervals[plain_contig(name)] = intervals.union(self.on(name), found)
        if accessible and not self.names:
            raise InputError(f"{path} holds no interval. Give a BED file: CHR START END.")

    def on(self, contig: str) -> Intervals:
        return self.intervals.get(plain_contig(contig), intervals.single(0, 0))

    def check_contigs(self, used: list[str], declared: Collection[str]) -> None:
        """Refuse a mask that names its contigs otherwise: it would hide all, or nothing."""
        ours = used if self.accessible else [*used, *declared]
        if self.names and not any(plain_contig(name) in self.intervals for name in ours):
            raise unknown_contig(used[0], self.names, self.path)

    def apply(self, contig: Genotypes) -> Genotypes:
        listed = self.on(contig.contig)
        keep = listed if self.accessible else intervals.difference(contig.accessible, listed)
        masked = contig.masked(keep)
        lost = len(contig.positions) - len(masked.positions) + contig.left_out.get("masked", 0)
        return replace(masked, left_out=contig.left_out | ({"masked": lost} if lost else {}))
