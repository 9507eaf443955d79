"""Branch and bound: a proven optimum, or the best schedule found and an upper bound."""

from concurrent.futures import ThreadPoolExecutor

from mmw_agents.solution import Seed, Solution, takes_problem
from mmw_agents.solvers.common import clock
from mmw_agents.solvers.common.budget import Budget
from mmw_agents.solvers.optimal.claims import claim
from mmw_agents.solvers.optimal.exact.lanes import WIDTH
from mmw_agents.solvers.optimal.exact.proof import MAX_JOBS, Map, Proof
from mmw_agents.solvers.optimal.search.solver import KICKS_PER_AP, SearchRun
from mmw_gym import Problem, Schedule
from mmw_gym.support.checks import check_int

_DEFAULT_WORK, _FIXED_WORK_PER_NODE = 3_500_000_000, 8000
_MIN_DEFAULT_NODES = 200
_TURNS_PER_DEFAULT = 100
"""Ctrl-C and the time limit wait for a turn to end, so the default budget makes this many."""


class Exact:
    """Branch and bound over UE, beam and idling, with `search` supplying schedules to beat.

    `is_optimal` means that no schedule's value exceeds 1 + 1e-9 times `value_bps`.

    Args:
        max_nodes: Nodes to visit before giving up. Default: as many as take 3 to 9 s at the
            problem's size, and at least 200; no limit if there is a time limit.
        kicks: Most kicks of the local search. Default: 25 per AP.
        threads: Share the nodes of a hard instance among this many, of which up to 16 find work.
            The solution is the same for any number, unless a time limit ends the solve.
        time_limit_s: Stop after about this long, in place of the default count.
        record: Fill `Solution.history`.
        seed: Draws the kicks.
    """

    def __init__(
        self,
        *,
        max_nodes: int | None = None,
        kicks: int | None = None,
        threads: int = 1,
        time_limit_s: float | None = None,
        record: bool = False,
        seed: Seed = 0,
    ) -> None:
        self.max_nodes = None if max_nodes is None else check_int("max_nodes", max_nodes)
        self.kicks = None if kicks is None else check_int("kicks", kicks, 0)
        self.threads = check_int("threads", threads)
        self.budget = Budget(time_limit_s, record)
        self.seed = seed

    @takes_problem
    def solve(self, problem: Problem, start: Schedule | None = None) -> Solution:
        """The best schedule found, which is at least as good as `start`, and its bound."""
        if self.threads == 1:
            return self._solve(problem, start, map)
        with ThreadPoolExecutor(min(self.threads, MAX_JOBS)) as pool:
            return self._solve(problem, start, pool.map)

    def _solve(self, problem: Problem, start: Schedule | None, map_jobs: Map) -> Solution:
        began_s, nodes = clock.now_s(), _DEFAULT_WORK // _node_work(*problem.rss_dbm.shape)
        proof = Proof(
            SearchRun(problem, start, self.seed),
            max_nodes=self.budget.iterations(self.max_nodes, max(nodes, _MIN_DEFAULT_NODES)),
            max_turn_nodes=max(nodes // _TURNS_PER_DEFAULT, 1),
            max_kicks=KICKS_PER_AP * problem.num_aps if self.kicks is None else self.kicks,
            deadline_s=began_s + self.budget.time_limit_s,
            map_jobs=map_jobs,
        )
        visited, history = self.budget.run(proof.advance, proof.max_nodes, began_s)
        schedule = Schedule(proof.best.ue, proof.best.beam)
        bound_bps = proof.bound * proof.search.links.unit_bps
        return claim(problem, schedule, bound_bps, proof.is_done, visited, history)


def _node_work(num_aps: int, num_ues: int, num_beams: int) -> int:
    """A node weighs each beam, in whole blocks, against each UE and each other AP."""
    padded_beams = num_beams + -num_beams % WIDTH
    return _FIXED_WORK_PER_NODE + num_aps * padded_beams * (num_ues + num_aps)
