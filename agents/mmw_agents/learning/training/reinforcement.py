"""PPO, A2C and MaskablePPO from the reward alone."""

import numbers
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from mmw_agents.evaluation.pipeline.cases import EnvArguments
from mmw_agents.evaluation.pipeline.marks import MARK
from mmw_agents.evaluation.report.training_report import Report
from mmw_agents.evaluation.studies.held_out import HeldOut, HeldOutEpisodes
from mmw_agents.learning.loading import ZIP_FILE
from mmw_agents.learning.sb3.policy import SelectorPolicy
from mmw_agents.learning.sb3.solver import StockSolver, save_stock, save_wrapped, solver_of
from mmw_agents.learning.sb3.teams import LinkTeam, SharedVecEnv, UeTeam
from mmw_agents.learning.sb3.vec_env import MmwSelVecEnv
from mmw_agents.learning.training.run import Learner, Run, open_run
from mmw_agents.parallel import sources
from mmw_agents.parallel.pool import Progress
from mmw_agents.registry import Agent, make_solver
from mmw_agents.solvers.traffic.schedulers import SCHEDULERS
from mmw_gym import EnvConfig, MmwSelEnv
from mmw_gym.channels.traces.cities import find_test_cities
from mmw_gym.env.config import SettledConfig
from mmw_gym.env.tasks import STARTER, resolve, task_of
from mmw_gym.env.views import View
from mmw_gym.io.atomic import PathLike, atomic_write
from mmw_gym.support.checks import check_bool, check_choice, check_float, check_int
from mmw_gym.support.errors import InputError
from mmw_gym.wrappers import BestLinks

_NUM_ENVS, _NUM_TEAMS = 16, 8
_QUEUE_GAMMA = 0.9
_RULES_WITH_MEMORY = ("proportional_fair", "queue")
_STAYING_LOGIT = 4.0
"""At first a UE keeps its AP in 19 steps of 20. Choosing evenly, it would hardly ever be served."""


def _native_envs(view: View, arguments: dict[str, Any]) -> VecEnv:
    return MmwSelVecEnv(_NUM_ENVS, view.observation, view.action, num_threads=1, **arguments)


class _Policy(NamedTuple):
    """How a policy is trained.

    Attributes:
        tuning: By algorithm, what differs from SB3's defaults. A `learning_rate` here falls to 0.
        make_envs: Given the view and the env's arguments, and any `scheduler`.
        save: Given the policy and the view, then a path and any `scheduler`.
        members: The field of the env's configuration that counts the samples of one step, if each
            UE or each link is a sample of its own.
        first_logit: Makes choice 0 likelier at first.
    """

    network: str | type[SelectorPolicy]
    tuning: dict[str, dict[str, Any]]
    make_envs: Callable[..., VecEnv]
    save: Callable[..., None]
    baselines: tuple[str, ...] = ("ngub1",)
    gamma: float | None = None
    members: str | None = None
    first_logit: float = 0.0
    keeps_reward: bool = True


# The critic's error is in Gbit/s, and at full weight it would use up the clipped gradient norm.
_SELECTOR = {"learning_rate": 5e-4, "ent_coef": 0.02, "vf_coef": 0.001}
_ASSOCIATIONS = {"learning_rate": 2e-3, "gae_lambda": 0.8}
_STOCK: dict[str, dict[str, Any]] = {"ppo": {"n_steps": 2048 // _NUM_ENVS}, "a2c": {}}
_POLICIES = {
    "selector": _Policy(
        SelectorPolicy,
        {
            "ppo": {**_SELECTOR, "n_steps": 16, "batch_size": 64, "n_epochs": 1},
            "a2c": {**_SELECTOR, "n_steps": 4, "normalize_advantage": True},
        },
        _native_envs,
        lambda policy, view, path: policy.selector.save(path, overwrite=True),
    ),
    "mlp": _Policy("MultiInputPolicy", _STOCK, _native_envs, save_stock),
    "associations": _Policy(
        "MlpPolicy",
        {
            "ppo": {**_ASSOCIATIONS, "n_steps": 32, "n_epochs": 3},
            "a2c": {**_ASSOCIATIONS, "n_steps": 8, "normalize_advantage": True},
        },
        lambda view, given, **more: SharedVecEnv(
            [UeTeam(given, **more) for _ in range(_NUM_TEAMS)]
        ),
        lambda policy, view, path, **more: save_wrapped(
            policy, "associations", view.shape[0], path, **more
        ),
        gamma=0.95,
        members="num_ues",
        first_logit=_STAYING_LOGIT,
    ),
    "backoffs": _Policy(
        "MlpPolicy",
        {
            "ppo": {"learning_rate": 1e-3, "n_steps": 64, "n_epochs": 3, "ent_coef": 0.01},
            "a2c": {"learning_rate": 1e-3, "n_steps": 8, "normalize_advantage": True},
        },
        lambda view, given: SharedVecEnv([LinkTeam(given) for _ in range(_NUM_TEAMS)]),
        lambda policy, view, path: save_wrapped(policy, "backoffs", view.shape[0], path),
        baselines=("tracking", "tracking:olla=true"),
        members="num_rows",
        first_logit=1.0,
        keeps_reward=False,
    ),
    "best_links": _Policy(
        "MlpPolicy",
        _STOCK,
        lambda view, given: DummyVecEnv([lambda: BestLinks(MmwSelEnv(**given))] * _NUM_ENVS),
        lambda policy, view, path: save_wrapped(policy, "best_links", view.shape[0], path),
        baselines=("ngub1", "first_link"),
        keeps_reward=False,
    ),
}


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
    scheduler: str | None = None,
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
            behind `Associations`. "backoffs" is one that all links share, to back off from the
            SINR that `tracking` expects. Default: "associations" where handovers take time and the
            reward is `delay`, "backoffs" where the action names an MCS and the RSS is measured,
            "best_links" on the Starter task or with an MCS on the truth, and else the selector.
        observation, action: For "mlp", the views of `MmwSelVecEnv`.
        masks: For "mlp" and "ppo", use MaskablePPO.
        scheduler: For "associations", what schedules each AP's own UEs, in training and in the
            trained agent: "max_weight", which is the default, or "backlog".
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
        usual = "best_links" if is_starter or config.num_mcs else "selector"
        usual = "backoffs" if config.num_mcs and config.is_measured and not is_starter else usual
        policy = "associations" if is_planned else usual
    policy = check_choice("policy", policy, _POLICIES)
    _check_combination(algorithm, policy, config, view, check_bool("masks", masks))
    chosen, stages = _POLICIES[policy], _stages(policy, scheduler)
    tuning = _tuning(algorithm, chosen, config, gamma, learning_rate)
    usual_count, usual_reference, baselines = _scoring(config, chosen)
    count = usual_count if eval_instances is None else eval_instances
    reference = usual_reference if reference is None else reference
    settings = {
        "algorithm": algorithm,
        "seed": check_int("seed", seed, low=0),
        "policy": policy,
        "observation": view.observation,
        "action": view.action,
        "masks": masks,
        **stages,
        **tuning,
        "eval_instances": check_int("eval_instances", count),
        "reference": reference,
        "env": config.to_dict(),
        "checksums": sources.describe(config.to_dict())[1],
    }
    if config.needs_planning:
        settings["metric"] = "wait" if config.reward == "delay" else "return"
    with (
        open_run(out, settings, steps, resume, progress, find_test_cities(config.trace)) as run,
        closing(chosen.make_envs(view, arguments, **stages)) as envs,
    ):
        held_out = _held_out(arguments, count, reference)
        rng = np.random.default_rng([seed, run.step])
        options: dict[str, Any] = tuning | {"seed": int(rng.integers(2**31)), "device": "cpu"}
        if chosen.network is SelectorPolicy:
            options["policy_kwargs"] = config.radio.to_dict()
        kind: Any = MaskablePPO if masks else PPO if algorithm == "ppo" else A2C
        model = kind(chosen.network, envs, **options)
        if chosen.first_logit:
            model.policy.state_dict()["action_net.bias"][0] = chosen.first_logit
        envs.seed(int(rng.integers(2**32, 2**62)))  # far from the seeds of any evaluation
        solver = solver_of(StockSolver(model.policy), **stages)
        save = partial(chosen.save, model.policy, view, **stages)
        rivals = {name: make_solver(name) for name in baselines}
        run.begin(Learner(model.policy, model.policy.optimizer, solver, save), held_out, rivals)
        _learn(model, run, chosen, config, falls="learning_rate" in chosen.tuning[algorithm])
    return run.report()


def _scoring(config: EnvConfig, policy: _Policy) -> tuple[int, str, tuple[str, ...]]:
    """The usual number of held-out instances, the reference, and the baselines."""
    if config.handover_slots:
        return 4, "hysteresis", ("hysteresis", "balance", "backlog")
    return (4, "search", ("ngub1",)) if config.needs_planning else (100, "exact", policy.baselines)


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
    if policy == "backoffs" and not config.num_mcs:
        raise InputError("the policy 'backoffs' needs link_adaptation='agent', as on Drive")
    if masks and algorithm != "ppo":
        raise InputError("masks need ppo, since sb3-contrib has no maskable A2C")


def _stages(policy: str, scheduler: str | None) -> dict[str, str]:
    """Empty for the default, which is how a run that names none is stored."""
    if scheduler is None:
        return {}
    if policy != "associations":
        raise InputError(f"scheduler is for the policy 'associations', not {policy!r}")
    name = check_choice("scheduler", scheduler, SCHEDULERS)
    return {} if name == "max_weight" else {"scheduler": name}


def _tuning(
    algorithm: str, policy: _Policy, config: SettledConfig, gamma: float | None, rate: float | None
) -> dict[str, Any]:
    if gamma is None:
        has_future = config.weights == "queue" or config.needs_planning
        gamma = policy.gamma or (_QUEUE_GAMMA if has_future else 0.0)
    tuning = {**policy.tuning[algorithm], "gamma": check_float("gamma", gamma, 0, 1)}
    if algorithm == "ppo" and policy.members:
        tuning["batch_size"] = tuning["n_steps"] * getattr(
            config, policy.members
        )  # one team's rollout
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


def _learn(
    model: OnPolicyAlgorithm, run: Run, policy: _Policy, config: SettledConfig, falls: bool
) -> None:
    samples_per_step = (
        getattr(config, policy.members) if policy.members else 1
    )  # SB3 counts samples
    is_in_gbps = config.pays_rates and policy.keeps_reward
    model.num_timesteps = run.step * samples_per_step
    if run.step < run.steps:
        link = _RunLink(run, samples_per_step, f"rollout/reward{'_gbps' if is_in_gbps else ''}")
        model.set_logger(Logger(None, [link]))
        samples, rollout = (run.steps - run.step) * samples_per_step, model.n_steps * model.n_envs
        if falls:
            # SB3 asks after a rollout, so without the lag the last update would have a rate of 0.
            peak, lag = model.lr_schedule(1), min(rollout / (run.steps * samples_per_step), 1)
            model.lr_schedule = LinearSchedule(peak * (1 + lag), peak * lag, 1.0)
        model.learn(samples, link, max(1, 1024 // rollout), reset_num_timesteps=False)
    if cities := getattr(model.policy, MARK, ()):
        setattr(model, MARK, list(cities))  # SB3 stores a model's attributes, and not a policy's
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
