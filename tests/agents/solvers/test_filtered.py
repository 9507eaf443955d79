import gymnasium as gym
import numpy as np
import pytest

from mmw_agents import make_policy, make_solver
from mmw_agents.evaluation import run_episode
from mmw_agents.solvers.common.history import SweepHistory
from mmw_gym import ObservedProblem, Schedule

NEVER, NONE = 1000, -200


def seen(rss_dbm, age):
    """One AP and a UE for each row. The noise is -78 dBm, so readings stop at -88."""
    return ObservedProblem([np.atleast_2d(rss_dbm)], rss_age=[age], rss_threshold_dbm=-90)


def test_history_keeps_each_beams_sweeps_and_skips_a_repeated_slot():
    history = SweepHistory(seen([-50, -60, NONE], [0, 0, NEVER]))
    for rss_dbm, age in [([-50, -61], [1, 0]), ([-50, -61], [1, 0]), ([NONE, -61], [0, 1])]:
        history.add(seen([*rss_dbm, NONE], [*age, NEVER]))
    by_beam = history.readings_dbm[:3, 0, 0].T
    np.testing.assert_equal(by_beam, [[NONE, -50, np.nan], [-61, -60, np.nan], [np.nan] * 3])


def test_unswept_beams_lie_on_a_lobe_between_their_neighbours():
    solver = make_solver("filtered", signal_lobe_db=2, interference_lobe_db=6, loud_snr_db=30)
    signal_dbm, interference_dbm = solver.observe(seen([-50, NONE, -60, NONE], [0, NEVER] * 2))
    assert signal_dbm.ravel().tolist() == [-50, -53, -60, -53]
    assert interference_dbm.ravel() == pytest.approx([-50, -49, -60, -49])


def test_an_unreported_beam_is_filled_from_the_most_that_it_could_be():
    solver = make_solver("filtered", fill_db=3, scarce_db=0)
    estimate = solver.observe(seen([[-50, -60, NONE], [-50, NONE, NONE]], [0, 0, 0]))
    assert estimate.interference_dbm[0].tolist() == [[-50, -60, -63], [-50, -91, -91]]


@pytest.mark.parametrize(
    ("reported", "swept", "wanted_dbm"), [(4, 16, -50), (2, 8, -56), (4, 32, -56), (1, 8, -68)]
)
def test_a_scarce_report_lies_far_above_the_other_beams(reported, swept, wanted_dbm):
    problem = seen([-50] * reported + [NONE] * (swept - reported), [0] * swept)
    assert make_solver("filtered").observe(problem).interference_dbm[0, 0, -1] == wanted_dbm


@pytest.mark.parametrize(
    "reports",
    [
        {"report_beams": 1},
        {"report_beams": 1, "sweep_every": 1},
        {"report_beams": 1, "sweep_every": 12},
        {"report_beams": 1, "sweep": "fixed", "beamwidth_deg": 20},
        {"sweep_every": 1, "beamwidth_deg": 20},
    ],
)
def test_it_does_not_fall_far_below_plain_search_on_scarce_reports(reports):
    env = {"task": "MmwSel-Track-v0", "num_slots": 15, **reports}
    mine, plain = (
        sum(
            run_episode(f"{agent}:iterations=5", env, seed).values_bps.sum()
            for seed in (1000, 1001)
        )
        for agent in ("filtered", "search")
    )
    assert mine > 0.93 * plain


def test_sweeps_are_averaged_until_the_channel_jumps_and_old_signals_are_doubted():
    solver = make_solver("filtered", memory=0.5, jump_db=6, doubt_db=1)
    solver.observe(seen([-50, -80], [1, 1]))
    estimate = solver.observe(seen([-53, -60], [1, 1]))
    assert estimate.interference_dbm.ravel() == pytest.approx([-52, -60])
    assert estimate.signal_dbm.ravel() == pytest.approx([-53, -61])


def test_an_agent_may_choose_a_beam_that_has_no_reading():
    problem = seen([-50, NONE, -50, NONE], [0, NEVER] * 2)
    assert make_solver("filtered:loud_snr_db=29").solve(problem).schedule == Schedule([0], [1])
    assert make_solver("filtered:loud_snr_db=27").solve(problem).schedule == Schedule([0], [0])
    assert make_solver(lambda _: Schedule([0], [1])).solve(problem).schedule.beam == [1]


@pytest.mark.parametrize("agent", ["filtered", "predictive"])
@pytest.mark.parametrize("env_id", ["MmwSel-Sparse-v0", "MmwSel-Track-v0"])
def test_no_memory_outlives_its_drop_with_an_env_to_ask_or_without(agent, env_id):
    env = gym.make(env_id, num_aps=2, num_ues=4)
    policy, unattached = make_policy(agent, env, iterations=0), make_solver(agent, iterations=0)

    def play(seed, policy):
        observation, actions = env.reset(seed=seed)[0], []
        for _ in range(12):
            actions.append(policy.predict(observation)[0])
            schedule = unattached.solve(env.unwrapped.observed_problem).schedule
            assert np.array_equal(env.unwrapped.encode(schedule), actions[-1])
            observation = env.step(actions[-1])[0]
        return actions

    play(1000, policy)
    assert np.array_equal(play(1001, policy), play(1001, make_policy(agent, env, iterations=0)))
