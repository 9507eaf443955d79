import subprocess
import sys
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FlattenObservation
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

from mmw_agents import make_policy, make_solver
from mmw_agents.learning import MmwSelVecEnv, SelectorPolicy
from mmw_gym import InputError, Problem
from mmw_gym.wrappers import (
    ActionMasks,
    CompactObservation,
    JointActions,
    ScaledObservation,
    UeActions,
)

SMALL = {"num_aps": 3, "num_ues": 4, "num_beams": 6, "weights": "random", "num_slots": 4}
BRIEF = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "seed": 0}
SEEING = {"raw": gym.Wrapper, "scaled": ScaledObservation, "compact": CompactObservation}
ACTING = {"raw": gym.Wrapper, "ue": UeActions, "joint": JointActions}
VIEWS = list(zip(SEEING, ACTING, strict=True))


def small_env(observation="raw", action="raw", **arguments):
    env = gym.make("MmwSel-v0", **SMALL | arguments)
    return ActionMasks(SEEING[observation](ACTING[action](env)))


def assert_plays_like(solver, model, env, prepare=lambda seen: seen):
    rewards = []
    for seed in range(8):
        seen, _ = env.reset(seed=seed)
        value_gbps = solver.solve(env.unwrapped.problem).value_bps / 1e9
        masks = {"action_masks": env.action_masks()} if isinstance(model, MaskablePPO) else {}
        rewards.append(env.step(model.predict(prepare(seen), deterministic=True, **masks)[0])[1])
        assert value_gbps == pytest.approx(rewards[-1])
    assert max(rewards) > 0


def test_stock_ppo_runs_on_the_default_env():
    model = PPO("MultiInputPolicy", gym.make("MmwSel-v0"), **BRIEF)
    before = model.policy.action_net.weight.clone()
    assert not torch.equal(before, model.learn(8).policy.action_net.weight)


@pytest.mark.parametrize(("observation", "action"), VIEWS)
def test_the_checker_only_remarks_on_the_shape_of_the_links(observation, action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(small_env(observation, action))
    assert all("image" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("observation", "action"), VIEWS)
@pytest.mark.parametrize("arguments", [{"weights": "queue"}, {"independent_drops": True}])
def test_the_adapter_equals_a_dummy_vec_env(observation, action, arguments):
    ours = MmwSelVecEnv(3, observation, action, **SMALL | arguments)
    theirs = DummyVecEnv([partial(small_env, observation, action, **arguments)] * 3)
    assert ours.observation_space == theirs.observation_space
    ours.seed(7), theirs.seed(7), ours.action_space.seed(0)
    np.testing.assert_equal(ours.reset(), dict(theirs.reset()))
    for _ in range(9):
        np.testing.assert_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        assert ours.get_attr("step_index") == theirs.get_attr("step_index")
        problems = ours.get_attr("problem", 1) + theirs.get_attr("problem", 1)
        np.testing.assert_equal(problems[0].weights, problems[1].weights)
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        np.testing.assert_equal(ours.step(actions), theirs.step(actions))
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)


def test_a_fixed_policy_scores_the_same_in_subprocesses_and_in_the_adapter():
    remote = make_vec_env("mmw_gym:MmwSel-v0", 2, env_kwargs=SMALL, vec_env_cls=SubprocVecEnv)
    means = []
    for envs in (remote, VecMonitor(MmwSelVecEnv(2, **SMALL))):
        envs.seed(3)
        means.append(evaluate_policy(make_policy("ngub1", envs), envs, n_eval_episodes=4)[0])
        envs.close()
    assert means[0] == pytest.approx(means[1])
    assert means[0] > 0


@pytest.mark.parametrize("observation", SEEING)
@pytest.mark.parametrize("action", ACTING)
def test_a_stock_model_solves_as_it_plays(observation, action, tmp_path):
    env = small_env(observation, action, ap_spacing_m=60)
    model = (PPO if observation == "scaled" else MaskablePPO)("MultiInputPolicy", env, **BRIEF)
    model.save(tmp_path / "model.zip")
    assert_plays_like(make_solver(model), model, env)
    assert_plays_like(make_solver(tmp_path / "model.zip"), model, env)


def test_a_flattened_and_normalised_model_needs_its_statistics(tmp_path):
    env = FlattenObservation(small_env(action="ue"))
    normalizer = VecNormalize(DummyVecEnv([lambda: env]))
    model = A2C("MlpPolicy", normalizer, seed=0).learn(20)
    assert_plays_like(make_solver(model), model, env, normalizer.normalize_obs)
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="VecNormalize"):
        make_solver(tmp_path / "model.zip")


def test_a_stock_model_refuses_another_size():
    solver = make_solver(PPO("MultiInputPolicy", small_env("compact", "ue")))
    with pytest.raises(InputError, match=r"3 APs, 5 UEs.*snr \(3, 4\)"):
        solver.solve(Problem(np.full((3, 5, 6), -60)))


def test_the_selector_policy_draws_actions_with_the_chances_it_reports():
    env = small_env(num_aps=2, num_ues=2, num_beams=3, rss_threshold_dbm=-200)
    policy = PPO(SelectorPolicy, env, seed=0, policy_kwargs={"rss_threshold_dbm": None}).policy
    seen = policy.obs_to_tensor(env.reset(seed=0)[0])[0]
    many = {key: value.expand(4000, *value.shape[1:]) for key, value in seen.items()}
    with torch.no_grad():
        actions, _, log_chances = policy(many)
        _, again, entropy = policy.evaluate_actions(many, actions.float())
    torch.testing.assert_close(again, log_chances)
    assert entropy[0].item() == pytest.approx(-log_chances.mean().item(), abs=0.03)
    _, first, counts = np.unique(actions, axis=0, return_index=True, return_counts=True)
    np.testing.assert_allclose(counts / 4000, log_chances[first].exp(), atol=0.015)
    assert all(action in env.action_space for action in actions[first].numpy())


def test_the_selector_policy_refuses_wrapped_spaces():
    with pytest.raises(InputError, match="own observation and action"):
        PPO(SelectorPolicy, small_env(action="ue"))


def test_a_saved_selector_policy_loads_in_a_fresh_process(tmp_path):
    env = small_env(bandwidth_hz=1e8)
    options = {"noise_dbm": env.unwrapped.config.noise_dbm, "sizes": {"width": 8}}
    model = PPO(SelectorPolicy, env, policy_kwargs=options, **BRIEF).learn(16)
    model.save(tmp_path / "model.zip")
    assert_plays_like(make_solver(tmp_path / "model.zip"), model, env)
    seen = env.reset(seed=0)[0]
    np.savez(tmp_path / "seen.npz", **seen)
    code = (
        "import numpy, stable_baselines3; model = stable_baselines3.PPO.load('model.zip');"
        "print(model.predict(dict(numpy.load('seen.npz')), deterministic=True)[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.strip() == str(model.predict(seen, deterministic=True)[0])
