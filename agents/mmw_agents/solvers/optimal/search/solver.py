"""Iterated local search over UE, beam and idling: the best answer for a time budget."""

import numpy as np

from mmw_agents.solution import Seed, Solution, takes_problem
from mmw_agents.solvers.common import clock
from mmw_agents.solvers.common.budget import Budget
from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_agents.solvers.common.matching import match
from mmw_agents.solvers.optimal.search.descent import BEST, TRIAL, Walk, run_kicks
from mmw_gym import Problem, Schedule
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.support.checks import check_int
from mmw_gym.support.streams import new_stream

KICKS_PER_AP = 25


class Search:
    """Give each AP its best response until none gains, kick a few APs, and repeat.

    Args:
        iterations: Kicks; 0 is a single descent. Default: 25 per AP, or no limit if there is a
            time limit.
        time_limit_s: Stop after about this long, in place of the default count.
        record: Fill `Solution.history`.
        seed: Draws the kicks.
    """

    kicks_per_ap = KICKS_PER_AP

    def __init__(
        self,
        *,
        iterations: int | None = None,
        time_limit_s: float | None = None,
        record: bool = False,
        seed: Seed = 0,
    ) -> None:
        self.iterations = None if iterations is None else check_int("iterations", iterations, 0)
        self.budget = Budget(time_limit_s, record)
        self.seed = seed

    @takes_problem
    def solve(
        self,
        problem: Problem,
        start: Schedule | None = None,
        interference_dbm: np.ndarray | None = None,
    ) -> Solution:
        """The best schedule met, which is at least as good as `start`.

        With `interference_dbm` `[AP, UE, beam]`, it plans as if beams disturbed at those powers.
        """
        began_s, interference = clock.now_s(), None
        if interference_dbm is not None:
            interference = np.exp(
                (interference_dbm - problem.noise_dbm) * NEPER_PER_DB, dtype=float
            )
        run = SearchRun(problem, start, self.seed, interference)
        kicks = self.budget.iterations(self.iterations, self.kicks_per_ap * problem.num_aps)
        done, history = self.budget.run(run.advance, kicks, began_s)
        return Solution.of(problem, run.best, iterations=done, history=history)


class SearchRun:
    """A search of one problem that has made its first descent and can be resumed."""

    def __init__(
        self,
        problem: Problem,
        start: Schedule | None,
        seed: Seed,
        interference: np.ndarray | None = None,
    ) -> None:
        self.links = LinkTables.of(problem, interference)
        self.walk = Walk.new(self.links, new_stream(np.random.default_rng(seed)))
        ue, beam = self.walk.ue[TRIAL], self.walk.beam[TRIAL]
        if start is None:
            match(self.links.potential, ue)  # the optimum, were there no interference
            beam[:] = np.where(ue < 0, -1, self.links.signal[np.arange(len(ue)), ue].argmax(axis=1))
        else:
            problem.check(start)
            ue[:], beam[:] = start.ue, start.beam
        run_kicks(self.links, self.walk, -1, 0)

    def advance(self, done: int, stop: int) -> tuple[int, float]:
        """Kick `stop - done` times more; see `budget.Advance`."""
        run_kicks(self.links, self.walk, done, stop)
        return stop, self.walk.objective[BEST] * self.links.unit_bps

    @property
    def best(self) -> Schedule:
        return Schedule(self.walk.ue[BEST], self.walk.beam[BEST])
