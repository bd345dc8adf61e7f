"""Options of every job that reads genotypes."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from popgen_mcmc.options.base import Options


class GenotypeOptions(Options):
    region: str | None = Field(None, description="CHR or CHR:FROM-TO, 1-based and inclusive.")
    samples: str | Path | list[str] | None = Field(
        None, description="Samples to use: A,B,.. or a file with one name per line."
    )
    sample_sheet: Path | None = Field(
        None, description="A table of samples with their populations and ages in generations."
    )
    accessible: Path | None = Field(None, description="BED file of the sequence that was seen.")
    exclude: Path | None = Field(None, description="BED file of sequence to treat as unseen.")
    ancestral: Literal["ref", "info", "unknown"] | Path | None = Field(
        None,
        union_mode="left_to_right",
        description="Ancestral alleles: ref, info, unknown or a FASTA file. "
        "By default INFO/AA where present, else unknown.",
    )
    inbred: bool = Field(False, description="Take one haplotype from each inbred line.")
