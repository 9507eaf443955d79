"""How much is left to win: a search that knows the whole true channel, as late as reports are.

It is no competitor, since no radio can measure that. Nor is it a bound, since it predicts nothing.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from mmw_agents.evaluation.pipeline.cases import Episodes
from mmw_agents.evaluation.pipeline.runner import Job
from mmw_agents.parallel.frozen import FrozenAgent, FrozenEnv
from mmw_agents.registry import Blueprint
from mmw_gym import MmwSelEnv
from mmw_gym.env.config import ARGUMENTS
from mmw_gym.env.sensing import Readings

YARDSTICK = "(yardstick)"
BACKOFF_DB = 1.25
"""For each slot of delay. The best of 0 to 2 dB on other seeds and in Munich."""


class LateTruth:
    """A sensor that shows every beam exactly, `delay_slots` late."""

    def __init__(self, delay_slots: int) -> None:
        self._past: deque[np.ndarray] = deque(maxlen=delay_slots + 1)

    def reset(self, rss_dbm: np.ndarray, rng: np.random.Generator) -> Readings:
        self._past.clear()
        return self.advance(rss_dbm)

    def advance(self, rss_dbm: np.ndarray) -> Readings:
        self._past.append(rss_dbm)
        return {"rss": self._past[0], "rss_age": np.full_like(rss_dbm[:, 0], len(self._past) - 1)}


def yardstick_job(cases: Episodes, seed: int, backoff_db: float = BACKOFF_DB) -> Job | None:
    """On the same channels and weights. There is none where reports come at once."""
    config = cases.env.make().config
    if not (delay_slots := config.report_delay_slots):
        return None
    kept = {k: v for k, v in config.to_dict().items() if ARGUMENTS[k].part != "measurement"}
    env = MmwSelEnv(**kept, sensor=LateTruth(delay_slots))
    options = {"backoff_db": backoff_db * delay_slots} if config.num_mcs else {}
    agent = FrozenAgent(YARDSTICK, Blueprint.of("search", **options))
    return Job(agent, replace(cases, env=FrozenEnv(env.config)), seed)
