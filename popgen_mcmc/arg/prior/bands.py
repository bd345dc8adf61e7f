"""Continuous migration, as a few pulses of one share that are spread evenly over its span.

A *band* is the migration between two demes in one span of time, one way or both. Its pulses are
parameters like any other, so every move takes them along. Their prior keeps them evenly spaced.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.tree import Record, Records
from popgen_mcmc.arg.prior.hyperpriors import EVENNESS, log_split_prior
from popgen_mcmc.inputs.demography import MOST_PULSES, NONE, Demography, Pulse
from popgen_mcmc.jit import inline, kernel

Floats = NDArray[np.float64]

# More have less bias, and cost more: `benchmarks.migration`. They are a part of the model.
PULSES_PER_BAND = 4
_STAGGER = 0.0137  # of a gap, so that no pulse starts just at another's time or a round one

BAND = np.dtype(
    [
        ("first", "i8"),  # the number of its latest time among the splits
        ("count", "i8"),  # of its times
        ("demes", "i8", 2),
        ("latest", "f8"),  # It lies between these two fixed times,
        ("earliest", "f8"),
        ("floors", "i8", 2),  # above the splits at which its demes end, where not NONE,
        ("ceilings", "i8", 2),  # and under those at which they begin.
    ],
    align=True,
)


def pulses_per_band(model: Demography) -> int:
    """Fewer than usual, if a lineage has too few bits for them."""
    return min(PULSES_PER_BAND, (MOST_PULSES - len(model.pulses)) // max(len(model.migrations), 1))


class Bands:
    """A model's bands. `pulsed` is the model with pulses in their place, after its own."""

    def __init__(self, model: Demography) -> None:
        self.model = model
        self._members = model.bands
        self._count = pulses_per_band(model)
        self.records = np.array([self._record(band) for band in range(len(self._members))], BAND)
        # The pulses of each flow: the model's own pulses, and then its migrations.
        self.flows = [[pulse] for pulse in range(len(model.pulses))]
        self.flows += [[] for _ in model.migrations]
        self.pulsed = self._with_pulses()

    def _record(self, band: int) -> tuple[object, ...]:
        migration = self.model.migrations[self._members[band][0]]
        numbers = migration.source, migration.dest
        demes = [self.model.demes[number] for number in numbers]
        return (
            len(self.model.splits) + band * self._count,
            self._count,
            numbers,
            max(migration.latest, *(deme.died for deme in demes)),
            migration.earliest or math.inf,
            [deme.last_split for deme in demes],
            [deme.split for deme in demes],
        )

    def _with_pulses(self) -> Demography:
        splits, pulses = list(self.model.splits), list(self.model.pulses)
        for band, members in enumerate(self._members):
            migrations = [self.model.migrations[number] for number in members]
            latest, earliest = self.model.span_of(migrations[0])
            gap = (earliest - latest) / self._count
            shares = _shares(gap * np.array([each.rate for each in migrations])).tolist()
            for step in range(self._count):
                for number, each, share in zip(members, migrations, shares, strict=True):
                    self.flows[len(self.model.pulses) + number].append(len(pulses))
                    pulses.append(Pulse(each.source, each.dest, len(splits), share))
                splits.append(latest + gap * (step + 0.5 + _STAGGER * (band + 1)))
        return Demography(self.model.demes, tuple(splits), tuple(pulses))

    def unpulsed(self, pulsed: Demography) -> Demography:
        """The model with the values of ``pulsed``."""
        model = self.model
        splits, pulses = pulsed.splits[: len(model.splits)], pulsed.pulses[: len(model.pulses)]
        model = replace(model, demes=pulsed.demes, splits=splits, pulses=pulses)
        migrations = list(model.migrations)
        for members in self._members:
            latest, earliest = model.span_of(migrations[members[0]])
            firsts = [self.flows[len(pulses) + number][0] for number in members]
            flows = _flows(np.array([pulsed.pulses[first].share for first in firsts]))
            for number, flow in zip(members, flows.tolist(), strict=True):
                rate = flow * self._count / (earliest - latest)
                migrations[number] = replace(migrations[number], rate=rate)
        return replace(model, migrations=tuple(migrations))


def as_pulses(model: Demography) -> Demography:
    return Bands(model).pulsed


def _shares(flows: Floats) -> Floats:
    """With which a lineage ends a gap in the other deme as often as under rate times gap ``flows``.

    It meets the second pulse first, and the first may bring it back.
    """
    total = max(flows.sum(), 1e-300)
    moved = flows / total * -math.expm1(-min(total, 30.0))
    return np.asarray(moved / np.append(1.0, 1 - moved[:-1]))


def _flows(shares: Floats) -> Floats:
    """The inverse of `_shares`."""
    moved = shares * np.append(1.0, 1 - shares[:-1])
    return np.asarray(moved / max(moved.sum(), 1e-300) * np.abs(np.log1p(-shares).sum()))


@kernel
def log_time_prior(splits: Floats, centre: float, bands: Records) -> float:
    """Of all splits and pulses, up to a constant, as a density by generations."""
    density = 0.0
    for split in range(bands[0].first if len(bands) else len(splits)):
        density += log_split_prior(splits[split], centre)
    for band in bands:
        density += _log_spacing(splits, band)
    return density


@inline
def _log_spacing(splits: Floats, band: Record) -> float:
    """The gaps' shares of the span are Dirichlet. The two at its ends are half as wide."""
    low, high = band.latest, band.earliest
    for side in range(2):
        if band.floors[side] != NONE:
            low = max(low, splits[band.floors[side]])
        if band.ceilings[side] != NONE:
            high = min(high, splits[band.ceilings[side]])
    density, below = 0.0, low
    for gap in range(band.count + 1):
        above = splits[band.first + gap] if gap < band.count else high
        if not below < above or not low < high:
            return -np.inf
        weight = EVENNESS if 0 < gap < band.count else EVENNESS / 2
        density += (weight - 1) * math.log((above - below) / (high - low))
        below = above
    return float(density - band.count * math.log(high - low))
