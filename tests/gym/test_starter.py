import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mmw_gym import InputError, MmwSelEnv, Schedule
from mmw_gym.wrappers import BestLinks, UeActions

STARTER = "MmwSel-Starter-v0"


def test_best_links_by_hand():
    # Both APs like UE 0 best, and AP 0 is stronger there. AP 1 reaches only one other UE.
    rss_dbm = np.array(
        [[[-50, -80], [-80, -55], [-70, -85]], [[-52, -99], [-99, -99], [-99, -54]]], float
    )
    env = BestLinks(MmwSelEnv(trace=rss_dbm[None], weights="uniform"))
    seen = env.reset(seed=0)[0].reshape(2, 4)
    value = env.unwrapped.problem.weighted_sum_rate
    first_bps, both_bps = value(Schedule([0, -1], [0, 0])), value(Schedule([0, 2], [0, 1]))
    assert env.step(np.array([0, 0]))[1] == pytest.approx(1)
    assert env.step(np.array([0, 1]))[1] == pytest.approx(both_bps / first_bps)
    assert env.step(np.array([3, 2]))[1] == 0  # AP 1 has no third link
    assert seen[1, :3] == pytest.approx([2 * np.tanh(20 * (both_bps / first_bps - 1)), 0, 0])
    assert seen[0, 2] < 0
    assert seen[0, 3] == -seen[1, 3]


def test_the_starter_is_the_small_env_in_episodes_of_one_step():
    starter = gym.make(STARTER)
    plain = gym.make("MmwSel-4x10-v0", weights="random", independent_drops=True)
    assert starter.unwrapped.config == plain.unwrapped.config
    starter.reset(seed=0)
    assert starter.step(starter.action_space.sample())[2:4] == (True, False)
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(starter, skip_render_check=True)


@pytest.mark.parametrize("arguments", [{}, {"num_aps": 1, "num_ues": 2}, {"tx_power_dbm": -100}])
def test_it_can_be_vectorised_at_any_size(arguments):
    envs = gym.make_vec(STARTER, 2, **arguments)
    assert envs.reset(seed=0)[0] in envs.observation_space
    _, rewards, terminated, *_ = envs.step(envs.action_space.sample())
    assert terminated.all()
    assert np.isfinite(rewards).all()


def test_mistakes_are_named():
    with pytest.raises(InputError, match="own observation and action"):
        BestLinks(UeActions(gym.make("MmwSel-4x10-v0")))
    env = gym.make(STARTER)
    env.reset(seed=0)
    with pytest.raises(InputError, match="0 to 3"):
        env.step(np.array([0, 0, 0, 4]))


@pytest.mark.parametrize(
    ("arguments", "sizes"),
    [
        ({"trace": np.full((2, 3, 1), -60.0)}, (2, 3)),
        ({"weights": [1, 2]}, (4, 2)),
        ({"ap_positions_m": [[0, 0], [50, 0]]}, (2, 10)),
    ],
)
def test_its_sizes_give_way_to_arguments_that_set_them(arguments, sizes):
    config = gym.make("MmwSel-Starter-v0", **arguments).unwrapped.config
    assert (config.num_aps, config.num_ues) == sizes
