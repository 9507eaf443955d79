"""One agent in closed loop: its own service sets the weights that it meets next."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmw_agents.evaluation.pipeline.decisions import (
    Decision,
    Instance,
    beam_metrics,
    decide,
    mcs_metrics,
    median_time_s,
)
from mmw_agents.evaluation.pipeline.delays import queue_metrics
from mmw_agents.solution import Solver
from mmw_gym import IDLE, MmwSelEnv
from mmw_gym.env.rewards import log_utilities


@dataclass(frozen=True)
class Episode:
    """What one episode gave.

    Attributes:
        throughput_bps: `[UE]`, the mean rate; with queues, the rate of bits really delivered.
        active_aps: Mean number of APs that really transmit, on any of their RF chains.
        decision_s: Median time of a solve, which leaves out compiling.
        queues: With queue weights, the means `backlog_bits`, `delay_s` and `wait_s` (the delay
            without the step that sends a bit), `delay_p95_s` and `dropped_share`.
        beams: With measured RSS, the `top1_accuracy` and mean `lost_db` of the chosen links,
            and for all UEs `ue_top1`, `ue_top3`, `ue_top5`, `ue_within_1db` and `ue_gap_db`.
        values_bps: `[step]`, the weighted sum rate.
        planning: On a task that needs it, the `return`; with handovers, `handovers_per_ue_s`.
        links: With `link_adaptation="agent"`, the `failed_share` of the links.
    """

    throughput_bps: np.ndarray
    active_aps: float
    decision_s: float
    queues: dict[str, float]
    beams: dict[str, float] = field(default_factory=dict)
    values_bps: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)
    planning: dict[str, float] = field(default_factory=dict)
    links: dict[str, float] = field(default_factory=dict)

    def metrics(self) -> dict[str, float]:
        """The episode as named numbers. In the sum of logs a starved UE counts as 1 Mbit/s."""
        return {
            "throughput_bps": float(self.throughput_bps.mean()),
            "jain_index": jain_index(self.throughput_bps),
            "sum_log_mbps": float(log_utilities(self.throughput_bps).sum()),
            "active_aps": self.active_aps,
            "decision_s": self.decision_s,
            **self.queues,
            **self.beams,
            **self.planning,
            **self.links,
        }


def jain_index(throughput_bps: np.ndarray) -> float:
    """1 when all `[UE]` get the same, `1 / UEs` when one gets all, 0 when none gets anything."""
    squares = np.square(throughput_bps).sum()
    return float(throughput_bps.sum() ** 2 / (len(throughput_bps) * squares)) if squares else 0.0


def play_episode(
    solver: Solver, world: MmwSelEnv, info: dict[str, Any]
) -> tuple[Episode, list[Decision]]:
    """Play to the end of an episode whose reset gave `info`. The solver is already attached."""
    config, has_queues = world.config, world.config.weights == "queue"
    infos = [info]
    rates_bps, active_aps, handovers, total_reward = np.zeros(config.num_ues), 0, 0, 0.0
    decisions, values_bps = [], []
    for _ in range(config.num_steps):
        action, decision = decide(solver, Instance.of(world))
        _, reward, _, _, info = world.step(action)
        decisions.append(decision.answered_by(world.outcome))  # in which a handover is no link
        rates_bps += info["delivered_bits"] / config.step_s if has_queues else info["rates_bps"]
        active_aps += int((world.outcome.ue != IDLE).reshape(config.num_aps, -1).any(axis=1).sum())
        handovers += info.get("num_handovers", 0)
        total_reward += reward
        values_bps.append(world.outcome.value_bps)
        if has_queues:
            infos.append(info)

    steps = config.num_steps
    planning = {"return": total_reward} if config.needs_planning else {}
    if config.has_handovers:
        planning["handovers_per_ue_s"] = handovers / (config.num_ues * steps * config.step_s)
    episode = Episode(
        rates_bps / steps,
        active_aps / steps,
        median_time_s(decisions),
        queue_metrics(infos, config.step_s) if has_queues else {},
        beam_metrics(decisions) if config.is_measured else {},
        np.array(values_bps),
        planning,
        mcs_metrics(decisions) if config.num_mcs else {},
    )
    return episode, decisions
