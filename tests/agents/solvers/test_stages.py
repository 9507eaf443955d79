import numpy as np
import pytest

from mmw_agents import evaluation, make_solver
from mmw_agents.wrappers import RecentSweeps
from mmw_datasets import generate
from mmw_gym import InputError, MmwSelEnv, ObservedProblem, Schedule, TrafficProblem

SMALL = {"num_aps": 2, "num_ues": 5, "num_slots": 12}
TRACK, DRIVE = (SMALL | {"task": f"MmwSel-{name}-v0"} for name in ("Track", "Drive"))
TRAFFIC = SMALL | {"task": "MmwSel-Traffic-v0", "num_slots": 40, "arrival_bps": 1.5e9}
LATE_TRAFFIC = TRAFFIC | {"sweep_every": 4, "sweep": "rotating", "beamwidth_deg": 10}
MINE = """
class Net:
    def __init__(self, gain_db=0):
        self.gain_db = gain_db

    def estimate(self, problem):
        return problem.rss_dbm[..., ::-1] + self.gain_db
"""


def values(agent, env):
    return evaluation.run_episode(agent, env, seed=1000).values_bps.tolist()


@pytest.mark.parametrize(
    ("agent", "twin", "other", "env"),
    [
        ("search:iterations=12:estimator=filtered", "filtered", "search:iterations=12", TRACK),
        ("predictive:estimator=filtered", "filtered", "predictive", DRIVE),
        ('predictive:estimator="filtered:fill_db=9"', "filtered:fill_db=9", "filtered", TRACK),
        ("ngub1:handover=balance", "balance:scheduler=ngub1", "ngub1", TRAFFIC),
        ("hysteresis:handover=balance", "balance", "balance:scheduler=random", TRAFFIC),
        (
            "balance:estimator=filtered:scheduler=ngub1",
            "filtered:handover=balance:scheduler=ngub1",
            "balance:scheduler=ngub1",
            LATE_TRAFFIC,
        ),
    ],
)
def test_a_stage_is_the_same_in_any_agent(agent, twin, other, env):
    assert values(agent, env) == values(twin, env) != values(other, env)


def test_a_users_estimator_sets_the_beam_and_the_mcs(tmp_path):
    (file := tmp_path / "mine.py").write_text(MINE)
    table, readings_dbm = [[0, 1], [10, 2], [20, 3]], [[[-63, -200]]]  # 15 dB above the noise
    problem = ObservedProblem(readings_dbm, rate_model=table, ack=[0], rss_age=[[0, 0]])
    for options, mcs in [("", 1), (":backoff_db=6", 0)]:
        solver = make_solver(f"ngub1:estimator={file}:Net{options}")
        assert solver.solve(problem).schedule == Schedule([0], [1], [mcs])
    solver = make_solver(f'ngub1:estimator="{file}:Net:gain_db=6"')
    assert solver.solve(problem).schedule == Schedule([0], [1], [2])


def test_an_estimator_is_given_what_a_datasets_row_holds(tmp_path):
    seen = []

    def estimator(problem):
        seen.append(problem.earlier_rss_dbm)
        return problem.rss_dbm

    (row,) = generate(tmp_path / "d", 1, env=TRACK, stride=12, workers=1)
    evaluation.run_episode(make_solver("ngub1", estimator=estimator), TRACK, int(row.env_seed))
    np.testing.assert_array_equal(seen[row.step], row.earlier_rss_dbm)


def test_a_users_handover_rule_moves_a_ue_and_the_rest_are_scheduled():
    rss_dbm = np.array([[-50.0, -60], [-70, -65]])[..., None]
    problem = TrafficProblem(rss_dbm, serving_ap=[0, 0], backlog_bits=[1e8, 1e8])
    solver = make_solver("ngub1", handover=lambda problem: [-1, 1])
    assert solver.solve(problem).schedule == Schedule([0, 1], [0, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": lambda problem: problem.rss_dbm[0]}, "an estimate is dBm of shape"),
        ({"estimator": lambda problem: None}, "an estimate must hold real numbers, got None"),
        ({"estimator": lambda problem: problem.rss_dbm * np.nan}, "your estimate.* is NaN"),
        ({"estimator": "ngub2"}, "estimator is a function, a class or an object with estimate"),
        ({"handover": lambda problem: [2] * 5}, "there are 2 APs"),
        ({"handover": lambda problem: [0.5] * 5}, "integers of shape"),
        ({"scheduler": "search"}, "would leave nothing"),
    ],
)
def test_a_bad_stage_is_explained(options, message):
    env = MmwSelEnv(**TRACK)
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        make_solver("ngub1", **options).solve(env.observed_problem)


def test_a_wrapper_shows_the_sweeps_that_a_datasets_row_holds(tmp_path):
    env = RecentSweeps(MmwSelEnv(**TRACK))
    for row in generate(tmp_path / "d", 4, env=TRACK, stride=6, workers=1):
        seen, _ = env.reset(seed=int(row.env_seed))
        for _ in range(row.step):
            seen = env.step(env.action_space.sample())[0]
        np.testing.assert_array_equal(seen["earlier_rss_dbm"], row.earlier_rss_dbm)
        assert seen in env.observation_space
