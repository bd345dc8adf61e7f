"""From the names that users give to regions and haplotypes."""

import re
from collections.abc import Iterable, Mapping
from numbers import Integral

import numpy as np
import pandas as pd
import tskit
from numpy.typing import NDArray

from popgen_mcmc.answers.genome import Span
from popgen_mcmc.errors import InputError, suggestion

Region = str | int
Samples = str | Iterable[str | int]

_REGION = re.compile(r"(?:(.+):)?(\d[\d,]*)(?:-(\d[\d,]*))?")


def select_spans(spans: Mapping[str, Span], region: Region | None) -> list[Span]:
    """CHR, CHR:FROM-TO or CHR:POSITION, inclusive. With one contig, a number is a position."""
    if region is None:
        return list(spans.values())
    match = _REGION.fullmatch(str(region).strip())
    if isinstance(region, str) and (region in spans or not match or not (match[1] or match[3])):
        return [_contig(spans, region)]
    if not match or not (match[1] or len(spans) == 1):
        raise InputError(f"Give the region {region!r} as CHR, CHR:FROM-TO or CHR:POSITION.")
    whole = _contig(spans, match[1]) if match[1] else next(iter(spans.values()))
    first, last = (int(text.replace(",", "")) for text in (match[2], match[3] or match[2]))
    span = Span(whole.contig, max(first, whole.left), min(last + 1, whole.right))
    if span.left >= span.right:
        raise InputError(
            f"The region {region} holds no base of {whole.contig}:{whole.left}-{whole.right - 1}, "
            "which is what the run sampled."
        )
    return [span]


def select_position(spans: Mapping[str, Span], position: Region) -> Span:
    span, *others = select_spans(spans, position)
    if others or span.right - span.left != 1:
        raise InputError(
            f"Give one position, such as '{span.contig}:{span.left}', not {position!r}."
        )
    return span


def _contig(spans: Mapping[str, Span], name: str) -> Span:
    for known in (name, name.removeprefix("chr"), f"chr{name}"):
        if known in spans:
            return spans[known]
    raise InputError(f"The run has no contig {name!r}.{suggestion(name, spans)}")


def sample_table(ts: tskit.TreeSequence) -> pd.DataFrame:
    def name(rows: tskit.IndividualTable | tskit.PopulationTable, row: int) -> str | None:
        metadata = rows[row].metadata if row != tskit.NULL else None
        return metadata.get("name") if isinstance(metadata, dict) else None

    nodes, tables = ts.samples(), ts.tables
    columns = {
        "individual": [name(tables.individuals, row) for row in ts.nodes_individual[nodes]],
        "population": [name(tables.populations, row) for row in ts.nodes_population[nodes]],
        "age": ts.nodes_time[nodes],
    }
    return pd.DataFrame(columns).rename_axis("haplotype")


def select_haplotypes(table: pd.DataFrame, samples: Samples | None) -> NDArray[np.int64]:
    """The haplotypes of the named individuals and populations, and those given by number."""
    if samples is None:
        return np.arange(len(table))
    chosen = np.zeros(len(table), bool)
    for sample in (
        samples if isinstance(samples, Iterable) and not isinstance(samples, str) else [samples]
    ):
        if isinstance(sample, str):
            chosen |= _named(table, sample)
        elif (
            isinstance(sample, Integral) and not isinstance(sample, bool) and sample in table.index
        ):
            chosen[int(sample)] = True
        else:
            raise InputError(
                f"A sample is a name, or a haplotype from 0 to {len(table) - 1}, not {sample!r}."
            )
    return np.flatnonzero(chosen)


def _named(table: pd.DataFrame, name: str) -> NDArray[np.bool_]:
    individual, population = (table[c].eq(name).to_numpy() for c in ("individual", "population"))
    if individual.any() and population.any() and (individual != population).any():
        raise InputError(
            f"{name!r} is both an individual and a population. Give haplotype numbers instead."
        )
    if not individual.any() and not population.any():
        known = [*table["individual"].dropna(), *table["population"].dropna()]
        raise InputError(
            f"No individual or population is called {name!r}.{suggestion(name, known)}"
        )
    return individual | population


def carriers(ts: tskit.TreeSequence, site: Span, allele: str) -> NDArray[np.int64]:
    """The haplotypes with ``allele`` in this draw, whose phase and imputed calls are its own."""
    place = f"{site.contig}:{site.left}"
    found = np.flatnonzero(ts.sites_position == site.left)
    if not len(found):
        raise InputError(f"The run has no SNP at {place}. allele_ages() lists those that it has.")
    variant = tskit.Variant(ts)
    variant.decode(found[0])
    if allele not in variant.alleles:
        known = " and ".join(filter(None, variant.alleles))
        raise InputError(f"The alleles at {place} are {known}, not {allele!r}.")
    return np.flatnonzero(variant.genotypes == variant.alleles.index(allele))
