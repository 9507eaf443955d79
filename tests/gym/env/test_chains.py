"""Several RF chains for each AP."""

import dataclasses
import json
import math
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

from mmw_agents.solvers.common.serving import Cells
from mmw_gym import ENV_IDS, InputError, MmwSelEnv, Problem, Schedule, TrafficProblem
from mmw_gym.core.chains import count_chains
from mmw_gym.env.shortlist import Shortlist
from mmw_gym.multi_agent import parallel_env
from mmw_gym.wrappers import ActionMasks, CompactObservation, UeActions

SMALL = {"num_aps": 3, "num_ues": 7, "num_slots": 12}
# AP 0 is the strongest for UEs 0 and 1, and AP 1 for UE 2. Each UE has a beam to itself.
RSS_DBM = np.where(np.eye(3), np.array([[-50.0, -55, -70], [-60, -88, -52]])[..., None], -199)
IDLE = 3


def fixed_env(rss_dbm=RSS_DBM, **arguments):
    env = MmwSelEnv(trace=rss_dbm[None], weights="uniform", rf_chains=2, **arguments)
    return env, env.reset(seed=0)[0]


def step(env, *ues):
    observation, _, _, _, info = env.step(np.array([[ue, ue % IDLE] for ue in ues]).ravel())
    return observation, info


def test_two_chains_halve_the_power_and_disturb_each_other():
    env, _ = fixed_env(np.array([[[-50.0, -60], [-70, -55]]]))
    rates_bps = env.step(np.array([0, 0, 1, 1]))[4]["rates_bps"]
    noise_mw = 10 ** (env.config.noise_dbm / 10)
    sinr = np.array([1e-5, 10**-5.5]) / 2 / (noise_mw + np.array([1e-6, 1e-7]) / 2)
    assert rates_bps == pytest.approx(800e6 * np.log2(1 + sinr), rel=1e-6)


def test_the_floor_and_the_threshold_apply_to_a_chains_power():
    env, seen = fixed_env()
    assert seen["rss"].min() == -200
    _, info = step(env, IDLE, IDLE, 1, IDLE)  # -88 dBm would reach the threshold, but not its half
    assert (info["num_below_threshold"], info["rates_bps"].sum()) == (1, 0)


@pytest.mark.parametrize(
    "arguments",
    [
        SMALL,
        {**SMALL, "task": "MmwSel-Track-v0"},
        {**SMALL, "task": "MmwSel-Sparse-v0"},
        {"trace": "munich-routes", "num_ues": 4},
    ],
)
def test_a_chain_sees_what_a_weaker_ap_would(arguments):
    env = MmwSelEnv(**arguments, rf_chains=3, tx_power_dbm=30)
    weak = MmwSelEnv(**arguments, tx_power_dbm=30 - 10 * math.log10(3))
    seen, alone = env.reset(seed=1)[0], weak.reset(seed=1)[0]
    for _ in range(6):
        assert seen in env.observation_space
        assert count_chains(env.problem.rss_dbm) == count_chains(seen["rss"]) == 3
        assert np.allclose(env.problem.rss_dbm[::3], weak.problem.rss_dbm, rtol=0, atol=1e-3)
        for key in seen.keys() - {"weights"}:
            assert np.allclose(seen[key], alone[key].repeat(3, axis=0), rtol=0, atol=1e-3)
        seen, alone = (each.step(each.action_space.sample())[0] for each in (env, weak))


def test_one_chain_is_the_env_without_the_argument():
    assert MmwSelEnv(rf_chains=1).config.to_dict() == MmwSelEnv().config.to_dict()
    assert "rf_chains" not in MmwSelEnv().config.to_dict()
    assert MmwSelEnv(**MmwSelEnv(rf_chains=2).config.to_dict()).config.num_rows == 18


def test_chains_share_their_aps_ues():
    env, seen = fixed_env(handover_slots=2)
    assert seen["serving_ap"].tolist() == [0, 0, 1]
    for ues in ([0, 1, 2, IDLE], [1, 0, IDLE, 2]):
        _, info = step(env, *ues)
        assert info["num_handovers"] == 0
        assert info["rates_bps"].all()

    seen, info = step(env, 1, IDLE, 2, 0)  # AP 1 takes UE 0 on one chain, and serves on the other
    assert (info["played_ue"].tolist(), info["num_handovers"]) == ([1, -1, 2, -1], 1)
    assert seen["serving_ap"].tolist() == [1, 0, 1]
    assert env.problem.allowed.tolist() == [[False, True, True]] * 4
    assert pickle.loads(pickle.dumps(dataclasses.replace(env.problem))).rf_chains == 2
    is_serving = CompactObservation(env).observation(seen)["is_serving"]
    assert is_serving.tolist() == [[0, 1, 0], [0, 1, 0], [1, 0, 1], [1, 0, 1]]


@pytest.mark.parametrize("task", ["MmwSel-v0", "MmwSel-Track-v0", "MmwSel-Traffic-v0"])
def test_the_vector_env_equals_single_envs(task):
    ours, plain = (
        gym.make_vec(task, 2, mode, **SMALL, rf_chains=2) for mode in ("vector_entry_point", "sync")
    )
    ours.reset(seed=3), plain.reset(seed=3), ours.action_space.seed(0)
    for _ in range(15):
        action = ours.action_space.sample()
        (seen, rewards, *_), (wanted, wanted_rewards, *_) = ours.step(action), plain.step(action)
        assert np.array_equal(rewards, wanted_rewards)
        assert all(np.array_equal(seen[key], wanted[key]) for key in wanted)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_task_takes_chains(env_id):
    env = gym.make(env_id, **SMALL, rf_chains=2)
    if "Starter" not in env_id:
        env = ActionMasks(UeActions(CompactObservation(env)))
    env.reset(seed=0)
    assert env.action_space.shape == (12 if "Drive" in env_id else 6,)
    assert env.step(env.action_space.sample())[0] in env.observation_space


@pytest.mark.filterwarnings("ignore:reset ignores options")
def test_each_chain_is_an_agent_with_a_part_of_its_aps_credit():
    env = parallel_env(task="MmwSel-Traffic-v0", **SMALL, rf_chains=2, credit="own", action="ue")
    parallel_api_test(env, 15)
    assert env.possible_agents[1:3] == ["ap_0_chain_1", "ap_1_chain_0"]
    serving_ap = env.reset(seed=0)[0]["ap_0_chain_0"]["serving_ap"]
    for _ in range(10):
        _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, 7))
    terms = infos["ap_0_chain_0"]["reward_by_ue"]
    assert terms.any()
    halves = [terms[serving_ap == ap].sum() / 2 for ap in (0, 0, 1, 1, 2, 2)]
    assert list(rewards.values()) == pytest.approx(halves)


@pytest.mark.parametrize(
    ("rows", "count"), [("a", 1), ("ab", 1), ("aab", 1), ("abab", 1), ("aaa", 3), ("aaaabb", 2)]
)
def test_counting_chains(rows, count):
    assert count_chains(np.array([[[-np.inf, -ord(row)]] for row in rows])) == count


def test_rows_that_are_allowed_other_ues_are_other_aps():
    allowed = np.array([[True, False], [False, True]])
    problem = Problem(np.full((2, 2, 1), -60.0), allowed=allowed)
    assert count_chains(problem.rss_dbm, allowed) == 1
    assert count_chains(problem.rss_dbm, allowed[[0, 0]]) == 2
    assert Shortlist(problem).first.ue.tolist() == [0, 1]
    assert Cells.of(problem).is_open.tolist() == allowed.tolist()


def test_mistakes_name_the_chains():
    env, _ = fixed_env()
    with pytest.raises(InputError, match="2 APs x 2 chains"):
        env.encode(Schedule([0, 1], [0, 0]))
    with pytest.raises(InputError, match="chain 1 of AP 0 UE 9"):
        step(env, 0, 9, 0, 0)
    with pytest.raises(InputError, match="a pair for each RF chain"):
        step(env, 0, 1)
    with pytest.raises(InputError, match="rf_chains"):
        MmwSelEnv(rf_chains=0)
    with pytest.raises(InputError, match="9 APs x 256 chains x 1,000 UEs"):
        MmwSelEnv(rf_chains=256, num_ues=1000)
    with pytest.raises(InputError, match="rf_chains is 257, past the size limit of 256"):
        MmwSelEnv(rf_chains=257)
    with pytest.raises(InputError, match="rf_chains is 3"):
        TrafficProblem(RSS_DBM, rf_chains=3)


def test_solve_splits_the_power_of_each_ap_in_a_file(mmw):
    Path("lab.csv").write_text(
        "ap,ue,beam,rss_dbm\nroof,ann,a,-48\nroof,bob,b,-58\nyard,ann,a,-90\n"
    )
    result = json.loads(mmw("solve", "lab.csv", "--rf-chains", 2, "--json").out)
    assert (result["ap_label"], result["chain"]) == (["roof", "roof", "yard", "yard"], [0, 1, 0, 1])
    rates_bps = dict(zip(result["ue_label"], result["rate_bps"], strict=True))
    wanted = {"ann": 800e6 * math.log2(501), "bob": 800e6 * math.log2(51), None: 0}
    assert (rates_bps, result["warnings"]) == (pytest.approx(wanted), [])
    assert "| Chain |" in mmw("solve", "lab.csv", "--rf-chains", 2).out
    assert "Chain" not in mmw("solve", "lab.csv").out


def test_solve_warns_of_splitting_twice(mmw):
    np.save("rows.npy", RSS_DBM.repeat(2, axis=0))
    command = "solve", "rows.npy", "--axes", "ap,ue,beam"
    assert "identical groups of 2" in mmw(*command, "--rf-chains", 2).err
    assert "identical" not in mmw(*command).err
