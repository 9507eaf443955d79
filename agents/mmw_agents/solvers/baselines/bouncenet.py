"""A BounceNet-style baseline, reconstructed after Jog et al. (NSDI 2019)."""

import numpy as np

from mmw_agents.solution import Solution, takes_problem
from mmw_agents.solvers.baselines.association import ASSOCIATIONS, associate, strongest_of
from mmw_agents.solvers.baselines.conflict_graph import (
    ConflictRule,
    Vertices,
    coupling,
    heavy_independent_set,
)
from mmw_agents.solvers.common.schedules import schedule_of
from mmw_gym import Problem
from mmw_gym.support.checks import check_choice

_REFLECTIONS = 2
_FRAME_SCHEDULES = 100
_MIN_CREDIT = 1e-6


class BounceNet:
    """Schedule a heaviest conflict-free set of direct paths, then fill gaps with reflected ones.

    Each UE has one direct path. The set is exact up to 40 paths, and greedy by weight over degree
    plus 1 beyond. Idle APs then try the next 2 peaks of each UE's RSS over the beams. More than
    8,000 candidate links are refused.

    Args:
        variant: "weighted" weighs a path by its weighted rate. "credits" ignores the problem's
            weights for credits of its own, which it carries from solve to solve: each UE starts
            with 100, pays its number of conflicts plus 1 when served, and is topped up every 100.
        association: As for `pia`.
        conflict: Two links conflict if they share an AP or a UE, or if one disturbs the other.
            Under "inr" that is any power above the noise. Under "sinr" it is enough to push the
            SINR below both `min_sinr_db` and half of what it would be alone.
            Default: "sinr", or "inr" with credits.
        min_sinr_db: The SINR that the "sinr" rule protects.
    """

    def __init__(
        self,
        *,
        variant: str = "weighted",
        association: str = "balanced_sinr",
        conflict: str | None = None,
        min_sinr_db: float = 15.0,
    ) -> None:
        self.variant = check_choice("variant", variant, ("weighted", "credits"))
        self.association = check_choice("association", association, ASSOCIATIONS)
        if conflict is None:
            conflict = "inr" if self.variant == "credits" else "sinr"
        self.rule = ConflictRule(conflict, min_sinr_db)
        self._credits = np.zeros(0)
        self._schedules_left = 0

    def attach(self, env: object) -> None:
        """A new episode starts with full credits."""
        self._schedules_left = 0

    @takes_problem
    def solve(self, problem: Problem) -> Solution:
        if self.variant == "credits":
            self._count_schedule(problem.num_ues)
        ap, ue = associate(problem, self.association)
        direct = Vertices(ap, ue, problem.strongest_beam[ap, ue])
        edges, merit = self._graph(problem, direct)
        chosen = self._fill_gaps(problem, direct, direct.take(heavy_independent_set(edges, merit)))
        if self.variant == "credits":
            price = [len(set(ue[rivals])) for rivals in edges[np.searchsorted(ue, chosen.ue)]]
            self._credits[chosen.ue] = np.maximum(self._credits[chosen.ue] - price, _MIN_CREDIT)
        return Solution.of(problem, schedule_of(problem, *chosen))

    def _graph(self, problem: Problem, paths: Vertices) -> tuple[np.ndarray, np.ndarray]:
        """The conflicts `[N, N]` between `paths`, and their weights `[N]`."""
        heard = coupling(problem, paths)
        if self.variant == "credits":
            return self.rule.edges(paths, heard), self._credits[paths.ue]
        nats = problem.radio.rates.planning_nats(heard.diagonal())
        return self.rule.edges(paths, heard), problem.weights[paths.ue] * nats

    def _fill_gaps(self, problem: Problem, direct: Vertices, chosen: Vertices) -> Vertices:
        """Add to `chosen` the reflected paths of idle APs that fit in best."""
        is_waiting = np.bincount(chosen.ap, minlength=problem.num_aps)[direct.ap] == 0
        if not is_waiting.any():
            return chosen
        reflected = _reflections(problem, direct.take(is_waiting))
        paths = Vertices(*map(np.concatenate, zip(chosen, reflected, strict=True)))
        edges, merit = self._graph(problem, paths)
        kept = np.arange(len(chosen.ue))
        gaps = np.flatnonzero(~edges[kept].any(axis=0))
        added = gaps[heavy_independent_set(edges[gaps][:, gaps], merit[gaps])]
        return paths.take(np.concatenate([kept, added]))

    def _count_schedule(self, num_ues: int) -> None:
        if self._schedules_left == 0 or len(self._credits) != num_ues:
            self._credits = np.full(num_ues, float(_FRAME_SCHEDULES))
            self._schedules_left = _FRAME_SCHEDULES
        self._schedules_left -= 1


def _reflections(problem: Problem, direct: Vertices) -> Vertices:
    """For each direct path, the next strongest usable peaks of RSS around the circle of beams."""
    ap, ue, strongest = direct
    rss_dbm, beams = problem.rss_dbm[ap, ue], np.arange(problem.num_beams)
    is_peak = (rss_dbm > rss_dbm[:, beams - 1]) & (rss_dbm >= rss_dbm[:, (beams + 1) % len(beams)])
    is_apart = (beams - strongest[:, None] + 1) % len(beams) > 2
    peaks = strongest_of(rss_dbm, is_peak & is_apart & problem.usable[ap, ue], _REFLECTIONS)
    return Vertices.from_lists(ap, ue, peaks)
