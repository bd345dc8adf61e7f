"""Options of `simulate`."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PositiveInt, model_validator

from popgen_mcmc.options.base import JobOptions, MutationRate, RecombinationRate

DEFAULT_NE = 10_000.0


def _scientific(value: Any) -> Any:
    """Let a whole number be written as 1e6."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _by_deme(value: Any) -> Any:
    if not isinstance(value, str) or "=" not in value:
        return value
    pairs = (part.partition("=") for part in value.split(","))
    return {deme.strip(): count.strip() for deme, _, count in pairs}


class SimulateOptions(JobOptions):
    individuals: Annotated[
        PositiveInt | Annotated[dict[str, PositiveInt], Field(min_length=1)],
        BeforeValidator(_by_deme),
    ] = Field(5, description="Diploid individuals: a number, or numbers by deme as in A=5,B=3.")
    length: Annotated[int, BeforeValidator(_scientific)] = Field(
        100_000, ge=1, lt=2**31, description="Length of the contig in bases."
    )
    mutation_rate: MutationRate = Field(1.25e-8, description="Mutations per base per generation.")
    recombination_rate: RecombinationRate = Field(
        1.25e-8, description="Recombinations per base per generation."
    )
    ne: float | None = Field(
        None, gt=0, description=f"Constant diploid population size, by default {DEFAULT_NE:.0f}."
    )
    demes: Path | None = Field(None, description="A demes file with the demographic model.")

    @model_validator(mode="after")
    def _one_demography(self) -> Self:
        if self.ne is not None and self.demes is not None:
            raise ValueError("Both ne and demes set the population size. Give one of them.")
        return self
