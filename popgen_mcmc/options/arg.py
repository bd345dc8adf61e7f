"""Options of the `arg` job."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from popgen_mcmc.options.base import MOST_CHAINS, JobOptions, MutationRate, RecombinationRate
from popgen_mcmc.options.genotypes import GenotypeOptions

_ALTERNATIVES = (
    ("mutation_rate", "mutation_map"),
    ("recombination_rate", "recombination_map"),
    ("ne", "history"),
    ("ne", "demography"),
    ("history", "demography"),
)


def is_tree(demography: str) -> bool:
    """Else it names a file."""
    return demography.lstrip().startswith("(") and not os.path.isfile(demography)


def _as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class ArgOptions(GenotypeOptions, JobOptions):
    mutation_rate: MutationRate | None = Field(
        None, description="Mutations per base per generation."
    )
    mutation_map: Path | None = Field(None, description="Mutation rates along the genome.")
    recombination_rate: RecombinationRate | None = Field(
        None, description="Crossovers per base per generation. Inferred if no rate or map is given."
    )
    recombination_map: Path | None = Field(
        None, description="A genetic map in HapMap, PLINK, SHAPEIT or BED form."
    )
    hotspots: bool | None = Field(
        None,
        description="Infer how the recombination rate varies along the genome. "
        "By default that is done unless a map is given.",
    )
    ne: float | None = Field(
        None, ge=1, description="Constant diploid size. Inferred if no size or history is given."
    )
    history: Path | None = Field(None, description="Size history: a history.tsv or a demes file.")
    demography: Annotated[str | Path, BeforeValidator(_as_text)] | None = Field(
        None,
        description='How the populations of the sample sheet split: a tree like "((CEU,CHB),YRI)", '
        "or a demes file, which may have pulses of gene flow. Their parameters are inferred.",
    )
    fix_demography: bool = Field(
        False, description="Keep the demes file's values. A model with migration needs it."
    )
    generation_time: float | None = Field(
        None, gt=0, description="Years per generation, to give the times of splits in years too."
    )
    calls: Literal["weigh", "trust"] = Field(
        "weigh",
        description="Weigh genotypes by their PL, GL or GQ, and pseudo-haploid calls as single "
        "reads, or take all calls as they are.",
    )
    error_rate: float | None = Field(
        None,
        ge=0,
        lt=0.5,
        description="Probability that a call at a SNP is wrong. Inferred if not given.",
    )
    phase_errors: Literal["infer", "none"] = Field(
        "infer", description="Infer switches and flips in the input's phase, or trust it."
    )
    draw_phase: Literal["input", "inferred"] = Field(
        "input",
        description="Whether the haplotypes of a draw are the input's, or the corrected ones.",
    )
    vcf_genotypes: Literal["called", "posterior"] = Field(
        "called",
        description="Whether phased.vcf.gz holds the input's genotypes, or the likeliest given the "
        "trees.",
    )
    ancestral_accuracy: float = Field(
        0.99, ge=0.5, le=1, description="Probability that a given ancestral allele is right."
    )
    method: Literal["sgpr", "gibbs"] = Field(
        "sgpr", description="sgpr prunes and regrafts sub-graphs; gibbs re-threads haplotypes."
    )
    chains: int = Field(4, ge=1, le=MOST_CHAINS, description="Independent chains.")
    draws: int = Field(100, ge=1, description="Tree sequences to keep, over all chains.")
    until: Literal["trees", "converged"] = Field(
        "converged",
        description="Stop when the trees and their times are ready, or only when the history and "
        "the rates have converged too, which takes far longer.",
    )
    max_seconds: float | None = Field(
        None, gt=0, description="Wall-clock budget of the whole command, which sampling fills."
    )
    target_ess: int | None = Field(
        None,
        ge=20,
        description="Stop once the chains agree and reach this effective sample size, which "
        "under until=trees is that of the local trees. Without max_seconds there is a default.",
    )
    max_sweeps: int | None = Field(
        None,
        ge=1,
        description="Stop after this many sweeps per chain, converged or not. "
        "Without max_seconds there is a default.",
    )
    window_sites: int = Field(
        5000,
        ge=20,
        description="Inputs with more SNPs are sampled in windows of about this many. At the "
        "default, a contig of up to 20,000 is sampled whole if a demography is inferred.",
    )
    compress: bool = Field(False, description="Write the draws as .tsz files.")
    truth: Path | None = Field(None, description="The true tree sequence, to show in the report.")
    dry_run: bool = Field(
        False, description="Print the windows and estimates of time, memory and disk, and stop."
    )

    @property
    def wants_likelihoods(self) -> bool:
        return self.calls == "weigh"

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for first, second in _ALTERNATIVES:
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise ValueError(f"Give {first} or {second}, not both.")
        if self.fix_demography and (self.demography is None or is_tree(str(self.demography))):
            raise ValueError(
                "fix_demography needs times and sizes: give a demes file as demography."
            )
        if self.mutation_rate is None and self.mutation_map is None:
            raise ValueError(
                "The option mutation_rate is required: mutations per base per generation, "
                "such as 1.25e-8. A mutation_map can stand in for it."
            )
        return self
