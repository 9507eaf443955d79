import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from mmw_gym import InputError
from mmw_gym.multi_agent import parallel_env
from mmw_gym.wrappers import JointActions

SMALL = {"num_aps": 3, "num_ues": 4, "num_beams": 6, "ap_spacing_m": 30, "num_slots": 12}


@pytest.mark.filterwarnings("error", "ignore:reset ignores options")  # its test passes some
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scope": "full", "observation": "scaled", "weights": "queue"},
        {"observation": "compact", "action": "ue", "reward": "own"},
        {"task": "MmwSel-Traffic-v0"},
        {"observation": "compact", "reward": "delay", "credit": "own", "handover_slots": 2},
    ],
)
def test_pettingzoo_accepts_it(options):
    env = parallel_env(**SMALL, **options)
    parallel_api_test(env, num_cycles=20)
    parallel_seed_test(lambda: parallel_env(**SMALL, **options), num_cycles=20)
    for agent, seen in env.reset(seed=0)[0].items():
        assert seen in env.observation_space(agent)
    assert env.state() in env.state_space


@pytest.mark.parametrize("options", [{"handover_slots": 2}, {}])
@pytest.mark.parametrize("reward", ["delay", "log_utility"])
def test_own_credits_add_up_to_the_shared_reward(reward, options):
    envs = [parallel_env(reward=reward, credit=c, **SMALL, **options) for c in ("shared", "own")]
    envs[0].reset(seed=0), envs[1].reset(seed=0)
    for step in range(12):
        actions = {agent: (7 * step + 5 * ap) % 25 for ap, agent in enumerate(envs[0].agents)}
        shared, own = (env.step(actions)[1] for env in envs)
        assert sum(own.values()) == pytest.approx(shared["ap_0"])
    assert len(set(own.values())) > 1


def test_it_plays_the_same_episode_as_the_central_env():
    central = JointActions(gym.make("MmwSel-v0", **SMALL))
    shared, own = parallel_env(**SMALL), parallel_env(scope="full", reward="own", **SMALL)
    central.action_space.seed(0)
    seen = central.reset(seed=5)[0]
    shared.reset(seed=5), own.reset(seed=5)
    conflicts = 0
    while shared.agents:
        action, weights = central.action_space.sample(), seen["weights"]
        by_agent = dict(zip(shared.agents, action, strict=True))
        seen, reward, _, truncated, info = central.step(action)
        local, rewards, _, truncations, _ = shared.step(by_agent)
        full, own_rewards, *_ = own.step(by_agent)
        np.testing.assert_array_equal(local["ap_1"]["rss"], seen["rss"][1])
        np.testing.assert_array_equal(full["ap_2"]["rss"], seen["rss"])
        assert set(rewards.values()) == {reward}
        assert set(truncations.values()) == {truncated}
        assert sum(own_rewards.values()) == pytest.approx(reward)
        for agent, earned in own_rewards.items():
            ue = by_agent[agent] // 6
            assert earned == 0 or earned == pytest.approx(weights[ue] * info["rates_bps"][ue] / 1e9)
        conflicts += info["num_conflicts"]
    assert truncated
    assert conflicts > 0


def test_masked_actions_reach_the_threshold():
    env = parallel_env(**SMALL, rss_threshold_dbm=-70)
    seen, infos = env.reset(seed=1)
    for agent in env.agents:
        reaches = [*(seen[agent]["rss"].ravel() >= -70), True]
        assert infos[agent]["action_mask"].tolist() == reaches
        assert not all(reaches)


def test_mistakes_are_named():
    env = parallel_env(**SMALL)
    with pytest.raises(gym.error.ResetNeeded):
        env.step({})
    env.reset()
    with pytest.raises(InputError, match="each of ap_0 to ap_2"):
        env.step({"ap_0": 0})
    with pytest.raises(InputError, match="unknown scope"):
        parallel_env(scope="global")


def test_the_state_asks_for_a_reset_first():
    with pytest.raises(gym.error.ResetNeeded):
        parallel_env(num_aps=2, num_ues=3).state()
