"""Deal the lineages that cross a cut to tracks, so that a pass can take one track.

A lineage is born where an event sends it up through the cut, and ends where it joins another
under the cut. Those of one track do not overlap. Passes along different tracks thus never repeat
each other, as lineages picked at random would. All this depends on the graph under the cut alone.
"""

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.graph.events import Graph, branches_of
from popgen_mcmc.arg.graph.tree import (
    Records,
    Tree,
    copy_tree,
    leaf_below,
    regraft,
    root,
    sibling,
    signed,
    top,
)
from popgen_mcmc.jit import inline, inner

LINEAGE = np.dtype([("birth", "f8"), ("leaf", "i8"), ("track", "i8")])  # `leaf`: there, beneath it
# Rows of the room. A lineage's label is its track, and is kept at the branch that crosses the cut.
LABEL, TAKEN = range(2)


@inner
def deal_lineages(
    graph: Graph, left: float, cut: float, tree: Tree, room: NDArray[np.int64], lineages: Records
) -> tuple[int, int]:
    """List them from the ``left`` end on. Returns their number, and that of the tracks.

    A stem is left out, as is what becomes of it: with one other lineage, it is the same thread.
    """
    copy_tree(graph.first, tree)
    labels, taken, untracked, count = room[LABEL], room[TAKEN], top(tree), 0
    for node in range(len(tree)):
        labels[node], taken[node] = untracked, False
        if tree[node].time <= cut < tree[tree[node].parent].time and node != root(tree):
            labels[node], taken[count] = count, True
            count = _add(lineages, count, left, leaf_below(tree, node), count)
    tracks = count
    for event in graph.events:
        moved, target = branches_of(tree, event)
        if moved == target:
            continue
        internal, other = signed(tree[moved].parent), sibling(tree, moved)
        was_under, lands_under = tree[internal].time < cut, event.join_time < cut
        if was_under:
            labels[other] = labels[internal]
        if was_under and not lands_under:
            track = 0
            while taken[track]:
                track += 1
            labels[moved], taken[track], tracks = track, True, max(tracks, track + 1)
            count = _add(lineages, count, event.x, leaf_below(tree, moved), track)
        elif lands_under and not was_under:
            taken[labels[moved]] = False
        if lands_under:
            labels[internal] = labels[other if target == internal else target]
        regraft(tree, moved, target, event.join_time, event.join_hazard)
        if tree[root(tree)].time < cut:
            taken[labels[root(tree)]], labels[root(tree)] = False, untracked
    return count, tracks


@inline
def _add(lineages: Records, count: int, birth: float, leaf: int, track: int) -> int:
    lineage = lineages[count]
    lineage.birth, lineage.leaf, lineage.track = birth, leaf, track
    return count + 1
