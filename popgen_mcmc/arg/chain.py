"""One Markov chain: a graph for each segment, and the history and rate that they share."""

import json
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

import numpy as np
import tskit
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg import scales, schedule
from popgen_mcmc.arg.coalescent import make_epochs, mean_pair_time
from popgen_mcmc.arg.edges import Edges
from popgen_mcmc.arg.graph import EVENT, Graph
from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.arg.time_points import set_times
from popgen_mcmc.arg.track import Track
from popgen_mcmc.arg.tree import NODE, Records
from popgen_mcmc.inputs.size_history import SizeHistory

MOVES = ("regraft", "breakpoint", "node_time", "warp", "size", "phase")
EPOCH_STARTS = np.append(0.0, np.geomspace(0.002, 8.0, 24))  # in units of twice the prior's size
START_SPREAD = 0.4  # Chains build their first graphs under sizes and rates this far off, in log.
# A first graph gains missing recombinations in a few sweeps, but sheds surplus ones in hundreds.
START_RECOMBINATION = 0.15
SETTLING_SWEEPS = 3  # of tuning, in which it gains them before the sizes and the rate may respond
WARPS = 8


class Chain:
    def __init__(self, segments: list[Segment], model: Model, rng: Generator) -> None:
        """A chain without graphs: use `start` or `restore`."""
        self.model, self.rng = model, rng
        self.tracks = [Track(segment, model) for segment in segments]
        self.centre = math.log(mean_pair_time(model.history) / 2)
        self.starts, log_sizes = model.history.starts.astype(float), np.log(model.history.sizes)
        if model.infer_history:
            self.starts = EPOCH_STARTS * 2 * math.exp(self.centre)
            log_sizes = np.full(len(self.starts), self.centre)
        self.log_sizes = np.append(log_sizes, scales.LOG_ROUGHNESS)
        self.recombination = 1.0
        self.lengths = np.full(schedule.LEVELS, schedule.FIRST_LENGTH)
        self.tuning_sweeps = 0
        self.counts = np.zeros((len(MOVES), 2), np.int64)
        self.pair_time = self._implied_pair_time()
        self._epochs: dict[Track, tuple[bytes, Records]] = {}

    @classmethod
    def start(cls, segments: list[Segment], model: Model, rng: Generator) -> Self:
        chain = cls(segments, model, rng)
        offsets = np.exp(rng.uniform(-START_SPREAD, START_SPREAD, 2))
        if model.infer_recombination:
            chain.recombination = float(offsets[0])
        history = chain.history()
        history = SizeHistory(history.starts, history.sizes * offsets[1])
        for track in chain.tracks:
            track.guess_phase(chain.recombination, chain.pair_time, rng)
            rate = chain.recombination * _sparseness(track)
            track.thread_all(history, rate, chain.pair_time, rng)
            track.refresh_hazards(chain._epochs_of(track))
        return chain

    def _implied_pair_time(self) -> float:
        """Watterson's estimate, drawn towards the prior by one mutation."""
        sites, exposure = 1.0, 1 / (2 * math.exp(self.centre))
        for track in self.tracks:
            harmonic = np.sum(1 / np.arange(1, len(track.ages)))
            sites += len(track.data.sites)
            exposure += 2 * harmonic * track.data.knots["mutational"][-1]
        return float(sites / exposure)

    def _epochs_of(self, track: Track) -> Records:
        sizes = self.log_sizes.tobytes()
        if track not in self._epochs or self._epochs[track][0] != sizes:
            self._epochs[track] = sizes, make_epochs(self.history(), track.ages)
        return self._epochs[track][1]

    def sweep(self, tune: bool) -> None:
        """Make every kind of move, all along each segment. With ``tune``, adapt the windows."""
        self.tuning_sweeps += tune
        with self.hidden_sites():
            self.regraft(tune)
            self.move_locally()
            if not tune or self.tuning_sweeps > SETTLING_SWEEPS:
                self.move_times()
        for track in self.tracks:
            track.redraw_hotspots(self.recombination, self.rng)
            self._count("phase", *track.redraw_phase(self.rng))
            track.switch_phase(self.rng)
        if tune:
            self.counts[:] = 0

    @contextmanager
    def hidden_sites(self) -> Iterator[None]:
        with ExitStack() as stack:
            for track in self.tracks:
                stack.enter_context(track.hidden_sites(self.rng))
            yield

    def _count(self, move: str, accepted: int, proposed: int) -> None:
        self.counts[MOVES.index(move)] += accepted, proposed

    def regraft(self, tune: bool) -> None:
        tallies = np.zeros((schedule.LEVELS, 2), np.int64)
        for track in self.tracks:
            epochs = self._epochs_of(track)
            for level in self.rng.permutation(schedule.LEVELS):
                cut = schedule.draw_cut(level, track.ages, epochs, self.rng)
                length = float(self.lengths[level])
                plan = schedule.plan_pass(cut, length, epochs, self.recombination, self.pair_time)
                tallies[level] += track.rethread(
                    schedule.extend_reach(plan, self.rng), epochs, self.rng
                )
        self._count("regraft", *tallies.sum(axis=0))
        if tune:
            for level, (accepted, proposed) in enumerate(tallies):
                self.lengths[level] = schedule.adapt_length(
                    self.lengths[level], accepted, proposed, self.tuning_sweeps
                )

    def move_locally(self) -> None:
        for track in self.tracks:
            self._count("breakpoint", *track.slide_breakpoints(self.recombination, self.rng))
            track.redraw_unseen(self._epochs_of(track), self.recombination, self.rng)

    def move_times(self) -> None:
        """Mutations are drawn onto edges for these moves, and forgotten after them."""
        laid = [track.lay_edges(self.rng) for track in self.tracks]
        for track, edges in zip(self.tracks, laid, strict=True):
            epochs = self._epochs_of(track)
            outcome = track.update_node_times(edges, epochs, self.recombination, self.rng)
            self._count("node_time", *outcome)
        self.move_scales(laid)

    def move_scales(self, laid: list[Edges]) -> None:
        listed = [
            track.list_points(edges, self._epochs_of(track))
            for track, edges in zip(self.tracks, laid, strict=True)
        ]
        offsets = np.cumsum([0] + [len(points) for points, _ in listed])
        points = np.concatenate([points for points, _ in listed])
        mutated = np.concatenate([ends + offsets[i] for i, (_, ends) in enumerate(listed)])
        events = sum(len(track.graph.events) for track in self.tracks)
        state = scales.Scales(
            self.starts,
            self.log_sizes,
            self.centre,
            self.model.infer_history,
            self.model.infer_recombination,
            self.recombination,
            max(float(track.ages.max()) for track in self.tracks),
        )
        genetic, warped, resized = scales.update_scales(
            points, mutated, events, state, WARPS, self.rng
        )
        self._count("warp", warped, WARPS)
        self._count("size", resized, WARPS * scales.SIZE_UPDATES * self.model.infer_history)
        if self.model.infer_recombination:
            self.recombination = scales.draw_recombination(events, genetic, self.rng)
        for track, start, end in zip(self.tracks, offsets[:-1], offsets[1:], strict=True):
            times = points["time"][start:end].copy()
            set_times(track.graph, times, self._epochs_of(track))

    def history(self) -> SizeHistory:
        return SizeHistory(self.starts, np.exp(self.log_sizes[:-1]))

    def observe(self) -> dict[str, float]:
        history = self.history()
        measured = [
            track.measure(self._epochs_of(track), self.recombination) for track in self.tracks
        ]
        log_likelihood, log_prior, changes, area = map(float, np.sum(measured, axis=0))
        bases = sum(track.genotypes.right - track.genotypes.left for track in self.tracks)
        genetic = sum(float(track.data.knots["genetic"][-1]) for track in self.tracks)
        return {
            "log_likelihood": log_likelihood,
            "log_prior": log_prior,
            "recombinations": changes,
            "branch_length": area / bases,
            "ne": mean_pair_time(history) / 2,
            "recombination_rate": self.recombination * genetic / bases,
        }

    def heights(self, segment: int, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.tracks[segment].heights(positions)

    def draw(self, segment: int, rng: Generator) -> tskit.TableCollection:
        return self.tracks[segment].draw(rng)

    def save(self) -> dict[str, NDArray[Any]]:
        """All that `restore` needs. Checkpoints hold these arrays, so their form is stored."""
        arrays = {
            "rng": np.array(json.dumps(self.rng.bit_generator.state)),
            "log_sizes": self.log_sizes.copy(),
            "recombination": np.array(self.recombination),
            "lengths": self.lengths.copy(),
            "tuning_sweeps": np.array(self.tuning_sweeps),
            "counts": self.counts.copy(),
        }
        for index, track in enumerate(self.tracks):
            arrays[f"first_{index}"] = track.graph.first.copy()
            arrays[f"events_{index}"] = track.graph.events.copy()
            if track.unphased:
                arrays[f"calls_{index}"] = track.data.calls.copy()
                arrays[f"unseen_{index}"] = track.unlisted.unseen[:, 0].copy()
            if track.hotspots:
                arrays[f"hotspots_{index}"] = track.hotspots.factors.copy()
        return arrays

    @classmethod
    def restore(
        cls, segments: list[Segment], model: Model, arrays: dict[str, NDArray[Any]]
    ) -> Self:
        state = json.loads(str(arrays["rng"]))
        rng = Generator(getattr(np.random, state["bit_generator"])())
        rng.bit_generator.state = state
        chain = cls(segments, model, rng)
        chain.log_sizes, chain.lengths = arrays["log_sizes"].copy(), arrays["lengths"].copy()
        chain.recombination, chain.counts = float(arrays["recombination"]), arrays["counts"].copy()
        chain.tuning_sweeps = int(arrays["tuning_sweeps"])
        for index, track in enumerate(chain.tracks):
            first = _retyped(arrays[f"first_{index}"], NODE)
            track.graph = Graph(first, _retyped(arrays[f"events_{index}"], EVENT))
            if track.hotspots:
                track.hotspots.factors = arrays[f"hotspots_{index}"].copy()
                track.data = track.hotspots.remap(track.data)
            if track.unphased:
                track.data.calls[:] = arrays[f"calls_{index}"]
                track.unlisted.unseen[:, 0] = arrays[f"unseen_{index}"]
        return chain


def _sparseness(track: Track) -> float:
    """Hold back only recombinations that mutations can reveal: the rest are quick to shed."""
    end = track.data.knots[-1]
    revealed = 2 * end["mutational"] / end["genetic"] if end["genetic"] else 1.0
    return float(max(START_RECOMBINATION, 1 - revealed))


def _retyped(records: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """A file drops the flag that says that records are aligned, and kernels go by it."""
    typed = np.zeros(len(records), dtype)
    typed[:] = records
    return typed
