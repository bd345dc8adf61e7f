"""What sampling and estimation return."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.errors import suggestion
from popgen_mcmc.mcmc import diagnostics

Floats = NDArray[np.float64]
_ROWS_SHOWN = 12


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo estimate, its standard error, and the effective sample size behind it."""

    mean: float
    se: float
    ess: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The chains of one run. ``result[name]`` or ``result[index]`` is one [chain, draw]."""

    trace: Floats  # [chain, iteration, coordinate], warm-up included
    warmup: int
    names: tuple[str, ...] | None
    bounds: Floats  # [coordinate, (lower, upper)]
    acceptance: Floats  # [chain, kernel of a composition], after tuning
    betas: Floats  # [chain, rung]
    swap_rates: Floats  # [chain, pair of rungs]
    _log_density: Floats
    _divergent: NDArray[np.bool_]

    @property
    def draws(self) -> Floats:
        """[chain, draw, coordinate], after warm-up."""
        return self.trace[:, self.warmup :]

    @property
    def log_density(self) -> Floats:
        """[chain, draw]."""
        return self._log_density[:, self.warmup :]

    @property
    def divergent(self) -> NDArray[np.bool_]:
        """[chain, draw]: whether an HMC trajectory diverged."""
        return self._divergent[:, self.warmup :]

    @property
    def _labels(self) -> tuple[str, ...]:
        return self.names or tuple(f"x[{i}]" for i in range(self.trace.shape[2]))

    def __getitem__(self, name: str | int) -> Floats:
        if isinstance(name, str) and name not in self._labels:
            raise KeyError(f"No coordinate is named {name!r}.{suggestion(name, self._labels)}")
        return self.draws[..., self._labels.index(name) if isinstance(name, str) else name]

    @cached_property
    def summary(self) -> dict[str, dict[str, float]]:
        """Each coordinate's mean, 95% interval (lower, upper), rhat, ess, ess_tail and mcse."""
        return {name: diagnostics.summarise(self[i]) for i, name in enumerate(self._labels)}

    @property
    def reasons(self) -> list[str]:
        """Why the chains count as not converged, in words."""
        reasons = diagnostics.shortfalls(self.summary, diagnostics.Targets())
        if count := int(self.divergent.sum()):
            reasons.append(f"{count:,} of {self.divergent.size:,} HMC trajectories diverged.")
        return reasons

    @property
    def converged(self) -> bool:
        """R-hat is at most 1.01, bulk and tail ESS are at least 400, and nothing diverged."""
        return not self.reasons

    def discard(self, count: int | None = None) -> "Result":
        """Count more draws as warm-up: by default, as many as the diagnostics ask for."""
        count = diagnostics.choose_warmup(self.draws) if count is None else count
        if not 0 <= count < self.draws.shape[1]:
            raise ValueError(f"Cannot discard {count} of {self.draws.shape[1]} draws.")
        return replace(self, warmup=self.warmup + count)

    def thin(self, every: int | None = None) -> "Result":
        """Keep one draw in ``every``: by default, one per autocorrelation time."""
        if every is None:
            times = [diagnostics.autocorrelation_time(self[name]) for name in self._labels]
            every = math.ceil(np.nanmax([1, *times]))
        if every < 1:
            raise ValueError("every is at least 1.")
        kept = np.arange(self.warmup % every, self.trace.shape[1], every)
        return replace(
            self,
            trace=self.trace[:, kept],
            warmup=self.warmup // every,
            _log_density=self._log_density[:, kept],
            # Thinning must not hide a divergence.
            _divergent=np.logical_or.reduceat(self._divergent, kept, axis=1),
        )

    def to_arviz(self) -> Any:
        """The draws as an ArviZ DataTree. Needs the package arviz-base, which ArviZ 1 includes."""
        try:
            from arviz_base import from_dict
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install arviz-base") from None
        posterior = {name: self[name] for name in self.names} if self.names else {"x": self.draws}
        statistics = {"lp": self.log_density, "diverging": self.divergent}
        return from_dict({"posterior": posterior, "sample_stats": statistics})

    def __repr__(self) -> str:
        chains, draws, size = self.draws.shape
        verdict = "Converged" if self.converged else "Not converged"
        width = max(map(len, self._labels))
        lines = [f"{verdict}: {chains} chains of {draws:,} draws.", *self.reasons]
        lines.append(f"{'':{width}}{'mean':>11}{'2.5%':>11}{'97.5%':>11}{'R-hat':>8}{'ESS':>9}")
        for name, row in list(self.summary.items())[:_ROWS_SHOWN]:
            interval = "".join(f"{row[key]:11.4g}" for key in ("mean", "lower", "upper"))
            lines.append(f"{name:{width}}{interval}{row['rhat']:8.3f}{row['ess']:9.0f}")
        if size > _ROWS_SHOWN:
            lines.append(f"and {size - _ROWS_SHOWN} more in .summary")
        return "\n".join(lines)
