import subprocess
import sys
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FlattenObservation, FrameStackObservation, TransformAction
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy as evaluate_masked
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from mmw_agents import evaluation, make_policy, make_solver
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
def test_the_adapter_equals_make_vec_env(observation, action, arguments):
    ours = MmwSelVecEnv(3, observation, action, **SMALL | arguments)
    theirs = make_vec_env(partial(small_env, observation, action, **arguments), 3)
    assert ours.get_attr("observation_space") == theirs.get_attr("observation_space")
    assert ours.observation_space == theirs.observation_space
    ours.seed(7), theirs.seed(7), ours.action_space.seed(0)
    np.testing.assert_equal(ours.reset(), dict(theirs.reset()))
    for _ in range(9):
        np.testing.assert_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        assert ours.get_attr("step_index") == theirs.get_attr("step_index")
        problems = ours.get_attr("problem", 1) + theirs.get_attr("problem", 1)
        np.testing.assert_equal(problems[0].weights, problems[1].weights)
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        steps = ours.step(actions), theirs.step(actions)
        for info in (*steps[0][3], *steps[1][3]):
            info.get("episode", {}).pop("t", None)
        np.testing.assert_equal(*steps)
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)


def test_a_stateful_policy_scores_the_same_in_subprocesses_and_in_the_adapter():
    remote = make_vec_env("mmw_gym:MmwSel-v0", 2, env_kwargs=SMALL, vec_env_cls=SubprocVecEnv)
    means = []
    for envs in (remote, MmwSelVecEnv(2, **SMALL)):
        envs.seed(3)
        policy = make_policy("bouncenet:variant=credits", envs)
        means.append(evaluate_policy(policy, envs, n_eval_episodes=4)[0])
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
    for plain_env in (None, env):
        with pytest.raises(InputError, match="VecNormalize"):
            make_solver(A2C.load(tmp_path / "model.zip", plain_env))
    restored = A2C.load(tmp_path / "model.zip", normalizer)
    assert_plays_like(make_solver(restored), model, env, normalizer.normalize_obs)


def test_vec_normalize_is_undone_for_a_fixed_policy_and_refused_by_the_selector():
    means = []
    for wrap in (lambda envs: envs, VecNormalize):
        envs = wrap(MmwSelVecEnv(2, **SMALL))
        envs.seed(3)
        means.append(evaluate_masked(make_policy("exact", envs), envs, n_eval_episodes=2)[0])
    assert means[0] == means[1] > 0
    with pytest.raises(InputError, match="is normalised"):
        evaluate_policy(make_policy("exact", envs.venv), envs)
    with pytest.raises(InputError, match="is normalised"):
        PPO(SelectorPolicy, envs, **BRIEF).learn(8)
    PPO(SelectorPolicy, VecNormalize(envs.venv, norm_obs=False), **BRIEF).learn(8)


def with_a_memory_and_other_ues(env):
    env = FrameStackObservation(FlattenObservation(CompactObservation(UeActions(env))), 2)
    return TransformAction(
        FlattenObservation(env), lambda ue: (ue + 2) % env.action_space.nvec, None
    )


def play(model, env, seed):
    """The rates `[step, UE]` of one episode."""
    (seen, _), state, base, rates_bps = env.reset(seed=seed), None, env.unwrapped, []
    for _ in range(base.config.num_steps):
        action, state = model.predict(seen, state, deterministic=True)
        seen, *_, info = env.step(action)
        rates_bps.append(info["rates_bps"])
    return np.array(rates_bps)


def test_evaluation_plays_a_model_behind_the_users_wrappers(tmp_path):
    arguments = {"num_aps": 4, "num_ues": 10, "weights": "random", "num_slots": 4}
    env = with_a_memory_and_other_ues(gym.make("MmwSel-v0", **arguments))
    model, own = PPO("MlpPolicy", env, seed=0), {"wrappers": with_a_memory_and_other_ues}
    model.save(tmp_path / "m.zip")
    rates_bps, values_bps, best_bps = [play(model, env, seed) for seed in (0, 1)], [], []
    for seed in (0, 1):  # random weights ignore who was served
        env.reset(seed=seed)
        for rates in rates_bps[seed]:
            values_bps.append(env.unwrapped.problem.weights @ rates)
            best_bps.append(make_solver("exact").solve(env.unwrapped.problem).value_bps)
            env.step(env.action_space.sample())
    shares = np.divide(values_bps, best_bps).reshape(2, 4)
    assert shares.min() > 0

    episode = evaluation.run_episode(tmp_path / "m.zip", arguments, 1, **own)
    assert episode.throughput_bps == pytest.approx(rates_bps[1].mean(axis=0))
    suite = evaluation.run_suite([model], "umi_4x10", instances=2, workers=1, **own)
    assert suite.rows[0]["share"] == pytest.approx(shares[:, 0].mean())
    lengths = {"runs": 2, "instances_per_run": 2, "workers": 1}
    row, _ = evaluation.compare([model, "ngub1"], arguments, **lengths, **own).rows
    assert row["share"] == pytest.approx(shares[:, 1::2].mean())
    with pytest.raises(InputError, match="give all the wrappers"):
        evaluation.run_episode(model, arguments, wrappers=[UeActions])


def test_on_shared_instances_a_wrapped_model_meets_the_drivers_weights():
    arguments, wrappers = SMALL | {"weights": "proportional_fair"}, [CompactObservation, UeActions]
    model = MaskablePPO("MultiInputPolicy", small_env("compact", "ue"), seed=0)
    with torch.no_grad():
        model.policy.action_net.weight *= 100
    found, given = (
        evaluation.compare([model], arguments, runs=2, workers=1, wrappers=each).rows[0]
        for each in ((), [*wrappers, ActionMasks])
    )
    assert (found["share"], found["throughput_bps"]) == (given["share"], given["throughput_bps"])


def test_a_recurrent_model_remembers_within_an_episode_only():
    env = small_env("compact", "ue", num_slots=12)
    model = RecurrentPPO("MultiInputLstmPolicy", env, seed=0, policy_kwargs={"lstm_hidden_size": 8})
    raw = gym.make("MmwSel-v0", **SMALL | {"num_slots": 12})
    policy = make_policy(model, raw)
    for seed in (0, 1):
        np.testing.assert_array_equal(play(policy, raw, seed), play(model, env, seed))
    forgetful = make_solver(model)
    assert not np.array_equal(play(make_policy(forgetful.solve, raw), raw, 1), play(model, env, 1))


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
