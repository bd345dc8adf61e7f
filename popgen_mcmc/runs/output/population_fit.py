"""Whether the demography explains the data: their statistics, against those of simulations."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import msprime
import numpy as np
import tskit
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.model import Segment
from popgen_mcmc.inputs import intervals
from popgen_mcmc.inputs.demes_files import to_graph
from popgen_mcmc.inputs.demography import Demography
from popgen_mcmc.inputs.genotypes import Genotypes
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.output import cross_coalescence
from popgen_mcmc.runs.output import population_statistics as statistics
from popgen_mcmc.runs.output.population_statistics import Key, Piece, statistics_of
from popgen_mcmc.runs.planning import segments, windows
from popgen_mcmc.runs.planning.plan import Plan
from popgen_mcmc.runs.sampling.thinning import spread
from popgen_mcmc.runs.store.files import read_arrays, read_tables
from popgen_mcmc.runs.store.paths import files_of

_PIECE_EVENTS = 4000  # msprime's time grows with their square
_MOST_HAPLOTYPES = 20  # of a population
_LIMIT = 3.5  # standard deviations of the simulations, on the scale of square roots
_MOST_NAMED = 3
_DRAWS = 8  # whose trees are looked at
_SIGNS = {
    cross_coalescence.NAME: "Lineages that stay apart above a split are a sign of gene flow.",
    statistics.LONG_SHARED: "Long shared haplotypes are a sign of recent gene flow.",
    statistics.RARE_SHARED: "Rare alleles that populations share are a sign of recent gene flow.",
    statistics.LONG_PRIVATE: "A long and distant haplotype may come from an unsampled population.",
}

Row = dict[str, Any]


class Posterior(NamedTuple):
    shape: Demography
    values: NDArray[np.float64]  # [parameter, draw]
    rate: float | None  # of recombination, if it was inferred and is even
    offsets: list[list[int]]  # of each window's draws


@dataclass(frozen=True)
class _Sample:
    """The sequence and the haplotypes that are looked at."""

    windows: list[windows.Window]
    parts: list[Segment]  # one in each of those
    kept: NDArray[np.int64]
    groups: dict[str, NDArray[np.int64]]  # of those kept, by population
    spans: dict[cross_coalescence.Pair, list[float]]


def check(folder: Path, plan: Plan, whole: list[Segment], posterior: Posterior) -> list[Row]:
    """Each simulation is under another draw of the demography, and has the run's maps and mask."""
    sample = _choose(folder, plan, whole, posterior)
    if not sample.parts:
        return []
    observed = _observed(folder, sample, posterior.offsets)
    rng, simulated = np.random.default_rng(plan.seed), []
    for draw in rng.integers(posterior.values.shape[1], size=policy.FIT_SIMULATIONS):
        model = posterior.shape.with_values(posterior.values[:, draw])
        simulated.append(_simulated(model, sample, rng))
    return [_row(key, observed[key], [each[key] for each in simulated]) for key in observed]


def _choose(folder: Path, plan: Plan, whole: list[Segment], posterior: Posterior) -> _Sample:
    """A haploid contig has other haplotypes than a diploid, so only those like the first count."""
    shape, ne = posterior.shape, segments.pairwise_size(plan.model.history)
    spans = windows.spread(plan.windows, whole, ne, _PIECE_EVENTS, policy.FIT_EVENTS)
    parts = [(span[0], _as_learnt(folder, *span, posterior.rate)) for span in spans]
    people = parts[0][1].genotypes.individuals
    parts = [
        p for p in parts if p[1].genotypes.num_accessible and p[1].genotypes.individuals == people
    ]
    homes = shape.homes(people)
    demes = np.unique(homes)
    kept = np.concatenate([np.flatnonzero(homes == deme)[:_MOST_HAPLOTYPES] for deme in demes])
    groups = {shape.names[deme]: np.flatnonzero(homes[kept] == deme) for deme in demes}
    oldest = shape.with_values(np.quantile(posterior.values, 0.975, axis=1))
    times = cross_coalescence.spans_of(oldest, groups)
    return _Sample([each[0] for each in parts], [each[1] for each in parts], kept, groups, times)


def _observed(folder: Path, sample: _Sample, offsets: list[list[int]]) -> dict[Key, float]:
    pieces, counts = [], []
    groups = {name: sample.kept[own] for name, own in sample.groups.items()}
    for window, part in zip(sample.windows, sample.parts, strict=True):
        given, path = part.genotypes, files_of(folder, window.index).pieces
        pieces.append(_piece(given, given.positions, given.calls[:, sample.kept]))
        for offset in spread(offsets[window.index], _DRAWS):
            ts = read_tables(path, offset).tree_sequence()
            counts.append(
                cross_coalescence.count(ts, (given.left, given.right), groups, sample.spans)
            )
    return _statistics(pieces, counts, sample)


def _statistics(
    pieces: list[Piece], counts: list[cross_coalescence.Counts], sample: _Sample
) -> dict[Key, float]:
    rates = cross_coalescence.relative_rates(counts)
    return statistics_of(pieces, sample.groups) | {
        (cross_coalescence.NAME, p): rates[p] for p in rates
    }


def _as_learnt(
    folder: Path, window: windows.Window, left: int, right: int, rate: float | None
) -> Segment:
    """Part of a window, with its consensus haplotypes and its inferred map."""
    files = files_of(folder, window.index)
    own, learnt = segments.read_segment(files.segment), read_arrays(files.learnt)[1]
    own = replace(own, genotypes=replace(own.genotypes, calls=learnt["calls"]))
    if "map_rates" in learnt:
        positions = np.append(0, learnt["map_positions"][1:])
        own = replace(
            own, recombination=msprime.RateMap(position=positions, rate=learnt["map_rates"][:, 0])
        )
    elif rate is not None:
        own = replace(own, recombination=msprime.RateMap.uniform(own.genotypes.right, rate))
    return segments.cut(own, left, right)


def _piece(genotypes: Genotypes, positions: NDArray[np.int64], calls: NDArray[Any]) -> Piece:
    is_seen = intervals.contains(genotypes.accessible, positions)
    places = intervals.length_before(genotypes.accessible, positions[is_seen])
    return Piece(places, (calls != calls[:, :1])[is_seen], genotypes.num_accessible)


def _simulated(model: Demography, sample: _Sample, rng: Generator) -> dict[Key, float]:
    demography = msprime.Demography.from_demes(to_graph(model))
    people = sample.parts[0].genotypes.individuals
    ages = np.repeat([each.age for each in people], [each.ploidy for each in people])
    samples = [
        msprime.SampleSet(1, model.names[home], age, ploidy=1)
        for home, age in zip(model.homes(people)[sample.kept], ages[sample.kept], strict=True)
    ]
    pieces, counts = [], []
    for part in sample.parts:
        ts = _simulate(demography, samples, part, rng)
        positions = part.genotypes.left + ts.sites_position.astype(np.int64)
        pieces.append(_piece(part.genotypes, positions, ts.genotype_matrix()))
        counts.append(
            cross_coalescence.count(ts, (0, ts.sequence_length), sample.groups, sample.spans)
        )
    return _statistics(pieces, counts, sample)


def _simulate(
    demography: msprime.Demography, samples: list[msprime.SampleSet], part: Segment, rng: Generator
) -> tskit.TreeSequence:
    """Its positions count from the part's left end."""
    left, seeds = part.genotypes.left, rng.integers(1, 2**32, 2)
    ancestry = msprime.sim_ancestry(
        samples,
        demography=demography,
        recombination_rate=part.recombination.slice(left, trim=True),
        random_seed=seeds[0],
        record_provenance=False,
    )
    rates = part.mutation.slice(left, trim=True)
    ts: tskit.TreeSequence = msprime.sim_mutations(
        ancestry, rates, random_seed=seeds[1], record_provenance=False
    )
    return ts


def _row(key: Key, observed: float, simulated: list[float]) -> Row:
    roots = np.sqrt(simulated)
    deviation = max(
        roots.std(ddof=1), 0.5 * (not roots.any()), 1e-9
    )  # A count's root varies by 0.5.
    expected, lower, upper = np.quantile(simulated, [0.5, 0.025, 0.975]).tolist()
    deviations = float((np.sqrt(observed) - roots.mean()) / deviation)
    return {
        "statistic": key[0],
        "populations": list(key[1]),
        "observed": observed,
        "expected": expected,
        "lower": lower,
        "upper": upper,
        "deviations": deviations,
        "fits": abs(deviations) <= _LIMIT,
    }


def _is_telling(row: Row) -> bool:
    """Gene flow lowers the cross-coalescence above the split, and raises the other signs."""
    return bool((row["deviations"] < 0) == (row["statistic"] == cross_coalescence.NAME))


def warnings(rows: list[Row], has_pulses: bool) -> list[str]:
    missed = sorted((row for row in rows if not row["fits"]), key=lambda r: -abs(r["deviations"]))
    if not missed:
        return []
    named = [
        f"{row['statistic'].lower()} ({' and '.join(row['populations'])}), {row['observed']:.3g} "
        f"where it expects {row['expected']:.3g}"
        for row in missed[:_MOST_NAMED]
    ]
    what = "These splits and this gene flow" if has_pulses else "Clean splits"
    signs = (_SIGNS.get(row["statistic"]) for row in missed if _is_telling(row))
    return [
        " ".join(
            [
                f"{what} cannot explain these data. The model misses: {'; '.join(named)}.",
                *filter(None, dict.fromkeys(signs)),
                "Gene flow makes a split seem too recent, so take its time and the sizes as rough. "
                "Changes of size, selection, thin reads and a missing mask also spoil the fit.",
            ]
        )
    ]
