"""Observations and actions that suit learning.

Those that change only one of the two stack in any order, and masks go outermost. With
`link_adaptation="agent"`, `UeActions` and `JointActions` take an MCS after each AP's choice.
"""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from mmw_gym.core.problem import IDLE, Schedule
from mmw_gym.env.actions import BPS_PER_GBPS
from mmw_gym.env.shortlist import IDLING, Shortlist, shortlist_spaces
from mmw_gym.env.single import MmwSelEnv, Observation
from mmw_gym.env.views import ACTION_VIEWS, View, check_choices
from mmw_gym.support.errors import InputError
from mmw_gym.support.jit import in_place_kernel

__all__ = [
    "ActionMasks",
    "BestLinks",
    "CompactObservation",
    "JointActions",
    "OneStepEpisodes",
    "ScaledObservation",
    "UeActions",
]


def base_env(env: gym.Env) -> MmwSelEnv:
    """The env under all wrappers, which must be ours."""
    base = getattr(env, "unwrapped", None)
    if not isinstance(base, MmwSelEnv):
        raise InputError(f"this wrapper needs a single env made from MmwSel-v0, got {env!r}")
    return base


def check_unchanged(wrapper: gym.Wrapper) -> None:
    """For a wrapper that replaces both spaces, and so cannot lie around one that changed them."""
    inner, base = wrapper.env, wrapper.unwrapped
    if (inner.observation_space, inner.action_space) != (base.observation_space, base.action_space):
        name = type(wrapper).__name__
        raise InputError(f"{name} needs the env's own observation and action, unchanged")


class _RssReader(gym.Wrapper, RecordConstructorArgs):
    """Remembers the RSS of the observation that passes through it."""

    def __init__(self, env: gym.Env) -> None:
        self._base = base_env(env)
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        parts = getattr(env.observation_space, "spaces", None)
        own = View.of(self._base.config).observation_space()["rss"]
        self._is_rss_shown = isinstance(parts, dict) and parts.get("rss") == own
        self._seen_dbm: np.ndarray | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self._remember(self.env.reset(seed=seed, options=options))

    def step(self, action: Any) -> Any:
        return self._remember(self.env.step(action))

    @property
    def observed_rss_dbm(self) -> np.ndarray:
        """`[AP, UE, beam]`, as last observed before any wrapper changed its form."""
        if self._seen_dbm is not None:
            return self._seen_dbm
        if self.env.has_wrapper_attr("observed_rss_dbm"):
            return self.env.get_wrapper_attr("observed_rss_dbm")
        return self._base.observe(copy=False)["rss"]

    def _remember(self, result: tuple[Any, ...]) -> tuple[Any, ...]:
        if self._is_rss_shown:
            self._seen_dbm = result[0]["rss"].copy()
        return result


class _ObservationView(_RssReader, gym.ObservationWrapper):
    _name: ClassVar[str]

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        if env.observation_space != self._base.observation_space:
            raise InputError(f"{type(self).__name__} needs the env's own observation, unchanged")
        self._view = View.of(self._base.config, observation=self._name)
        self.observation_space = self._view.observation_space()

    def observation(self, observation: Observation) -> Observation:
        return self._view.observe(observation)

    def _remember(self, result: tuple[Any, ...]) -> tuple[Any, ...]:
        return self.observation(super()._remember(result)[0]), *result[1:]


class ScaledObservation(_ObservationView):
    """`snr` `[AP, UE, beam]` in units of 20 dB, clipped to [-1, 4], and `weights` of mean 1.

    Handovers show as `is_serving` `[AP, UE]`, `interruption` in units of 10 slots, and `backlog`,
    which is `ln(1 + bits / 1e8)`. Any `ack` passes unchanged.
    """

    _name = "scaled"


class CompactObservation(_ObservationView):
    """Like `ScaledObservation`, with each link's strongest beam only: `snr` is `[AP, UE]`."""

    _name = "compact"


class _ActionView(_RssReader, gym.ActionWrapper):
    _name: ClassVar[str]

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        if env.has_wrapper_attr("action_masks"):
            name = type(self).__name__
            raise InputError(f"masks must fit the final action: write ActionMasks({name}(env))")
        if env.action_space != self._base.action_space:
            raise InputError(f"{type(self).__name__} needs the env's own action, unchanged")
        self._view = View.of(self._base.config, action=self._name)
        self.action_space = self._view.action_space()

    def action(self, action: Any) -> np.ndarray:
        return self._view.to_env_action(action, self.observed_rss_dbm)

    def step(self, action: Any) -> Any:
        return super().step(self.action(action))


class UeActions(_ActionView):
    """Each AP names a UE, which it serves on their strongest beam; `num_ues` idles."""

    _name = "ue"

    def action(self, action: Any) -> np.ndarray:
        ue, rss_dbm = np.asarray(action), self.observed_rss_dbm
        # The view's NumPy, which serves batches too, costs as much as a step.
        if ue.shape == rss_dbm.shape[:-2] and ue.dtype.kind in "iu" and not self._view.num_mcs:
            env_action = ue.astype(np.int64).repeat(2)
            if _aim_beams(env_action, rss_dbm):
                return env_action
        return super().action(action)


@in_place_kernel
def _aim_beams(action: np.ndarray, rss_dbm: np.ndarray) -> bool:
    """Give each UE of `action` `[2 AP]` its strongest beam. Returns whether all UEs are valid."""
    num_aps, num_ues, num_beams = rss_dbm.shape
    for ap in range(num_aps):
        ue, strongest = action[2 * ap], 0
        if not 0 <= ue <= num_ues:
            return False
        link_dbm = rss_dbm[ap, ue if ue < num_ues else num_ues - 1]
        for beam in range(num_beams):
            strongest = beam if link_dbm[beam] > link_dbm[strongest] else strongest
        action[2 * ap + 1] = strongest
    return True


class JointActions(_ActionView):
    """Each AP names `ue * num_beams + beam`; `num_ues * num_beams` idles.

    One head can tie the beam to the UE, which two independently sampled heads cannot.
    """

    _name = "joint"


class ActionMasks(_RssReader):
    """Adds the `action_masks()` of MaskablePPO, for the env's own, UE-only or joint actions."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        views = (View.of(self._base.config, action=name) for name in ACTION_VIEWS)
        fitting = [view for view in views if view.action_space() == env.action_space]
        if not fitting:
            raise InputError(f"ActionMasks does not know the action space {env.action_space}")
        self._view = fitting[0]

    def action_masks(self) -> np.ndarray:
        """Bool `[sum(nvec)]`, head after head: the choices that reach the threshold, and idling."""
        interruption_slots = self._base.observe(copy=False).get("interruption_slots")
        return self._view.action_masks(self.observed_rss_dbm, interruption_slots)


class BestLinks(gym.Wrapper, RecordConstructorArgs):
    """Each AP picks one of its three best links, and is shown what that would do to the others.

    Observation:
        Float32 `[4 AP]`. For each AP, the change in the weighted sum rate if it alone left its
        first link for its second, its third or idling, and its lead over the other APs' changes.

    Action:
        For each AP, 0 to 2 for that UE by weighted rate, on its strongest beam; 3 idles.

    Reward:
        The weighted sum rate over that of the first links, so above 1 where the choice beats them.
        Other rewards pass unchanged.

    Args:
        backoff_db: With `link_adaptation="agent"`, each MCS fits the observed SINR less this.
    """

    def __init__(self, env: gym.Env, backoff_db: float = 0.0) -> None:
        self._base, self._backoff_db = base_env(env), backoff_db
        RecordConstructorArgs.__init__(self, backoff_db=backoff_db)
        super().__init__(env)
        check_unchanged(self)
        self.observation_space, self.action_space = shortlist_spaces(self._base.config.num_rows)
        self._shortlist: Shortlist | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        _, info = self.env.reset(seed=seed, options=options)
        return self._observe(), info

    def step(self, action: Any) -> Any:
        if self._shortlist is None:
            raise gym.error.ResetNeeded("call reset() before the first action")
        choice = check_choices(action, (self._base.config.num_rows,), IDLING)
        action = self._shortlist.action(choice)
        if self._base.config.num_mcs or self._backoff_db:
            ue, beam = action.reshape(-1, 2).T
            schedule = Schedule(np.where(ue == self._base.config.num_ues, IDLE, ue), beam)
            action = self._base.encode(schedule, self._backoff_db)
        _, reward, *rest = self.env.step(action)
        if self._base.config.pays_rates:
            reward = float(reward) / (self._shortlist.first.value_bps / BPS_PER_GBPS or 1.0)
        return self._observe(), reward, *rest

    def _observe(self) -> np.ndarray:
        self._shortlist = Shortlist(self._base.observed_problem)
        return self._shortlist.features()


class OneStepEpisodes(gym.Wrapper, RecordConstructorArgs):
    """Every step is `terminated`. Where steps are independent, that makes `gamma` harmless."""

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def step(self, action: Any) -> Any:
        observation, reward, _, _, info = self.env.step(action)
        return observation, reward, True, False, info
