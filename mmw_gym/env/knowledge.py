"""What an agent may know, where that is less than the truth."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mmw_gym.channels.protocols import Channel
from mmw_gym.core.problem import IDLE, Problem, Schedule
from mmw_gym.core.radio import RSS_FLOOR_DBM
from mmw_gym.env import actions
from mmw_gym.env.config import SettledConfig
from mmw_gym.support.checks import check_float, check_int
from mmw_gym.support.errors import InputError

TRAFFIC_KEYS = ("backlog_bits", "serving_ap", "interruption_slots")
"""What queues and handovers add to the observation."""
_GEOMETRY = ("shape", "ap_pos_m", "ue_pos_m", "antennas", "codebook", "predicted_rss_dbm")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ObservedProblem(Problem):
    """A `Problem` whose `rss_dbm` holds readings, with -200 where there is none.

    `usable` marks the beams that were read, but a schedule may name any: the truth may be better.

    Attributes:
        rss_age: Read-only `[AP, beam]`: how many slots ago each beam's last sweep was made.
        earlier_rss_dbm: `[3, AP, UE, beam]`, each beam's readings before its latest, for an
            estimator and in a dataset's row. Otherwise it is None.
        codebook: What the beams are, as `EnvConfig.codebook_name` says; None if that is unknown.
    """

    rss_age: np.ndarray
    earlier_rss_dbm: np.ndarray | None
    codebook: str | None
    _is_threshold_binding = False

    def __init__(
        self,
        *arguments: Any,
        rss_age: ArrayLike,
        earlier_rss_dbm: np.ndarray | None = None,
        codebook: str | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(*arguments, **keywords)
        age = vars(self)["rss_age"] = np.array(rss_age, np.float32)
        if age.shape != (self.num_aps, self.num_beams):
            raise InputError(f"rss_age must have shape [AP, beam], got {age.shape}")
        age.flags.writeable = False
        vars(self).update(earlier_rss_dbm=copy.copy(earlier_rss_dbm), codebook=codebook)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class TrafficProblem(Problem):
    """A `Problem` with the state of the queues and handovers. It bars UEs that are out of reach.

    Attributes:
        backlog_bits, serving_ap, interruption_slots: Read-only `[UE]`, as in the observation.
            Each is None where the observation lacks it.
        rf_chains: Row `r` of the RSS is a chain of the AP that `serving_ap` calls `r // rf_chains`.
        handover_slots: The env's. Above 0, a row that takes a UE over sends nothing in that step.
        step_s: How long a step lasts, if known. A UE receives at most its rate times this.
    """

    backlog_bits: np.ndarray | None
    serving_ap: np.ndarray | None
    interruption_slots: np.ndarray | None
    rf_chains: int
    handover_slots: int
    step_s: float | None

    def __init__(
        self,
        *arguments: Any,
        rf_chains: int = 1,
        handover_slots: int = 0,
        step_s: float | None = None,
        **keywords: Any,
    ) -> None:
        state = {name: keywords.pop(name, None) for name in TRAFFIC_KEYS}
        super().__init__(*arguments, **keywords)
        vars(self)["rf_chains"] = check_int("rf_chains", rf_chains)
        vars(self)["handover_slots"] = check_int("handover_slots", handover_slots, low=0)
        vars(self)["step_s"] = (
            None if step_s is None else check_float("step_s", step_s, positive=True)
        )
        if self.num_aps % self.rf_chains:
            raise InputError(f"rf_chains is {rf_chains}, but rss_dbm has {self.num_aps} rows")
        for name, values in state.items():
            if values is not None:
                values = np.array(values, np.int64 if name == "serving_ap" else np.float64)
                if values.shape != (self.num_ues,):
                    raise InputError(f"{name} must have shape [UE], got {values.shape}")
                values.flags.writeable = False
            vars(self)[name] = values
        if self.interruption_slots is not None and self.interruption_slots.any():
            own = True if self.allowed is None else self.allowed
            allowed = np.broadcast_to(own & (self.interruption_slots == 0), self.rss_dbm.shape[:2])
            vars(self)["allowed"] = allowed

    def link_sinr_db(self, schedule: Schedule) -> np.ndarray:
        if self.handover_slots and self.serving_ap is not None:
            self.check(schedule)
            is_own = self.serving_ap[schedule.ue] == np.arange(self.num_aps) // self.rf_chains
            schedule = Schedule(np.where(is_own, schedule.ue, IDLE), schedule.beam)
        return super().link_sinr_db(schedule)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class _ObservedTrafficProblem(TrafficProblem, ObservedProblem):
    """Both at once."""


def problem_of(observation: Mapping[str, np.ndarray], config: SettledConfig) -> Problem:
    """The problem that one observation of the env poses."""
    extras: dict[str, Any] = {key: observation[key] for key in TRAFFIC_KEYS if key in observation}
    kind: type[Problem] = Problem
    if extras:
        kind = TrafficProblem
        extras |= {"rf_chains": config.rf_chains, "handover_slots": config.handover_slots or 0}
        extras["step_s"] = config.step_s
    if "rss_age" in observation:
        kind = _ObservedTrafficProblem if extras else ObservedProblem
        extras |= {"rss_age": observation["rss_age"], "codebook": config.codebook_name}
    extras |= config.radio.to_dict()
    return kind(observation["rss"], observation["weights"], ack=observation.get("ack"), **extras)


def observation_of(problem: Problem) -> dict[str, np.ndarray]:
    """The observation that poses `problem`, in new arrays."""
    observation = {"rss": np.maximum(problem.rss_dbm, RSS_FLOOR_DBM).astype(np.float32)}
    for key in ("rss_age", "weights", *TRAFFIC_KEYS, "ack"):
        if (values := getattr(problem, key, None)) is not None:
            observation[key] = np.array(values, np.int64 if key == "serving_ap" else np.float32)
    return observation


class LiveEnv(Protocol):
    """One running network: an unwrapped `MmwSelEnv`, or what stands in for one."""

    @property
    def config(self) -> SettledConfig: ...
    @property
    def step_index(self) -> int: ...
    @property
    def channel(self) -> Channel: ...
    @property
    def problem(self) -> Problem: ...
    @property
    def observed_problem(self) -> Problem: ...


class AgentView:
    """An env with measured RSS, as an agent may see it.

    Its `problem` is the observed one, and its `channel` has the geometry but no RSS.
    """

    def __init__(self, env: LiveEnv) -> None:
        self._env, self.config = env, env.config
        self.channel: Any = _Geometry(env)

    @property
    def step_index(self) -> int:
        return self._env.step_index

    @property
    def observed_problem(self) -> Problem:
        return self._env.observed_problem

    @property
    def problem(self) -> Problem:
        return self._env.observed_problem

    def encode(self, schedule: Schedule, backoff_db: float = 0.0) -> np.ndarray:
        return encode_for(self, schedule, backoff_db)


def encode_for(env: LiveEnv, schedule: Schedule, backoff_db: float = 0.0) -> np.ndarray:
    """The env's action for `schedule`. A missing MCS follows from what the env shows."""
    config = env.config
    if config.num_mcs and isinstance(schedule, Schedule) and schedule.mcs is None:
        action = actions.encode(Schedule(schedule.ue, schedule.beam, 0 * schedule.ue), config)
        return actions.with_fitting_mcs(action, env.observed_problem, backoff_db)
    if backoff_db:
        raise InputError(
            "backoff_db has no effect unless link_adaptation is 'agent' and the schedule has no "
            "mcs; a solver takes it as an option, as in make_solver('search', backoff_db=3)"
        )
    return actions.encode(schedule, config)


def shown_to_agents(env: LiveEnv) -> LiveEnv:
    """The env itself if it hides nothing, or else its `AgentView`."""
    return AgentView(env) if env.config.is_measured else env


class _Geometry:
    def __init__(self, env: LiveEnv) -> None:
        self._env = env

    def __getattr__(self, name: str) -> Any:
        if name not in _GEOMETRY:
            raise AttributeError(f"with measured RSS, an agent's channel has only {_GEOMETRY}")
        return getattr(self._env.channel, name)
