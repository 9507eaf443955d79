"""PPO, A2C and MaskablePPO on the native vector env, from the reward alone."""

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
from stable_baselines3.common.utils import LinearSchedule

from mmw_agents.evaluation.decisions import EnvArguments
from mmw_agents.evaluation.held_out import HeldOut, Report
from mmw_agents.learning.loading import ZIP_FILE
from mmw_agents.learning.policy import SelectorPolicy
from mmw_agents.learning.run import Learner, Run
from mmw_agents.learning.sb3_solver import StockSolver, save_stock, solver_of
from mmw_agents.learning.vec_env import MmwSelVecEnv
from mmw_agents.registry import Agent, make_solver
from mmw_agents.workers import Progress
from mmw_gym import EnvConfig, MmwSelEnv
from mmw_gym.env.tasks import resolve
from mmw_gym.io.atomic import PathLike, atomic_write
from mmw_gym.support.checks import check_bool, check_choice, check_float, check_int
from mmw_gym.support.errors import InputError

_NUM_ENVS = 16
_QUEUE_GAMMA = 0.9
_RULES_WITH_MEMORY = ("proportional_fair", "queue")
# The critic's error is in Gbit/s, and at full weight it would use up the clipped gradient norm.
_SELECTOR = {"learning_rate": 5e-4, "ent_coef": 0.02, "vf_coef": 0.001}
_SETTINGS: dict[tuple[str, str], dict[str, Any]] = {
    ("ppo", "selector"): {**_SELECTOR, "n_steps": 16, "batch_size": 64, "n_epochs": 1},
    ("a2c", "selector"): {**_SELECTOR, "n_steps": 4, "normalize_advantage": True},
    # SB3's defaults; 128 steps of 16 envs are its rollout of 2,048.
    ("ppo", "mlp"): {"n_steps": 128},
    ("a2c", "mlp"): {},
}


def train_rl(
    out: PathLike,
    algorithm: str = "ppo",
    env: EnvArguments = None,
    *,
    steps: int = 30_000,
    seed: int = 0,
    policy: str = "selector",
    observation: str = "raw",
    action: str = "raw",
    masks: bool = False,
    gamma: float | None = None,
    learning_rate: float | None = None,
    eval_instances: int = 100,
    reference: Agent = "exact",
    resume: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Train with Stable-Baselines3. No solver has a part in the training.

    Args:
        out: The run's folder, which is then accepted wherever an agent's name is.
        algorithm: "ppo" or "a2c".
        env: The env's arguments or id. Unless they say otherwise, `weights` is "random", and
            `independent_drops` is on unless the weights depend on the past or the RSS is measured.
        steps: Env steps, rounded up to whole rollouts.
        policy: "selector" for `SelectorPolicy`, or "mlp" for SB3's `MultiInputPolicy`.
        observation, action: For "mlp", the views of `MmwSelVecEnv`.
        masks: For "mlp" and "ppo", use MaskablePPO.
        gamma: Default: 0, or 0.9 with queue weights.
        learning_rate: Default: SB3's for "mlp". The selector's falls to 0 at the last step.
        eval_instances: Score on one instance of each env seed below this, which training never
            uses. Weights that depend on the past are replaced by random ones there.
        reference: The solver that the scores are shares of.
        resume: Carry on from the checkpoint in `out`, if there is one, on fresh instances.
    """
    algorithm = check_choice("algorithm", algorithm, ("ppo", "a2c"))
    policy = check_choice("policy", policy, ("selector", "mlp"))
    arguments = _with_training_defaults(env)
    with closing(MmwSelVecEnv(_NUM_ENVS, observation, action, num_threads=1, **arguments)) as envs:
        _check_combination(algorithm, policy, envs, check_bool("masks", masks))
        tuning = _tuning(algorithm, policy, envs.config, gamma, learning_rate)
        settings = {
            "algorithm": algorithm,
            "seed": check_int("seed", seed, low=0),
            "policy": policy,
            "observation": envs.view.observation,
            "action": envs.view.action,
            "masks": masks,
            **tuning,
            "eval_instances": check_int("eval_instances", eval_instances),
            "reference": reference,
            "env": envs.config.to_dict(),
        }
        run = Run(out, settings, steps, resume, progress)
        held_out = _instances(arguments, eval_instances, reference)
        model = _make_model(
            MaskablePPO if masks else PPO if algorithm == "ppo" else A2C,
            policy,
            envs,
            tuning,
            np.random.default_rng([seed, run.step]),
        )
        run.begin(_learner(model, envs), held_out)
        with closing(run):
            _learn(model, run)
    return run.report()


def _with_training_defaults(env: EnvArguments) -> dict[str, Any]:
    arguments = {"weights": "random", **resolve(env)}
    config = EnvConfig(**arguments)
    has_memory = config.weights in _RULES_WITH_MEMORY or config.is_measured
    return {"independent_drops": not has_memory, **arguments}


def _check_combination(algorithm: str, policy: str, envs: MmwSelVecEnv, masks: bool) -> None:
    if policy == "selector" and (masks or {envs.view.observation, envs.view.action} != {"raw"}):
        raise InputError(
            "observation, action and masks are for the policy 'mlp'; the selector scales and "
            "masks by itself"
        )
    if masks and algorithm != "ppo":
        raise InputError("masks need ppo, since sb3-contrib has no maskable A2C")


def _tuning(
    algorithm: str, policy: str, config: EnvConfig, gamma: float | None, rate: float | None
) -> dict[str, Any]:
    if gamma is None:
        gamma = _QUEUE_GAMMA if config.weights == "queue" else 0.0
    tuning = {**_SETTINGS[algorithm, policy], "gamma": check_float("gamma", gamma, 0, 1)}
    if rate is not None:
        tuning["learning_rate"] = check_float("learning_rate", rate, positive=True)
    return tuning


def _instances(arguments: dict[str, Any], count: int, reference: Agent) -> HeldOut:
    if EnvConfig.from_arguments(arguments).weights in _RULES_WITH_MEMORY:
        of_queues = ("arrival_bps", "packet_bits", "buffer_bits")
        arguments = {k: v for k, v in arguments.items() if k not in of_queues}
        arguments["weights"] = "random"
    return HeldOut.of_env(MmwSelEnv(**arguments), count, make_solver(reference))


def _make_model(
    kind: Callable[..., OnPolicyAlgorithm],
    policy: str,
    envs: MmwSelVecEnv,
    tuning: dict[str, Any],
    rng: np.random.Generator,
) -> OnPolicyAlgorithm:
    seed = int(rng.integers(2**31))
    if policy == "mlp":
        model = kind("MultiInputPolicy", envs, seed=seed, device="cpu", **tuning)
    else:
        radio = envs.config.radio.to_dict()
        tuning = tuning | {"learning_rate": LinearSchedule(tuning["learning_rate"], 0.0, 1.0)}
        model = kind(SelectorPolicy, envs, seed=seed, device="cpu", policy_kwargs=radio, **tuning)
    envs.seed(int(rng.integers(2**32, 2**62)))  # far from the seeds of any evaluation
    return model


def _learner(model: OnPolicyAlgorithm, envs: MmwSelVecEnv) -> Learner:
    if isinstance(model.policy, SelectorPolicy):
        save_model = partial(model.policy.selector.save, overwrite=True)
    else:
        save_model = partial(save_stock, model.policy, envs.view)
    return Learner(
        model.policy, model.policy.optimizer, solver_of(StockSolver(model.policy)), save_model
    )


def _learn(model: OnPolicyAlgorithm, run: Run) -> None:
    model.num_timesteps = run.step
    if run.step < run.steps:
        link = _RunLink(run)
        model.set_logger(Logger(None, [link]))
        log_interval = max(1, 1024 // (model.n_steps * model.n_envs))
        model.learn(run.steps - run.step, link, log_interval, reset_num_timesteps=False)
    with atomic_write(run.folder / ZIP_FILE, overwrite=True) as scratch:
        model.save(scratch)


class _RunLink(BaseCallback, KVWriter):
    """Tells the run of each update, and hands it SB3's own statistics."""

    def __init__(self, run: Run) -> None:
        super().__init__()
        self.run = run

    def write(
        self, key_values: dict[str, Any], key_excluded: dict[str, Any], step: int = 0
    ) -> None:
        self.run.log({k: float(v) for k, v in key_values.items() if isinstance(v, numbers.Real)})

    def _on_step(self) -> bool:
        self.logger.record_mean("rollout/reward_gbps", float(self.locals["rewards"].mean()))
        return True

    def _on_rollout_start(self) -> None:
        self.run.advance(self.model.num_timesteps)

    _on_training_end = _on_rollout_start
