"""How much more a spectrum varies than Poisson counts would, because its sites are linked."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from popgen_mcmc.inputs.genotypes import Genotypes
from popgen_mcmc.sfs.expected import Floats
from popgen_mcmc.sfs.observed import BLOCKS, Observed

_WINDOWS = 12
_END_SITES = 200
_DISTANT_LD = 0.08  # r^2 above chance. Sites on one tree show 0.1 to 0.6.


def dispersion(observed: Observed, expected: Floats, scores: Floats) -> float:
    """The variance of the score over its Poisson variance, in the direction where that is largest.

    Raising the likelihood to one over this leaves no parameter's interval too narrow. It is
    measured in sliding windows. Since linkage falls only as 1 / distance, it keeps growing with the
    log of their length, so it is extrapolated from two lengths to the whole input. Student's t
    then allows for there being few windows.
    """
    assert observed.blocks is not None and observed.block_shares is not None
    residuals = observed.blocks - observed.block_shares[:, None, None] * observed.counts
    information, directions = np.linalg.eigh(scores.T @ (expected.reshape(-1, 1) * scores))
    informed = information > 1e-10 * information.max()
    whitened = scores @ (directions[:, informed] / np.sqrt(information[informed]))
    by_block = residuals.reshape(BLOCKS, -1) @ whitened
    long, short = _window_variance(by_block, _WINDOWS), _window_variance(by_block, BLOCKS)
    whole = long + (long - short) * _shortfall(_WINDOWS) / (
        _shortfall(BLOCKS) - _shortfall(_WINDOWS)
    )
    largest = max(np.linalg.eigvalsh(long)[-1], np.linalg.eigvalsh(whole)[-1])
    freedom = 1.5 * (_WINDOWS - 1)
    return max(1.0, float(largest * (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2))


def _window_variance(by_block: Floats, windows: int) -> Floats:
    """The covariance of the blocks' total, by overlapping batch means."""
    width = BLOCKS // windows
    running = np.vstack([np.zeros(by_block.shape[1]), by_block.cumsum(axis=0)])
    sums = running[width:] - running[:-width]
    return sums.T @ sums / len(sums) * windows**2 / (windows - 1)


def _shortfall(windows: int) -> float:
    """What `_window_variance` misses, if the variance per base grows as log(length)."""
    return math.log(windows) * windows / (windows - 1)


def single_tree_dispersion(observed: Observed) -> float:
    """Var(S) / E(S) without recombination (Watterson 1975), which no window can show."""
    inverse = 1 / np.arange(1, observed.haplotypes)
    return float(1 + observed.counts.sum() * (inverse @ inverse) / inverse.sum() ** 2)


def ends_are_linked(contigs: Sequence[Genotypes]) -> bool:
    """Whether alleles in the first and last third of the SNPs are correlated beyond chance."""
    if len({contig.num_haplotypes for contig in contigs}) > 1 or contigs[0].num_haplotypes < 4:
        return False
    total = sum(len(contig.positions) for contig in contigs)
    step = 1 + total // (3 * _END_SITES)
    calls = np.concatenate([contig.calls[::step] for contig in contigs])
    third = len(calls) // 3
    if third < 5:
        return False
    called = calls >= 0
    carries = calls == calls.max(axis=1, keepdims=True)
    centred = (carries - carries.sum(axis=1, keepdims=True) / called.sum(axis=1)[:, None]) * called
    first, last = centred[:third], centred[-third:]
    r_squared = ((first @ last.T) ** 2).sum() / ((first**2).sum() * (last**2).sum())
    return bool(r_squared - 1 / (calls.shape[1] - 1) > _DISTANT_LD)
