"""What the moves change: a graph for each segment, and the parameters that the segments share."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.data import NO_SIDE, SURE, Data
from popgen_mcmc.arg.encoding import encode, flip_odds, leaf_messages
from popgen_mcmc.arg.graph.events import EVENT, Graph
from popgen_mcmc.arg.graph.tree import Records, lone_leaf
from popgen_mcmc.arg.graph.workspace import event_buffer, make_workspace
from popgen_mcmc.arg.likelihood.hidden_mutations import Unlisted, merge
from popgen_mcmc.arg.likelihood.miscalls import reset_nulls, set_nulls
from popgen_mcmc.arg.likelihood.mutation_mapping import Mapping, map_mutations
from popgen_mcmc.arg.likelihood.reads import LOG_PER_PHRED
from popgen_mcmc.arg.model import ERROR_RATE, FLIP_RATES, Model, Segment
from popgen_mcmc.arg.prior.epochs import mean_pair_time
from popgen_mcmc.arg.prior.hazards import set_times, times_of
from popgen_mcmc.arg.prior.hotspots import Hotspots
from popgen_mcmc.arg.prior.hyperpriors import BETAS, EPOCH_STARTS, LOG_ROUGHNESS
from popgen_mcmc.arg.prior.migration import as_pulses
from popgen_mcmc.arg.prior.routes import Routes, make_routes, with_sizes
from popgen_mcmc.inputs.demography import Demography
from popgen_mcmc.inputs.size_history import SizeHistory

Result = TypeVar("Result")


class Latent(IntEnum):
    """What is drawn for some moves, and summed over otherwise. Each includes those before it."""

    NOTHING = 0
    HIDDEN_SITES = 1  # bases with mutations that the data do not show: moves of trees need them
    MUTATIONS = 2  # the edges that mutations lie on: moves of times need them


class SegmentState:
    def __init__(self, segment: Segment, model: Model) -> None:
        self.genotypes = segment.genotypes
        encoded = encode(segment, model)
        self.data, self.ages, self.names = encoded.data, encoded.ages, encoded.names
        self.homes = encoded.homes
        self.samples = self.ages.tobytes() + self.homes.tobytes()  # all that its routes rest on
        self.unlisted = Unlisted(self.genotypes, self.data.knots)
        self.graph = Graph(lone_leaf(self.ages, 0, self.homes), np.zeros(0, EVENT))
        self.workspace = make_workspace(len(self.ages))
        self.phasing, self.turned = encoded.phasing, np.zeros(len(encoded.phasing.hets), bool)
        self.is_weighed = encoded.is_weighed
        self._calls_change = bool(len(self.turned) or len(self.is_weighed))
        changing = ("sites", "calls", "flips") if self._calls_change else ("sites",)
        self.data = self.data._replace(
            **{name: getattr(self.data, name).copy() for name in changing}
        )
        self.doubtful_calls = 0
        self.hotspots = None
        if model.infer_hotspots:
            pair_time = mean_pair_time(model.history)
            self.hotspots = Hotspots(self.data.knots, pair_time, model.hotspot_prior)
        self._listed: Data | None = None  # the data without hidden sites, while it has them
        self._mapping: Mapping | None = None
        self.refresh_nulls()

    @property
    def listed_rows(self) -> NDArray[np.intp]:
        """Where each of the input's sites is among those of `data`."""
        return np.searchsorted(self.data.sites["x"], self.genotypes.positions)

    @property
    def flipped(self) -> NDArray[np.bool_]:
        """For each het. There must be no hidden sites."""
        hets = self.phasing.hets
        return self.data.flips[hets["site"], hets["haplotype"]] % 2 == 1

    def set_phase(self, turned: NDArray[np.bool_], flipped: NDArray[np.bool_]) -> None:
        changed = self.phasing.hets[turned ^ flipped ^ self.turned ^ self.flipped]
        calls, sites, firsts = self.data.calls, changed["site"], changed["haplotype"]
        calls[sites, firsts], calls[sites, firsts + 1] = (
            calls[sites, firsts + 1],
            calls[sites, firsts],
        )
        toggled = self.phasing.hets[flipped != self.flipped]
        self.data.flips[toggled["site"], toggled["haplotype"]] ^= 1
        self.turned[:] = turned

    @property
    def weighed_alleles(self) -> NDArray[np.uint8]:
        """The present draw, for each of `is_weighed`. There must be no hidden sites."""
        return self.data.calls[self.is_weighed] % SURE

    def set_weighed(self, alleles: NDArray[np.uint8]) -> None:
        self.data.calls[self.is_weighed] += alleles - self.weighed_alleles
        self.refresh_nulls()

    def refresh_nulls(self) -> None:
        """After weighed genotypes have changed."""
        if len(self.is_weighed):
            reset_nulls(self.data, np.flatnonzero(self.is_weighed.any(axis=1)))

    def log_read_likelihood(self) -> float:
        if not len(self.is_weighed):
            return 0.0
        calls, mates = self.data.calls, self.data.mates
        sites, firsts = np.nonzero(self.is_weighed & (np.arange(len(mates)) <= mates))
        copies = calls[sites, firsts] % SURE + calls[sites, mates[firsts]] % SURE
        return LOG_PER_PHRED * int(self.data.phreds[sites, firsts, copies].sum())

    def set_factors(self, factors: NDArray[np.float64]) -> None:
        """Put the data and the graph on the map with these hotspot factors."""
        assert self.hotspots
        self.hotspots.factors = factors
        self.data = self.hotspots.remap(self.data)
        events, knots = self.graph.events, self.data.knots
        events["genetic"] = np.interp(events["x"], knots["x"], knots["genetic"])

    def set_error_rate(self, rate: float) -> None:
        self.data = self.data._replace(leaves=leaf_messages(rate))
        self.doubtful_calls = set_nulls(self.data)
        self.unlisted.error_rate = rate
        if self._listed is not None:
            self._listed.sites[:] = self.data.sites[self.listed_rows]
            self._listed = self._listed._replace(leaves=self.data.leaves)

    def draw_lost_miscalls(self, rng: Generator) -> tuple[int, int]:
        """At the hidden sites, if reads are thin: how many calls were wrong, and out of what."""
        if not self.unlisted.unnoticed.is_thin:
            return 0, 0
        calls = np.delete(self.data.calls, self.listed_rows, axis=0)
        return self.unlisted.unnoticed.draw_miscalls(calls, self.unlisted.error_rate, rng)

    @property
    def mapping(self) -> Mapping:
        assert self._mapping is not None, "only a move that is given Latent.MUTATIONS has them"
        return self._mapping

    def condition_on(self, latent: Latent, rng: Generator) -> None:
        """Draw what is missing of ``latent``, and forget what is beyond it."""
        if latent >= Latent.HIDDEN_SITES and self._listed is None:
            self._listed = self.data
            hidden = self.unlisted.draw(self.graph, self.data, self.workspace, rng)
            self.data = merge(self.data, hidden) if len(hidden.sites) else self.data
            side = int(rng.integers(2)) if len(self.is_weighed) else NO_SIDE
            self.data = self.data._replace(side=side)
        elif latent < Latent.HIDDEN_SITES and self._listed is not None:
            if self._calls_change and self.data.calls is not self._listed.calls:
                rows = self.listed_rows
                self._listed.calls[:] = self.data.calls[rows]
                self._listed.flips[:] = self.data.flips[rows]
                self._listed.sites["log_null"] = self.data.sites["log_null"][rows]
            self.data, self._listed = self._listed, None
        if latent < Latent.MUTATIONS:
            self._mapping = None
        elif self._mapping is None:
            self._mapping = map_mutations(self.graph, self.data, self.workspace, rng)

    def refresh_hazards(self, routes: Routes) -> None:
        set_times(self.graph, times_of(self.graph), routes)

    def event_room(self, recombination: float, routes: Routes, graphs: int = 1) -> Records:
        """A buffer for many times the events that there are, or that a thread can add."""
        longest = max(self.graph.first["time"][:-1].max(), 1 / routes.epochs["rate"].min())
        expected = recombination * self.data.knots["genetic"][-1] * longest
        events = 3 * len(self.graph.events) + int(min(100 * expected, 1e7)) + 200_000
        return event_buffer(graphs * events)

    def keep_events(self, events: Records) -> None:
        self.graph = self.graph._replace(events=events.copy())


@dataclass
class Parameters:
    log_sizes: NDArray[np.float64]  # of all epochs, deme by deme
    splits: NDArray[np.float64]  # generations ago, of the pulses too
    shares: NDArray[np.float64]  # of the pulses
    nuisance: dict[str, float]  # to be changed by `State.set_nuisance`
    log_roughness: float = LOG_ROUGHNESS  # the scale of the steps between log sizes
    recombination: float = 1.0  # the factor on the segments' maps


@dataclass
class Tuning:
    """Moves may adapt while this `is_on`. They keep what they learn in `values`, to be saved."""

    is_on: bool = False
    sweeps: int = 0
    share: float = 1.0  # of a sweep's moves: a small budget lowers it, until tuning ends
    values: dict[str, NDArray[Any]] = field(default_factory=dict)


def _first_demography(model: Model, centre: float) -> Demography:
    if model.demography:
        return model.demography
    if not model.infer_history:
        return Demography.of_one(model.history)
    size = math.exp(centre)
    return Demography.of_one(SizeHistory(EPOCH_STARTS * 2 * size, np.full(len(EPOCH_STARTS), size)))


class State:
    def __init__(self, segments: list[Segment], model: Model) -> None:
        """A state without graphs."""
        self.model, self.tuning = model, Tuning()
        self.segments = [SegmentState(segment, model) for segment in segments]
        self.centre = math.log(mean_pair_time(model.history) / 2)  # of the log sizes' prior
        self.shape = as_pulses(_first_demography(model, self.centre))  # Only its values change.
        log_sizes, splits = np.log(self.shape.sizes), np.array(self.shape.splits, float)
        shares = np.array([pulse.share for pulse in self.shape.pulses], float)
        self.parameters = Parameters(log_sizes, splits, shares, dict.fromkeys(BETAS, 0.0))
        means = {name: BETAS[name][0] / sum(BETAS[name]) for name in model.inferred_nuisance}
        self.set_nuisance(model.nuisance | means)
        self.pair_time = self._implied_pair_time()
        self.regrafts = 0  # how far the cycle of cuts has come, or 0 before it is entered
        self.map: Callable[..., Iterator[Any]] = map  # or a pool's, which changes no result
        self._routes: dict[bytes, tuple[bytes, bytes, Routes]] = {}  # and what they are for

    def _implied_pair_time(self) -> float:
        """Watterson's estimate, drawn towards the prior by one mutation."""
        sites, exposure = 1.0, 1 / (2 * math.exp(self.centre))
        for segment in self.segments:
            harmonic = np.sum(1 / np.arange(1, len(segment.ages)))
            sites += len(segment.data.sites)
            exposure += 2 * harmonic * segment.data.knots["mutational"][-1]
        return float(sites / exposure)

    def set_nuisance(self, values: dict[str, float]) -> None:
        """Also bring the segments' data into step with them."""
        nuisance = self.parameters.nuisance
        nuisance.update(values)
        for segment in self.segments:
            if ERROR_RATE in values:
                segment.set_error_rate(values[ERROR_RATE])
            if not values.keys().isdisjoint(FLIP_RATES):
                odds = flip_odds([nuisance[name] for name in FLIP_RATES])
                segment.data = segment.data._replace(flip_odds=odds)

    def demography(self) -> Demography:
        """With pulses in the place of migration."""
        parameters = self.parameters
        values = np.exp(parameters.log_sizes), parameters.splits, parameters.shares
        return self.shape.with_values(np.concatenate(values))

    def history(self) -> SizeHistory:
        """If there is one population."""
        return SizeHistory(self.shape.starts, np.exp(self.parameters.log_sizes))

    def routes(self, segment: SegmentState) -> Routes:
        own = self.parameters
        junctions, sizes = own.splits.tobytes() + own.shares.tobytes(), own.log_sizes.tobytes()
        known = self._routes.get(segment.samples)
        if known is None or known[0] != junctions:
            known = junctions, sizes, make_routes(self.demography(), segment.ages, segment.homes)
        elif known[1] != sizes:
            known = junctions, sizes, with_sizes(known[2], np.exp(own.log_sizes))
        self._routes[segment.samples] = known
        return known[2]

    def each_segment(
        self, work: Callable[[SegmentState, Generator], Result], rng: Generator
    ) -> list[Result]:
        """``work`` must change nothing that segments share. Each has random numbers of its own."""
        if len(self.segments) == 1:
            return [work(self.segments[0], rng)]
        streams = map(np.random.default_rng, rng.integers(2**63, size=len(self.segments)))
        return list(self.map(work, self.segments, streams))

    def condition_on(self, latent: Latent, rng: Generator) -> None:
        self.each_segment(lambda segment, own: segment.condition_on(latent, own), rng)
