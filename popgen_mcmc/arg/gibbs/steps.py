"""Take a leaf out of the graph, and list what the thread must cross to be put back.

A step is one column that starts with an event of the pruned graph, or a stretch of like columns
without any. Only a step's last column may hold sites.
"""

import numpy as np

from popgen_mcmc.arg.graph import Graph, apply, branches_of
from popgen_mcmc.arg.tree import (
    Record,
    Records,
    Tree,
    copy_tree,
    detach,
    leaf_below,
    retime,
    root,
    sibling,
    signed,
)
from popgen_mcmc.jit import inline, kernel

STEP = np.dtype(
    [
        (name, "i8")
        for names in (
            "first last",  # columns
            "moved_leaf target_leaf",
            "broken joined",  # levels: the first above the break, and the join's; 0 if no event
            "moved target sibling joint lost",  # branches, and the level of the joint that is freed
        )
        for name in names.split()
    ],
    align=True,
)


@kernel
def prune_leaf(graph: Graph, leaf: int, columns: Records, tree: Tree) -> Records:
    """The steps. ``tree`` becomes the first pruned tree, with the leaf under a joint at time 0."""
    events, most = graph.events, 2 * len(graph.events)
    for column in columns:
        most += column.closes
    steps = np.zeros(most, STEP)
    copy_tree(graph.first, tree)
    count, first, read = 0, 0, 0
    for index in range(len(columns)):
        closes = columns[index].closes
        if read < len(events) and events[read].x < columns[index].middle:
            if not _is_of_thread(tree, leaf, events[read]):
                if first < index:
                    steps[count].first, steps[count].last = first, index - 1
                    count, first = count + 1, index
                _keep(tree, leaf, events[read], steps[count])
                closes = True
            apply(tree, events[read])
            read += 1
        if closes:
            steps[count].first, steps[count].last = first, index
            count, first = count + 1, index + 1
    copy_tree(graph.first, tree)
    retime(tree, detach(tree, leaf), 0.0, 0.0)
    return steps[:count]


@inline
def _is_of_thread(tree: Tree, leaf: int, event: Record) -> bool:
    """The leaf's own branch broke, or what would be the stem without it."""
    moved = branches_of(tree, event)[0]
    return moved == leaf or (moved == sibling(tree, leaf) and tree[leaf].parent == root(tree))


@inline
def _keep(tree: Tree, leaf: int, event: Record, step: Record) -> None:
    """Name an event without the leaf. If it joined the thread, it joins where the thread did."""
    other, joined = leaf_below(tree, sibling(tree, leaf)), event.join_hazard
    step.moved_leaf = other if event.moved_leaf == leaf else signed(event.moved_leaf)
    step.target_leaf = event.target_leaf
    if event.target_leaf == leaf:
        step.target_leaf, joined = other, max(joined, tree[tree[leaf].parent].hazard)
    step.broken, step.joined = signed(event.break_hazard), signed(joined)
