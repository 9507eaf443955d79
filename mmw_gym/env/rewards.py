"""What a step pays."""

from typing import Any, Protocol

import numpy as np

from mmw_gym.env.actions import BPS_PER_GBPS, Outcome
from mmw_gym.env.weights import Queues

BITS_PER_GBIT = 1e9
STARVED_BPS = 1e6
"""In a sum of logs, a lower mean rate counts as this one."""


class Reward(Protocol):
    """Paid once a step, after the weight rule has seen the step's rates."""

    def reset(self, num_ues: int) -> None: ...
    def pay(self, outcome: Outcome) -> float: ...


class WeightedSumRate:
    """The paper's objective, in Gbit/s."""

    def reset(self, num_ues: int) -> None:
        """It has no memory."""

    def pay(self, outcome: Outcome) -> float:
        return outcome.value_bps / BPS_PER_GBPS


class _SumOverUes:
    """A reward of one term for each UE, which `info` shows."""

    def reset(self, num_ues: int) -> None:
        self._terms, self._steps_done = np.zeros(num_ues), 0

    def pay(self, outcome: Outcome) -> float:
        self._steps_done += 1
        self._terms = self._terms_of(outcome)
        return float(self._terms.sum())

    def info(self) -> dict[str, Any]:
        return {"reward_by_ue": self._terms}

    def _terms_of(self, outcome: Outcome) -> np.ndarray:
        raise NotImplementedError


class Delay(_SumOverUes):
    """Minus the Gbit that the step leaves waiting.

    A dropped bit is charged at once for all the steps that remain, and for one more. So the return
    counts, step by step, all bits that were offered and not yet sent, and more service to any UE
    never lowers it. A flat price would lack that property.
    """

    def __init__(self, queues: Queues, num_steps: int) -> None:
        self._queues, self._num_steps = queues, num_steps

    def _terms_of(self, outcome: Outcome) -> np.ndarray:
        charged_steps = max(self._num_steps - self._steps_done, 0) + 1
        bits = self._queues.waiting_bits + charged_steps * self._queues.dropped_bits
        return bits / -BITS_PER_GBIT


class LogUtility(_SumOverUes):
    """The step's change in `log_utilities` of the mean rates so far, summed over the UEs.

    With queues, a rate counts only the bits that were there to be sent.
    """

    def __init__(self, queues: Queues | None) -> None:
        self._queues = queues

    def reset(self, num_ues: int) -> None:
        super().reset(num_ues)
        self._total_bps, self._utilities = np.zeros((2, num_ues))

    def _terms_of(self, outcome: Outcome) -> np.ndarray:
        queues, before = self._queues, self._utilities
        self._total_bps += queues.delivered_bits / queues.step_s if queues else outcome.rates_bps
        self._utilities = log_utilities(self._total_bps / self._steps_done)
        return self._utilities - before


def log_utilities(mean_bps: np.ndarray) -> np.ndarray:
    """The natural log of each mean rate in Mbit/s, and 0 for a starved UE."""
    return np.log(np.maximum(mean_bps / STARVED_BPS, 1))
