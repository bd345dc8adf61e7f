"""Options of the `selection` job."""

import re
from typing import Any

from pydantic import Field, field_validator

from popgen_mcmc.options.base import MOST_CHAINS, REPEATABLE, JobOptions

_BETWEEN_SITES = re.compile(r",(?!\d{3}(?:,|$|:[A-Za-z]))")


def listed_sites(given: str | list[str] | None) -> list[str] | None:
    """A comma before a group of three digits is part of a position."""
    if given is None:
        return None
    texts = [given] if isinstance(given, str) else given
    sites = [part.strip() for text in texts for part in _BETWEEN_SITES.split(text)]
    if not sites or not all(sites):
        raise ValueError("give each site as CHR:POS")
    return sites


class SelectionOptions(JobOptions):
    site: str | list[str] | None = Field(
        None,
        description="A SNP as CHR:POS, CHR:POS:REF:ALT or its ID, or as CHR:POS:ALLELE to name its "
        "derived allele. Repeat it, or use commas, for several. Without it, every SNP gets a quick "
        "score.",
        json_schema_extra=REPEATABLE,
    )
    dominance: float = Field(
        0.5, ge=0, le=1, description="h, where the fitnesses are 1, 1 + h s and 1 + s."
    )
    flank: int | None = Field(
        None,
        ge=1,
        description="Bases to use on each side of a site. "
        "By default 50 over the diversity per base: about 100 kb in people.",
    )
    chains: int = Field(4, ge=1, le=MOST_CHAINS, description="Independent chains for each site.")
    target_ess: int | None = Field(
        None,
        ge=20,
        description="Stop once the chains agree and reach this effective sample size. "
        "By default 100.",
    )
    max_sweeps: int | None = Field(
        None,
        ge=10,
        description="Stop after this many sweeps per chain, converged or not. "
        "By default 50 times target_ess.",
    )

    @field_validator("site")
    @classmethod
    def _as_list(cls, given: Any) -> list[str] | None:
        return listed_sites(given)
