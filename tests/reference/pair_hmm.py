"""The pair HMM with dense matrices, for one history. Times are generations, rates are per bin."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from popgen_mcmc.history.steps import HETEROZYGOUS, UNSEEN


def chain(starts, sizes, recombination_rate):
    """The stationary shares and the rate matrix, by integrating SMC' through time.

    `floating` is the chance, summed over where it was cut, that a cut lineage has not yet joined.
    It joins either of two lineages, and each of the two lineages can be the one that is cut.
    """
    reached, floating, down = [1.0], 0.0, []
    for (start, end), size in zip(pairwise(starts), sizes, strict=False):
        rate = 1 / (2 * size)
        path = solve_ivp(
            lambda _, y, c=rate: [1 - 2 * c * y[0], 2 * recombination_rate * c * y[0]],
            (start, end),
            [floating, 0.0],
            method="LSODA",
            rtol=1e-10,
            atol=1e-16,
        )
        floating = path.y[0, -1]
        down.append(path.y[1, -1])
        reached.append(reached[-1] * np.exp(-rate * (end - start)))
    shares = -np.diff(reached, append=0) + 1e-10
    rates = np.zeros((len(starts), len(starts)))
    for young, into_young in enumerate(down):
        for old in range(young + 1, len(starts)):
            rates[old, young] = into_young
            rates[young, old] = into_young * shares[old] / shares[young]
    return shares, rates - np.diag(rates.sum(axis=1))


def step_matrix(rates, heterozygous, symbol, bins):
    """Any number of plain bins, and then the bin that ends the step."""
    identity = np.eye(len(rates))
    one_bin = np.linalg.inv(identity - rates)
    homozygous = np.ones(len(rates)) if symbol == UNSEEN else 1 - heterozygous
    plain = one_bin * homozygous * (1 - 1 / bins)
    last = one_bin * (heterozygous if symbol == HETEROZYGOUS else homozygous / bins)
    return np.linalg.solve(identity - plain, last)


def log_likelihood(steps, starts, sizes, mutation_rate, recombination_rate):
    shares, rates = chain(starts, sizes, recombination_rate)
    ends = np.r_[starts[1:], starts[-1] ** 2 / starts[-2]]
    times = np.r_[starts[1] / 2, np.sqrt(starts * ends)[1:]]
    heterozygous = 1 - np.exp(-2 * mutation_rate * times)
    matrices = [
        step_matrix(rates, heterozygous, symbol, bins)
        for symbol, bins in zip(steps.alphabet.symbols, steps.alphabet.bins, strict=True)
    ]
    total = 0.0
    for lead, first, stop in steps.chunks:
        forward = shares
        for index in range(lead, stop):
            forward = forward / forward.sum() @ matrices[steps.kinds[index]]
            total += np.log(forward.sum()) * (index >= first)
    return total
