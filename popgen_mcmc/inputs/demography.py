"""Populations that split from each other and mix, each with its sizes through time."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from popgen_mcmc.inputs.genotypes import Individual
from popgen_mcmc.inputs.size_history import SizeHistory

NONE = -1
# These begin the names of the parameters.
SIZE, SPLIT, PULSE_TIME, PULSE_SHARE = "ne:", "split:", "pulse_time:", "pulse_share:"
MIGRATION = "migration:"
KINDS = {
    SIZE: "size",
    SPLIT: "split",
    PULSE_TIME: "pulse_time",
    PULSE_SHARE: "pulse_share",
    MIGRATION: "migration",
}
MOST_PULSES = 14  # A lineage has a bit for each.


@dataclass(frozen=True)
class Deme:
    """A population. `sizes[k]` holds from `starts[k]` generations ago, as long as it exists."""

    name: str
    starts: tuple[float, ...]  # the first is 0
    sizes: tuple[float, ...]  # diploid
    parent: int = NONE
    split: int = NONE  # at which it left its parent
    last_split: int = NONE  # at which it ended, by passing into its children
    died: float = 0.0  # generations ago, if it ended otherwise


@dataclass(frozen=True)
class Pulse:
    """Migrants from `source` made up a `share` of `dest`."""

    source: int
    dest: int
    split: int  # the number of its time, which a split or another pulse may have too
    share: float


@dataclass(frozen=True)
class Migration:
    """In each generation, migrants from `source` made up a share `rate` of `dest`.

    It lasts while both exist, unless it has times of its own.
    """

    source: int
    dest: int
    rate: float
    latest: float = 0.0  # generations ago
    earliest: float | None = None


class Junction(NamedTuple):
    """Back in time, a `share` of the lineages in the deme `origin` go on in `goal`."""

    time: float
    share: float
    origin: int
    goal: int
    split: int
    pulse: int = NONE


@dataclass(frozen=True)
class Demography:
    demes: tuple[Deme, ...]  # parents before their children
    splits: tuple[float, ...] = ()  # generations ago, of the pulses too
    pulses: tuple[Pulse, ...] = ()  # of those at one time, the one that came first is first
    migrations: tuple[Migration, ...] = ()  # They are no junctions: see `arg/prior/migration.py`.

    @classmethod
    def of_one(cls, history: SizeHistory) -> Self:
        return cls((Deme("all", tuple(history.starts.tolist()), tuple(history.sizes.tolist())),))

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> Self:
        """The inverse of `asdict`, by way of JSON."""
        demes = (
            Deme(**deme | {name: tuple(deme[name]) for name in ("starts", "sizes")})
            for deme in content["demes"]
        )
        pulses = (Pulse(**pulse) for pulse in content["pulses"])
        migrations = (Migration(**migration) for migration in content["migrations"])
        return cls(tuple(demes), tuple(content["splits"]), tuple(pulses), tuple(migrations))

    @property
    def names(self) -> list[str]:
        return [deme.name for deme in self.demes]

    @cached_property
    def starts(self) -> NDArray[np.float64]:
        """Of all epochs, deme by deme."""
        return np.array([start for deme in self.demes for start in deme.starts], float)

    @property
    def sizes(self) -> NDArray[np.float64]:
        return np.array([size for deme in self.demes for size in deme.sizes], float)

    @cached_property
    def firsts(self) -> NDArray[np.int64]:
        """Where each deme's epochs begin among all, and where the last one's end."""
        return np.cumsum([0, *(len(deme.starts) for deme in self.demes)])

    @property
    def values(self) -> NDArray[np.float64]:
        """In the order of `parameters`."""
        shares, rates = [p.share for p in self.pulses], [m.rate for m in self.migrations]
        return np.concatenate([self.sizes, self.splits, shares, rates])

    def with_values(self, values: ArrayLike) -> Self:
        rest = iter(np.asarray(values, float).tolist())
        demes = [replace(deme, sizes=tuple(islice(rest, len(deme.sizes)))) for deme in self.demes]
        splits = tuple(islice(rest, len(self.splits)))
        pulses = [replace(each, share=next(rest)) for each in self.pulses]
        migrations = [replace(m, rate=rate) for m, rate in zip(self.migrations, rest, strict=True)]
        return type(self)(tuple(demes), splits, tuple(pulses), tuple(migrations))

    @property
    def parameters(self) -> list[str]:
        """A deme's epochs are numbered from the latest, if it has several."""
        sizes = [
            f"{SIZE}{deme.name}" + f":{epoch + 1}" * (len(deme.sizes) > 1)
            for deme in self.demes
            for epoch in range(len(deme.sizes))
        ]
        kinds = [PULSE_SHARE] * len(self.pulses) + [MIGRATION] * len(self.migrations)
        flows = map(str.__add__, kinds, self.flow_names)
        return [*sizes, *map(self._time_name, range(len(self.splits))), *flows]

    def _time_name(self, split: int) -> str:
        if self.children(split):
            return SPLIT + "/".join(self.sides(split))
        return PULSE_TIME + self.flow_names[[each.split for each in self.pulses].index(split)]

    @property
    def flows(self) -> tuple[Pulse | Migration, ...]:
        return (*self.pulses, *self.migrations)

    @property
    def flow_names(self) -> list[str]:
        """SOURCE>DEST, with a number if there are several such."""
        names = [f"{self.names[each.source]}>{self.names[each.dest]}" for each in self.flows]
        return [
            name + f":{names[: number + 1].count(name)}" * (names.count(name) > 1)
            for number, name in enumerate(names)
        ]

    @cached_property
    def junctions(self) -> list[Junction]:
        """In the order in which a lineage meets them."""
        pulses = [
            Junction(
                self.splits[each.split], each.share, each.dest, each.source, each.split, number
            )
            for number, each in enumerate(self.pulses)
        ]
        splits = [
            Junction(self.splits[deme.split], 1.0, number, deme.parent, deme.split)
            for number, deme in enumerate(self.demes[1:], 1)
        ]
        return sorted([*reversed(pulses), *splits], key=lambda junction: junction.time)

    def reached(self, homes: ArrayLike) -> list[set[int]]:
        """The demes that may hold lineages from ``homes``, at first and after each junction."""
        found = [set(np.unique(homes).tolist())]
        for junction in self.junctions:
            here = set(found[-1])
            if junction.origin in here:
                here -= {junction.origin} if junction.pulse == NONE else set()
                here.add(junction.goal)
            found.append(here)
        return found

    def reunion(self, homes: ArrayLike) -> float:
        """The time from which lineages from ``homes`` are surely all in one deme."""
        before = zip(self.junctions, self.reached(homes), strict=False)
        return max((junction.time for junction, here in before if len(here) > 1), default=0.0)

    def children(self, split: int) -> list[Deme]:
        return [deme for deme in self.demes if deme.split == split]

    def sides(self, split: int) -> list[str]:
        """The demes that part there. A parent is one if it lives on, or has one child."""
        children = self.children(split)
        parent = self.demes[children[0].parent]
        is_side = parent.last_split != split or len(children) == 1
        return [deme.name for deme in [parent] * is_side + children]

    def span(self, deme: Deme) -> tuple[float, float]:
        """Between how many generations ago it existed."""
        latest = deme.died if deme.last_split == NONE else self.splits[deme.last_split]
        return latest, math.inf if deme.split == NONE else self.splits[deme.split]

    @property
    def bands(self) -> list[list[int]]:
        """The numbers of the migrations, grouped by their two demes and their span."""
        found: dict[tuple[object, ...], list[int]] = {}
        for number, each in enumerate(self.migrations):
            key = frozenset((each.source, each.dest)), each.latest, each.earliest
            found.setdefault(key, []).append(number)
        return list(found.values())

    def span_of(self, migration: Migration) -> tuple[float, float]:
        one, other = (self.span(self.demes[end]) for end in (migration.source, migration.dest))
        earliest = min(one[1], other[1], migration.earliest or math.inf)
        return max(one[0], other[0], migration.latest), earliest

    def homes(self, individuals: Sequence[Individual]) -> NDArray[np.int64]:
        """The deme of each haplotype."""
        numbers = {name: number for number, name in enumerate(self.names)}
        own = [numbers[deme_name(individual.population or "")] for individual in individuals]
        return np.repeat(own, [individual.ploidy for individual in individuals]).astype(np.int64)

    def epochs_at(self, times: NDArray[np.float64]) -> NDArray[np.int64]:
        """[deme, time]: an index into `sizes`, whether or not the deme exists by then."""
        own = [np.searchsorted(deme.starts, times, "right") - 1 for deme in self.demes]
        return np.asarray(self.firsts[:-1, None] + own)


def deme_name(population: str) -> str:
    """The demes format allows only letters, digits and underscores, and no digit first."""
    return re.sub(r"\W|^(?=\d)", "_", population.strip())
