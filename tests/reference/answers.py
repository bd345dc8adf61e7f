"""Slow, obvious twins of the statistics of one draw."""

from itertools import combinations, product

import numpy as np


def window_means(ts, breaks, of_tree):
    """The mean of ``of_tree(tree)`` over the bases of each window that have a tree."""
    by_base = np.full(int(ts.sequence_length), np.nan)
    for tree in ts.trees():
        if tree.num_edges:
            by_base[int(tree.interval.left) : int(tree.interval.right)] = of_tree(tree)
    known = [part[np.isfinite(part)] for part in np.split(by_base, breaks)[1:-1]]
    return np.array([part.mean() if len(part) else np.nan for part in known])


def pair_coalescences(ts, groups, times):
    pairs = list(combinations(groups[0], 2) if len(groups) == 1 else product(*groups))
    events, waits = np.zeros((2, len(times) - 1))
    for tree in ts.trees():
        for a, b in pairs if tree.num_edges else ():
            entry, meeting = max(tree.time(a), tree.time(b)), tree.tmrca(a, b)
            for k in range(len(events)):
                events[k] += tree.span * (times[k] <= meeting < times[k + 1])
                waits[k] += tree.span * max(0, min(meeting, times[k + 1]) - max(entry, times[k]))
    return events, waits
