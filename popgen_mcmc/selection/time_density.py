"""The neutral log posterior as a function of a graph's times: see `arg/moves/times/layout.py`."""

import math

from popgen_mcmc.arg.graph.tree import Records
from popgen_mcmc.arg.prior.epochs import epoch_at
from popgen_mcmc.jit import kernel
from popgen_mcmc.selection.diffusion import Integers


@kernel
def log_density(terms: Records, mutated: Integers, epochs: Records) -> float:
    """Given the mutations on each edge, whose two ends are a row of ``mutated``."""
    summed = 0.0
    for term in terms:
        epoch = epochs[epoch_at(epochs, term.time)]
        hazard = epoch.hazard + epoch.rate * (term.time - epoch.start)
        summed += term.joins * math.log(epoch.rate) - term.exposure * hazard
        summed -= (term.genetic + term.mutational) * term.time
    for row in range(len(mutated)):
        summed += math.log(terms[mutated[row, 1]].time - terms[mutated[row, 0]].time)
    return summed
