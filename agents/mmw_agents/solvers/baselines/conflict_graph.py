"""Conflicts between candidate links, and heavy sets of links that have none."""

from typing import NamedTuple

import numpy as np

from mmw_gym import Problem
from mmw_gym.support.checks import check_choice, check_float
from mmw_gym.support.errors import InputError
from mmw_gym.support.jit import kernel

MAX_VERTICES = 8_000
"""The graph is dense, so its memory grows with the square of this."""
_MAX_EXACT_VERTICES = 40


class Vertices(NamedTuple):
    """Candidate links: `ap`, `ue` and `beam` `[N]`."""

    ap: np.ndarray
    ue: np.ndarray
    beam: np.ndarray

    @classmethod
    def from_lists(cls, ap: np.ndarray, ue: np.ndarray, beams: np.ndarray) -> "Vertices":
        """One vertex for each beam in `beams` `[N, K]` that is not -1."""
        link, rank = np.nonzero(beams >= 0)
        return cls(ap[link], ue[link], beams[link, rank])

    def take(self, chosen: np.ndarray) -> "Vertices":
        return Vertices(self.ap[chosen], self.ue[chosen], self.beam[chosen])


def coupling(problem: Problem, vertices: Vertices) -> np.ndarray:
    """`[N, N]`: the SNR with which the UE of each row hears the beam of each column."""
    if len(vertices.ue) > MAX_VERTICES:
        raise InputError(
            f"a conflict graph of {len(vertices.ue):,} links is past the limit of "
            f"{MAX_VERTICES:,}; use fewer UEs, or an agent such as ngub1 or search"
        )
    return problem.snr[vertices.ap, :, vertices.beam].T[vertices.ue]


class ConflictRule:
    """Two links conflict if they share an AP or a UE, or if one disturbs the other too much.

    Too much is, under "inr", any power above the noise; under "sinr", enough to push the SINR
    below both `min_sinr_db` and half the link's own SNR.
    """

    def __init__(self, conflict: str, min_sinr_db: float) -> None:
        self.name = check_choice("conflict", conflict, ("sinr", "inr"))
        self.min_sinr = 10 ** (check_float("min_sinr_db", min_sinr_db, -100, 100) / 10)

    def edges(self, vertices: Vertices, heard: np.ndarray) -> np.ndarray:
        """Symmetric bool `[N, N]` from the `coupling` `heard`; true on the diagonal."""
        bearable = 1.0
        if self.name == "sinr":
            bearable = np.maximum(heard.diagonal()[:, None] / self.min_sinr - 1, 1.0)
        is_hurt = heard > bearable
        ap, ue, _ = vertices
        return is_hurt | is_hurt.T | (ap == ap[:, None]) | (ue == ue[:, None])


def heavy_independent_set(edges: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Indices of vertices that share no edge: of most weight up to 40 vertices, else greedy."""
    if len(weights) > _MAX_EXACT_VERTICES:
        return _greedy_set(edges, weights)
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    bit = 1 << np.arange(len(order))
    members = _heaviest_set(edges[order][:, order] @ bit, weights[order])
    return order[members & bit != 0]


def _greedy_set(edges: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Take the vertex of most weight / (degree + 1), drop its neighbours, and repeat."""
    is_left, chosen = weights > 0, []
    crowd = edges[is_left].sum(axis=0)
    while is_left.any():
        chosen.append(np.where(is_left, weights / np.maximum(crowd, 1), -1).argmax())
        is_dropped = is_left & edges[chosen[-1]]
        crowd -= edges[is_dropped].sum(axis=0)
        is_left &= ~is_dropped
    return np.array(chosen, dtype=np.int64)


@kernel
def _heaviest_set(neighbours: np.ndarray, weights: np.ndarray) -> int:
    """Branch and bound on bit masks. Weights fall with the index; a vertex neighbours itself."""
    count = len(weights)
    best, best_weight = 0, 0.0
    stack = [(0, (1 << count) - 1, 0.0)]
    while stack:
        members, left, weight = stack.pop()
        if weight > best_weight:
            best, best_weight = members, weight
        if left and weight + _clique_bound(neighbours, weights, left) > best_weight:
            first = 0
            while not left >> first & 1:
                first += 1
            stack.append((members, left & ~(1 << first), weight))
            stack.append((members | 1 << first, left & ~neighbours[first], weight + weights[first]))
    return best


@kernel
def _clique_bound(neighbours: np.ndarray, weights: np.ndarray, left: int) -> float:
    """Cover the vertices in `left` with cliques: each gives at most its heaviest vertex."""
    bound = 0.0
    for first in range(len(weights)):
        if left >> first & 1:
            bound += weights[first]
            joinable = left & neighbours[first]
            for vertex in range(first, len(weights)):
                if joinable >> vertex & 1:
                    joinable &= neighbours[vertex]
                    left &= ~(1 << vertex)
    return bound
