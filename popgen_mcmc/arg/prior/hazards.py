"""Keep a graph's hazards in step with its times and with the size history.

Times are listed as those of the first tree's nodes, the events' joins, and the events' breaks.
"""

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.events import Graph
from popgen_mcmc.arg.graph.tree import Records, sort_ranks, top
from popgen_mcmc.arg.prior.epochs import hazard_at
from popgen_mcmc.jit import kernel


@kernel
def set_times(graph: Graph, times: NDArray[np.float64], epochs: Records) -> None:
    """Give the graph these times, and the hazards that ``epochs`` imply."""
    first, events = graph
    for node in range(top(first)):
        first[node].time, first[node].hazard = times[node], hazard_at(epochs, times[node])
    sort_ranks(first)
    for index in range(len(events)):
        event, join = events[index], len(first) + index
        event.join_time, event.break_time = times[join], times[join + len(events)]
        event.join_hazard = hazard_at(epochs, event.join_time)
        event.break_hazard = hazard_at(epochs, event.break_time)


def times_of(graph: Graph) -> NDArray[np.float64]:
    events = graph.events
    return np.concatenate([graph.first["time"], events["join_time"], events["break_time"]])
