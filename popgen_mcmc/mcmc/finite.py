"""Markov chains on a few states, where everything about a kernel can be computed exactly."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components, shortest_path

Floats = NDArray[np.float64]


class FiniteChain:
    """A chain that goes from state i to state j with probability ``matrix[i, j]``."""

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = np.array(matrix, dtype=float)
        square = self.matrix.ndim == 2 and 0 < len(self.matrix) == self.matrix.shape[1]
        if not (square and np.all(self.matrix >= 0) and np.allclose(self.matrix.sum(axis=1), 1)):
            raise ValueError(
                "A transition matrix is square and not negative, and its rows sum to 1."
            )

    @classmethod
    def metropolis_hastings(cls, weights: ArrayLike, proposal: ArrayLike) -> "FiniteChain":
        """The chain that samples states in proportion to ``weights``, given a proposal matrix."""
        offers, target = cls(proposal).matrix, np.asarray(weights, dtype=float)
        if target.shape != (len(offers),) or not np.all(target > 0):
            raise ValueError(f"Give {len(offers)} positive weights, one per state.")
        flow = target[:, None] * offers
        moves = np.minimum(flow, flow.T) / target[:, None]
        return cls(moves + np.diag(np.maximum(1 - moves.sum(axis=1), 0)))

    @property
    def is_irreducible(self) -> bool:
        """Whether every state can be reached from every other."""
        return bool(connected_components(self.matrix > 0, connection="strong")[0] == 1)

    @property
    def period(self) -> int:
        """The greatest common divisor of the lengths of an irreducible chain's cycles."""
        if not self.is_irreducible:
            raise ValueError("A reducible chain has no single period.")
        depth = shortest_path(self.matrix > 0, unweighted=True, indices=0).astype(int)
        source, destination = np.nonzero(self.matrix)
        return int(np.gcd.reduce(depth[source] + 1 - depth[destination]))

    @property
    def stationary(self) -> Floats:
        """The distribution that a step leaves unchanged, if there is just one."""
        count, classes = connected_components(self.matrix > 0, connection="strong")
        source, destination = classes[np.array(np.nonzero(self.matrix))]
        closed = np.setdiff1d(np.arange(count), source[source != destination])
        if len(closed) > 1:
            raise ValueError(
                f"The chain has {len(closed)} closed classes, each with its own limit."
            )
        recurrent = classes == closed[0]
        distribution = np.zeros(len(classes))
        distribution[recurrent] = _eliminate(self.matrix[np.ix_(recurrent, recurrent)])
        return distribution

    @property
    def is_reversible(self) -> bool:
        """Whether detailed balance holds: pi_i P_ij = pi_j P_ji."""
        flow = self.stationary[:, None] * self.matrix
        return bool(np.allclose(flow, flow.T, rtol=1e-9, atol=0))

    def total_variation(self, start: int | ArrayLike, steps: int) -> Floats:
        """The distance to stationarity after 0..``steps`` steps from a state or a distribution."""
        now = np.eye(len(self.matrix))[start] if np.ndim(start) == 0 else np.asarray(start, float)  # type: ignore[index]
        if now.shape != (len(self.matrix),) or now.min() < 0 or not np.isclose(now.sum(), 1):
            raise ValueError("start is a state, or a probability for each state.")
        limit, distances = self.stationary, np.empty(steps + 1)
        for step in range(steps + 1):
            distances[step] = np.abs(now - limit).sum() / 2
            now = now @ self.matrix
        return distances


def _eliminate(matrix: Floats) -> Floats:
    """Grassmann, Taksar and Heyman's elimination. It never subtracts, so rare states stay exact."""
    for last in range(len(matrix) - 1, 0, -1):
        matrix[:last, last] /= matrix[last, :last].sum()
        matrix[:last, :last] += np.outer(matrix[:last, last], matrix[last, :last])
    weights = np.ones(len(matrix))
    for state in range(1, len(matrix)):
        weights[state] = weights[:state] @ matrix[:state, state]
    return weights / weights.sum()
