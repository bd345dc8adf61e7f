"""From a file in the demes format to a `Demography`, and back."""

from typing import TYPE_CHECKING, Any

import numpy as np

from popgen_mcmc.errors import InputError
from popgen_mcmc.inputs.demography import NONE, Deme, Demography, Migration, Pulse
from popgen_mcmc.inputs.names import listing
from popgen_mcmc.inputs.size_history import parse_demes, steps_of
from popgen_mcmc.inputs.text.files import FilePath, read_text
from popgen_mcmc.options.wording import option

if TYPE_CHECKING:
    import demes


def read_demography(path: FilePath, is_fixed: bool) -> Demography:
    graph = parse_demes(path, read_text(path))
    if reason := unsupported(graph, is_fixed):
        raise InputError(f"{path} {reason}")
    return from_graph(graph)


def unsupported(graph: "demes.Graph", is_fixed: bool) -> str | None:
    """What the model has that cannot be sampled, and the cure."""
    if graph.migrations and not is_fixed:
        return (
            "has migrations. Chains do not agree on their rates, so such a model is not inferred. "
            f"Take its values as known with {option('fix_demography')}, or put a pulse or two in "
            "their place."
        )
    if len(roots := [deme.name for deme in graph.demes if not deme.ancestors]) > 1:
        return f"has the demes {listing(roots)} without an ancestor. Give them a common one."
    if any(sum(pulse.proportions) >= 1 for pulse in graph.pulses):
        return "has a pulse that replaces a whole deme. Let a new deme begin there instead."
    if any(pulse.time == graph[pulse.dest].start_time for pulse in graph.pulses):
        return "has a pulse just as its deme begins. Give that deme several ancestors instead."
    for deme in graph.demes:
        if any(epoch.selfing_rate or epoch.cloning_rate for epoch in deme.epochs):
            return f"has selfing or cloning in {deme.name}. Give effective sizes without them."
        if not is_fixed and any(epoch.start_size != epoch.end_size for epoch in deme.epochs):
            return (
                f"has a size that changes gradually in {deme.name}, but only constant sizes are "
                f"inferred. Divide that epoch into a few, or give {option('fix_demography')}."
            )
    return None


def from_graph(graph: "demes.Graph") -> Demography:
    """An admixed deme leaves its first ancestor, and gets a pulse from each other one."""
    numbers = {deme.name: number for number, deme in enumerate(graph.demes)}
    flows = [
        flow
        for deme in graph.demes
        for flow in _flows(deme.ancestors[1:], deme.proportions[1:], deme.name, deme.start_time)
    ]
    flows += [
        flow
        for each in graph.pulses
        for flow in _flows(each.sources, each.proportions, each.dest, each.time)
    ]
    links = [(deme.ancestors[0], deme.name, deme.start_time) for deme in graph.demes[1:]]
    splits, times = _number_times(links + [flow[:3] for flow in flows])
    made = []
    for deme in graph.demes:
        steps = zip(*map(steps_of, reversed(deme.epochs)), strict=True)
        starts, sizes = (np.concatenate(each).tolist() for each in steps)
        last_split = splits.get((deme.name, deme.end_time), NONE)
        made.append(
            Deme(
                deme.name,
                (0.0, *starts[1:]),
                tuple(sizes),
                parent=numbers[deme.ancestors[0]] if deme.ancestors else NONE,
                split=splits.get((deme.name, deme.start_time), NONE),
                last_split=last_split,
                died=float(deme.end_time) if last_split == NONE else 0.0,
            )
        )
    pulses = (Pulse(numbers[a], numbers[b], splits[b, time], share) for a, b, time, share in flows)
    migrations = (_migration(graph, each, numbers) for each in graph.migrations)
    return Demography(tuple(made), times, tuple(pulses), tuple(migrations))


def _migration(
    graph: "demes.Graph", given: "demes.AsymmetricMigration", numbers: dict[str, int]
) -> Migration:
    """An end at which one of its demes begins or ends is left to that deme."""
    both = graph[given.source], graph[given.dest]
    ends_early = given.end_time > max(deme.end_time for deme in both)
    starts_late = given.start_time < min(deme.start_time for deme in both)
    return Migration(
        numbers[given.source],
        numbers[given.dest],
        float(given.rate),
        latest=float(given.end_time) if ends_early else 0.0,
        earliest=float(given.start_time) if starts_late else None,
    )


def _flows(
    sources: list[str], proportions: list[float], dest: str, time: float
) -> list[tuple[str, str, float, float]]:
    """Pulses one after another, which leave ``dest`` with these proportions."""
    left = 1 - np.cumsum([0.0, *proportions])
    shares = (float(each / rest) for each, rest in zip(proportions, left, strict=False))
    return [(source, dest, time, next(shares)) for source in sources][::-1]


def _number_times(
    links: list[tuple[str, str, float]],
) -> tuple[dict[tuple[str, float], int], tuple[float, ...]]:
    """What happens to one deme at one time shares a parameter. Returns the numbers and times."""
    groups: list[set[tuple[str, float]]] = []
    for one, other, time in links:
        own = {(one, time), (other, time)}
        linked = [group for group in groups if group & own] or [set()]
        linked[0].update(own, *linked[1:])
        groups = [group for group in groups if group is linked[0] or not group & own]
        groups += [linked[0]] * (linked[0] not in groups)
    numbers = {key: number for number, group in enumerate(groups) for key in group}
    return numbers, tuple(float(min(group)[1]) for group in groups)


def to_graph(demography: Demography, description: str | None = None) -> "demes.Graph":
    """An epoch is left out if the splits leave it no time, and gene flow if there is none."""
    import demes

    builder = demes.Builder(description=description, time_units="generations")
    for number, deme in enumerate(demography.demes):
        latest, earliest = demography.span(deme)
        spans = zip(deme.starts, [*deme.starts[1:], np.inf], deme.sizes, strict=True)
        epochs = [
            {"start_size": size, "end_time": max(start, latest)}
            for start, end, size in spans
            if start < earliest and end > latest
        ]
        origin: dict[str, Any] = {}
        if deme.parent != NONE:
            shares = _proportions(demography, number, deme.split)
            shares = {demography.names[deme.parent]: 1 - sum(shares.values())} | shares
            origin = {
                "ancestors": [*shares],
                "proportions": [*shares.values()],
                "start_time": earliest,
            }
        builder.add_deme(deme.name, epochs=epochs[::-1], **origin)
    for dest, split in dict.fromkeys((pulse.dest, pulse.split) for pulse in demography.pulses):
        shares = _proportions(demography, dest, split)
        if shares and split != demography.demes[dest].split:
            builder.add_pulse(
                sources=[*shares],
                dest=demography.names[dest],
                proportions=[*shares.values()],
                time=demography.splits[split],
            )
    for migration in demography.migrations:
        latest, earliest = demography.span_of(migration)
        if migration.rate > 0 and latest < earliest:
            builder.add_migration(
                source=demography.names[migration.source],
                dest=demography.names[migration.dest],
                rate=migration.rate,
                start_time=earliest,
                end_time=latest,
            )
    return builder.resolve()


def _proportions(demography: Demography, dest: int, split: int) -> dict[str, float]:
    """Of a deme, by source, after all its pulses at one time. It undoes `_flows`."""
    found: dict[str, float] = {}
    for pulse in reversed(demography.pulses):
        if (pulse.dest, pulse.split) == (dest, split) and pulse.share > 0:
            name, rest = demography.names[pulse.source], 1 - sum(found.values())
            found[name] = found.get(name, 0.0) + rest * pulse.share
    return found
