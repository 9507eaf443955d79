"""Any solver as a fixed policy, with the `predict` of Stable-Baselines3."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, cast, runtime_checkable

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from mmw_agents.registry import Agent, Blueprint, attach
from mmw_agents.registry.policies import Normalizer
from mmw_agents.solution import Attachable, Seed, Solver, action_of, check_seed, solution_of
from mmw_gym import Channel, EnvConfig, InputError, Problem, Radio, Schedule
from mmw_gym.env.config import SettledConfig
from mmw_gym.env.knowledge import LiveEnv, problem_of
from mmw_gym.env.views import View

Observation = dict[str, np.ndarray]


@runtime_checkable
class VectorEnv(Protocol):
    """An unwrapped vector env of Gymnasium or SB3."""

    def get_attr(self, name: str, /) -> Sequence[Any]: ...


class SolverPolicy:
    """Answers the env's own observations with its own actions, one at a time or in batches."""

    def __init__(
        self, solvers: list[Solver], envs: list[LiveEnv], normalizer: Normalizer | None
    ) -> None:
        self._solvers, self._envs, self._normalizer = solvers, envs, normalizer
        self._config, self._last_steps = envs[0].config, [np.inf] * len(envs)
        boxes = View.of(self._config).observation_space()
        self._shapes: dict[str, Any] = {key: box.shape for key, box in boxes.items()}
        self._is_following = isinstance(solvers[0], Attachable)

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Any]:
        """The env's actions for `rss` `[(N,) AP, UE, beam]` and `weights` `[(N,) UE]`.

        `state` is passed through. `deterministic` and `action_masks` change nothing: the seed fixes
        the choices, and a solver keeps to usable links by itself.
        """
        config, shape = self._config, self._shapes["rss"]
        is_plain = isinstance(observation, dict) and observation.keys() >= self._shapes.keys()
        if not is_plain or np.shape(observation["rss"])[-3:] != shape:
            raise InputError(
                f"a fixed policy needs the unwrapped observation: rss of shape {shape} in dBm, "
                "and its other keys. From reset() it is the first of the two results. Where "
                "wrappers change it, as on the Starter task, reset and step env.unwrapped"
            )
        observation = self._undo_normalizer(observation)
        rows = {k: np.reshape(observation[k], (-1, *box)) for k, box in self._shapes.items()}
        refuse_normalized(rows["rss"], rows["weights"], config.radio)
        if self._is_following:
            self._start_episodes(len(rows["rss"]), episode_start)
        chosen = []
        for row in range(len(rows["rss"])):
            problem = problem_of({key: part[row] for key, part in rows.items()}, config)
            solution = self._solvers[row % len(self._solvers)].solve(problem)
            chosen.append(action_of(solution, config.num_ues))
        return np.reshape(chosen, (*np.shape(observation["rss"])[:-3], -1)), state

    def _undo_normalizer(self, observation: Observation) -> Observation:
        """By the original that it keeps, since its clipping cannot be inverted."""
        if self._normalizer is None:
            return observation
        original = self._normalizer.get_original_obs()
        is_latest = np.array_equal(
            self._normalizer.normalize_obs(original)["rss"], observation["rss"]
        )
        return original if is_latest else observation

    def _start_episodes(self, num_rows: int, episode_start: np.ndarray | None) -> None:
        if num_rows != len(self._envs):
            raise InputError(f"this agent follows {len(self._envs)} envs, but got {num_rows} rows")
        is_told = np.broadcast_to(False if episode_start is None else episode_start, num_rows)
        for row, env in enumerate(self._envs):
            step = env.step_index
            if is_told[row] or step == 0 or step < self._last_steps[row]:
                attach(self._solvers[row], env)
            self._last_steps[row] = step


def make_policy(agent: Agent, env: Any, seed: Seed = 0, **options: Any) -> SolverPolicy:
    """A fixed policy for `env`: a single env, a Gymnasium vector env or an SB3 `VecEnv`.

    `agent` and `options` are as for `make_solver`. One random stream runs through all steps. Each
    env has a solver of its own; of a ready object they get copies only if it has `attach`.
    """
    rng, envs = np.random.default_rng(check_seed(seed)), _live_envs(env)
    blueprint = Blueprint.of(agent, **options)
    is_copied = isinstance(agent, Attachable) and not blueprint.is_policy
    others = (
        Blueprint.of(copy.deepcopy(agent), **options) if is_copied else blueprint for _ in envs[1:]
    )
    solvers = [each.builder()(rng) for each in (blueprint, *others)]
    while env is not None and not isinstance(env, Normalizer):
        env = vars(env).get("venv")
    return SolverPolicy(solvers, envs, env)


def repair(problem: Problem, ue: ArrayLike, beam: ArrayLike) -> Schedule:
    """The feasible schedule that the env would make of a raw choice.

    A link that may not serve stays silent, and of APs that name one UE only the strongest serves.

    Args:
        ue, beam: Whole numbers `[AP]`, also as tensors. A `ue` of -1 or `problem.num_ues` idles.
    """
    raw = Schedule(*(x.tolist() if hasattr(x, "tolist") else x for x in (ue, beam)))
    if len(raw.ue) != problem.num_aps:
        raise InputError(f"ue and beam need {problem.num_aps} values, one for each AP")
    ues = np.where(raw.active, raw.ue, problem.num_ues)
    beams = np.where(ues == problem.num_ues, 0, raw.beam)
    links = solution_of(np.column_stack([ues, beams]).ravel(), problem).schedule
    return Schedule(links.ue, links.beam)


def refuse_normalized(rss_dbm: Any, weights: Any, radio: Radio) -> None:
    """Arrays or tensors. Z-scores lie near 0, and no network is that loud on every beam."""
    if weights.min() < 0 or (radio.noise_dbm < -40 and abs(rss_dbm).mean() < 5):
        raise InputError(
            "this agent needs rss in dBm and the true weights, but the observation is normalised; "
            "leave out NormalizeObservation, or give VecNormalize norm_obs=False"
        )


@dataclass(frozen=True)
class _RemoteEnv:
    """One env of a vector whose envs may run in other processes. Each read fetches a copy."""

    vector: VectorEnv
    row: int
    config: SettledConfig

    @property
    def step_index(self) -> int:
        return self.vector.get_attr("step_index")[self.row]

    @property
    def channel(self) -> Channel:
        return self.vector.get_attr("channel")[self.row]

    @property
    def problem(self) -> Problem:
        return self.vector.get_attr("problem")[self.row]

    @property
    def observed_problem(self) -> Problem:
        return self.vector.get_attr("observed_problem")[self.row]


def _live_envs(env: Any) -> list[LiveEnv]:
    base = getattr(env, "unwrapped", env)
    envs = [e.unwrapped if isinstance(e, gym.Env) else e for e in getattr(base, "envs", [base])]
    if isinstance(envs[0], VectorEnv):
        envs = [_RemoteEnv(base, *each) for each in enumerate(base.get_attr("config"))]
    if not isinstance(getattr(envs[0], "config", None), EnvConfig):
        raise InputError(f"make_policy needs an env made from MmwSel-v0, got {env!r}")
    return cast(list[LiveEnv], envs)
