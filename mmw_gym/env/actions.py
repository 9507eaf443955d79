"""The flat action `ue_0, beam_0, ue_1, ...`, and what becomes of it. `ue == num_ues` is idle."""

from typing import Any, NamedTuple

import numpy as np

from mmw_gym.core.problem import IDLE, Schedule
from mmw_gym.core.radio import Radio
from mmw_gym.core.rate_models import Curve
from mmw_gym.core.rates import fill_rates_bps, weighted_sum
from mmw_gym.env.config import SettledConfig, describe_size
from mmw_gym.support.errors import InputError
from mmw_gym.support.jit import in_place_kernel

BPS_PER_GBPS = 1e9
INFO_KEYS = ("rates_bps", "num_below_threshold", "num_conflicts")


def encode(schedule: Schedule, config: SettledConfig) -> np.ndarray:
    """The action, int64 `[2 AP]`, that asks for `schedule`."""
    if not isinstance(schedule, Schedule):
        raise InputError(f"encode takes a Schedule, such as solution.schedule; got {schedule!r}")
    if len(schedule.ue) != config.num_rows or schedule.ue.max() >= config.num_ues:
        raise InputError(f"{schedule} does not fit {describe_size(config.to_dict())}")
    action = np.empty(2 * config.num_rows, np.int64)
    action[0::2] = np.where(schedule.active, schedule.ue, config.num_ues)
    action[1::2] = np.where(schedule.active, schedule.beam, 0)
    return check_actions(action, config)


def idle_action(config: SettledConfig) -> np.ndarray:
    """The action with which no AP transmits."""
    return np.tile([config.num_ues, 0], config.num_rows)


def check_actions(action: Any, config: SettledConfig, batch: tuple[int, ...] = ()) -> np.ndarray:
    """Return `action` as int64 `[*batch, 2 AP]`, or say how it leaves the space."""
    if isinstance(action, tuple) and len(action) == 2 and np.ndim(action[0]) > len(batch):
        raise InputError("predict gives an action and a state; write action, _ = predict(...)")
    array = np.asarray(action)
    shape = (*batch, 2 * config.num_rows)
    if array.shape != shape or array.dtype.kind not in "iu":
        pairs = " with a pair for each RF chain" if config.rf_chains > 1 else ""
        raise InputError(
            f"an action is integers of shape {shape}, ordered ue_0, beam_0, ue_1, ...{pairs}; got "
            f"{array.dtype} of shape {array.shape}. env.unwrapped.encode(schedule) makes one"
        )
    array = array.astype(np.int64, order="C")
    index = _first_outside(array.reshape(-1), config.num_ues, config.num_beams)
    if index >= 0:
        row, is_beam = divmod(index % shape[-1], 2)
        if is_beam:
            fault = f"beam {array.flat[index]}; beams are 0 to {config.num_beams - 1}"
        else:
            last = config.num_ues - 1
            fault = f"UE {array.flat[index]}; UEs are 0 to {last}, and {last + 1} is idle"
        ap, chain = divmod(row, config.rf_chains)
        sender = f"AP {ap}" if config.rf_chains == 1 else f"chain {chain} of AP {ap}"
        raise InputError(f"the action gives {sender} {fault}")
    return array


class Outcome(NamedTuple):
    """What an action came to.

    Attributes:
        ue, beam: `[AP]`, the schedule really played; both are -1 where an AP stayed silent.
        rates_bps: `[UE]`.
        value_bps: The weighted sum of those rates.
        num_below_threshold: APs that stayed silent because their link may not serve.
        num_conflicts: APs that stayed silent because another AP won their UE.
    """

    ue: np.ndarray
    beam: np.ndarray
    rates_bps: np.ndarray
    value_bps: float = 0.0
    num_below_threshold: int = 0
    num_conflicts: int = 0

    @classmethod
    def idle(cls, num_aps: int, num_ues: int) -> "Outcome":
        """The outcome before the first action."""
        return cls(np.full(num_aps, IDLE), np.full(num_aps, IDLE), np.zeros(num_ues))

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.ue, self.beam)


def play(action: np.ndarray, rss_dbm: np.ndarray, weights: np.ndarray, radio: Radio) -> Outcome:
    """Silence the APs of a checked `action` that may not transmit, and score the rest."""
    num_aps, num_ues, _ = rss_dbm.shape
    # NumPy allocates faster than numba hands an array over.
    arrays = np.empty(num_aps, np.int64), np.empty(num_aps, np.int64), np.empty(num_ues)
    settings = radio.min_usable_dbm, radio.noise_dbm, radio.bandwidth_hz, radio.rates.curve
    return Outcome(*arrays, *_play(action, rss_dbm, weights, *settings, *arrays))


def without_barred(action: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
    """A checked `action` in which each AP idles whose UE is not `allowed` `[AP, UE]`."""
    if allowed is None:
        return action
    num_aps, num_ues = allowed.shape
    action = action.copy()
    ue = action[0::2]
    ue[~allowed[np.arange(num_aps), ue % num_ues]] = num_ues
    return action


@in_place_kernel
def _play(
    action: np.ndarray,
    rss_dbm: np.ndarray,
    weights: np.ndarray,
    min_usable_dbm: float,
    noise_dbm: float,
    bandwidth_hz: float,
    curve: Curve,
    ue: np.ndarray,
    beam: np.ndarray,
    rates_bps: np.ndarray,
) -> tuple[float, int, int]:
    """Fill the arrays of an `Outcome`, and return its numbers."""
    num_aps, num_ues, _ = rss_dbm.shape
    num_below_threshold = num_conflicts = 0
    for ap in range(num_aps):
        wanted, ue[ap], beam[ap] = action[2 * ap], IDLE, action[2 * ap + 1]
        if wanted == num_ues:
            continue
        if rss_dbm[ap, wanted, beam[ap]] < min_usable_dbm:
            num_below_threshold += 1
            continue
        rival = ap - 1
        while rival >= 0 and ue[rival] != wanted:
            rival -= 1
        if rival >= 0:
            num_conflicts += 1
            if rss_dbm[ap, wanted, beam[ap]] <= rss_dbm[rival, wanted, beam[rival]]:
                continue
            ue[rival] = IDLE
        ue[ap] = wanted
    for ap in range(num_aps):
        beam[ap] = IDLE if ue[ap] == IDLE else beam[ap]
    fill_rates_bps(rss_dbm, ue, beam, noise_dbm, bandwidth_hz, curve, rates_bps)
    return weighted_sum(weights, rates_bps), num_below_threshold, num_conflicts


@in_place_kernel
def _first_outside(actions: np.ndarray, num_ues: int, num_beams: int) -> int:
    for index in range(len(actions)):
        if not 0 <= actions[index] < (num_beams if index % 2 else num_ues + 1):
            return index
    return -1
