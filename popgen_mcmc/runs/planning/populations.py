"""From `demography` and the sample sheet to the populations that the chains start with."""

import hashlib
import json
import os
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.model import Segment
from popgen_mcmc.arg.prior.migration import PULSES_PER_MIGRATION, as_pulses, pulses_per_migration
from popgen_mcmc.errors import InputError, suggestion
from popgen_mcmc.inputs.demes_files import read_demography, to_graph
from popgen_mcmc.inputs.demography import MOST_PULSES, NONE, Demography, deme_name
from popgen_mcmc.inputs.genotypes import Individual
from popgen_mcmc.inputs.names import listing
from popgen_mcmc.inputs.population_tree import read_tree
from popgen_mcmc.options.arg import ArgOptions, is_tree
from popgen_mcmc.options.wording import option
from popgen_mcmc.runs.planning.segments import mutation_mass

_HEADROOM = 1.25  # A split starts at least this far above all that must lie under it.
_MOST_JUNCTIONS = 14  # Each takes a border between the 16 time cells of a regraft.
# A migration's rate times the gap between its pulses, past which they act as a rate that is over
# a tenth lower: `benchmarks.migration`.
_MOST_PER_PULSE = 0.125
_LEAST = 0.02  # of a first split or size, over the size that diversity implies


def build_demography(segments: list[Segment], options: ArgOptions, ne: float) -> Demography:
    """``ne`` is the size that the whole sample's diversity implies."""
    given, people = str(options.demography), segments[0].genotypes.individuals
    if is_tree(given):
        demography = read_tree(given)
    else:
        demography = read_demography(os.path.expanduser(given), options.fix_demography)
    _check_names(given, demography, people)
    if is_tree(given):
        demography = _from_divergence(demography, segments, ne)
    if not options.fix_demography:
        demography = _above_samples(demography, people)
    _check_ages(given, demography, people, options.fix_demography)
    _check_junctions(given, demography, people)
    return demography


def identity_of(demography: Demography, options: ArgOptions) -> str:
    """A tree's values are computed from the data, and another CPU may round them otherwise."""
    if is_tree(str(options.demography)):
        demography = demography.with_values(np.ones(len(demography.values)))
    numbers = json.loads(json.dumps(asdict(demography)), parse_float=lambda x: f"{float(x):.9g}")
    return hashlib.sha256(json.dumps(numbers).encode()).hexdigest()


def unsampled(demography: Demography, people: list[Individual]) -> list[str]:
    """The demes that no sample's ancestors pass through."""
    reached = set.union(*as_pulses(demography).reached(demography.homes(people)))
    return [name for number, name in enumerate(demography.names) if number not in reached]


def warnings(model: Demography | None) -> list[str]:
    """Of migration so strong that a few pulses stand for it poorly."""
    if not model:
        return []
    count = pulses_per_migration(model)
    return [
        f"Migration from {model.names[each.source]} into {model.names[each.dest]} is too strong "
        f"for the {count} pulses that stand for it, which act as a lower rate. If the two "
        "populations hardly differ, take them as one."
        for each in model.migrations
        if each.rate * np.ptp(model.span_of(each)) / count > _MOST_PER_PULSE
    ]


def _check_names(given: str, demography: Demography, people: list[Individual]) -> None:
    if homeless := [each.name for each in people if each.population is None]:
        raise InputError(
            f"The demography needs each sample's population, but there is none for "
            f"{listing(homeless)}. Give a {option('sample_sheet')} with a column `population`, or "
            f"leave them out with {option('samples')}."
        )
    for population in dict.fromkeys(str(each.population) for each in people):
        if deme_name(population) not in demography.names:
            raise InputError(
                f"The demography {given} has no population {population!r}, but has "
                f"{listing(demography.names)}.{suggestion(population, demography.names)} Add it, "
                f"or leave its samples out with {option('samples')}."
            )


def _check_ages(given: str, model: Demography, people: list[Individual], is_fixed: bool) -> None:
    for person in people:
        deme = model.demes[model.homes([person])[0]]
        latest, earliest = model.span(deme)
        is_on_split = person.age == latest and deme.last_split != NONE and not is_fixed
        if is_on_split or not latest <= person.age < earliest:
            raise InputError(
                f"The sample {person.name} is {person.age:,.0f} generations old, but in the "
                f"demography {given}, {deme.name} exists only between {latest:,.0f} and "
                f"{earliest:,.0f} generations ago. Correct its age or population, or those times."
            )


def _check_junctions(given: str, model: Demography, people: list[Individual]) -> None:
    if model.migrations and pulses_per_migration(model) < PULSES_PER_MIGRATION - 1:
        raise InputError(
            f"The demography {given} has too much gene flow to follow: {len(model.pulses)} pulses "
            f"and {len(model.migrations)} migrations, counting each direction. Each migration "
            f"counts as {PULSES_PER_MIGRATION - 1} pulses, of at most {MOST_PULSES}. "
            "Leave some out."
        )
    pulsed = as_pulses(model)
    for home in np.unique(model.homes(people)):
        before = zip(pulsed.junctions, pulsed.reached(home), strict=False)
        met = {each.split for each, here in before if here & {each.origin, each.goal}}
        if len(met) > _MOST_JUNCTIONS or len(pulsed.pulses) > MOST_PULSES:
            raise InputError(
                f"The demography {given} has too many splits and pulses: the ancestors of a sample "
                f"may meet at most {_MOST_JUNCTIONS}. Merge some populations, or leave some out."
            )
    try:
        to_graph(model)
    except ValueError as error:
        raise InputError(
            f"The demography {given} is not valid once its splits lie above its samples ({error}). "
            "Give it times that are older than the samples in each deme."
        ) from None


def _descendants(demography: Demography) -> NDArray[np.bool_]:
    """[deme, deme]: whether the second is the first, or descends from it."""
    found = np.eye(len(demography.demes), dtype=bool)
    for number in range(len(found) - 1, 0, -1):
        found[demography.demes[number].parent] |= found[number]
    return found


def _above_samples(demography: Demography, people: list[Individual]) -> Demography:
    """Raise each split that starts under a sample or a split of its children."""
    floors, splits = np.array([deme.died for deme in demography.demes]), list(demography.splits)
    ages = np.repeat([each.age for each in people], [each.ploidy for each in people])
    np.maximum.at(floors, demography.homes(people), ages)
    for _ in demography.demes:  # Each turn settles one more level.
        for number, deme in enumerate(demography.demes[1:], 1):
            if splits[deme.split] <= floors[number]:
                splits[deme.split] = _HEADROOM * float(floors[number])
            if demography.demes[deme.parent].last_split not in (NONE, deme.split):
                ended = splits[demography.demes[deme.parent].last_split]
                floors[number] = max(floors[number], ended)
            floors[deme.parent] = max(floors[deme.parent], splits[deme.split])
    return replace(demography, splits=tuple(splits))


def _from_divergence(tree: Demography, segments: list[Segment], ne: float) -> Demography:
    """Sizes from diversity and splits from net divergence, which is right if sizes are equal."""
    times, under = _pair_times(tree, segments), _descendants(tree)
    sizes, splits = np.full(len(tree.demes), ne), np.full(len(tree.splits), _LEAST * ne)
    for number, deme in enumerate(tree.demes):
        sides = under[[child.parent == number for child in tree.demes]]
        is_alike = sides.T @ sides
        pairs = np.outer(under[number], under[number]) & np.isfinite(times)
        across, within = times[pairs & ~is_alike], times[pairs & is_alike]
        if len(across) and len(within):
            splits[deme.last_split] = max(across.mean() - within.mean(), _LEAST * ne)
        if len(across):
            since = 0.0 if deme.last_split == NONE else splits[deme.last_split]
            sizes[number] = max((across.mean() - since) / 2, _LEAST * ne)
    return tree.with_values(np.append(sizes, splits))


def _pair_times(demography: Demography, segments: list[Segment]) -> NDArray[np.float64]:
    """[deme, deme]: the mean coalescence time that differences imply, or NaN without a pair."""
    count = len(demography.demes)
    differences, compared, sites = np.zeros((count, count)), np.zeros((count, count)), 0
    for genotypes in (segment.genotypes for segment in segments):
        homes = demography.homes(genotypes.individuals)
        own = (replace(genotypes, calls=genotypes.calls[:, homes == d]) for d in np.unique(homes))
        alleles = np.zeros((count, len(genotypes.positions), 4))
        alleles[np.unique(homes)] = [each.allele_counts() for each in own]
        called = alleles.sum(axis=2)
        pairs = called @ called.T
        differences += pairs - np.einsum("psa,qsa->pq", alleles, alleles)
        compared += pairs - np.diag(called.sum(axis=1))
        sites += len(genotypes.positions)
    shares = differences / np.where(compared > 0, compared, np.nan)
    return np.asarray(shares * sites / (2 * mutation_mass(segments)))
