"""The memory that the chains need. The sites take turns, and all chains of one are held at once."""

import numpy as np

from popgen_mcmc import memory
from popgen_mcmc.arg.moves.sgpr.workspace import workspace_bytes
from popgen_mcmc.arg.prior.epochs import mean_pair_time
from popgen_mcmc.options.selection import SelectionOptions
from popgen_mcmc.runs.planning import costs
from popgen_mcmc.runs.sampling.ensemble import FEWEST_TRACE_ROWS
from popgen_mcmc.selection.site import Site

_CHAIN_BYTES, _CHAIN_BYTES_PER_CALL = 200_000, 4  # at the least
# Of a traced time, which is copied once while it is judged or written.
_TRACE_BYTES = 2 * 8


def check_memory(site: Site, options: SelectionOptions) -> None:
    sites, haplotypes = site.segment.genotypes.calls.shape
    recombinations = _recombinations(site)
    rows = min(options.max_sweeps or np.inf, 2 * FEWEST_TRACE_ROWS)
    chain = _CHAIN_BYTES + haplotypes * (_CHAIN_BYTES_PER_CALL * sites + _TRACE_BYTES * rows)
    held = options.chains * chain
    threads = min(options.threads, options.chains)
    work = f"Selection at {site.name} with {options.chains:,} chains"
    cure = "Lower chains, threads or flank, or ask for more memory."
    used = costs.regrafting_bytes(sites + recombinations, haplotypes)
    memory.require(held + threads * used, work, cure)
    mapped = workspace_bytes(haplotypes, sites, recombinations)
    memory.require_mappable(held + threads * mapped, work, cure)


def _recombinations(site: Site) -> int:
    """That the neutral prior expects."""
    own, rates = site.segment.genotypes, site.segment.recombination
    genetic = rates.get_cumulative_mass(own.right) - rates.get_cumulative_mass(own.left)
    harmonic = np.sum(1 / np.arange(1, len(site.carriers)))
    return int(2 * mean_pair_time(site.model.history) * harmonic * genetic)
