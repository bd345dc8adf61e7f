"""The names under which each job writes. In a pattern, # stands for a number."""

import fnmatch
import re
from collections.abc import Iterable
from pathlib import Path

IDENTITY = "run.json"
LEDGER = ".files.json"
SUMMARY = "summary.json"
LOCK = ".lock"
SET_ASIDE = "set-aside"

SIMULATED = ("data.vcf", "truth.trees", "samples.tsv")
SAMPLED = (SUMMARY, "report.html", "trace.tsv")
_OF_GROUPS = ("divergence", "fst", "topology_weights")
_ALONG_GENOME = ("tmrca", "diversity", "allele_ages", "ancestry", *_OF_GROUPS)
_TABLES = (*_ALONG_GENOME, "coalescence_rates", "effective_sizes", "cross_coalescence", "tree-#")
# These are published together, when the job ends.
RESULTS = {
    "simulate": (SUMMARY, *SIMULATED),
    "theta": SAMPLED,
    "history": (*SAMPLED, "history.tsv", "history.yaml", "particles.tsv"),
    "selection": (
        *SAMPLED,
        *("sites.tsv", "trajectory.tsv", "trajectory-#.svg", "scan.tsv", "scan.bed", "scan.svg"),
    ),
    "answers": (
        *(SUMMARY, "report.html"),
        *(f"{name}.tsv" for name in _TABLES),
        *(f"{name}.bed" for name in _ALONG_GENOME),
        *(f"{name}.{kind}" for name in (*_TABLES, "history") for kind in ("svg", "pdf")),
    ),
    "arg": (
        *SAMPLED,
        *("history.tsv", "windows.tsv", "heights.tsv", "individuals.tsv", "phased.vcf.gz"),
        *("recombination_map.tsv", "recombination_maps/*.tsv", "unsettled.bed"),
        *("demography.tsv", "demography.yaml", "tracts.bed"),
        *("draws/#.trees", "draws/#.tsz", "draws/*/#.trees", "draws/*/#.tsz"),
    ),
}
# These are written as the job goes, by several processes.
WORK = {
    "arg": (
        *("plan.json", "checkpoints/plan.json"),
        *("pilot/pilot.json", "pilot/trace.tsv", "checkpoints/pilot/chains.npz"),
        *("windows/#/window.json", "windows/#/trace.tsv"),
        *("windows/#/leg#.json", "windows/bundle#.json"),
        *("checkpoints/#/segment.npz", "checkpoints/#/chains.npz"),
        *("checkpoints/#/pieces.kas", "checkpoints/#/learnt.npz"),
    ),
    "selection": ("checkpoints/#/site.json", "checkpoints/#/chains.npz"),
}
LEFTOVERS = (f"windows/#/{LOCK}", "windows/#/.*.partial", "checkpoints/*/.*.partial")


def matching(folder: Path, patterns: Iterable[str]) -> list[str]:
    """What the folder holds under such names, relative to it."""
    found = []
    for pattern in patterns:
        exact = re.compile(fnmatch.translate(pattern).replace(r"\#", r"\d+"))
        # A glob without a wildcard would miss a link that leads nowhere.
        paths = folder.glob(f"{pattern.replace('#', '[0-9]*')}*")
        names = (path.relative_to(folder).as_posix() for path in paths)
        found += sorted(filter(exact.match, names))
    return found
