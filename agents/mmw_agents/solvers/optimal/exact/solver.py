"""Branch and bound: a proven optimum, or the best schedule found and an upper bound."""

import time

import numpy as np

from mmw_agents.solution import Seed, Solution, takes_problem
from mmw_agents.solvers.common.budget import Budget
from mmw_agents.solvers.optimal.exact.tree import Best, Tree
from mmw_agents.solvers.optimal.search.descent import BEST
from mmw_agents.solvers.optimal.search.solver import KICKS_PER_AP, SearchRun
from mmw_gym import Problem, Schedule
from mmw_gym.support.checks import check_int

_DEFAULT_NODES = 20_000
_DEFAULT_SIZE = 9 * 25 * 36
_MIN_DEFAULT_NODES = 200
_TURN_NODES = 16
_KICKS_PER_CALL = 16
_TURNS_PER_BOUNDING_TURN = 8
_GAP_SHRINKAGE = 0.7
"""A side tree tries to prove this share of the gap that is known."""


class Exact:
    """Branch and bound over UE, beam and idling, with `search` supplying schedules to beat.

    `is_optimal` means that no schedule's value exceeds 1 + 1e-9 times `value_bps`.

    Args:
        max_nodes: Nodes to visit before giving up. Default: 20,000 up to 9 x 25 x 36 RSS values,
            then fewer in proportion, and at least 200; no limit if there is a time limit.
        kicks: Most kicks of the local search. Default: 25 per AP.
        time_limit_s, record: See `Budget`.
        seed: Draws the kicks.
    """

    def __init__(
        self,
        *,
        max_nodes: int | None = None,
        kicks: int | None = None,
        time_limit_s: float | None = None,
        record: bool = False,
        seed: Seed = 0,
    ) -> None:
        self.max_nodes = None if max_nodes is None else check_int("max_nodes", max_nodes)
        self.kicks = None if kicks is None else check_int("kicks", kicks, 0)
        self.budget = Budget(time_limit_s, record)
        self.seed = seed

    @takes_problem
    def solve(self, problem: Problem, start: Schedule | None = None) -> Solution:
        """The best schedule found, which is at least as good as `start`, and its bound."""
        scaled_nodes = _DEFAULT_NODES * _DEFAULT_SIZE // max(problem.rss_dbm.size, _DEFAULT_SIZE)
        max_nodes = self.budget.iterations(self.max_nodes, max(scaled_nodes, _MIN_DEFAULT_NODES))
        max_kicks = KICKS_PER_AP * problem.num_aps if self.kicks is None else self.kicks
        began_s = time.perf_counter()
        deadline_s = began_s + self.budget.time_limit_s
        proof = _Proof(SearchRun(problem, start, self.seed), max_nodes, max_kicks, deadline_s)
        nodes, history = self.budget.run(proof.advance, max_nodes, began_s)
        return Solution.of(
            problem,
            Schedule(proof.best.ue, proof.best.beam),
            upper_bound_bps=proof.bound * proof.links.unit_bps,
            is_optimal=proof.tree.is_done,
            iterations=nodes,
            history=history,
        )


class _Proof:
    """Three jobs that take turns by node count, so that an easy instance pays for little.

    The local search finds schedules, and the main tree proves the best one optimal. That tree
    has a poor bound until it is nearly done, so side trees prove weaker claims, each closer to
    the best value than the last.
    """

    def __init__(
        self, search: SearchRun, max_nodes: int, max_kicks: int, deadline_s: float
    ) -> None:
        self.search, self.links = search, search.links
        self.max_nodes, self.max_kicks, self.deadline_s = max_nodes, max_kicks, deadline_s
        self.kicks = 0
        walk = search.walk
        self.best = Best(walk.ue[BEST].copy(), walk.beam[BEST].copy(), walk.objective[[BEST]])
        self.tree = Tree(self.links, self.best)
        self.side_tree: Tree | None = None
        self.side_bound = np.inf

    @property
    def bound(self) -> float:
        return min(self.tree.bound, self.side_bound)

    def advance(self, done: int, stop: int) -> tuple[int, float]:
        """Visit `stop - done` more nodes; see `budget.Advance`."""
        while done < stop and not self.tree.is_done:
            turn, used = divmod(done, _TURN_NODES)
            if used == 0:
                self._kick(len(self.best.ue) * (1 + 2 * turn))
            is_side_turn = (turn + 1) % _TURNS_PER_BOUNDING_TURN == 0
            explore = self._explore_side if is_side_turn else self.tree.explore
            done += explore(min(stop - done, _TURN_NODES - used))
        if done == self.max_nodes and not self.tree.is_done:
            self._kick(self.max_kicks)
        return done, self.best.objective[0] * self.links.unit_bps

    def _kick(self, total: int) -> None:
        """Bring the kicks up to `total`, a few at a time to stay responsive."""
        total, walk = min(total, self.max_kicks), self.search.walk
        while self.kicks < total and time.perf_counter() < self.deadline_s:
            self.kicks, _ = self.search.advance(
                self.kicks, min(self.kicks + _KICKS_PER_CALL, total)
            )
        if walk.objective[BEST] > self.best.objective[0]:
            self.best.ue[:], self.best.beam[:] = walk.ue[BEST], walk.beam[BEST]
            self.best.objective[0] = walk.objective[BEST]

    def _explore_side(self, nodes: int) -> int:
        if self.side_tree is None:
            floor = self.best.objective[0] + _GAP_SHRINKAGE * (self.bound - self.best.objective[0])
            self.side_tree = Tree(self.links, self.best, floor)
        visited = self.side_tree.explore(nodes)
        if self.side_tree.is_done:
            self.side_bound, self.side_tree = self.side_tree.bound, None
        return visited
