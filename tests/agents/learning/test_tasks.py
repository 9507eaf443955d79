"""Reinforcement learning on measured RSS."""

import json

import numpy as np
import pytest
from stable_baselines3 import PPO

from mmw_agents import evaluation, make_policy, make_solver
from mmw_agents.learning import MmwSelVecEnv
from mmw_agents.learning.networks.storage import read_tensors, write_tensors
from mmw_agents.learning.sb3.solver import save_stock
from mmw_gym import MmwSelEnv
from mmw_gym.env.views import View

SMALL = {"num_aps": 2, "num_ues": 3}


@pytest.mark.parametrize(
    ("task", "algorithm", "policy"),
    [("Track", "ppo", "selector"), ("Sparse", "a2c", "selector"), ("Track", "a2c", "mlp")],
)
def test_a_run_keeps_its_tasks_presets_and_is_an_agent(task, algorithm, policy, mmw):
    task = f"MmwSel-{task}-v0"
    flags = "--num-aps", 2, "--num-ues", 3, "--steps", 1, "--eval-instances", 2, "--out", "run"
    report, remarks = mmw("train", algorithm, "--env", task, "--policy", policy, *flags, "--json")
    assert json.loads(report)["settings"]["env"] == MmwSelEnv(task=task, **SMALL).config.to_dict()
    assert f"--env={task}" in remarks
    episode = evaluation.run_episode("run", {"task": task, "num_slots": 8, **SMALL})
    assert episode.beams["lost_db"] >= 0


def test_a_stored_model_gets_the_ages_and_may_choose_unread_beams(tmp_path):
    arguments = {"task": "MmwSel-Track-v0", "num_aps": 1, "num_ues": 3}
    envs, env = MmwSelVecEnv(1, "scaled", **arguments), MmwSelEnv(**arguments)
    model = PPO("MultiInputPolicy", envs, seed=0)
    model.policy.mlp_extractor.policy_net[0].weight.data[:, :36] *= 100  # those of rss_age
    save_stock(model.policy, envs.view, tmp_path / "m.safetensors")
    policy, seen, unread = make_policy(tmp_path / "m.safetensors", env), env.reset(seed=0)[0], 0
    for _ in range(12):
        ue, beam = action = model.predict(envs.view.observe(seen), deterministic=True)[0]
        assert policy.predict(seen)[0].tolist() == [ue, beam]
        unread += ue < 3 and seen["rss"][0, ue, beam] == -200
        seen = env.step(action)[0]
    assert unread


def test_a_stock_model_stored_before_measurement_still_loads(tmp_path):
    env, path = MmwSelEnv(**SMALL), tmp_path / "m.safetensors"
    model = PPO("MultiInputPolicy", env, seed=0)
    save_stock(model.policy, View.of(env.config), path)
    tensors, header = read_tensors(path)
    del header["stock"]["view"]["is_measured"]
    write_tensors(path, tensors, {"stock": header["stock"]}, overwrite=True)
    seen = env.reset(seed=0)[0]
    wanted = env.decode(np.asarray(model.predict(seen, deterministic=True)[0]))
    assert make_solver(path).solve(env.problem).schedule == wanted
