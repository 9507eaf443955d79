"""What a weight rule is, and the built-in ones. All but a fixed list give weights of mean 1."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from mmw_gym.core.problem import check_weights
from mmw_gym.support.checks import check_all
from mmw_gym.support.jit import kernel

WEIGHT_RULES = ("proportional_fair", "uniform", "random", "queue")
MAX_WEIGHT = 1e7
"""The bound of the observation space, which must be finite."""

_FAIRNESS_WINDOW_STEPS = 100
_FAIRNESS_FLOOR_BPS_PER_HZ = 0.01
_LOG_NORMAL_SIGMA = 0.5


@runtime_checkable
class WeightRule(Protocol):
    """Sets the UEs' weights. Pass one of your own as `weights=`; it may be `Informing` too."""

    def reset(self, num_ues: int, rng: np.random.Generator) -> np.ndarray:
        """Weights `[UE]` for the first schedule."""

    def update(self, rates_bps: np.ndarray) -> np.ndarray:
        """Weights `[UE]` for the next schedule, given the rates `[UE]` of the last."""


@runtime_checkable
class Informing(Protocol):
    """A part of the env that adds to each step's `info`."""

    def info(self) -> dict[str, Any]: ...


class Fixed:
    """The same weights `[UE]` at every step."""

    def __init__(self, weights: ArrayLike) -> None:
        self.weights = np.array(weights, np.float64)

    def reset(self, num_ues: int, rng: np.random.Generator) -> np.ndarray:
        return self.weights

    def update(self, rates_bps: np.ndarray) -> np.ndarray:
        return self.weights


class LogNormal:
    """Fresh log-normal weights at every step, whatever the agent does."""

    def reset(self, num_ues: int, rng: np.random.Generator) -> np.ndarray:
        self._rng = rng
        return self.update(np.zeros(num_ues))

    def update(self, rates_bps: np.ndarray) -> np.ndarray:
        return _to_mean_one(self._rng.lognormal(0.0, _LOG_NORMAL_SIGMA, len(rates_bps)))


class ProportionalFair:
    """Weights inverse to each UE's average rate over about the last 100 steps.

    The average starts as a plain mean, with a first sample of 1 bit/s/Hz, so short runs are fair.
    A floor under the average keeps a UE that no AP reaches from taking all the weight.
    """

    def __init__(self, bandwidth_hz: float) -> None:
        self.bandwidth_hz = bandwidth_hz

    def reset(self, num_ues: int, rng: np.random.Generator) -> np.ndarray:
        self._average_bps = np.full(num_ues, self.bandwidth_hz)
        self._window, self._weights = 1, np.ones(num_ues)
        return self._weights

    def update(self, rates_bps: np.ndarray) -> np.ndarray:
        floor_bps = _FAIRNESS_FLOOR_BPS_PER_HZ * self.bandwidth_hz
        self._window = min(self._window + 1, _FAIRNESS_WINDOW_STEPS)
        _fair_weights(self._average_bps, rates_bps, self._window, floor_bps, self._weights)
        return self._weights


class Queues:
    """Poisson packet arrivals into finite buffers; a UE's weight is its share of the backlog.

    Each step first serves the queues, then adds arrivals. A packet that does not fit is dropped.

    Attributes:
        delivered_bits, waiting_bits: `[UE]`, what the last step sent, and what it left.
        dropped_bits, backlog_bits: `[UE]`, what then did not fit, and what is queued now.
    """

    def __init__(
        self, arrival_bps: float, packet_bits: float, buffer_bits: float, step_s: float
    ) -> None:
        self.packet_bits, self.buffer_bits, self.step_s = packet_bits, buffer_bits, step_s
        self._mean_packets = arrival_bps * step_s / packet_bits

    def reset(self, num_ues: int, rng: np.random.Generator) -> np.ndarray:
        self._rng = rng
        self.backlog_bits, self._accepted_bits, self._waited_bit_s = np.zeros((3, num_ues))
        return self.update(np.zeros(num_ues))

    def update(self, rates_bps: np.ndarray) -> np.ndarray:
        self._waited_bit_s += self.backlog_bits * self.step_s
        self.delivered_bits = np.minimum(self.backlog_bits, rates_bps * self.step_s)
        self.waiting_bits = self.backlog_bits - self.delivered_bits
        packets = self._rng.poisson(self._mean_packets, len(rates_bps))
        room = np.maximum((self.buffer_bits - self.waiting_bits) // self.packet_bits, 0)
        accepted_bits = np.minimum(packets, room) * self.packet_bits
        self.dropped_bits = packets * self.packet_bits - accepted_bits
        self.backlog_bits = self.waiting_bits + accepted_bits
        self._accepted_bits += accepted_bits
        return _to_mean_one(self.backlog_bits)

    def info(self) -> dict[str, Any]:
        """Arrays `[UE]`. `delay_s` is the mean stay of a bit so far, by Little's law."""
        return {
            "backlog_bits": self.backlog_bits.copy(),
            "delivered_bits": self.delivered_bits,
            "dropped_bits": self.dropped_bits,
            "delay_s": self._waited_bit_s / np.maximum(self._accepted_bits, 1.0),
        }


def check_env_weights(weights: ArrayLike, num_ues: int) -> np.ndarray:
    """Return a float64 copy of weights `[UE]` that fit the observation space."""
    array = check_weights(weights, num_ues)
    check_all("weights", array, array <= MAX_WEIGHT, f"scale weights to at most {MAX_WEIGHT:g}")
    return array


def _to_mean_one(values: np.ndarray) -> np.ndarray:
    total = values.sum()
    return values * (len(values) / total) if total > 0 else np.ones(len(values))


@kernel
def _fair_weights(
    average_bps: np.ndarray,
    rates_bps: np.ndarray,
    window: int,
    floor_bps: float,
    weights: np.ndarray,
) -> None:
    total = 0.0
    for ue in range(len(rates_bps)):
        average_bps[ue] += (rates_bps[ue] - average_bps[ue]) / window
        weights[ue] = 1.0 / max(average_bps[ue], floor_bps)
        total += weights[ue]
    for ue in range(len(rates_bps)):
        weights[ue] *= len(rates_bps) / total
