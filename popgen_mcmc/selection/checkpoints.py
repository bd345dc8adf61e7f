"""Where a site's chains are kept, and whether they may go on."""

import hashlib
import logging
from pathlib import Path

import numpy as np

from popgen_mcmc import runfolder
from popgen_mcmc.options.selection import SelectionOptions
from popgen_mcmc.runs.store.files import read_arrays
from popgen_mcmc.runs.store.migrations import CHECKPOINT_VERSION
from popgen_mcmc.selection.site import Site

log = logging.getLogger(__name__)


def checkpoint_of(site: Site, index: int, options: SelectionOptions) -> Path:
    """Its path in a claimed folder. Chains that cannot go on are removed from there."""
    home = options.out / "checkpoints" / f"{index:04d}"
    chains, record, digest = home / "chains.npz", home / "site.json", _digest(site)
    if chains.exists() and (why := _why_unfit(chains, record, digest, options)):
        log.warning("%s: the chains start anew, since %s.", site.name, why)
        chains.unlink()
    runfolder.write_json(record, {"site": site.name, "digest": digest})
    return chains


def _why_unfit(chains: Path, record: Path, digest: str, options: SelectionOptions) -> str:
    try:
        if runfolder.read_json(record, "digest")["digest"] != digest:
            return "the arg run has gone on, and its history, rates or phase have changed"
    except runfolder.DamagedFile:
        return f"{record} is missing or damaged"
    if not options.overwrite:
        return ""
    try:
        sweeps = read_arrays(chains, CHECKPOINT_VERSION)[0]["sweeps"]
    except runfolder.DamagedFile:
        return f"{chains} is damaged"
    return "a shorter run is to replace them" if sweeps > (options.max_sweeps or sweeps) else ""


def _digest(site: Site) -> str:
    """Of all in the chains' target that changes when the `arg` run is extended."""
    own, rates, history = site.segment.genotypes, site.segment.recombination, site.model.history
    numbers = [own.left, own.right, site.derived, *site.model.nuisance.values()]
    parts = numbers, own.calls, rates.position, rates.rate, history.starts, history.sizes
    digest = hashlib.sha256()
    for part in parts:  # CPUs differ in the last bits of a double.
        digest.update(np.asarray(part, np.float32).tobytes())
    return digest.hexdigest()
