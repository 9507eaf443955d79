"""Stable-Baselines3 where the action names an MCS."""

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from mmw_agents import make_policy, make_solver
from mmw_agents.learning import MmwSelVecEnv, SelectorPolicy, train_rl
from mmw_gym import InputError, MmwSelEnv
from mmw_gym.wrappers import CompactObservation, UeActions

IDEAL = {"num_aps": 3, "num_ues": 4, "num_beams": 6, "num_slots": 4, "rate_model": "nr"}
IDEAL |= {"weights": "random", "ap_spacing_m": 20, "beamwidth_deg": 60, "measurement_noise_db": 3}
ADAPTIVE = IDEAL | {"link_adaptation": "agent"}


def wrapped(**arguments):
    return CompactObservation(UeActions(MmwSelEnv(**arguments)))


def test_the_native_envs_equal_wrapped_single_ones():
    native = MmwSelVecEnv(2, "compact", "ue", **ADAPTIVE)
    plain = make_vec_env(wrapped, 2, env_kwargs=ADAPTIVE)
    for envs in (native, plain):
        envs.seed(0), envs.reset()
    rng, failures = np.random.default_rng(0), 0
    for _ in range(9):
        actions = rng.integers(native.action_space.nvec, size=(2, 6))
        ours, theirs = native.step(actions), plain.step(actions)
        np.testing.assert_equal(ours[:3], (dict(theirs[0]), *theirs[1:3]))
        assert [i["num_failed"] for i in ours[3]] == [i["num_failed"] for i in theirs[3]]
        failures += ours[3][0]["num_failed"]
    assert failures


def test_a_model_that_names_an_mcs_earns_as_a_solver_what_it_earns_behind_its_wrappers():
    own, plain = wrapped(**ADAPTIVE), MmwSelEnv(**ADAPTIVE)
    model = PPO("MultiInputPolicy", wrapped(**ADAPTIVE), seed=0)
    policy, seen, raw = make_policy(model, plain), own.reset(seed=0)[0], plain.reset(seed=0)[0]
    failures = 0
    for _ in range(4):
        seen, expected, *_ = own.step(model.predict(seen, deterministic=True)[0])
        raw, reward, _, _, info = plain.step(policy.predict(raw)[0])
        assert reward == expected
        failures += info["num_failed"]
    assert failures


def test_a_model_that_names_none_gets_a_back_off():
    model, env = PPO("MultiInputPolicy", wrapped(**IDEAL), seed=0), MmwSelEnv(**ADAPTIVE)
    env.reset(seed=0)
    bold, careful = (
        make_solver(model, backoff_db=db).solve(env.observed_problem).schedule for db in (-90, 90)
    )
    assert np.array_equal(bold.ue, careful.ue)
    assert (bold.mcs.max(), careful.mcs.max()) == (27, 0)


def test_training_chooses_a_policy_that_fits(tmp_path):
    report = train_rl(tmp_path, "a2c", ADAPTIVE, steps=16, eval_instances=2)
    assert report.settings["policy"] == "backoffs"
    with pytest.raises(InputError, match="SelectorPolicy names no MCS"):
        PPO(SelectorPolicy, MmwSelEnv(**ADAPTIVE))
