"""Scores where the agent names each link's MCS."""

import numpy as np
import pytest

from mmw_agents import make_policy
from mmw_agents.evaluation import compare, reproduce, run_episode
from mmw_gym import MmwSelEnv, Schedule
from mmw_gym.wrappers import UeActions

TABLE = [[0.0, 0.5], [10.0, 2.0], [20.0, 5.0]]
ADAPTIVE = {"rate_model": "nr", "link_adaptation": "agent"}
SMALL = {"num_aps": 3, "num_ues": 5, "num_slots": 30, **ADAPTIVE}
NOISE_DBM = MmwSelEnv().config.noise_dbm
TWO_LINKS = {
    "trace": np.array([[25, -99], [-99, 15]])[None, ..., None] + NOISE_DBM,
    "rate_model": TABLE,
    "link_adaptation": "agent",
    "num_slots": 4,
}


def top_mcs(problem):
    return Schedule([0, 1], [0, 0], [2, 2])


@pytest.mark.parametrize("more", [{}, {"measurement_noise_db": 1}])
def test_a_failed_link_is_counted_and_earns_no_share(more):
    env = TWO_LINKS | more | {"weights": "uniform"}
    bold, careful = compare([top_mcs, "ngub1:backoff_db=30"], env, runs=1).rows
    assert (bold["failed_share"], bold["share"]) == (0.5, pytest.approx(5 / 7))
    assert (careful["failed_share"], careful["share"]) == (0, pytest.approx(1 / 7))


@pytest.mark.parametrize("task", ["MmwSel-Track-v0", "MmwSel-Traffic-v0"])
def test_the_failed_share_is_that_of_the_envs_own_acks(task):
    arguments = SMALL | {"task": task, "measurement_noise_db": 4}
    agent = "hysteresis" if "Traffic" in task else "ngub1"
    env = MmwSelEnv(**arguments)
    policy, observation, acks = make_policy(agent, env), env.reset(seed=0)[0], []
    for _ in range(30):
        observation = env.step(policy.predict(observation)[0])[0]
        acks += observation["ack"].tolist()
    expected = acks.count(-1) / np.count_nonzero(acks)
    assert 0 < expected < 1
    assert run_episode(agent, arguments, 0).metrics()["failed_share"] == expected


def wary(observation):
    """Starts at the top MCS, and is content with 1 once that has failed."""
    return np.array([0, 0, 2, 1, 0, 1 if observation["ack"][1] < 0 else 2])


def wary_of_ues(observation):
    return wary(observation)[[0, 2, 3, 5]]


@pytest.mark.parametrize(("agent", "wrappers"), [(wary, ()), (wary_of_ues, UeActions)])
def test_on_shared_instances_an_agent_hears_of_its_own_links(agent, wrappers):
    """NGUB1 plays the episode, and its links never fail."""
    env = TWO_LINKS | {"weights": "proportional_fair", "num_slots": 2}
    result = compare([agent], env, runs=1, instances_per_run=1, wrappers=wrappers, workers=1)
    assert result.rows[0]["share"] == pytest.approx(1)


def test_the_papers_experiments_take_a_rate_model():
    options = {"runs": 1, "slots": 2, "workers": 1, "rate_model": [[-5, 0.25]]}
    rows = reproduce(["carriers"], **options)["carriers"]
    assert max(row["throughput_gbps"] for row in rows) == pytest.approx(9 / 25 * 0.25 * 0.8)
