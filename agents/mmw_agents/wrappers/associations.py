"""A small action space for tasks with handovers."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from mmw_agents.registry import Agent, make_solver
from mmw_agents.registry.staging import scheduler_of
from mmw_agents.solvers.common.serving import serve
from mmw_agents.solvers.traffic.choices import Choices, association_spaces
from mmw_agents.solvers.traffic.schedulers import max_weight
from mmw_gym import InputError
from mmw_gym.wrappers import base_env, check_unchanged


class Associations(gym.Wrapper, RecordConstructorArgs):
    """The policy decides on handovers, and a solver schedules each AP's own UEs.

    Observation:
        Float32 `[UE, 27]`, scaled. Columns 0 to 2 are the UE's backlog, whether it has one, and
        whether it is out of reach. Columns 3 to 6 say for each choice whether that AP's other UEs
        have a backlog. Five columns for each choice follow: the link's rate, the number of the AP's
        other UEs, their backlog, the rate that this link and other APs' links would take from each
        other, and the same for UEs with a backlog.

    Action:
        For each UE, 0 to stay, or 1 to 3 to move to that other AP. An AP takes one UE a step, and
        a move that cannot be made is ignored.

    Args:
        solver: Anything that `make_solver` accepts and that needs no `attach`. It meets only the
            UEs that have a backlog. Default: the short `search` that `hysteresis` uses. Of an
            agent in stages, such as `backlog`, it takes the scheduler.
        backoff_db: With `link_adaptation="agent"`, each MCS fits the observed SINR less this.
    """

    def __init__(self, env: gym.Env, solver: Agent | None = None, backoff_db: float = 0.0) -> None:
        self._base, self._backoff_db = base_env(env), backoff_db
        RecordConstructorArgs.__init__(self, solver=solver, backoff_db=backoff_db)
        super().__init__(env)
        check_unchanged(self)
        if not self._base.config.has_handovers:
            raise InputError("Associations needs handover_slots, as in MmwSel-Traffic-v0")
        self._solver = max_weight() if solver is None else scheduler_of(make_solver(solver))
        self.observation_space, self.action_space = association_spaces(self._base.config.num_ues)
        self._choices: Choices | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        _, info = self.env.reset(seed=seed, options=options)
        return self._observe(), info

    def step(self, action: Any) -> Any:
        if self._choices is None:
            raise gym.error.ResetNeeded("call reset() before the first action")
        wishes = self._choices.wishes(action)
        schedule = serve(self._problem, self._choices.cells, *wishes, self._solver)
        _, *rest = self.env.step(self._base.encode(schedule, self._backoff_db))
        return self._observe(), *rest

    def _observe(self) -> np.ndarray:
        self._problem = self._base.observed_problem
        self._choices = Choices(self._problem)
        return self._choices.features()
