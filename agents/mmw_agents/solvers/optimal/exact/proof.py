"""The jobs of one `exact` solve, which take turns."""

from collections.abc import Callable, Iterable

import numpy as np

from mmw_agents.solvers.common import clock
from mmw_agents.solvers.common.link_tables import objective_of
from mmw_agents.solvers.optimal.exact.domains import Network
from mmw_agents.solvers.optimal.exact.tree import Best, Tree
from mmw_agents.solvers.optimal.search.descent import BEST
from mmw_agents.solvers.optimal.search.solver import SearchRun

MAX_JOBS = 16
"""In a turn: the walkers of the main tree, and the side tree."""
_MIN_JOB_NODES = 16
_TURN_SHARE = 1 / 16
"""A turn adds this share to the nodes visited so far."""
_NODES_PER_KICK = 4
_KICKS_PER_CALL = 16
_GAP_SHRINKAGE = 0.7
"""A side tree tries to prove this share of the gap that is known."""

Map = Callable[[Callable[[Tree, int], int], list[Tree], list[int]], Iterable[int]]


class Proof:
    """The local search finds schedules, and the main tree proves the best one optimal.

    That tree has a poor bound until it is nearly done, so side trees prove weaker claims, each
    closer to the best value than the last. Turns start short, so an easy instance pays for little.

    As they grow, more *walkers* share the main tree. Jobs hear of each other's schedules only
    between turns, so the result is the same whether `map_jobs` runs them in order or at once.
    """

    def __init__(
        self,
        search: SearchRun,
        max_nodes: int,
        max_turn_nodes: int,
        max_kicks: int,
        deadline_s: float,
        map_jobs: Map,
    ) -> None:
        self.search, self.network = search, Network.of(search.links)
        self.max_nodes, self.max_turn_nodes = max_nodes, max_turn_nodes
        self.max_kicks, self.deadline_s, self.map_jobs = max_kicks, deadline_s, map_jobs
        ue, beam, objective = self._found_by_search()
        self.best = Best(ue.copy(), beam.copy(), np.array([objective]))
        self.walkers = [Tree(self.network)]
        self.side_tree: Tree | None = None
        self.side_bound = np.inf
        self.kicks = self.side_nodes = 0

    @property
    def is_done(self) -> bool:
        return all(walker.is_done for walker in self.walkers)

    @property
    def bound(self) -> float:
        """No schedule's objective exceeds it."""
        main_bound = max(walker.bound for walker in self.walkers)
        return max(min(main_bound, self.side_bound), self.best.objective[0])

    def advance(self, done: int, stop: int) -> tuple[int, float]:
        """Take whole turns until `stop` nodes are visited; see `budget.Advance`."""
        while done < stop and not self.is_done:
            self._kick(done // _NODES_PER_KICK)
            done += self._take_turn(done)
        if done == self.max_nodes and not self.is_done:
            self._kick(self.max_kicks)
        return done, self.best.objective[0] * self.search.links.unit_bps

    def _take_turn(self, done: int) -> int:
        nodes = min(max(int(done * _TURN_SHARE), _MIN_JOB_NODES), self.max_turn_nodes)
        trees = self._share_work(min(nodes // _MIN_JOB_NODES, MAX_JOBS - 1))
        left, each = self.max_nodes - done, nodes // len(trees)
        quotas = [min(each, max(left - place * each, 0)) for place in range(len(trees))]
        owed = min(done // MAX_JOBS - self.side_nodes, left - sum(quotas))
        if 2 * owed >= min(nodes, _MIN_JOB_NODES):
            if self.side_tree is None:
                best = self.best.objective[0]
                self.side_tree = Tree(self.network, best + _GAP_SHRINKAGE * (self.bound - best))
            trees, quotas = [self.side_tree, *trees], [owed, *quotas]
            self.side_nodes += owed

        for tree in trees:
            tree.best.objective[0] = self.best.objective[0]
        run = self.map_jobs if len(trees) > 1 else map
        visited = sum(run(Tree.explore, trees, quotas))
        for tree in trees:
            self._offer(tree.best.ue, tree.best.beam, tree.best.objective[0])
        if self.side_tree is not None and self.side_tree.is_done:
            self.side_bound, self.side_tree = self.side_tree.bound, None
        return visited

    def _share_work(self, num_walkers: int) -> list[Tree]:
        """Hand the open nodes of highest bound to walkers that have none; list those at work."""
        for place in range(num_walkers):
            if place < len(self.walkers) and not self.walkers[place].is_done:
                continue
            donors = [walker for walker in self.walkers if walker.num_open > 1]
            if not donors:
                break
            if place == len(self.walkers):
                self.walkers.append(Tree(self.network))
            self.walkers[place].take_from(max(donors, key=lambda donor: donor.stack.bound[0]))
        return [walker for walker in self.walkers if not walker.is_done]

    def _kick(self, total: int) -> None:
        """Bring the kicks up to `total`, a few at a time to stay responsive."""
        total = min(total, self.max_kicks)
        while self.kicks < total and clock.now_s() < self.deadline_s:
            stop = min(self.kicks + _KICKS_PER_CALL, total)
            self.kicks, _ = self.search.advance(self.kicks, stop)
            self._offer(*self._found_by_search())

    def _found_by_search(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Its best schedule, valued without the slope by which it breaks ties."""
        links, walk = self.search.links, self.search.walk
        ue, beam = walk.ue[BEST], walk.beam[BEST]
        if links.curve is None:
            return ue, beam, walk.objective[BEST]
        return ue, beam, objective_of(links._replace(curve=links.proof_curve), ue, beam)

    def _offer(self, ue: np.ndarray, beam: np.ndarray, objective: float) -> None:
        if objective > self.best.objective[0]:
            self.best.ue[:], self.best.beam[:], self.best.objective[0] = ue, beam, objective
