"""The flat action `ue_0, beam_0, ue_1, ...`, and what becomes of it. `ue == num_ues` is idle."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from mmw_gym.core.problem import IDLE, Schedule
from mmw_gym.core.rates import shannon_rates_bps, weighted_sum
from mmw_gym.env.config import EnvConfig
from mmw_gym.support.jit import kernel

BPS_PER_GBPS = 1e9
INFO_KEYS = ("rates_bps", "num_below_threshold", "num_conflicts")


def make_action_space(config: EnvConfig) -> spaces.MultiDiscrete:
    return spaces.MultiDiscrete([config.num_ues + 1, config.num_beams] * config.num_aps)


def encode(schedule: Schedule, config: EnvConfig) -> np.ndarray:
    """The action, int64 `[2 AP]`, that asks for `schedule`."""
    if len(schedule.ue) != config.num_aps or schedule.ue.max() >= config.num_ues:
        raise ValueError(f"{schedule} does not fit {config.num_aps} APs and {config.num_ues} UEs")
    action = np.empty(2 * config.num_aps, np.int64)
    action[0::2] = np.where(schedule.active, schedule.ue, config.num_ues)
    action[1::2] = np.where(schedule.active, schedule.beam, 0)
    return check_actions(action, config)


def check_actions(action: Any, config: EnvConfig, batch: tuple[int, ...] = ()) -> np.ndarray:
    """Return `action` as int64 `[*batch, 2 AP]`, or say how it leaves the space."""
    array = np.asarray(action)
    shape = (*batch, 2 * config.num_aps)
    if array.shape != shape or array.dtype.kind not in "iu":
        raise ValueError(
            f"an action is integers of shape {shape}, ordered ue_0, beam_0, ue_1, ...; got "
            f"{array.dtype} of shape {array.shape}. env.unwrapped.encode(schedule) makes one"
        )
    array = array.astype(np.int64, order="C")
    index = _first_outside(array.reshape(-1), config.num_ues, config.num_beams)
    if index >= 0:
        ap, is_beam = divmod(index % shape[-1], 2)
        if is_beam:
            fault = f"beam {array.flat[index]}; beams are 0 to {config.num_beams - 1}"
        else:
            last = config.num_ues - 1
            fault = f"UE {array.flat[index]}; UEs are 0 to {last}, and {last + 1} is idle"
        raise ValueError(f"the action gives AP {ap} {fault}")
    return array


def radio_settings(config: EnvConfig) -> tuple[float, float, float]:
    """What `play` needs of the configuration: threshold and noise in dBm, bandwidth in Hz."""
    threshold_dbm = -math.inf if config.rss_threshold_dbm is None else config.rss_threshold_dbm
    return threshold_dbm, config.noise_dbm, config.bandwidth_hz


@kernel
def play(
    action: np.ndarray, rss_dbm: np.ndarray, weights: np.ndarray, radio: tuple[float, float, float]
) -> tuple[float, np.ndarray, np.ndarray, int, int]:
    """Silence the APs that may not transmit, and score the rest.

    Returns:
        The reward in Gbit/s, rates `[UE]` in bit/s, the UE `[AP]` that each AP really serves, and
        how many APs stayed silent for a weak link and for a UE that another AP won.
    """
    threshold_dbm, noise_dbm, bandwidth_hz = radio
    num_aps, num_ues, _ = rss_dbm.shape
    ue, beam = np.full(num_aps, IDLE), np.empty(num_aps, np.int64)
    server = np.full(num_ues, IDLE)
    num_below_threshold = num_conflicts = 0
    for ap in range(num_aps):
        wanted, beam[ap] = action[2 * ap], action[2 * ap + 1]
        if wanted == num_ues:
            continue
        if rss_dbm[ap, wanted, beam[ap]] < threshold_dbm:
            num_below_threshold += 1
            continue
        rival = server[wanted]
        if rival != IDLE:
            num_conflicts += 1
            if rss_dbm[ap, wanted, beam[ap]] <= rss_dbm[rival, wanted, beam[rival]]:
                continue
            ue[rival] = IDLE
        ue[ap], server[wanted] = wanted, ap
    rates_bps = shannon_rates_bps(rss_dbm, ue, beam, noise_dbm, bandwidth_hz)
    reward = weighted_sum(weights, rates_bps) / BPS_PER_GBPS
    return reward, rates_bps, ue, num_below_threshold, num_conflicts


@kernel
def _first_outside(actions: np.ndarray, num_ues: int, num_beams: int) -> int:
    for index in range(len(actions)):
        if not 0 <= actions[index] < (num_beams if index % 2 else num_ues + 1):
            return index
    return -1
