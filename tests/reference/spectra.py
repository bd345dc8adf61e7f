"""Slow, obvious twins of the spectrum kernels."""

import itertools
from fractions import Fraction
from math import comb

import numpy as np
from scipy import linalg


def expected_spectrum(n, starts, sizes):
    """By the chain that counts lineages: a level of k has a branch above i with a known chance."""
    lineages = np.arange(n, 1, -1)
    pairs = lineages * (lineages - 1) / 2
    generator = np.diag(-pairs) + np.diag(pairs[:-1], 1)
    present, time = np.eye(n - 1)[0], np.zeros(n - 1)
    for size, length in zip(sizes, [*np.diff(starts), None], strict=True):
        rates = generator / (2 * size)
        after = 0 * present if length is None else present @ linalg.expm(rates * length)
        time += np.linalg.solve(rates.T, after - present)
        present = after
    above = [
        [k * comb(n - i - 1, k - 2) / comb(n - 1, k - 1) for k in lineages.tolist()]
        for i in range(1, n)
    ]
    return np.array(above) @ time


def projected(calls, ancestral, size):
    """Derived copies 1..size-1 over every subsample of each site's called haplotypes."""
    spectrum = [Fraction(0)] * (size + 1)
    for row, root in zip(calls, ancestral, strict=True):
        called = [allele for allele in row if allele >= 0]
        for subsample in itertools.combinations(called, size):
            for allele in set(subsample) - {root}:
                spectrum[subsample.count(allele)] += Fraction(1, comb(len(called), size))
    return np.array(spectrum[1:-1], dtype=float)
