"""PPO, A2C and MaskablePPO from the reward alone."""

import numbers
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import ConstantSchedule, LinearSchedule
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from mmw_agents.evaluation.pipeline.decisions import EnvArguments
from mmw_agents.evaluation.report.training_report import Report
from mmw_agents.evaluation.studies.held_out import HeldOut, HeldOutEpisodes
from mmw_agents.learning.loading import ZIP_FILE
from mmw_agents.learning.sb3.policy import SelectorPolicy
from mmw_agents.learning.sb3.shared_env import SharedVecEnv
from mmw_agents.learning.sb3.solver import StockSolver, save_stock, save_wrapped, solver_of
from mmw_agents.learning.sb3.teams import UeTeam
from mmw_agents.learning.sb3.vec_env import MmwSelVecEnv
from mmw_agents.learning.training.run import Learner, Run
from mmw_agents.parallel.pool import Progress
from mmw_agents.registry import Agent, make_solver
from mmw_gym import EnvConfig, MmwSelEnv
from mmw_gym.env.config import SettledConfig
from mmw_gym.env.tasks import STARTER, resolve, task_of
from mmw_gym.env.views import View
from mmw_gym.io.atomic import PathLike, atomic_write
from mmw_gym.support.checks import check_bool, check_choice, check_float, check_int
from mmw_gym.support.errors import InputError
from mmw_gym.wrappers import BestLinks

_NUM_ENVS = 16
_QUEUE_GAMMA = 0.9
_RULES_WITH_MEMORY = ("proportional_fair", "queue")
# The critic's error is in Gbit/s, and at full weight it would use up the clipped gradient norm.
_SELECTOR = {"learning_rate": 5e-4, "ent_coef": 0.02, "vf_coef": 0.001}
_ASSOCIATIONS = {"learning_rate": 2e-3, "gae_lambda": 0.8}
_NUM_TEAMS = 8
_HANDOVER_GAMMA = 0.95
_STAYING_LOGIT = 4.0
"""At first a UE keeps its AP in 19 steps of 20. Choosing evenly, it would hardly ever be served."""
_SETTINGS: dict[tuple[str, str], dict[str, Any]] = {
    ("ppo", "selector"): {**_SELECTOR, "n_steps": 16, "batch_size": 64, "n_epochs": 1},
    ("a2c", "selector"): {**_SELECTOR, "n_steps": 4, "normalize_advantage": True},
    # SB3's defaults; 128 steps of 16 envs are its rollout of 2,048.
    ("ppo", "mlp"): {"n_steps": 128},
    ("a2c", "mlp"): {},
    ("ppo", "best_links"): {"n_steps": 128},
    ("a2c", "best_links"): {},
    ("ppo", "associations"): {**_ASSOCIATIONS, "n_steps": 32, "n_epochs": 3},
    ("a2c", "associations"): {**_ASSOCIATIONS, "n_steps": 8, "normalize_advantage": True},
}
_POLICIES = ("selector", "mlp", "associations", "best_links")


def train_rl(
    out: PathLike,
    algorithm: str = "ppo",
    env: EnvArguments = None,
    *,
    steps: int = 30_000,
    seed: int = 0,
    policy: str | None = None,
    observation: str = "raw",
    action: str = "raw",
    masks: bool = False,
    gamma: float | None = None,
    learning_rate: float | None = None,
    eval_instances: int | None = None,
    reference: Agent | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Train with Stable-Baselines3. No solver's answer serves as a label.

    Args:
        out: The run's folder, which is then accepted wherever an agent's name is.
        algorithm: "ppo" or "a2c".
        env: The env's arguments or id. Unless they say otherwise, `weights` is "random", and
            `independent_drops` is on unless the weights depend on the past or the RSS is measured.
        steps: Env steps, rounded up to whole rollouts.
        policy: "selector" for `SelectorPolicy`, or "mlp" for SB3's `MultiInputPolicy`. "best_links"
            is SB3's `MlpPolicy` behind `BestLinks`, and "associations" one that all UEs share
            behind `Associations`. Default: the last where handovers take time and the reward is
            `delay`, "best_links" on the Starter task, and otherwise the selector.
        observation, action: For "mlp", the views of `MmwSelVecEnv`.
        masks: For "mlp" and "ppo", use MaskablePPO.
        gamma: Default: 0; 0.9 with queues or a need for planning; 0.95 for "associations".
        learning_rate: Default: SB3's for "mlp" and "best_links". The others' falls to 0.
        eval_instances: Score on one instance of each env seed below this, which training never
            uses. Weights that depend on the past are replaced by random ones there. Default: 100.
            Where the task needs planning, an instance is a whole episode, and the default is 4.
        reference: The solver that the scores are shares of. Default: `exact`. Where the task needs
            planning, its return is the measure: that of `hysteresis`, or without handovers
            that of `search`.
        resume: Carry on from the checkpoint in `out`, if there is one, on fresh instances.
    """
    algorithm = check_choice("algorithm", algorithm, ("ppo", "a2c"))
    arguments = _with_training_defaults(env)
    config = MmwSelEnv(**arguments).config
    view, is_starter = View.of(config, observation, action), task_of(env) == STARTER
    if policy is None:
        is_planned = config.handover_slots and config.reward == "delay"
        policy = "associations" if is_planned else "best_links" if is_starter else "selector"
    policy = check_choice("policy", policy, _POLICIES)
    _check_combination(algorithm, policy, config, view, check_bool("masks", masks))
    tuning = _tuning(algorithm, policy, config, gamma, learning_rate)
    usual_count, usual_reference, baselines = _scoring(config, policy)
    count = usual_count if eval_instances is None else eval_instances
    reference = usual_reference if reference is None else reference
    settings = {
        "algorithm": algorithm,
        "seed": check_int("seed", seed, low=0),
        "policy": policy,
        "observation": view.observation,
        "action": view.action,
        "masks": masks,
        **tuning,
        "eval_instances": check_int("eval_instances", count),
        "reference": reference,
        "env": config.to_dict(),
    }
    if config.needs_planning:
        settings["metric"] = "wait" if config.reward == "delay" else "return"
    run = Run(out, settings, steps, resume, progress)
    held_out = _held_out(arguments, count, reference)
    with closing(_make_envs(policy, view, arguments)) as envs:
        kind = MaskablePPO if masks else PPO if algorithm == "ppo" else A2C
        rng = np.random.default_rng([seed, run.step])
        model = _make_model(kind, policy, envs, config, tuning, rng)
        run.begin(_learner(model, policy, view), held_out, baselines)
        with closing(run):
            _learn(model, run, policy, config)
    return run.report()


def _scoring(config: EnvConfig, policy: str) -> tuple[int, str, list[str]]:
    """The usual number of held-out instances, the reference, and the baselines."""
    if config.handover_slots:
        return 4, "hysteresis", ["hysteresis", "balance"]
    if config.needs_planning:
        return 4, "search", ["ngub1"]
    return 100, "exact", ["ngub1", "first_link"] if policy == "best_links" else ["ngub1"]


def _with_training_defaults(env: EnvArguments) -> dict[str, Any]:
    arguments = resolve(env)
    if EnvConfig(**arguments).reward != "log_utility":
        arguments.setdefault("weights", "random")
    config = EnvConfig(**arguments)
    has_memory = config.weights in _RULES_WITH_MEMORY or config.is_measured
    return {"independent_drops": not (has_memory or config.needs_planning), **arguments}


def _check_combination(
    algorithm: str, policy: str, config: EnvConfig, view: View, masks: bool
) -> None:
    if policy != "mlp" and (masks or {view.observation, view.action} != {"raw"}):
        raise InputError(
            f"observation, action and masks are for the policy 'mlp'; {policy!r} scales and "
            "masks by itself"
        )
    if policy == "associations" and not (config.has_handovers and config.reward == "delay"):
        raise InputError("the policy 'associations' needs handover_slots and the reward 'delay'")
    if masks and algorithm != "ppo":
        raise InputError("masks need ppo, since sb3-contrib has no maskable A2C")


def _tuning(
    algorithm: str, policy: str, config: SettledConfig, gamma: float | None, rate: float | None
) -> dict[str, Any]:
    if gamma is None:
        gamma = _QUEUE_GAMMA if config.weights == "queue" or config.needs_planning else 0.0
        gamma = _HANDOVER_GAMMA if policy == "associations" else gamma
    tuning = {**_SETTINGS[algorithm, policy], "gamma": check_float("gamma", gamma, 0, 1)}
    if (algorithm, policy) == ("ppo", "associations"):
        tuning["batch_size"] = tuning["n_steps"] * config.num_ues  # one team's rollout
    if rate is not None:
        tuning["learning_rate"] = check_float("learning_rate", rate, positive=True)
    return tuning


def _held_out(arguments: dict[str, Any], count: int, reference: Agent) -> HeldOut | HeldOutEpisodes:
    config = EnvConfig.from_arguments(arguments)
    if config.needs_planning:
        return HeldOutEpisodes(MmwSelEnv(**arguments), count, make_solver(reference))
    if config.weights in _RULES_WITH_MEMORY:
        of_queues = ("arrival_bps", "packet_bits", "buffer_bits")
        arguments = {k: v for k, v in arguments.items() if k not in of_queues}
        arguments["weights"] = "random"
    return HeldOut.of_env(MmwSelEnv(**arguments), count, make_solver(reference))


def _make_envs(policy: str, view: View, arguments: dict[str, Any]) -> VecEnv:
    if policy == "associations":
        return SharedVecEnv([UeTeam(arguments) for _ in range(_NUM_TEAMS)])
    if policy == "best_links":
        return DummyVecEnv([lambda: BestLinks(MmwSelEnv(**arguments))] * _NUM_ENVS)
    return MmwSelVecEnv(_NUM_ENVS, view.observation, view.action, num_threads=1, **arguments)


def _make_model(
    kind: Callable[..., OnPolicyAlgorithm],
    policy: str,
    envs: VecEnv,
    config: EnvConfig,
    tuning: dict[str, Any],
    rng: np.random.Generator,
) -> OnPolicyAlgorithm:
    options = tuning | {"seed": int(rng.integers(2**31)), "device": "cpu"}
    if policy in ("selector", "associations"):
        options["learning_rate"] = LinearSchedule(tuning["learning_rate"], 0.0, 1.0)
    if policy == "selector":
        model = kind(SelectorPolicy, envs, policy_kwargs=config.radio.to_dict(), **options)
    else:
        model = kind("MultiInputPolicy" if policy == "mlp" else "MlpPolicy", envs, **options)
    if policy == "associations":
        model.policy.state_dict()["action_net.bias"][0] = _STAYING_LOGIT
    envs.seed(int(rng.integers(2**32, 2**62)))  # far from the seeds of any evaluation
    return model


def _learner(model: OnPolicyAlgorithm, policy: str, view: View) -> Learner:
    if isinstance(model.policy, SelectorPolicy):
        save_model = partial(model.policy.selector.save, overwrite=True)
    elif policy == "mlp":
        save_model = partial(save_stock, model.policy, view)
    else:
        save_model = partial(save_wrapped, model.policy, policy, view.shape[0])
    return Learner(
        model.policy, model.policy.optimizer, solver_of(StockSolver(model.policy)), save_model
    )


def _learn(model: OnPolicyAlgorithm, run: Run, policy: str, config: SettledConfig) -> None:
    samples_per_step = config.num_ues if policy == "associations" else 1  # SB3 counts samples
    is_in_gbps = config.pays_rates and policy != "best_links"
    model.num_timesteps = run.step * samples_per_step
    if run.step < run.steps:
        link = _RunLink(run, samples_per_step, f"rollout/reward{'_gbps' if is_in_gbps else ''}")
        model.set_logger(Logger(None, [link]))
        samples, rollout = (run.steps - run.step) * samples_per_step, model.n_steps * model.n_envs
        if samples <= rollout:  # SB3 takes the rate after a rollout, when it has fallen to 0
            model.lr_schedule = ConstantSchedule(model.lr_schedule(1 - run.step / run.steps))
        model.learn(samples, link, max(1, 1024 // rollout), reset_num_timesteps=False)
    with atomic_write(run.folder / ZIP_FILE, overwrite=True) as scratch:
        model.save(scratch)


class _RunLink(BaseCallback, KVWriter):
    """Tells the run of each update, and hands it SB3's own statistics."""

    def __init__(self, run: Run, samples_per_step: int, reward_name: str) -> None:
        super().__init__()
        self.run, self._samples_per_step, self._reward_name = run, samples_per_step, reward_name

    def write(
        self, key_values: dict[str, Any], key_excluded: dict[str, Any], step: int = 0
    ) -> None:
        self.run.log({k: float(v) for k, v in key_values.items() if isinstance(v, numbers.Real)})

    def _on_step(self) -> bool:
        self.logger.record_mean(self._reward_name, float(self.locals["rewards"].mean()))
        return True

    def _on_rollout_start(self) -> None:
        self.run.advance(self.model.num_timesteps // self._samples_per_step)

    _on_training_end = _on_rollout_start
