import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from mmw_gym.vector import MmwSelVectorEnv

SMALL = {"num_ues": 6, "num_slots": 4, "slot_s": 2.0}


def twins(mode, num_envs=3, **arguments):
    native = gym.make_vec("MmwSel-v0", num_envs, autoreset_mode=mode, **SMALL, **arguments)
    options = {"vector_kwargs": {"autoreset_mode": mode}}
    sync = gym.make_vec("MmwSel-v0", num_envs, "sync", **options, **SMALL, **arguments)
    assert isinstance(native, MmwSelVectorEnv)
    native.action_space.seed(0)
    return native, sync


def assert_same_steps(first, second, count):
    for _ in range(count):
        action = first.action_space.sample()
        assert data_equivalence(first.step(action), second.step(action), exact=True)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    "arguments",
    [
        {"num_envs": 16},
        {"num_envs": 16, "independent_drops": True, "weights": "random"},
        {"weights": "queue", "schedules_per_slot": 2, "blockage": True},
        {"trace": "munich"},
        {"tx_power_dbm": -50},
        {"num_envs": 16, "task": "MmwSel-Track-v0"},
        {"task": "MmwSel-Sparse-v0"},
        {"task": "MmwSel-Traffic-v0"},
        {"task": "MmwSel-Track-v0", "handover_slots": 3, "reward": "log_utility"},
    ],
)
def test_equal_to_single_envs_step_for_step(mode, arguments):
    native, sync = twins(mode, **arguments)
    assert data_equivalence(native.reset(seed=5), sync.reset(seed=5), exact=True)
    assert_same_steps(native, sync, 11)


def test_resets_by_mask_when_autoreset_is_off():
    native, sync = twins(AutoresetMode.DISABLED)
    native.reset(seed=[7, 3, 9])
    sync.reset(seed=[7, 3, 9])
    assert_same_steps(native, sync, 2)
    results = [
        env.reset(options={"reset_mask": np.array([0, 1, 0], bool)}) for env in (native, sync)
    ]
    assert data_equivalence(*results, exact=True)
    assert_same_steps(native, sync, 2)
    with pytest.raises(gym.error.ResetNeeded):
        native.step(native.action_space.sample())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_alike(clone):
    native, _ = twins(AutoresetMode.SAME_STEP)
    native.reset(seed=0)
    native.step(native.action_space.sample())
    assert_same_steps(native, clone(native), 6)


def test_renders_a_frame_for_each_env():
    env = gym.make_vec("MmwSel-4x10-v0", 2, render_mode="rgb_array")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    first, second = env.render()
    assert first.shape == (640, 640, 3)
    assert (first != second).any()


def test_a_step_limit_seeds_and_calls_work_as_in_gymnasium():
    native, sync = twins(AutoresetMode.NEXT_STEP, max_episode_steps=2)
    native.reset(seed=4), sync.reset(seed=4)
    assert_same_steps(native, sync, 7)
    assert native.np_random.random() == gym.utils.seeding.np_random(4)[0].random()
    assert native.get_attr("step_index") == sync.get_attr("step_index") == (1, 1, 1)
    action = native.single_action_space.sample()
    assert native.call("decode", action) == sync.call("decode", action)
