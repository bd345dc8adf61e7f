"""The bias of a few pulses in the place of continuous migration.

\b
    python -m benchmarks.migration

Two populations of 10,000 and 5,000 split from 10,000, and exchange migrants ever since. msprime
gives the distribution of a pair's coalescence time, within each and between them, and so that of
the pair's differences in a block without recombination. The pulsed model is fitted to those by
maximum likelihood, as if there were endless data.
"""

import warnings
from functools import partial

import click
import msprime
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.stats import poisson

from popgen_mcmc.arg.prior.migration import as_pulses
from popgen_mcmc.inputs.demes_files import to_graph
from popgen_mcmc.inputs.demography import Deme, Demography, Migration

Floats = NDArray[np.float64]

SIZE = 10_000
DIFFERENCES = 2.0  # that a pair expects in a block: about what one of its trees shows
PAIRS = ({"A": 2}, {"B": 2}, {"A": 1, "B": 1})


def two_islands(split: float, rate: float) -> Demography:
    demes = (
        Deme("ANC", (0.0,), (SIZE,), last_split=0),
        Deme("A", (0.0,), (SIZE,), parent=0, split=0),
        Deme("B", (0.0,), (SIZE / 2,), parent=0, split=0),
    )
    return Demography(demes, (split,), (), (Migration(1, 2, rate), Migration(2, 1, rate)))


def differences(model: Demography) -> Floats:
    """The chance of each number of differences, for each kind of pair."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # demes warns of pulses that share a time.
        debugger = msprime.Demography.from_demes(to_graph(model)).debug()
    split = model.splits[0]
    times = np.append(np.linspace(0, split, 81), split + np.geomspace(200, 30 * SIZE, 60))
    means = (times[:-1] + times[1:]) / 2 * DIFFERENCES / (2 * SIZE)
    counts = poisson.pmf(np.arange(40)[:, None], means)
    trajectory = partial(debugger.coalescence_rate_trajectory, times, double_step_validation=False)
    waiting = (trajectory(pair)[1] for pair in PAIRS)
    return np.concatenate([counts @ -np.diff(each) for each in waiting])


def fitted(true: Demography) -> Floats:
    """Each parameter over its true value. Near the truth, this distance is the likelihood's."""
    wanted = np.sqrt(differences(true))

    def distance(logs: Floats) -> Floats:
        model = as_pulses(true.with_values(true.values * np.exp(logs)))
        return np.sqrt(differences(model)) - wanted

    return np.exp(least_squares(distance, np.zeros(len(true.values)), diff_step=1e-4, ftol=1e-3).x)


@click.command(help=__doc__)
def main() -> None:
    click.echo("\t".join(["split", "4Nm", *two_islands(1, 1).parameters]))
    for split in (2000, 10_000, 20_000, 40_000):
        for migrants in (0.25, 1, 4):
            ratios = fitted(two_islands(split, migrants / (4 * SIZE)))
            click.echo("\t".join([f"{split}\t{migrants}", *(f"{r - 1:+.0%}" for r in ratios)]))


if __name__ == "__main__":
    main()
