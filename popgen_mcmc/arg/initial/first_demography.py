"""Where a chain's splits and migration rates start, so that the chains begin apart."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.prior.bands import as_pulses
from popgen_mcmc.arg.state import State


def scatter_demography(state: State, spread: float, is_high: bool, rng: Generator) -> None:
    """Before there is a graph. The splits keep their order, also with all fixed times.

    An older split with more migration explains the data much as a younger one with less does, and
    a chain is slow to go from one to the other. So chains then start well out on either side.
    """
    model, step = state.bands.model, rng.uniform(-spread, spread)
    if model.migrations:
        step = (spread + abs(step)) * (1 if is_high else -1)
    factor, base, splits = math.exp(step), _oldest_fixed(state), np.array(model.splits)
    splits = np.where(splits > base, base + (splits - base) * factor, splits)
    migrations = tuple(replace(each, rate=each.rate * factor) for each in model.migrations)
    pulsed = as_pulses(replace(model, splits=tuple(splits.tolist()), migrations=migrations))
    state.parameters.splits[:] = pulsed.splits
    state.parameters.shares[:] = [pulse.share for pulse in pulsed.pulses]


def _oldest_fixed(state: State) -> float:
    model = state.bands.model
    ages = [float(segment.ages.max()) for segment in state.segments]
    ends = [max(each.latest, each.earliest or 0.0) for each in model.migrations]
    return max(ages + ends + [deme.died for deme in model.demes])
