"""One agent in closed loop: its own service sets the weights that it meets next."""

from dataclasses import dataclass, field

import numpy as np

from mmw_agents.evaluation.decisions import (
    EnvArguments,
    Tally,
    decide,
    make_env,
    solver_for_run,
    start_episode,
)
from mmw_agents.evaluation.wrapped import Wrappers
from mmw_agents.registry import Agent
from mmw_gym import IDLE
from mmw_gym.support.checks import check_int

_STARVED_BPS = 1e6


@dataclass(frozen=True)
class Episode:
    """What one episode gave.

    Attributes:
        throughput_bps: `[UE]`, the mean rate; with queues, the rate of bits really delivered.
        active_aps: Mean number of APs that really transmit.
        decision_s: Median time of a solve, which leaves out compiling.
        queues: With queue weights, `backlog_bits` and `delay_s` (means) and `dropped_share`.
        beams: With measured RSS, the `top1_accuracy` and mean `lost_db` of the chosen links.
        values_bps: `[step]`, the weighted sum rate.
    """

    throughput_bps: np.ndarray
    active_aps: float
    decision_s: float
    queues: dict[str, float]
    beams: dict[str, float] = field(default_factory=dict)
    values_bps: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)

    def metrics(self) -> dict[str, float]:
        """The episode as named numbers. In the sum of logs a starved UE counts as 1 Mbit/s."""
        return {
            "throughput_bps": float(self.throughput_bps.mean()),
            "jain_index": jain_index(self.throughput_bps),
            "sum_log_mbps": float(np.log(np.maximum(self.throughput_bps / _STARVED_BPS, 1)).sum()),
            "active_aps": self.active_aps,
            "decision_s": self.decision_s,
            **self.queues,
            **self.beams,
        }


def jain_index(throughput_bps: np.ndarray) -> float:
    """1 when all `[UE]` get the same, `1 / UEs` when one gets all, 0 when none gets anything."""
    squares = np.square(throughput_bps).sum()
    return float(throughput_bps.sum() ** 2 / (len(throughput_bps) * squares)) if squares else 0.0


def run_episode(
    agent: Agent, env: EnvArguments = None, seed: int = 0, *, wrappers: Wrappers = ()
) -> Episode:
    """Let `agent` schedule one whole episode. `env` and `wrappers` are as for `compare`."""
    world, solver = make_env(env), solver_for_run(agent, check_int("seed", seed, low=0), wrappers)
    config = world.config
    _, info = world.reset(seed=seed)
    start_episode(solver, world)
    has_queues = config.weights == "queue"
    totals = dict.fromkeys(["delivered_bits", "dropped_bits", "backlog_bits"], np.zeros(1))
    rates_bps, active_aps, decisions = np.zeros(config.num_ues), 0, []
    for _ in range(config.num_steps):
        decisions.append(decide(solver, world))
        info = world.step(world.encode(decisions[-1].schedule))[-1]
        rates_bps += info["rates_bps"]
        active_aps += int((world.outcome.ue != IDLE).sum())
        if has_queues:
            totals = {name: total + info[name] for name, total in totals.items()}

    queues = {}
    if has_queues:
        rates_bps = totals["delivered_bits"] / config.step_s
        accepted_bits = totals["delivered_bits"] + info["backlog_bits"]
        dropped_bits = totals["dropped_bits"].sum()
        queues = {
            "backlog_bits": float(totals["backlog_bits"].mean() / config.num_steps),
            "delay_s": float(info["delay_s"] @ accepted_bits / max(accepted_bits.sum(), 1)),
            "dropped_share": float(dropped_bits / max(dropped_bits + accepted_bits.sum(), 1)),
        }
    steps, (values_bps, decision_s, beams) = config.num_steps, Tally.of(decisions)
    beams = beams if config.is_measured else {}
    return Episode(rates_bps / steps, active_aps / steps, decision_s, queues, beams, values_bps)
