"""What a job that reads the input needs, before anything has read it."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from popgen_mcmc.arg.model import Model
from popgen_mcmc.errors import InputError
from popgen_mcmc.history.pairs import MOST_PAIRS
from popgen_mcmc.inputs.variants.foresight import Size, foresee
from popgen_mcmc.inputs.variants.load import is_vcf
from popgen_mcmc.options.arg import ArgOptions
from popgen_mcmc.options.genotypes import GenotypeOptions
from popgen_mcmc.options.history import HistoryOptions
from popgen_mcmc.options.selection import SelectionOptions
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.planning import costs, piloting, windows
from popgen_mcmc.runs.planning.cluster import records
from popgen_mcmc.runs.planning.cluster.records import Needs

_PROCESS_MB = 1000  # a first compile included
_COPIES = 2  # of the genotypes, at a job's peak
_MINUTES = {"theta": 30, "history": 30, "arg-plan": 10, "selection": 10}  # on next to no data
_UNKNOWN_MB, _UNKNOWN_MINUTES = 700, 110  # where only the size of the file is known
_COMPRESSED = (".gz", ".bgz", ".bcf", ".tsz", ".trees")
_GLANCE_MARGIN = 1.25  # The input may well have this many times the SNPs that were foreseen.
_DIFFERENCE_BYTES, _DIFFERENCE_SECONDS = 20, 1e-4  # in `history`; the time is for each swarm
_SELECTION_SECONDS = 1e-3  # of a sweep, for each haplotype
_SCAN_READS = 5  # a scan, in readings of the draws
_ANSWERS_READS = 5


def to_read(paths: Sequence[str], options: Mapping[str, Any]) -> Needs:
    """The needs of reading alone."""
    size = _size(paths, options)
    if size is not None:
        return _needs(_COPIES * size.num_bytes / 1e6, size.seconds / 60)
    sizes = {path: os.path.getsize(path) for path in paths}
    grown = sum(size * (10 if path.endswith(_COMPRESSED) else 2) for path, size in sizes.items())
    return _needs(_UNKNOWN_MB + grown / 1e6, sum(sizes.values()) / 2e7)


def of_job(job: str, paths: Sequence[str], options: Mapping[str, Any]) -> Needs:
    """Likewise for all of `theta`, `history` or `arg-plan`."""
    parts = [to_read(paths, options), _needs(_PROCESS_MB, _MINUTES[job])]
    if job == "arg-plan":
        parts.append(_pilot(_size(paths, options), ArgOptions.parse({"out": ".", **options})))
    if job == "history":
        parts.append(_fit(_size(paths, options), HistoryOptions.parse({"out": ".", **options})))
    return _total(parts)


def of_finish(plan: Path, paths: Sequence[str], options: Mapping[str, Any]) -> Needs:
    """The job that joins the windows also reads the input again."""
    return _total([records.outline(plan).finish, to_read(paths, options)])


def of_selection(plan: Path, options: Mapping[str, Any]) -> Needs:
    """Like `arg`'s last job, it reads the draws one at a time: for a scan, or for each site."""
    try:
        outline = records.outline(plan)
    except (FileNotFoundError, InputError):
        # Snakemake asks again just before it starts this job, when the plan has been made anew.
        return _needs(_PROCESS_MB + _UNKNOWN_MB, _MINUTES["selection"] + _UNKNOWN_MINUTES)
    settings = SelectionOptions.parse({"out": ".", **options})
    sites = len(settings.site or ())
    sweeps = sites * settings.chains * policy.Effort.of_sites(settings).cap
    sampling = sweeps * outline.haplotypes * _SELECTION_SECONDS / 60
    reading = max(sites, _SCAN_READS) * outline.finish.runtime_minutes
    minutes = _MINUTES["selection"] + reading + sampling
    return _needs(_PROCESS_MB + outline.finish.memory_mb, minutes)


def of_answers(plan: Path) -> Needs:
    """It reads the draws one at a time, once or twice for each table."""
    try:
        finish = records.outline(plan).finish
    except (FileNotFoundError, InputError):  # Snakemake asks again, as for `selection`.
        return _needs(_PROCESS_MB + _UNKNOWN_MB, _UNKNOWN_MINUTES)
    return _needs(_PROCESS_MB + finish.memory_mb, _ANSWERS_READS * finish.runtime_minutes)


def _needs(megabytes: float, minutes: float) -> Needs:
    return Needs(memory_mb=math.ceil(megabytes), runtime_minutes=math.ceil(minutes))


def _total(parts: list[Needs]) -> Needs:
    megabytes = sum(part.memory_mb for part in parts)
    return _needs(megabytes, sum(part.runtime_minutes for part in parts))


def _fit(size: Size | None, options: HistoryOptions) -> Needs:
    if size is None:
        return _needs(0, _UNKNOWN_MINUTES)
    pairs = max(size.haplotypes // 2, min(math.comb(size.haplotypes, 2), MOST_PAIRS))
    differences = pairs * size.sites / (1 + math.log(size.haplotypes - 1))  # by Watterson
    seconds = _DIFFERENCE_SECONDS * differences * options.swarms
    return _needs(_DIFFERENCE_BYTES * differences / 1e6, seconds / 60)


def _pilot(size: Size | None, options: ArgOptions) -> Needs:
    from popgen_mcmc.runs.planning.modelling import foreseen_model  # It loads Numba.

    try:
        model = foreseen_model(options)
    except InputError:
        return _needs(0, 0)  # The job refuses these options, and says why.
    if not piloting.is_needed(model, _most_windows(size, model, options)):
        return _needs(0, 0)
    if size is None:
        return _needs(0, _UNKNOWN_MINUTES + (options.max_seconds or 0) / 60)
    effort = piloting.effort_of(model, policy.Effort.of(options))
    if effort.max_seconds:
        effort = replace(effort, max_seconds=piloting.most_time(model) * effort.max_seconds)
    events = min(piloting.most_events(model), size.sites + _recombinations(size.sites, options))
    needs = costs.window_needs(events, size.haplotypes, effort)
    return _needs(needs["memory_mb"], needs["runtime_minutes"])


def _most_windows(size: Size | None, model: Model, options: ArgOptions) -> int:
    """Two stands for several."""
    if size is None or not size.is_one_contig:
        return 2
    sites = _GLANCE_MARGIN * size.sites
    each = piloting.window_sites(model, options, sites)
    return windows.count_for(sites, _recombinations(sites, options), each)


def _recombinations(sites: float, options: ArgOptions) -> float:
    """As many as SNPs, unless both rates are given."""
    if options.recombination_rate is None or not options.mutation_rate:
        return sites
    return sites * options.recombination_rate / options.mutation_rate


def _size(paths: Sequence[str], options: Mapping[str, Any]) -> Size | None:
    """A file that a rule has yet to make raises `FileNotFoundError`, and Snakemake asks again."""
    files = tuple((Path(path), os.stat(path).st_mtime_ns) for path in paths)
    return _foreseen(files, options.get("region"), options.get("samples"))


@cache
def _foreseen(
    files: tuple[tuple[Path, int], ...], region: str | None, samples: str | None
) -> Size | None:
    paths = [path for path, _ in files]
    try:
        if all(map(is_vcf, paths)):
            return foresee(paths, GenotypeOptions.parse({"region": region, "samples": samples}))
    except (InputError, OSError):
        pass  # The job says what is wrong, in its log and without stopping other runs.
    return None
