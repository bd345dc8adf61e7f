"""The prior of the site's tree under selection, as a weight on the neutral prior."""

import math

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.prior.epochs import mean_pair_time
from popgen_mcmc.inputs.size_history import SizeHistory
from popgen_mcmc.selection import diffusion, hmm
from popgen_mcmc.selection.diffusion import Floats
from popgen_mcmc.selection.hmm import SiteTree


class SelectedPrior:
    """A value of s goes by its *step*: its signed place among `coefficients`, with 0 for s = 0."""

    def __init__(self, history: SizeHistory, haplotypes: int, dominance: float) -> None:
        self.size, self.haplotypes = mean_pair_time(history) / 2, haplotypes
        self.grid = diffusion.make_grid(history, haplotypes)
        values = diffusion.coefficients(self.size)
        self.last_step = len(values) // 2
        self._dominance = dominance
        self._known: dict[int, tuple[Floats, float]] = {}
        self._todays: dict[int, tuple[Floats, float]] = {}
        self._log_neutral_snps = self._at(0)[1]

    def coefficient(self, step: float) -> float:
        return float(diffusion.coefficient_at(np.asarray(step), self.size))

    def lifetime(self, step: int) -> float:
        """Roughly, of a common allele: 2N generations if neutral, and 2 log(2 N s) / s if not."""
        strength = abs(self.coefficient(step)) * self.size
        return 2 * self.size * (math.asinh(strength) / strength if step else 1.0)

    def log_snps(self, step: int) -> float:
        """The log of the SNPs that a sample is expected to show, per unit of mutation rate."""
        return self._at(step)[1]

    def _at(self, step: int) -> tuple[Floats, float]:
        if step not in self._known:
            flow = diffusion.make_flow(self.grid, self.coefficient(step), self._dominance)
            x, borders = self.grid.frequencies, self.grid.borders
            tallies = np.zeros((len(borders) - 2, hmm.OLDEST + 1))
            tallies[:, hmm.OLDEST] = (borders[1:-1] + borders[2:]) / 2
            tallies[1:, hmm.YOUNGEST] = tallies[:-1, hmm.OLDEST]
            varies = 1 - x**self.haplotypes - (1 - x) ** self.haplotypes
            self._known[step] = flow, self._backward(varies, tallies, flow)[0]
        return self._known[step]

    def _backward(
        self, today: Floats, tallies: Floats, flow: Floats
    ) -> tuple[float, Floats, Floats]:
        messages, origins = np.zeros((len(tallies) + 1, len(today))), np.empty(len(tallies))
        return hmm.backward(today, tallies, self.grid, flow, messages, origins), messages, origins

    def _inputs(self, tree: SiteTree) -> tuple[Floats, Floats, float]:
        """The sample's chance by frequency, the tallies, and the log of the former's scale."""
        carriers = int(np.count_nonzero(tree.of_carriers)) + 1
        if carriers not in self._todays:
            x = self.grid.frequencies[1:-1]
            logs = carriers * np.log(x) + (self.haplotypes - carriers) * np.log1p(-x)
            self._todays[carriers] = np.pad(np.exp(logs - logs.max()), 1), logs.max()
        today, highest = self._todays[carriers]
        return today, hmm.tally_cells(tree, self.grid.borders, self.grid.hazards), highest

    def log_weight(self, tree: SiteTree, step: int) -> float:
        """The density of the tree and its carriers, given s and that the site is a SNP, over the
        neutral one."""
        flow, log_snps = self._at(step)
        today, tallies, log_scale = self._inputs(tree)
        stem = tree.stem_top - tree.times[tree.of_carriers].max()
        log_origins = self._backward(today, tallies, flow)[0] + log_scale
        return log_origins - math.log(stem) - log_snps + self._log_neutral_snps

    @property
    def generations(self) -> Floats:
        """When a trajectory has its values: today, and in the middle of each cell."""
        return np.append(0.0, (self.grid.borders[:-1] + self.grid.borders[1:]) / 2)

    def draw_past(self, tree: SiteTree, step: int, rng: Generator) -> tuple[float, Floats]:
        """The allele's age and its trajectory, given the tree and s."""
        age, today, path = self.draw_path(tree, step, rng)
        trajectory = np.zeros(len(self.grid.borders))
        trajectory[0], trajectory[1 : len(path) + 1] = today, np.exp(path[:, diffusion.LOG_X])
        return age, trajectory

    def draw_path(self, tree: SiteTree, step: int, rng: Generator) -> tuple[float, float, Floats]:
        """The age, and what `hmm.draw_trajectory` gives."""
        flow, (today, tallies, _) = self._at(step)[0], self._inputs(tree)
        _, messages, origins = self._backward(today, tallies, flow)
        cell = int(np.argmax(origins + rng.gumbel(size=len(origins))))
        age = rng.uniform(*tallies[cell, [hmm.YOUNGEST, hmm.OLDEST]])
        return float(age), *hmm.draw_trajectory(cell, self.grid, flow, messages, rng)
