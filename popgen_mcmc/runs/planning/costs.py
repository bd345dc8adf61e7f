"""Rough, generous estimates of time, memory and disk, from a window's events and haplotypes."""

import math

from popgen_mcmc import memory
from popgen_mcmc.inputs.demography import Demography
from popgen_mcmc.runs.policy import FIT_EVENTS, FIT_SIMULATIONS, Effort

_TYPICAL_SWEEPS = {"trees": 160, "converged": 1000}
STARTUP_MINUTES = 4  # a first compile included
_PROCESS_MB = 500
_LOADED_MB = 300  # of those, in use or to spare once the input is read
WORKER_MB = 250  # of a process that samples short windows
_START_SWEEPS = 7  # that a first graph is worth
_SWEEP_SECONDS = (1.7e-5, 3.8e-7)  # per event: by powers of the number of haplotypes
_POPULATIONS, _PULSE, _MIGRATION = 1.2, 0.4, 1.6  # times a sweep of one population, and on top
_STITCH_SECONDS = 2e-6  # per event of a draw, with its part in the report
_PIECE_SECONDS = 0.004  # per window of a draw, whatever its size
WINDOW_SECONDS = 2  # in Python, whatever its size and the threads
_COMPRESS_SECONDS = 0.3  # per draw, whatever its size
_MOST_STITCHED = 4  # draws at once
_REPORT_SECONDS = 1.6  # with the interpreter's start and exit
_AGES_SECONDS = 2.5e-5  # per event, for the report's trees and allele ages
_COMPARISON_SECONDS = 0.6, 4e-6  # of populations: in all, and per event of a draw
COMPARED_POPULATIONS, COMPARED_DRAWS = 4, 40  # at most, in the report
SHELF_BYTES = 2**26  # of compressed draws, which the report keeps rather than read again
_REREADS = 50  # of a draw, for the report's trees and allele ages
_DRAWING_SECONDS = 1.5
_SIMULATION_SECONDS = 2e-5  # per event
# Bytes per event.
_STATE_BYTES, _STATE_BYTES_PER_HAPLOTYPE = 40, 0.15
_CHAIN_BYTES, _CHAIN_BYTES_PER_HAPLOTYPE = 2000, 10
_SWEEP_BYTES_PER_HAPLOTYPE = 40  # of a chain, while a thread is at work on it
_PLACES_BYTES = 800  # of what a chain sums at its places
_DRAW_BYTES = 130
_ROOM_BYTES = 40_000  # per haplotype, for a stretch of regrafting


def slowdown(demography: Demography | None) -> float:
    if not demography:
        return 1.0
    return _POPULATIONS + _PULSE * len(demography.pulses) + _MIGRATION * len(demography.migrations)


def sampling_seconds(events: float, haplotypes: int, effort: Effort, sweeps: float) -> float:
    """On one core."""
    per_event = sum(seconds * haplotypes**power for power, seconds in enumerate(_SWEEP_SECONDS))
    return per_event * events * effort.chains * (_START_SWEEPS + sweeps)


def typical_seconds(events: float, haplotypes: int, effort: Effort) -> float:
    sweeps = min(effort.cap, _TYPICAL_SWEEPS[effort.until])
    return sampling_seconds(events, haplotypes, effort, sweeps)


def finish_seconds(events: float, draws: int, compress: bool = True) -> float:
    """For stitching and the report."""
    per_draw = _STITCH_SECONDS * events
    if compress:
        per_draw += _COMPRESS_SECONDS + _STITCH_SECONDS * events
    report = _REPORT_SECONDS + _AGES_SECONDS * events
    return report + per_draw * draws + compress * _REREADS * _reread_seconds(events, draws)


def comparison_seconds(events: float, draws: int, compress: bool) -> float:
    """For the report's comparison of several populations."""
    fixed, per_event = _COMPARISON_SECONDS
    per_draw = per_event * events + compress * 2 * _reread_seconds(events, draws)
    return fixed + per_draw * min(draws, COMPARED_DRAWS)


def _reread_seconds(events: float, draws: int) -> float:
    """Of a compressed draw. Those that the report wants most are kept first."""
    is_kept = _DRAW_BYTES * events * min(draws, COMPARED_DRAWS) < SHELF_BYTES
    return 0 if is_kept else _COMPRESS_SECONDS


def fit_seconds(events: float) -> float:
    """For the simulations that a demography is held against, and its drawing."""
    return _DRAWING_SECONDS + FIT_SIMULATIONS * _SIMULATION_SECONDS * min(events, FIT_EVENTS)


def stitching_threads(threads: int) -> int:
    """Each holds a whole draw in memory."""
    return min(threads, _MOST_STITCHED)


def window_needs(
    events: float, haplotypes: int, effort: Effort, threads: int | None = None, slower: float = 1.0
) -> dict[str, int]:
    """With a thread for each chain, unless there are fewer ``threads``. See `slowdown`."""
    seconds = effort.max_seconds or slower * sampling_seconds(
        events, haplotypes, effort, effort.cap
    )
    state = events * (_STATE_BYTES + _STATE_BYTES_PER_HAPLOTYPE * haplotypes)
    snapshots = state * effort.chains * (4 * effort.draws_per_chain + 5)
    snapshots += effort.chains * events * _PLACES_BYTES
    chains = effort.chains * events * (_CHAIN_BYTES + _CHAIN_BYTES_PER_HAPLOTYPE * haplotypes)
    at_work = min(threads or effort.chains, effort.chains)
    chains += at_work * regrafting_bytes(events, haplotypes)
    return {
        # Snapshots are copied once while they are written.
        "memory_mb": _PROCESS_MB + _megabytes(2 * snapshots + chains),
        "runtime_minutes": STARTUP_MINUTES + math.ceil(seconds / 60),
        # A draw is stored in pieces and stitched.
        "disk_mb": _megabytes(snapshots + 2 * _DRAW_BYTES * events * effort.draws),
    }


def regrafting_bytes(events: float, haplotypes: int) -> float:
    """What one thread uses of its workspace."""
    return haplotypes * (_ROOM_BYTES + _SWEEP_BYTES_PER_HAPLOTYPE * events)


def finish_needs(events: float, haplotypes: int, effort: Effort, windows: int) -> dict[str, int]:
    seconds = finish_seconds(events, effort.draws) + _PIECE_SECONDS * windows * effort.draws
    held = events * (10 * _DRAW_BYTES + 10 * haplotypes)
    return {
        "memory_mb": 2 * _PROCESS_MB + _megabytes(held),
        "runtime_minutes": STARTUP_MINUTES + math.ceil(seconds / 15),
    }


def _megabytes(size: float) -> int:
    return math.ceil(size / 1e6)


def check_memory(needed_mb: int) -> None:
    memory.require(
        1e6 * (needed_mb - _LOADED_MB),
        "This run",
        "Lower window_sites, draws, chains or threads, choose fewer samples, or ask for more.",
    )


def check_workspaces(needed_mb: int, events: float, haplotypes: int, threads: int) -> None:
    """Each thread that regrafts maps far more than the part of it that ``needed_mb`` counts."""
    from popgen_mcmc.arg.moves.sgpr.workspace import workspace_bytes  # It loads Numba.

    # A window's events are its SNPs and its recombinations, in any proportion.
    mapped = threads * workspace_bytes(haplotypes, int(events), int(events))
    memory.require_mappable(
        1e6 * (needed_mb - _LOADED_MB) + mapped,
        "This run",
        "Lower window_sites or threads, or raise that limit.",
    )
