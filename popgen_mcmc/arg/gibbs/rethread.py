"""One Gibbs step: take a leaf's thread out of the graph, and draw it from its conditional."""

import threading

import numpy as np
from numpy.random import Generator

from popgen_mcmc.arg.gibbs.forward import forward
from popgen_mcmc.arg.gibbs.grid import Grid
from popgen_mcmc.arg.gibbs.lattice import LONGEST_STRETCH
from popgen_mcmc.arg.gibbs.steps import prune_leaf
from popgen_mcmc.arg.gibbs.traceback import CURSOR, join_first, traceback
from popgen_mcmc.arg.gibbs.transitions import Room, allocate
from popgen_mcmc.arg.graph import EVENT, Graph
from popgen_mcmc.arg.likelihood import Data
from popgen_mcmc.arg.tree import Records, add_leaf, lone_leaf

TABLE_BYTES = 200_000_000  # per thread, at most
_per_thread = threading.local()


def workspace(nodes: int, levels: int) -> Room:
    if getattr(_per_thread, "shape", None) != (nodes, levels):
        steps = max(TABLE_BYTES // (8 * levels * (nodes + LONGEST_STRETCH)), 32)
        _per_thread.room = allocate(nodes, levels, steps, steps * LONGEST_STRETCH)
        _per_thread.shape = nodes, levels
    room: Room = _per_thread.room
    return room


def rethread(
    graph: Graph, leaf: int, columns: Records, grid: Grid, data: Data, room: Room, rng: Generator
) -> Graph:
    """If the steps outnumber the room, all blocks of them but the last are passed forward twice."""
    tree = np.empty_like(graph.first)
    steps, size = prune_leaf(graph, leaf, columns, tree), len(room.scales)
    first, earlier = tree.copy(), []
    for start in range(0, len(steps), size):
        block = steps[start : start + size]
        if start:
            room.table[0] = room.table[size]
        if start + size < len(steps):
            earlier.append((block, tree.copy(), room.table[0].copy()))
        forward(tree, block, columns, grid, data, room)
    out, cursor = np.empty(len(columns), EVENT), np.array([(0, 0, len(columns))], CURSOR)
    traceback(tree, block, columns, grid, room, cursor, out, rng)
    for block, tree, room.table[0] in reversed(earlier):
        forward(tree, block, columns, grid, data, room)
        traceback(tree, block, columns, grid, room, cursor, out, rng)
    join_first(first, cursor, grid)
    return Graph(first, out[cursor["unwritten"][0] :].copy())


def thread_all(columns: Records, grid: Grid, data: Data, room: Room, rng: Generator) -> Graph:
    """A first graph, made by adding the haplotypes one by one in a random order."""
    order = rng.permutation(data.calls.shape[1]).tolist()
    graph = Graph(lone_leaf(np.zeros(len(order)), order[0]), np.zeros(0, EVENT))
    graph.first["hazard"][-1] = len(grid.times)
    for leaf in order[1:]:
        add_leaf(graph.first, leaf, 1.0)
        graph = rethread(graph, leaf, columns, grid, data, room, rng)
    return graph
