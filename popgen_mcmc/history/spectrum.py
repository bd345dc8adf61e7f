"""The likelihood of the folded frequency spectrum's shape, allowing for linkage.

Only the shape is used, since the pair HMM already holds the amount of variation, and only the
folded one, since a few wrong ancestral alleles would distort the other.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from popgen_mcmc.sfs.expected import expected_spectrum, expected_spectrum_gradient

Floats = NDArray[np.float64]

FEWEST_BLOCKS = 12
_MOST_CLASSES, _BLOCKS_PER_CLASS = 12, 4
_MODEL_ERROR = 0.005  # relative, in each class: recurrent mutation alone is of this order


@dataclass(frozen=True)
class SpectrumFit:
    edges: NDArray[np.int64]  # class k holds minor-allele counts edges[k] to edges[k + 1] - 1
    observed: Floats
    errors: Floats  # standard errors of those, given their total
    expected: Floats  # [particle, class]
    p_value: float  # conservative, since the history was fitted to this spectrum too


class SpectrumShape:
    """Log ratios of neighbouring classes, with their covariance estimated from genomic blocks.

    Averaging a normal likelihood over the uncertainty of that estimate gives the multivariate t:
    log L = -blocks / 2 * log(1 + chi^2 / (blocks - 1)).
    """

    def __init__(self, haplotypes: int, by_block: Floats) -> None:
        """``by_block`` counts sites as [block, minor-allele count - 1]."""
        self.haplotypes, self.blocks = haplotypes, len(by_block)
        classes = min(_MOST_CLASSES, self.blocks // _BLOCKS_PER_CLASS)
        self.edges = _class_edges(haplotypes // 2, classes)
        counts = np.add.reduceat(by_block, self.edges[:-1] - 1, axis=1)
        self.observed = counts.sum(axis=0)
        copies = np.arange(1, haplotypes)
        minor = np.minimum(copies, haplotypes - copies)[:, None]
        self._pool = ((self.edges[:-1] <= minor) & (minor < self.edges[1:])).astype(float)

        padded = self.observed + 0.5
        residuals = counts / padded - counts.sum(axis=1, keepdims=True) / padded.sum()
        covariance = residuals.T @ residuals * self.blocks / (self.blocks - 1)
        covariance += np.diag(_MODEL_ERROR**2 + padded**-2)
        self._errors = padded * np.sqrt(np.diag(covariance))
        contrasts = np.diff(np.eye(len(padded)), axis=0)
        root = np.linalg.cholesky(contrasts @ covariance @ contrasts.T)
        self._whiten = np.linalg.solve(root, contrasts)
        self._log_observed = np.log(padded)

    def expected(self, starts: Floats, sizes: Floats) -> Floats:
        """Branch length in each class, as [particle, class]."""
        return expected_spectrum(self.haplotypes, starts, sizes) @ self._pool

    def compare(self, starts: Floats, sizes: Floats) -> SpectrumFit:
        """The spectrum beside what the particles expect, with Hotelling's test of their mean."""
        expected = self.expected(starts, sizes)
        expected *= self.observed.sum() / expected.sum(axis=1, keepdims=True)
        contrasts = len(self._whiten)
        freedom = self.blocks - contrasts
        ratio = self.chi_square(expected.mean(axis=0)) * freedom / (contrasts * (self.blocks - 1))
        p_value = float(fdtrc(contrasts, freedom, ratio))
        return SpectrumFit(self.edges, self.observed, self._errors, expected, p_value)

    def chi_square(self, expected: Floats) -> Floats:
        return (self._residuals(expected) ** 2).sum(axis=-1)

    def evaluate(self, starts: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """Each particle's log likelihood, and its gradient by log(sizes)."""
        expected = self.expected(starts, sizes)
        spread = self.blocks - 1 + self.chi_square(expected)
        pull = self.blocks / spread[:, None] * self._residuals(expected) @ self._whiten
        value = -self.blocks / 2 * np.log(spread / (self.blocks - 1))
        return value, self._by_log_size(starts, sizes, pull / expected)

    def information_root(self, starts: Floats, sizes: Floats) -> Floats:
        """J as [contrast, particle, interval], where J'J is the Gauss-Newton curvature."""
        expected = self.expected(starts, sizes)
        weights = np.sqrt(self.blocks / (self.blocks - 1 + self.chi_square(expected)))[:, None]
        rows = [self._by_log_size(starts, sizes, row / expected) for row in self._whiten]
        return weights * np.array(rows)

    def _residuals(self, expected: Floats) -> Floats:
        return (self._log_observed - np.log(expected)) @ self._whiten.T

    def _by_log_size(self, starts: Floats, sizes: Floats, slopes: Floats) -> Floats:
        return expected_spectrum_gradient(self.haplotypes, starts, sizes, slopes @ self._pool.T)[0]


def _class_edges(largest: int, classes: int) -> NDArray[np.int64]:
    """Class k holds the counts from edges[k] to edges[k + 1] - 1, widening geometrically."""
    edges = [1]
    for left in range(min(classes, largest), 0, -1):
        ratio = ((largest + 1) / edges[-1]) ** (1 / left)
        edges.append(max(edges[-1] + 1, round(edges[-1] * ratio)))
    return np.array(edges)
