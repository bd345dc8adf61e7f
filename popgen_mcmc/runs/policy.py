"""Every choice of how long to sample, when to save, what to discard and when to be satisfied."""

import math
from dataclasses import dataclass, fields, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.mcmc.diagnostics import Targets, autocorrelation_time, choose_warmup
from popgen_mcmc.options.selection import SelectionOptions

TUNING_SWEEPS = 30
START_SHARE = 0.5  # of a time budget, after which chains begin as copies of the first ones
TUNING_SHARE = 0.3  # of what is left then, at most
LIGHTEST_SWEEP = 0.1  # the least share of its moves that a sweep makes, to leave time for draws
SPARE_SWEEPS = 1.3  # times those that the draws need: a sweep's weight is fixed when tuning ends
CONCLUDE_SECONDS = 0.15  # for the last checkpoint, the diagnostics and the trace
ROUND_SECONDS = 0.5  # between looks at the clock
ROUND_GROWTH = 4  # A round is at most this many times the last, and this part of what is left.
ROUND_MEMORY = 0.7  # the weight that earlier rounds keep in the time of a sweep
# A kill loses the time since the last checkpoint: less than 5 s or a tenth of the work.
CHECKPOINT_SECONDS = 3.5
CHECKPOINT_SHARE = 0.07

MAX_SWEEPS = 5000
FIRST_CHECK = 100  # sweeps
CHECK_GROWTH = 1.25
# A start is forgotten only some autocorrelation times after the rates begin to move.
WARMUP_SWEEPS, WARMUP_TIMES = 20, 5

# The trees are ready when nearly all places have settled, and those are precise and steady.
SNPS_PER_PLACE = 4
FEWEST_PLACES = 40  # in a window, or in the pilot
PLACE_RHAT = 1.3  # One chain of four that is off by two standard deviations gives about 1.4.
SETTLED_SHARE = 0.95
PLACE_ESS = 30  # Draws with this ESS score about 1 / 30 worse than the posterior itself.
MOST_DRIFT = 0.05  # squared, between the halves of all chains, over the posterior variance
TREES_WARMUP = 0.15  # of the sweeps. Scores hardly differ from a tenth to a half.
TREES_CHECK_EVERY = 8  # sweeps
TREES_SWEEPS = 1000  # at most
TREES_PATIENCE = 1 / 3  # of those, after which a run ends if it foresees needing more than all
# A run that is to converge first writes its results when the trees are ready, unless it is short.
EARLY_SWEEPS = 500  # that it may make
EARLY_SECONDS = 15.0  # that it still needs

# Four chains that agree show an R-hat of about 1 + 4 / ESS, so these two belong together.
TARGET_ESS = 100
RHAT = 1.05

# Among many tree heights, or the sizes of many epochs, some miss any tight limit by chance.
WATCHED_HEIGHTS = 40  # per window
LOCAL_RHAT = 1.1
LOCAL_SHARE = 0.9  # of them must meet LOCAL_RHAT
WORST_LOCAL_RHAT = 1.25  # one chain of four that is stuck elsewhere gives about 1.5

# Beyond so many recombinations for each SNP, nearly all leave no trace, and the likelihood of the
# rate is flat. A run that has no limit of the user's is then given up.
UNSEEN_EVENTS, UNBOUNDED_SWEEPS = 12, 190

PILOT_EVENTS = 10_000  # SNPs and recombinations
POPULATIONS_PILOT_EVENTS = 40_000  # about 10 Mb of ten people, which date a split to 5%
PILOT_SEGMENT_EVENTS = 1000
PILOT_SHARE = 0.2  # of a time budget, at most
POPULATIONS_PILOT_SHARE = 0.6
ERRORS_PILOT_SWEEPS = 300  # at most, if it has only errors and hotspots to infer; it is not judged
PILOT_WEIGHT = 2  # its time per event, relative to a window's

# A demography is held against simulations of so many events of the input.
FIT_SIMULATIONS, FIT_EVENTS = 50, 16_000


@dataclass(frozen=True)
class Effort:
    """The options that say how far to go. A run is extended by changing them."""

    chains: int
    draws: int
    target_ess: int | None = None
    max_sweeps: int | None = None
    max_seconds: float | None = None
    until: Literal["trees", "converged"] = "converged"

    @classmethod
    def of(cls, options: object) -> Self:
        return cls(**{field.name: getattr(options, field.name) for field in fields(cls)})

    @classmethod
    def of_sites(cls, options: SelectionOptions) -> Self:
        """Their chains make no draws."""
        return cls(options.chains, 0, options.target_ess, options.max_sweeps)

    @property
    def draws_per_chain(self) -> int:
        return math.ceil(self.draws / self.chains)

    @property
    def targets(self) -> Targets:
        ess = self.target_ess or TARGET_ESS
        return Targets(rhat=RHAT, ess=ess, ess_tail=ess)

    @property
    def place_ess(self) -> int:
        return (self.target_ess if self.until == "trees" else None) or PLACE_ESS

    @property
    def goal_ess(self) -> float:
        return self.place_ess if self.until == "trees" else self.targets.ess

    @property
    def for_trees(self) -> "Effort":
        """The first part of a run that is to converge."""
        return self if self.until == "trees" else replace(self, until="trees", target_ess=None)

    @property
    def has_early_part(self) -> bool:
        return self.until == "converged" and self.max_seconds is None and self.cap >= EARLY_SWEEPS

    @property
    def stops_at_its_goal(self) -> bool:
        return self.max_seconds is None or self.target_ess is not None or self.until == "trees"

    @property
    def may_give_up(self) -> bool:
        return self.max_sweeps is None and self.max_seconds is None

    @property
    def cap(self) -> float:
        """The most sweeps per chain."""
        if self.max_sweeps is not None:
            return self.max_sweeps
        if self.max_seconds is not None:
            return math.inf
        if self.until == "trees":
            return max(TREES_SWEEPS * self.place_ess // PLACE_ESS, 4 * self.draws_per_chain)
        return max(MAX_SWEEPS * self.targets.ess // TARGET_ESS, 4 * self.draws_per_chain)

    @property
    def tuning_sweeps(self) -> int:
        return int(min(TUNING_SWEEPS, self.cap / 2))


def next_check(sweeps: int) -> int:
    """The first sweep count from ``sweeps`` on at which convergence is checked.

    The schedule depends on nothing else, so that neither threads nor kills change a result.
    """
    check = FIRST_CHECK
    while check < sweeps:
        check = math.ceil(check * CHECK_GROWTH)
    return check


def next_look(sweeps: int, effort: Effort) -> int:
    """Likewise for a run's own goal. The trees are also checked in between."""
    check = next_check(sweeps)
    if effort.until != "trees":
        return check
    return min(check, TREES_CHECK_EVERY * math.ceil(max(sweeps, FIRST_CHECK) / TREES_CHECK_EVERY))


def warmup_sweeps(
    traces: NDArray[np.float64], stride: int, sweeps: int, tuning: int, effort: Effort
) -> int:
    """How many first sweeps to discard, given traces [chain, every stride-th sweep, quantity].

    A run too short for its draws gives up some warm-up for them, but never its tuning.
    """
    later = np.moveaxis(traces[:, traces.shape[1] // 2 :], 2, 0)
    slowest = np.nan_to_num([autocorrelation_time(each) for each in later]).max() * stride
    least = min(int(WARMUP_SWEEPS + WARMUP_TIMES * slowest), sweeps // 2)
    return _leaving_draws(max(choose_warmup(traces) * stride, least), sweeps, tuning, effort)


def trees_warmup(sweeps: int, tuning: int, effort: Effort) -> int:
    """Likewise for the trees, which need not wait for the slowest sum."""
    return _leaving_draws(int(TREES_WARMUP * sweeps), sweeps, tuning, effort)


def _leaving_draws(warmup: int, sweeps: int, tuning: int, effort: Effort) -> int:
    return max(tuning, min(warmup, sweeps - effort.draws_per_chain))
