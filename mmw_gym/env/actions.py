"""The flat action `ue_0, beam_0, ue_1, ...`, and what becomes of it. `ue == num_ues` is idle.

Where the agent adapts its links, each AP has a third number: its modulation and coding scheme.
"""

from typing import Any, NamedTuple

import numpy as np

from mmw_gym.core.problem import IDLE, Problem, Schedule
from mmw_gym.core.radio import Radio
from mmw_gym.core.rate_models import Curve
from mmw_gym.core.rates import fill_mcs_rates_bps, fill_rates_bps, weighted_sum
from mmw_gym.env.config import SettledConfig, describe_size
from mmw_gym.support.checks import check_float
from mmw_gym.support.errors import InputError
from mmw_gym.support.jit import in_place_kernel

BPS_PER_GBPS = 1e9
_UE, _BEAM, _MCS = range(3)
_INFO_KEYS = ("rates_bps", "num_below_threshold", "num_conflicts")


def info_keys(config: SettledConfig) -> tuple[str, ...]:
    """The attributes of an `Outcome` that `info` shows."""
    return (*_INFO_KEYS, "num_failed") if config.num_mcs else _INFO_KEYS


def encode(schedule: Schedule, config: SettledConfig) -> np.ndarray:
    """The action, int64 `[2 AP]` or `[3 AP]`, that asks for `schedule`."""
    if not isinstance(schedule, Schedule):
        raise InputError(f"encode takes a Schedule, such as solution.schedule; got {schedule!r}")
    if len(schedule.ue) != config.num_rows or schedule.ue.max() >= config.num_ues:
        raise InputError(f"{schedule} does not fit {describe_size(config.to_dict())}")
    if schedule.mcs is not None and not config.num_mcs:
        raise InputError("a schedule's mcs has no effect unless link_adaptation is 'agent'")
    return check_actions(action_of(schedule, config.num_ues), config)


def action_of(schedule: Schedule, num_ues: int) -> np.ndarray:
    """Unchecked, and with an MCS if `schedule` has one."""
    width, active = 2 if schedule.mcs is None else 3, schedule.active
    action = np.empty(width * len(active), np.int64)
    action[_UE::width] = np.where(active, schedule.ue, num_ues)
    action[_BEAM::width] = np.where(active, schedule.beam, 0)
    if schedule.mcs is not None:
        action[_MCS::width] = np.where(active, schedule.mcs, 0)
    return action


def idle_action(config: SettledConfig) -> np.ndarray:
    """The action with which no AP transmits."""
    return np.tile([config.num_ues, 0, 0][: 3 if config.num_mcs else 2], config.num_rows)


def check_actions(action: Any, config: SettledConfig, batch: tuple[int, ...] = ()) -> np.ndarray:
    """Return `action` as int64 `[*batch, 2 AP]` or `[*batch, 3 AP]`, or say what is wrong."""
    if isinstance(action, tuple) and len(action) == 2 and np.ndim(action[0]) > len(batch):
        raise InputError("predict gives an action and a state; write action, _ = predict(...)")
    array, width = np.asarray(action), 3 if config.num_mcs else 2
    shape = (*batch, width * config.num_rows)
    if array.shape != shape or array.dtype.kind not in "iu":
        mcs, group = (" mcs_0,", "triple") if config.num_mcs else ("", "pair")
        chains = f" with a {group} for each RF chain" if config.rf_chains > 1 else ""
        raise InputError(
            f"an action is integers of shape {shape}, ordered ue_0, beam_0,{mcs} ue_1, ...{chains};"
            f" got {array.dtype} of shape {array.shape}. env.unwrapped.encode(schedule) makes one"
        )
    array = array.astype(np.int64, order="C")
    index = _first_outside(array.ravel(), config.num_ues, config.num_beams, config.num_mcs)
    if index >= 0:
        row, place = divmod(index % shape[-1], width)
        fault = (
            f"UE {{}}; UEs are 0 to {config.num_ues - 1}, and {config.num_ues} is idle",
            f"beam {{}}; beams are 0 to {config.num_beams - 1}",
            f"MCS {{}}; an MCS is 0 to {config.num_mcs - 1}",
        )[place].format(array.flat[index])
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
        mcs, ack: `[AP]` and float32 `[UE]`, where the action names an MCS. An `ack` is 1 for a link
            that was decoded, and -1 for one too weak for its MCS or for the RSS threshold.
    """

    ue: np.ndarray
    beam: np.ndarray
    rates_bps: np.ndarray
    value_bps: float = 0.0
    num_below_threshold: int = 0
    num_conflicts: int = 0
    mcs: np.ndarray | None = None
    ack: np.ndarray | None = None

    @classmethod
    def idle(cls, num_aps: int, num_ues: int, has_mcs: bool = False) -> "Outcome":
        """The outcome before the first action."""
        idle = cls(np.full(num_aps, IDLE), np.full(num_aps, IDLE), np.zeros(num_ues))
        return idle._replace(mcs=idle.ue, ack=np.zeros(num_ues, np.float32)) if has_mcs else idle

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.ue, self.beam, self.mcs)

    @property
    def num_failed(self) -> int:
        return 0 if self.ack is None else self.ack.tolist().count(-1.0)

    def silenced(
        self, rows: np.ndarray, rss_dbm: np.ndarray, weights: np.ndarray, radio: Radio
    ) -> "Outcome":
        """As it would have been without the links of `rows`, a bool `[AP]` of active APs."""
        rest = Schedule(np.where(rows, IDLE, self.ue), self.beam, self.mcs)
        played = play(action_of(rest, len(weights)), rss_dbm, weights, radio)
        if self.ack is not None and played.ack is not None:
            was_too_weak = self.ack < 0
            was_too_weak[self.ue[self.ue != IDLE]] = False
            played.ack[was_too_weak] = -1
        return played._replace(
            num_below_threshold=self.num_below_threshold, num_conflicts=self.num_conflicts
        )


def play(
    action: np.ndarray,
    rss_dbm: np.ndarray,
    weights: np.ndarray,
    radio: Radio,
    shown_dbm: np.ndarray | None = None,
    silences_weak: bool = True,
) -> Outcome:
    """Silence the APs of a checked `action` that may not transmit, and score the rest.

    For an action that names an MCS, `shown_dbm` settles clashes in place of the true `rss_dbm`.
    """
    num_aps, num_ues, _ = rss_dbm.shape
    # NumPy allocates faster than numba hands an array over.
    arrays = np.empty(num_aps, np.int64), np.empty(num_aps, np.int64), np.empty(num_ues)
    min_usable_dbm = radio.min_usable_dbm if silences_weak else -np.inf
    settings = min_usable_dbm, radio.noise_dbm, radio.bandwidth_hz, radio.rates.curve
    if len(action) == 2 * num_aps:
        return Outcome(*arrays, *_play(action, rss_dbm, weights, *settings, *arrays))
    mcs, ack = np.empty(num_aps, np.int64), np.zeros(num_ues, np.float32)
    shown_dbm = rss_dbm if shown_dbm is None else shown_dbm
    numbers = _play_with_mcs(action, rss_dbm, shown_dbm, weights, *settings, *arrays, mcs, ack)
    return Outcome(*arrays, *numbers, mcs, ack)


def asked_schedule(action: np.ndarray, problem: Problem) -> Schedule:
    """What a checked `action` asks for, as far as `problem` can tell.

    Readings settle which of two APs gets a UE, but only the truth can silence a weak link.
    """
    action = without_barred(action, problem.allowed)
    instance = problem.rss_dbm, problem.weights, problem.radio
    return play(action, *instance, silences_weak=problem._is_threshold_binding).schedule


def check_backoff_db(backoff_db: float) -> float:
    return check_float("backoff_db", backoff_db, -100, 100)


def with_fitting_mcs(action: np.ndarray, problem: Problem, backoff_db: float) -> np.ndarray:
    """Triples for the links of a checked `action`: each MCS fits its SINR less `backoff_db`."""
    backoff_db = check_backoff_db(backoff_db)
    pairs = action.reshape(problem.num_aps, -1)[:, :_MCS]
    sinr_db = problem.link_sinr_db(asked_schedule(pairs.flatten(), problem))
    return np.column_stack([pairs, problem.radio.rates.best_mcs(sinr_db - backoff_db)]).ravel()


def without_barred(action: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
    """A checked `action` in which each AP idles whose UE is not `allowed` `[AP, UE]`."""
    if allowed is None:
        return action
    num_aps, num_ues = allowed.shape
    action = action.copy()
    ue = action[_UE :: len(action) // num_aps]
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
def _play_with_mcs(
    action: np.ndarray,
    rss_dbm: np.ndarray,
    shown_dbm: np.ndarray,
    weights: np.ndarray,
    min_usable_dbm: float,
    noise_dbm: float,
    bandwidth_hz: float,
    staircase: Any,
    ue: np.ndarray,
    beam: np.ndarray,
    rates_bps: np.ndarray,
    mcs: np.ndarray,
    ack: np.ndarray,
) -> tuple[float, int, int]:
    """As `_play`, but clashes are settled first, so that the truth has no say in who wins."""
    num_aps, num_ues, _ = rss_dbm.shape
    num_below_threshold = num_conflicts = 0
    for ap in range(num_aps):
        wanted, beam[ap], mcs[ap] = action[3 * ap], action[3 * ap + _BEAM], action[3 * ap + _MCS]
        ue[ap] = IDLE if wanted == num_ues else wanted
        for rival in range(ap):
            if ue[rival] == wanted:
                num_conflicts += 1
                has_won = shown_dbm[ap, wanted, beam[ap]] > shown_dbm[rival, wanted, beam[rival]]
                ue[rival if has_won else ap] = IDLE
    for ap in range(num_aps):
        if ue[ap] != IDLE and rss_dbm[ap, ue[ap], beam[ap]] < min_usable_dbm:
            num_below_threshold += 1
            ack[ue[ap]], ue[ap] = -1, IDLE
        if ue[ap] == IDLE:
            beam[ap] = mcs[ap] = IDLE
    fill_mcs_rates_bps(rss_dbm, ue, beam, mcs, noise_dbm, bandwidth_hz, staircase, rates_bps)
    for ap in range(num_aps):
        if ue[ap] != IDLE:
            ack[ue[ap]] = 1 if rates_bps[ue[ap]] > 0 else -1
    return weighted_sum(weights, rates_bps), num_below_threshold, num_conflicts


@in_place_kernel
def _first_outside(actions: np.ndarray, num_ues: int, num_beams: int, num_mcs: int) -> int:
    counts, width = (num_ues + 1, num_beams, num_mcs), 3 if num_mcs else 2
    for first in range(0, len(actions), width):
        for place in range(width):
            if not 0 <= actions[first + place] < counts[place]:
                return first + place
    return -1
