"""Sampling a spectrum model until it converges, and weighing it against a constant size."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from popgen_mcmc import mcmc
from popgen_mcmc.mcmc import diagnostics
from popgen_mcmc.mcmc.kernels import Kernel
from popgen_mcmc.mcmc.result import Estimate, Result
from popgen_mcmc.options.theta import ThetaOptions
from popgen_mcmc.sfs import linkage
from popgen_mcmc.sfs.expected import Floats
from popgen_mcmc.sfs.model import Model

log = logging.getLogger(__name__)

TARGETS = diagnostics.Targets()
DOUBLINGS = 4
_PREDICTIONS = 400

# Each sampler's kernel, and its first draws per chain: fewer where an iteration does more.
_SAMPLERS: dict[str, tuple[Callable[[], Kernel], int]] = {
    "metropolis": (lambda: mcmc.random_walk(), 5000),
    "slice": (lambda: mcmc.slice_sampler(), 1500),
    "mala": (lambda: mcmc.mala(), 2500),
    "hmc": (lambda: mcmc.hmc(acceptance=0.9), 1000),
    "tempering": (lambda: mcmc.tempering(mcmc.random_walk(), rungs=5, hottest=0.02), 2500),
}


@dataclass(frozen=True)
class Fit:
    model: Model
    result: Result

    @cached_property
    def traces(self) -> dict[str, Floats]:
        """Each parameter as [chain, iteration], warm-up included."""
        return self.model.parameters(self.result.trace)

    @cached_property
    def summaries(self) -> dict[str, dict[str, float]]:
        warmup = self.result.warmup
        return {name: summarise(x[:, warmup:]) for name, x in self.traces.items()}

    @property
    def shortfalls(self) -> list[str]:
        return diagnostics.shortfalls(self.summaries, TARGETS)

    @property
    def reasons(self) -> list[str]:
        diverged = int(self.result.divergent.sum())
        return self.shortfalls + ([f"{diverged:,} HMC trajectories diverged."] if diverged else [])

    def dispersion(self) -> linkage.Dispersion:
        """How far linkage inflates the variance of this model's estimates."""
        best = self._points[self.result.log_density.argmax()]
        shares = self.model.shares(best).ravel()
        return linkage.dispersion(self.model.observed, shares, self.model.scores(best))

    def predict(self, rng: np.random.Generator) -> Floats:
        """Spectra from the posterior predictive distribution, as [draw, row, class]."""
        points = rng.choice(self._points, _PREDICTIONS)
        means = np.array([np.exp(point[0]) * self.model.shares(point) for point in points])
        if self.model.observed.blocks is not None:
            excess = np.maximum(linkage.class_dispersions(self.model.observed) - 1, 1e-6)
            means = rng.gamma(means / excess, excess)
        return rng.poisson(means).astype(float)

    @property
    def _points(self) -> Floats:
        return self.result.draws.reshape(-1, len(self.model.bounds))


def summarise(draws: Floats) -> dict[str, float]:
    """With the median, since an ancestral size that the data hardly see has a very long tail."""
    return diagnostics.summarise(draws) | {"median": float(np.median(draws))}


def fit_with_linkage(
    model: Model, options: ThetaOptions, rng: np.random.Generator
) -> tuple[Fit, Fit]:
    """The fit that takes sites as independent, and the one that allows for linkage if it can."""
    naive = fit(model, options, rng)
    if model.observed.blocks is None:
        return naive, naive
    return naive, fit(replace(model, dispersion=naive.dispersion()), options, rng)


def fit(model: Model, options: ThetaOptions, rng: np.random.Generator) -> Fit:
    """Unless the draws are fixed, start again at twice the length until the targets are met."""
    kernel, draws = _SAMPLERS[options.sampler]
    if options.draws:
        draws = math.ceil(options.draws / options.chains)
    for doubling in range(1 if options.draws else 1 + DOUBLINGS):
        if doubling:
            draws *= 2
            log.info("Not converged yet. Sampling anew, with %s draws a chain.", f"{draws:,}")
        result = mcmc.sample(
            model.density,
            kernel(),
            model.starts(options.chains, rng),
            bounds=model.bounds,
            draws=draws,
            warmup=max(500, draws // 2),
            rng=rng,
            threads=options.threads,
            progress=not options.quiet,
        )
        fitted = Fit(model, result if options.draws else result.discard())
        if not fitted.shortfalls:
            break
    return fitted


@dataclass(frozen=True)
class Evidence:
    """``naive`` takes sites as independent. ``calibrated`` is the constant model's naive evidence
    plus the calibrated log Bayes factor, so that its differences between runs allow for linkage."""

    naive: Estimate
    calibrated: Estimate
    log_bayes_factor: Estimate | None = None
    naive_log_bayes_factor: Estimate | None = None


def weigh(naive: Fit, final: Fit, options: ThetaOptions, rng: np.random.Generator) -> Evidence:
    def evidence(fitted: Fit) -> Estimate:
        return mcmc.log_evidence(  # type: ignore[no-any-return]
            fitted.model.density,
            fitted.result,
            rng=rng,
            threads=options.threads,
            progress=not options.quiet,
        )

    def if_constant(fitted: Fit) -> Estimate:
        plain = options.model_copy(update={"sampler": "metropolis", "draws": 1000 * options.chains})
        return evidence(fit(replace(fitted.model, name="constant"), plain, rng))

    own = evidence(naive)
    if not naive.model.changes_size:
        return Evidence(own, own)
    constant = if_constant(naive)
    naive_factor = _combine(own, -1, constant)
    if final is naive:
        return Evidence(own, own, naive_factor, naive_factor)
    factor = _combine(evidence(final), -1, if_constant(final))
    return Evidence(own, _combine(constant, 1, factor), factor, naive_factor)


def _combine(first: Estimate, sign: int, second: Estimate) -> Estimate:
    mean = first.mean + sign * second.mean
    return Estimate(mean, math.hypot(first.se, second.se), min(first.ess, second.ess))
