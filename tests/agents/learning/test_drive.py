import numpy as np
import pytest

from mmw_agents import evaluation, make_solver
from mmw_agents.learning import train_rl
from mmw_agents.learning.sb3.teams import LinkTeam
from mmw_agents.solvers.common.history import Memory
from mmw_agents.solvers.measured.backoffs import BACKOFFS_DB
from mmw_gym import InputError, MmwSelEnv

DRIVE = {"task": "MmwSel-Drive-v0"}
SMALL = DRIVE | {"num_aps": 2, "num_ues": 4, "num_slots": 14}


def earned_bps(agent, env):
    return evaluation.run_episode(agent, env, 2000).values_bps


def test_the_shipped_network_beats_the_filter_which_beats_raw_readings():
    agents = "learned_drive", "tracking", "search:iterations=20:backoff_db=4"
    network, tracking, plain = (earned_bps(a, DRIVE | {"num_slots": 50}).mean() for a in agents)
    assert network > tracking > 1.3 * plain


def test_the_estimate_of_a_pair_does_not_depend_on_its_place():
    env, memory, solver = MmwSelEnv(**DRIVE), Memory(), make_solver("learned_drive")
    env.reset(seed=2000)
    for _ in range(9):
        env.step(env.action_space.sample())
        problem = memory.recall(env.observed_problem)
    history = np.stack([problem.rss_dbm, *problem.earlier_rss_dbm]).astype(np.float32)
    ours, flipped = (
        solver.estimate(np.ascontiguousarray(history[:, ::way, ::way]), problem.rss_age, -78.0)
        for way in (1, -1)
    )
    np.testing.assert_allclose(ours, np.array(flipped)[:, ::-1, ::-1], atol=1e-3)


def test_another_codebook_is_refused():
    with pytest.raises(InputError, match="does not fit the codebook"):
        earned_bps("learned_drive", SMALL | {"num_beams": 18})


@pytest.mark.parametrize("choice", [0, 5])
def test_a_team_that_always_chooses_one_back_off_plays_that_back_off(choice):
    team, paid_bps = LinkTeam(SMALL), []
    team._solver.scheduler.iterations = 0
    team.reset(2000)
    for _ in range(14):
        team.step(np.full(2, choice))
        paid_bps.append(team._env.outcome.value_bps)
    fixed = f"tracking:iterations=0:backoff_db={BACKOFFS_DB[choice]}"
    assert paid_bps == earned_bps(fixed, SMALL).tolist()


def test_a_trained_policy_for_back_offs_is_an_agent_and_a_stage(tmp_path):
    report = train_rl(tmp_path, "ppo", SMALL, steps=64, eval_instances=2)
    assert report.settings["policy"] == "backoffs"
    assert {"tracking", "tracking:olla=true"} < set(report.scores)
    alone = earned_bps(tmp_path, SMALL).tolist()
    assert alone == earned_bps(f"tracking:mcs_rule={tmp_path}", SMALL).tolist()
    assert alone == earned_bps(tmp_path / "sb3.zip", SMALL).tolist()
    assert alone != earned_bps(f"filtered:mcs_rule={tmp_path}", SMALL).tolist()
