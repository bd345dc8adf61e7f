"""Validated genotypes of one contig, as every job receives them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

MISSING = -1
UNPHASED = -1
PHASED = 0


@dataclass(frozen=True)
class Individual:
    name: str
    ploidy: int
    population: str | None = None
    age: float = 0.0  # generations


@dataclass(frozen=True)
class Genotypes:
    """Coordinates are VCF positions, and the base at POS is the interval [POS, POS + 1).

    A base inside `accessible` that is not in `positions` was seen to carry one allele in every
    haplotype but those that `unseen` lists there.
    """

    contig: str
    left: int
    right: int  # the span is [left, right)
    positions: NDArray[np.int64]  # strictly increasing, all inside `accessible`
    alleles: list[tuple[str, ...]]  # one to four per site, REF first
    calls: NDArray[np.int8]  # [site, haplotype]: an index into the site's alleles, or MISSING
    ancestral: NDArray[np.int8]  # [site]: an index into the site's alleles, or MISSING
    # [site, individual]: PHASED along the whole contig, UNPHASED, or a positive block number.
    phase_sets: NDArray[np.int32]
    individuals: list[Individual]  # their haplotypes are consecutive columns of `calls`
    accessible: NDArray[np.int64]  # [interval, (left, right)], sorted and disjoint
    unseen: NDArray[np.int64]  # [interval, (haplotype, left, right)], disjoint per haplotype
    left_out: dict[str, int] = field(default_factory=dict)  # records, by reason
    warnings: list[str] = field(default_factory=list)

    @property
    def num_haplotypes(self) -> int:
        return int(self.calls.shape[1])

    @property
    def num_accessible(self) -> int:
        return int(np.diff(self.accessible).sum())
