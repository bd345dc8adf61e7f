"""Continuous migration, as a few pulses of one share that are spread evenly over its span."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.inputs.demography import MOST_PULSES, Demography, Pulse

# More have less bias, and cost more: `benchmarks.migration`. They are a part of the model.
PULSES_PER_MIGRATION = 4
_STAGGER = 0.0137  # of a gap, so that no pulse lies just at another's time or a round one


def pulses_per_migration(model: Demography) -> int:
    """Fewer than usual, if a lineage has too few bits for them."""
    room = (MOST_PULSES - len(model.pulses)) // max(len(model.migrations), 1)
    return min(PULSES_PER_MIGRATION, room)


def as_pulses(model: Demography) -> Demography:
    """After the model's own pulses come those of each migration in turn."""
    count, splits, added = pulses_per_migration(model), list(model.splits), {}
    for band, members in enumerate(model.bands, 1):
        migrations = [model.migrations[number] for number in members]
        latest, earliest = model.span_of(migrations[0])
        gap = (earliest - latest) / count
        shares = _shares(gap * np.array([each.rate for each in migrations])).tolist()
        own = range(len(splits), len(splits) + count)
        splits += [latest + gap * (step + 0.5 + _STAGGER * band) for step in range(count)]
        for number, each, share in zip(members, migrations, shares, strict=True):
            added[number] = [Pulse(each.source, each.dest, split, share) for split in own]
    pulses = (*model.pulses, *(pulse for number in sorted(added) for pulse in added[number]))
    return replace(model, splits=tuple(splits), pulses=pulses, migrations=())


def bits_of_flows(model: Demography) -> NDArray[np.int64]:
    """For each of the model's pulses and migrations, the bits of its pulses in `as_pulses`."""
    counts = [1] * len(model.pulses) + [pulses_per_migration(model)] * len(model.migrations)
    return np.diff(1 << np.cumsum([0, *counts]))


def _shares(flows: NDArray[np.float64]) -> NDArray[np.float64]:
    """With which a lineage ends a gap in the other deme as often as under rate times gap ``flows``.

    It meets the second pulse first, and the first may bring it back.
    """
    total = max(flows.sum(), 1e-300)
    moved = flows / total * -math.expm1(-min(total, 30.0))
    return np.asarray(moved / np.append(1.0, 1 - moved[:-1]))
