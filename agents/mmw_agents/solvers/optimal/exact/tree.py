"""The depth-first walk through the tree of `exact`."""

from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.optimal.exact.bound import AssignmentDual, tighten
from mmw_agents.solvers.optimal.exact.branching import (
    Candidate,
    kind_of_split,
    learn,
    pick_ap,
    read_candidate,
    score_aps,
    split,
    untried_progress,
)
from mmw_agents.solvers.optimal.exact.domains import Network, Summary
from mmw_agents.solvers.optimal.exact.losses import Losses
from mmw_gym.support.jit import in_place_kernel

TOLERANCE = 1e-10
"""A node is cut unless its bound exceeds the best value by this share. Rounding is near 1e-13."""

_FIRST_DEPTH = 16


class Best(NamedTuple):
    """The best schedule known: `ue`, `beam` `[AP]` and its `objective` `[1]`."""

    ue: np.ndarray
    beam: np.ndarray
    objective: np.ndarray


class Stack(NamedTuple):
    """The open nodes. The last is visited next.

    Attributes:
        size: `[1]`, their number.
        domains, bound: Each node's domains, and the bound of its parent.
        origin: `[node, 2]`, the kind of split and the answer that made it.
    """

    size: np.ndarray
    domains: np.ndarray
    bound: np.ndarray
    origin: np.ndarray


class Tree:
    """A resumable search for schedules whose objective exceeds both `best` and `floor`."""

    def __init__(self, network: Network, floor: float = 0.0) -> None:
        num_aps = len(network.root)
        self.floor = floor
        self.best = Best(np.full(num_aps, -1), np.full(num_aps, -1), np.zeros(1))
        domains = np.empty((_FIRST_DEPTH, *network.root.shape), np.uint8)
        domains[0] = network.root
        bound, origin = (
            np.full(_FIRST_DEPTH, network.ceiling),
            np.zeros((_FIRST_DEPTH, 2), np.int64),
        )
        self.stack = Stack(np.ones(1, np.int64), domains, bound, origin)
        self.progress = untried_progress(network)
        self._state = (
            network,
            Summary.empty(network),
            AssignmentDual.empty(network),
            Losses.empty(network),
            Candidate.empty(num_aps),
            self.progress,
        )

    def explore(self, nodes: int) -> int:
        """Visit up to `nodes` more nodes, improving `best` in place; return how many it took."""
        visited = 0
        while visited < nodes and not self.is_done:
            size, *columns = self.stack
            if size[0] == len(self.stack.bound):
                self.stack = Stack(size, *(np.concatenate([each, each]) for each in columns))
            visited += _explore(*self._state, self.stack, self.best, self.floor, nodes - visited)
        return visited

    def take_from(self, donor: "Tree") -> None:
        """In place of its own nodes, take the one that `donor` would visit last."""
        left = donor.num_open - 1
        self.stack.size[0], donor.stack.size[0], self.progress[:] = 1, left, donor.progress
        for own, given in zip(self.stack[1:], donor.stack[1:], strict=True):
            own[0] = given[0]
            given[:left] = given[1 : left + 1]

    @property
    def num_open(self) -> int:
        return int(self.stack.size[0])

    @property
    def is_done(self) -> bool:
        return self.num_open == 0

    @property
    def bound(self) -> float:
        """No schedule in its part of the tree exceeds it. The oldest open node's is the highest."""
        unseen = 0.0 if self.is_done else self.stack.bound[0]
        return max(unseen, self.floor, self.best.objective[0]) * (1 + 2 * TOLERANCE)


@in_place_kernel
def _explore(
    network: Network,
    summary: Summary,
    dual: AssignmentDual,
    losses: Losses,
    candidate: Candidate,
    progress: np.ndarray,
    stack: Stack,
    best: Best,
    floor: float,
    nodes: int,
) -> int:
    """Ends early when the stack is empty or full."""
    for visited in range(nodes):
        top = stack.size[0] - 1
        if top < 0 or top + 1 == len(stack.bound):
            return visited
        domains, picked = stack.domains[top], -1
        target = max(best.objective[0] * (1 + TOLERANCE), floor)
        bound = tighten(network, domains, summary, dual, losses, target, candidate.score)
        before, origin = stack.bound[top], stack.origin
        bound = min(bound, before)
        learn(progress, origin[top, 0], origin[top, 1], before - bound, before - target)
        if bound > target:
            read_candidate(network.snr, domains, dual.ue, candidate)
            objective = score_aps(network, summary, losses.slope, candidate)
            if objective > best.objective[0]:
                best.objective[0] = objective
                for ap in range(len(best.ue)):
                    best.ue[ap], best.beam[ap] = candidate.ue[ap], candidate.beam[ap]
            picked = pick_ap(domains, summary, candidate, progress)
        if picked < 0:
            stack.size[0] -= 1
        else:
            kind = kind_of_split(domains, summary, candidate, picked)
            for answer in range(2):
                stack.bound[top + answer] = bound
                origin[top + answer, 0], origin[top + answer, 1] = kind, answer
            split(network.snr, summary, candidate, domains, stack.domains[top + 1], picked)
            stack.size[0] += 1
    return nodes
