"""One segment's graph, and the moves that change it."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import tskit
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg import local_moves, measures, phase
from popgen_mcmc.arg.coalescent import make_epochs, mean_pair_time
from popgen_mcmc.arg.edges import Edges, lay_edges
from popgen_mcmc.arg.encoding import SURE, UNKNOWN, encode
from popgen_mcmc.arg.export import to_tables
from popgen_mcmc.arg.first_phase import anneal_phase
from popgen_mcmc.arg.graph import EVENT, Graph
from popgen_mcmc.arg.hidden import Unlisted, merge
from popgen_mcmc.arg.hotspots import Hotspots
from popgen_mcmc.arg.likelihood import Data
from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.arg.node_times import update_node_times
from popgen_mcmc.arg.schedule import plan_pass
from popgen_mcmc.arg.sgpr import Pass, sgpr_pass
from popgen_mcmc.arg.time_points import list_points, set_times, times_of
from popgen_mcmc.arg.tree import Records, add_leaf, lone_leaf
from popgen_mcmc.arg.window import Pruned, Scratch, allocate
from popgen_mcmc.inputs.size_history import SizeHistory

log = logging.getLogger(__name__)

_per_thread = threading.local()
FIRST_THREAD_TRIES = 20  # A draw can end in a dead end, which leaves the leaf as it was.
_WHOLE = 1e300  # a window's length that no segment reaches


def workspace(haplotypes: int) -> tuple[Pruned, Scratch]:
    """This thread's room for a window: at most about 500 MB, and used only as needed."""
    if getattr(_per_thread, "haplotypes", None) != haplotypes:
        _per_thread.room = allocate(haplotypes, min(max(2_500_000 // haplotypes, 300), 20_000))
        _per_thread.haplotypes = haplotypes
    room: tuple[Pruned, Scratch] = _per_thread.room
    return room


def _buffer(events: int) -> Records:
    if len(getattr(_per_thread, "buffer", ())) < events:
        _per_thread.buffer = np.empty(2 * events, EVENT)
    return _per_thread.buffer


class Track:
    def __init__(self, segment: Segment, model: Model) -> None:
        self.genotypes = segment.genotypes
        encoded = encode(segment, model)
        self.data, self.ages = encoded.data, encoded.ages
        self.unlisted = Unlisted(self.genotypes, self.data.knots)
        self.unphased = encoded.unphased
        self.graph = Graph(lone_leaf(self.ages, 0), np.zeros(0, EVENT))
        self.names = encoded.names
        if self.unphased:
            self.data = self.data._replace(calls=self.data.calls.copy())
        self.hotspots = None
        if model.infer_hotspots:
            self.hotspots = Hotspots(self.data, mean_pair_time(model.history))

    @property
    def scratch(self) -> Scratch:
        return workspace(len(self.ages))[1]

    def guess_phase(self, recombination: float, pair_time: float, rng: Generator) -> None:
        for each in self.unphased:
            swapped = each.sites[rng.random(each.blocks.max() + 1)[each.blocks] < 0.5]
            pair = self.data.calls[:, each.haplotype : each.haplotype + 2]
            pair[swapped] = pair[swapped, ::-1]
        anneal_phase(self.data, self.unphased, 2 * pair_time * recombination, rng)

    def first_data(self) -> Data:
        """For a first graph, whose first few haplotypes know too little to judge errors or phase.

        Only a singleton's phase is left open, as copying says nothing of it.
        """
        sites, leaves, loose = self.data.sites.copy(), self.data.leaves, self.data.loose
        sites["log_null"] = -np.inf
        sure = np.concatenate([leaves[SURE:], leaves[UNKNOWN:]])
        if self.unphased:
            loose = loose & (self.data.calls >= SURE).any(axis=1, keepdims=True)
        return self.data._replace(sites=sites, leaves=sure, loose=loose)

    def thread_all(
        self, history: SizeHistory, recombination: float, pair_time: float, rng: Generator
    ) -> None:
        """Build a first graph by adding the haplotypes one by one, in a random order."""
        data, self.data = self.data, self.first_data()
        order = rng.permutation(len(self.ages))
        self.graph = Graph(lone_leaf(self.ages, order[0]), np.zeros(0, EVENT))
        for count in range(2, len(order) + 1):
            leaf, epochs = int(order[count - 1]), make_epochs(history, self.ages[order[:count]])
            add_leaf(self.graph.first, leaf, pair_time)
            self.refresh_hazards(epochs)
            plan = plan_pass(float(self.ages[leaf]), 1.0, epochs, recombination, pair_time, leaf)
            for _ in range(FIRST_THREAD_TRIES):
                accepted, proposed = self.rethread(plan._replace(window=_WHOLE), epochs, rng)
                if accepted == proposed:
                    break
            else:
                log.info("Haplotype %d starts partly unthreaded, so warm-up may be longer.", leaf)
        self.data = data

    @contextmanager
    def hidden_sites(self, rng: Generator) -> Iterator[None]:
        """For moves that change trees: list the bases with mutations that the data do not show."""
        listed = self.data
        hidden = self.unlisted.draw(self.graph, listed, self.scratch, rng)
        if len(hidden.sites):
            self.data = merge(listed, hidden)
        yield
        if self.unphased and len(hidden.sites):
            rows = np.searchsorted(self.data.sites["x"], listed.sites["x"])
            listed.calls[:] = self.data.calls[rows]
        self.data = listed

    def refresh_hazards(self, epochs: Records) -> None:
        set_times(self.graph, times_of(self.graph), epochs)

    def _room(self, recombination: float, epochs: Records) -> Records:
        """A buffer for many times the events that there are, or that a thread can add."""
        longest = max(self.graph.first["time"][:-1].max(), 1 / epochs["rate"].min())
        expected = recombination * self.data.knots["genetic"][-1] * longest
        return _buffer(3 * len(self.graph.events) + int(min(100 * expected, 1e7)) + 200_000)

    def rethread(self, plan: Pass, epochs: Records, rng: Generator) -> tuple[int, int]:
        out, room = self._room(plan.recombination, epochs), workspace(len(self.ages))
        count, accepted, proposed = sgpr_pass(self.graph, out, self.data, epochs, plan, *room, rng)
        self.graph = self.graph._replace(events=out[:count].copy())
        return accepted, proposed

    def redraw_unseen(self, epochs: Records, recombination: float, rng: Generator) -> None:
        out, tree = self._room(recombination, epochs), self.scratch.trees[0]
        knots = self.data.knots
        count = local_moves.redraw_unseen(self.graph, out, knots, epochs, recombination, tree, rng)
        self.graph = self.graph._replace(events=out[:count].copy())

    def slide_breakpoints(self, recombination: float, rng: Generator) -> tuple[int, int]:
        moved = local_moves.slide_breakpoints(
            self.graph, self.data, recombination, self.scratch, rng
        )
        return moved, len(self.graph.events)

    def redraw_hotspots(self, recombination: float, rng: Generator) -> None:
        if self.hotspots:
            lengths = measures.tree_lengths(self.graph, self.scratch.trees[0])
            self.hotspots.redraw(self.graph, lengths, recombination, rng)
            self.data = self.hotspots.remap(self.data)
            events, knots = self.graph.events, self.data.knots
            events["genetic"] = np.interp(events["x"], knots["x"], knots["genetic"])

    def redraw_phase(self, rng: Generator) -> tuple[int, int]:
        swapped = sum(
            phase.redraw_phase(
                self.graph, self.data, each.haplotype, each.sites, each.blocks, self.scratch, rng
            )
            for each in self.unphased
        )
        return swapped, sum(int(each.blocks.max()) + 1 for each in self.unphased)

    def switch_phase(self, rng: Generator) -> None:
        if self.unphased:
            unseen, tree = self.unlisted.unseen, self.scratch.trees[0]
            phase.switch_at_cherries(self.graph, self.data, unseen, self.unphased, tree, rng)

    def lay_edges(self, rng: Generator) -> Edges:
        return lay_edges(self.graph, self.data, self.scratch, rng)

    def update_node_times(
        self, laid: Edges, epochs: Records, recombination: float, rng: Generator
    ) -> tuple[int, int]:
        tree = self.scratch.trees[0]
        return update_node_times(self.graph, laid.edges, epochs, recombination, tree, rng)

    def list_points(self, laid: Edges, epochs: Records) -> tuple[Records, NDArray[np.int64]]:
        """The points of `time_points.py`, and the child and parent point of each mutation."""
        edges = laid.edges
        ends = np.repeat(np.stack([edges["child"], edges["parent"]], 1), edges["mutations"], 0)
        return list_points(self.graph, edges, epochs, self.scratch.trees[0]), ends

    def measure(self, epochs: Records, recombination: float) -> tuple[float, float, int, float]:
        graph, data, scratch = self.graph, self.data, self.scratch
        listed, log_prior, changes, area = measures.measure(
            graph, data, epochs, recombination, scratch
        )
        return listed + self.unlisted.log_likelihood(graph, data, scratch), log_prior, changes, area

    def heights(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        order, found = np.argsort(positions), np.empty(len(positions))
        ordered = np.asarray(positions, float)[order]
        found[order] = measures.heights(self.graph, ordered, self.scratch.trees[0])
        return found

    def draw(self, rng: Generator) -> tskit.TableCollection:
        laid, times = self.lay_edges(rng), times_of(self.graph)
        return to_tables(laid, times, self.genotypes, self.names, rng)
