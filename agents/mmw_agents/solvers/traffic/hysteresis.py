"""The handover rule of cellular networks."""

import numpy as np

from mmw_agents.solvers.common.serving import STAY, Cells
from mmw_agents.solvers.stages import Stage, Staged, Wishes
from mmw_agents.solvers.traffic.schedulers import KICKS, max_weight
from mmw_gym import Problem
from mmw_gym.env.knowledge import LiveEnv
from mmw_gym.support.checks import check_float, check_int


class Hysteresis(Staged):
    """Hand a UE over once another AP has been stronger by a margin for a while; then max-weight.

    Args:
        margin_db: By how much the other AP's strongest beam must exceed the serving AP's.
        trigger_steps: The time to trigger: for how many further steps that must hold. Outside an
            env there is no time, and it has no effect.
        kicks: The effort of `search`, which schedules each AP's own UEs.
    """

    def __init__(
        self, *, margin_db: float = 6.0, trigger_steps: int = 0, kicks: int = KICKS
    ) -> None:
        self.margin_db = check_float("margin_db", margin_db, 0.0)
        self.trigger_steps = check_int("trigger_steps", trigger_steps, 0)
        super().__init__(max_weight(kicks), handover=Stage(self._choose_aps, self._forget))
        self._steps_ahead: np.ndarray | None = None

    def _forget(self, env: LiveEnv) -> None:
        self._steps_ahead = np.zeros((env.config.num_aps, env.config.num_ues), np.int64)

    def _choose_aps(self, problem: Problem) -> Wishes:
        cells = Cells.of(problem)
        ues = np.arange(problem.num_ues)
        own_dbm = np.where(cells.is_open, cells.peak_dbm, -1e9)[cells.serving_ap, ues]
        lead_db = np.where(cells.is_open, cells.peak_dbm, -np.inf) - own_dbm
        is_due = lead_db > self.margin_db
        if self._steps_ahead is not None and self._steps_ahead.shape == is_due.shape:
            self._steps_ahead = (self._steps_ahead + 1) * is_due
            is_due = self._steps_ahead > self.trigger_steps
        lead_db[~is_due] = 0
        wish = np.where(is_due.any(axis=0), lead_db.argmax(axis=0), STAY)
        return Wishes(wish, lead_db.max(axis=0))
