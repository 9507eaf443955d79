"""Other forms of the observation and the action, which the wrappers and adapters share.

Leading batch axes pass through every function, so one definition serves a single env, a vector
env and a saved model that is asked to solve a `Problem`.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from gymnasium import spaces

from mmw_gym.core.radio import MAX_POWER_DBM, RSS_FLOOR_DBM, Radio
from mmw_gym.env.config import MAX_HANDOVER_SLOTS, SettledConfig
from mmw_gym.env.sensing import NEVER_SWEPT
from mmw_gym.env.weights import MAX_WEIGHT
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import InputError

OBSERVATION_VIEWS = ("raw", "scaled", "compact")
ACTION_VIEWS = ("raw", "ue", "joint")

Shape = tuple[int, int, int]
"""APs, UEs, beams."""

_SNR_UNIT_DB = 20.0
_AGE_UNIT_SLOTS = 10.0
_SCALED_SNR_RANGE = (-1.0, 4.0)
BACKLOG_UNIT_BITS = 1e8
_MAX_BACKLOG_BITS = 1e30


@dataclass(frozen=True)
class View:
    """How an agent sees and acts on networks of one shape.

    Attributes:
        observation: "raw" is the env's own. "scaled" has `snr` `[AP, UE, beam]` in units of 20 dB,
            clipped to -20 to 80 dB, and `weights` of mean 1. "compact" is "scaled" with each
            link's strongest beam only: `snr` is `[AP, UE]`.
        action: "raw" is the env's own. "ue" has one UE per AP, served on its strongest beam.
            "joint" has one `ue * num_beams + beam` per AP. The last choice always idles.
        is_measured: The observation has `rss_age` `[AP, beam]` too. "scaled" has it in units of 10
            slots, clipped to 1, and "compact" has that of each link's strongest beam, `[AP, UE]`.
        shows_backlog: It has `backlog_bits` `[UE]` too. The other views have `backlog`, the log of
            1 plus the bits in units of 1e8.
        has_handovers: It has `serving_ap` and `interruption_slots` `[UE]` too. The other views have
            `is_serving` `[AP, UE]`, and `interruption` in units of 10 slots, clipped to 1.
        rf_chains: How many rows in turn belong to one AP, and so share its `is_serving`.
        num_mcs: Above 0, every observation has `ack` `[UE]`, and in every action each AP's choice
            ends with one of that many modulation and coding schemes.
    """

    shape: Shape
    radio: Radio = field(default_factory=Radio)
    observation: str = "raw"
    action: str = "raw"
    is_measured: bool = False
    shows_backlog: bool = False
    has_handovers: bool = False
    rf_chains: int = 1
    num_mcs: int = 0

    def __post_init__(self) -> None:
        for name, views in (("observation", OBSERVATION_VIEWS), ("action", ACTION_VIEWS)):
            object.__setattr__(self, name, check_choice(name, getattr(self, name), views))

    @classmethod
    def of(cls, config: SettledConfig, observation: str = "raw", action: str = "raw") -> "View":
        shape = config.num_rows, config.num_ues, config.num_beams
        extras = config.is_measured, config.shows_backlog, config.has_handovers
        counts = config.rf_chains, config.num_mcs
        return cls(shape, config.radio, observation, action, *extras, *counts)

    def observation_space(self, ap_axis: bool = True) -> spaces.Dict:
        """Without `ap_axis`, the space of one AP's part of the observation."""
        num_aps, num_ues, num_beams = self.shape
        aps = self.shape[:1] if ap_axis else ()
        is_compact, is_raw = self.observation == "compact", self.observation == "raw"
        links = (*aps, num_ues) if is_compact else (*aps, num_ues, num_beams)
        bounds = {"rss": (RSS_FLOOR_DBM, MAX_POWER_DBM)} if is_raw else {"snr": _SCALED_SNR_RANGE}
        parts: dict[str, spaces.Space]
        parts = {key: spaces.Box(*bound, links) for key, bound in bounds.items()}
        if self.is_measured:
            shape = links if is_compact else (*aps, num_beams)
            parts["rss_age"] = spaces.Box(0.0, NEVER_SWEPT if is_raw else 1.0, shape)
        parts["weights"] = spaces.Box(0.0, MAX_WEIGHT if is_raw else num_ues, (num_ues,))
        if self.shows_backlog:
            key = "backlog_bits" if is_raw else "backlog"
            high = _MAX_BACKLOG_BITS if is_raw else math.log(_MAX_BACKLOG_BITS)
            parts[key] = spaces.Box(0.0, high, (num_ues,))
        if self.has_handovers and is_raw:
            parts["serving_ap"] = spaces.Box(0, max(num_aps - 1, 1), (num_ues,), np.int64)
            parts["interruption_slots"] = spaces.Box(0.0, MAX_HANDOVER_SLOTS, (num_ues,))
        elif self.has_handovers:
            parts["is_serving"] = spaces.Box(0.0, 1.0, (*aps, num_ues))
            parts["interruption"] = spaces.Box(0.0, 1.0, (num_ues,))
        if self.num_mcs:
            parts["ack"] = spaces.Box(-1.0, 1.0, (num_ues,))
        return spaces.Dict(list(parts.items()))

    def action_space(self) -> spaces.MultiDiscrete:
        num_aps, num_ues, num_beams = self.shape
        heads = {
            "raw": [num_ues + 1, num_beams],
            "ue": [num_ues + 1],
            "joint": [num_ues * num_beams + 1],
        }
        mcs = [self.num_mcs] if self.num_mcs else []
        return spaces.MultiDiscrete((heads[self.action] + mcs) * num_aps)

    def observe(self, raw: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """This view of the env's own observation."""
        if self.observation == "raw":
            return raw
        rss_dbm = raw["rss"].max(axis=-1) if self.observation == "compact" else raw["rss"]
        snr = np.clip((rss_dbm - self.radio.noise_dbm) / _SNR_UNIT_DB, *_SCALED_SNR_RANGE)
        total = raw["weights"].sum(axis=-1, keepdims=True)
        weights = raw["weights"] / np.where(total > 0, total, 1) * self.shape[1]
        seen = {"snr": snr}
        if self.is_measured:
            age = np.minimum(raw["rss_age"] / _AGE_UNIT_SLOTS, 1)
            if self.observation == "compact":
                age = np.take_along_axis(age, raw["rss"].argmax(axis=-1), axis=-1)
            seen["rss_age"] = age
        seen["weights"] = weights
        if self.shows_backlog:
            seen["backlog"] = np.log1p(raw["backlog_bits"] / BACKLOG_UNIT_BITS)
        if self.has_handovers:
            ap = np.arange(self.shape[0])[:, None] // self.rf_chains
            is_serving = raw["serving_ap"][..., None, :] == ap
            seen["is_serving"] = is_serving.astype(np.float32)
            seen["interruption"] = np.minimum(raw["interruption_slots"] / _AGE_UNIT_SLOTS, 1)
        if self.num_mcs:
            seen["ack"] = raw["ack"]
        return seen

    def to_env_action(self, action: np.ndarray, rss_dbm: np.ndarray) -> np.ndarray:
        """The env's own action for this view's, given RSS `[..., AP, UE, beam]`."""
        if self.action == "raw":
            return action
        _, num_ues, num_beams = self.shape
        mcs = []
        if self.num_mcs:
            action, *mcs = self._split_off_mcs(action, rss_dbm.shape[:-3])
        if self.action == "joint":
            choice = check_choices(action, rss_dbm.shape[:-2], num_ues * num_beams)
            ue, beam = np.divmod(choice, num_beams)
        else:
            ue = check_choices(action, rss_dbm.shape[:-2], num_ues)
            row = np.minimum(ue, num_ues - 1)[..., None, None]
            beam = np.take_along_axis(rss_dbm, row, axis=-2)[..., 0, :].argmax(axis=-1)
        return np.stack([ue, beam, *mcs], axis=-1).reshape(*ue.shape[:-1], -1)

    def action_masks(
        self, rss_dbm: np.ndarray, interruption_slots: np.ndarray | None = None
    ) -> np.ndarray:
        """Bool `[..., sum(nvec)]`: the choices that can serve a UE or take it over, and idling.

        A mask is fixed before the heads are sampled. So it cannot keep two APs from naming one UE,
        and with "raw" actions it can only rule out a beam that reaches no UE at all.
        """
        usable = self.radio.usable(rss_dbm)
        if interruption_slots is not None:
            usable &= (interruption_slots == 0)[..., None, :, None]
        idle = np.ones((*usable.shape[:-2], 1), bool)
        by_link = usable.reshape(*usable.shape[:-2], -1)
        heads = [by_link if self.action == "joint" else usable.any(axis=-1), idle]
        if self.action == "raw":
            beams = usable.any(axis=-2)
            heads.append(beams | ~beams.any(axis=-1, keepdims=True))
        heads.append(idle.repeat(self.num_mcs, axis=-1))
        return np.concatenate(heads, axis=-1).reshape(*usable.shape[:-3], -1)

    def _split_off_mcs(self, action: np.ndarray, batch: tuple[int, ...]) -> list[np.ndarray]:
        """The choices and the MCS, each `[..., AP]`. The env checks the range of an MCS."""
        array, shape = np.asarray(action), (*batch, 2 * self.shape[0])
        if array.shape != shape or array.dtype.kind not in "iu":
            raise InputError(
                f"an action is integers of shape {shape}, a choice and an MCS for each AP or RF "
                f"chain; got {array.dtype} of shape {array.shape}"
            )
        return [array[..., 0::2], array[..., 1::2].astype(np.int64)]


def check_choices(action: np.ndarray, shape: tuple[int, ...], idle: int) -> np.ndarray:
    """Return int64 choices of `shape`, one per AP, from 0 to `idle`."""
    array = np.asarray(action)
    if array.shape != shape or array.dtype.kind not in "iu":
        raise InputError(
            f"an action is integers of shape {shape}, one per AP or RF chain; "
            f"got {array.dtype} of shape {array.shape}"
        )
    if array.min() < 0 or array.max() > idle:
        raise InputError(f"an AP's choice is 0 to {idle}, where {idle} idles; got {array.tolist()}")
    return array.astype(np.int64)
