"""A spectrum model bound to its data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from popgen_mcmc.mcmc.density import WithData
from popgen_mcmc.sfs import likelihood
from popgen_mcmc.sfs.expected import Floats, spectrum_weights
from popgen_mcmc.sfs.linkage import Dispersion
from popgen_mcmc.sfs.observed import Observed

_KINDS = {
    "constant": likelihood.CONSTANT,
    "growth": likelihood.GROWTH,
    "two-epoch": likelihood.TWO_EPOCH,
}
_CANDIDATES = 2000
_STEP = 1e-5
_UNLINKED = Dispersion()


@dataclass(frozen=True)
class Model:
    observed: Observed
    name: str = "constant"
    prior_mean: float | None = None
    error: float | None = 0.0  # the rate of misidentification, or None to infer it
    dispersion: Dispersion = _UNLINKED

    @property
    def changes_size(self) -> bool:
        return self.name != "constant"

    @property
    def bounds(self) -> list[tuple[float, float] | None]:
        free: list[tuple[float, float] | None] = [None] * (3 if self.changes_size else 1)
        return [*free, (0.0, 0.5)] if self.error is None else free

    @property
    def density(self) -> WithData:
        return WithData(likelihood.log_posterior, self._data)

    @cached_property
    def _data(self) -> Floats:
        counts, n = self.observed.counts.ravel(), self.observed.haplotypes
        weights = spectrum_weights(n).T.ravel() if self.changes_size else np.empty(0)
        data = np.r_[np.zeros(likelihood.HEADER), counts, self.observed.exposure.ravel(), weights]
        data[likelihood.KIND] = _KINDS[self.name]
        data[likelihood.CLASSES] = n - 1
        data[likelihood.TOTAL] = counts.sum()
        data[likelihood.LOG_FACTORIALS] = gammaln(counts + 1).sum()
        data[likelihood.PRIOR_MEAN] = self.prior_mean or 0
        data[likelihood.ERROR] = likelihood.INFERRED if self.error is None else self.error
        data[[likelihood.TOTAL_DISPERSION, likelihood.SHAPE_DISPERSION]] = self.dispersion
        if len(self.bounds) == 1:
            fixed = likelihood.shape_fit(np.zeros(1), data)
            data[[likelihood.FIXED_FIT, likelihood.FIXED_YIELD]] = fixed
        return data

    def shares(self, point: Floats) -> Floats:
        """Each class's expected share of the mutations, laid out like the observed counts."""
        yields = likelihood.class_yields(np.array(point), self._data).reshape(2, -1)
        return yields / yields.sum()

    def scores(self, point: Floats) -> Floats:
        """d log(share) / d parameter, as [class, parameter], for all parameters but the first."""
        shares = self.shares(point).ravel()
        scores = np.zeros((len(shares), len(point) - 1))
        for k, step in enumerate(_STEP * np.eye(len(point))[1:]):
            rise = (self.shares(point + step) - self.shares(point - step)).ravel()
            np.divide(rise, 2 * _STEP * shares, out=scores[:, k], where=shares > 0)
        return scores

    def starts(self, chains: int, rng: np.random.Generator) -> Floats:
        """Overdispersed points: shapes from the prior, but for those that the data rule out."""
        total = self.observed.counts.sum() + 1
        points = np.full(
            (_CANDIDATES if len(self.bounds) > 1 else 1, len(self.bounds)), np.log(total)
        )
        if self.changes_size:
            points[:, 1] = rng.normal(*likelihood.RATIO_PRIOR, _CANDIDATES)
            points[:, 2] = rng.normal(*likelihood.ONSET_PRIOR, _CANDIDATES)
        if self.error is None:
            points[:, -1] = rng.beta(1, likelihood.ERROR_PRIOR, _CANDIDATES) / 2
        fits = np.array([likelihood.shape_fit(point, self._data) for point in points])
        score = (fits[:, 0] - (total - 1) * np.log(fits[:, 1])) / self.dispersion.shape
        plausible = points[score >= min(score.max() - 10, np.sort(score)[-2 * chains :][0])]
        chosen = rng.choice(plausible, chains, replace=len(plausible) < chains)
        chosen[:, 0] += min(3 * (self.dispersion.total / total) ** 0.5, 2) * rng.standard_normal(
            chains
        )
        return np.asarray(chosen)

    def parameters(self, points: Floats) -> dict[str, Floats]:
        """What users know by name, from points [chain, draw, coordinate]."""
        theta = np.empty(points.shape[:2])
        flat = np.ascontiguousarray(points.reshape(theta.size, -1))
        likelihood.thetas(flat, self._data, theta.reshape(-1))
        named = {"theta": theta}
        if self.changes_size:
            ratio, onset = np.exp(points[..., 1]), np.exp(points[..., 2])
            named |= {"size_ratio": ratio, "onset": onset * 2 * ratio / (1 + ratio)}
        if self.error is None:
            named["misidentification"] = points[..., -1]
        return named
