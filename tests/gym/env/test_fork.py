import copy

import numpy as np
import pytest

from mmw_gym import MmwSelEnv
from mmw_gym.env.actions import idle_action

SMALL = {"num_aps": 2, "num_ues": 6}


def started(**arguments):
    env = MmwSelEnv(**arguments)
    env.reset(seed=0)
    future(env, 3)
    return env


def future(env, steps=20):
    return [env.step(idle_action(env.config))[0] for _ in range(steps)][-1]


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ({"task": "MmwSel-Traffic-v0"}, "backlog_bits"),
        ({"weights": "random"}, "weights"),
        ({"independent_drops": True}, "rss"),
        ({"ue_speed_mps": 0, "measurement_noise_db": 2, "rf_chains": 2}, "rss"),
        ({"ue_speed_mps": 0, "blockage": True, "slot_s": 0.05}, "rss"),
        ({"ue_speed_mps": 8, "slot_s": 0.05}, "rss"),
        ({"ue_speed_mps": 8, "slot_s": 0.2, "channel_model": "tr38901"}, "rss"),
    ],
)
def test_a_fork_has_the_same_present_and_a_future_of_its_own(arguments, key):
    env = started(**SMALL, **arguments)
    untouched, (first, again, other) = copy.deepcopy(env), map(env.fork, (1, 1, 2))
    np.testing.assert_equal(first.observe(), env.observe())
    real, forked = future(env), future(first)
    np.testing.assert_equal(real, future(untouched))
    np.testing.assert_equal(forked, future(again))
    assert not np.array_equal(forked[key], real[key])
    assert not np.array_equal(forked[key], future(other)[key])


def test_a_fork_does_not_know_when_a_ue_will_turn():
    env = started(num_aps=1, num_ues=2000, num_beams=1, ue_speed_mps=1)
    real_s, forked_s = (each.channel.mobility.walkers[:, 4] for each in (env, env.fork(0)))
    assert abs(np.corrcoef(real_s, forked_s)[0, 1]) < 0.1
    assert forked_s.mean() == pytest.approx(5, rel=0.1)


def test_a_fork_of_a_drive_says_that_it_knows_the_future():
    with pytest.warns(UserWarning, match="true future"):
        started(trace="munich-routes", num_ues=2).fork()
