"""What newcomers try first is explained, and a raw choice can be repaired."""

import numpy as np
import pytest

from mmw_agents import SOLVER_NAMES, make_policy, make_solver, repair
from mmw_gym import InputError, MmwSelEnv, Problem, Schedule


def test_repair_does_what_the_env_does():
    env, changed = MmwSelEnv(num_aps=4, num_ues=3, rss_threshold_dbm=-70), 0
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(100):
        action = env.action_space.sample()
        ue, beam = action.reshape(-1, 2).T
        schedule = repair(env.problem, ue, beam)
        assert schedule == repair(env.problem, np.where(ue == 3, -1, ue), beam)
        changed += schedule.active.sum() < (ue < 3).sum()
        env.step(action)
        assert schedule == env.outcome.schedule
    assert changed > 20


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda env, _: repair(env.problem, [0, 4], [0, 0]), r"ue\[1\] is 4"),
        (lambda env, _: repair(env.problem, [0, 1], [0, -1]), r"beam\[1\] is -1"),
        (lambda env, _: repair(env.problem, [0], [0]), "one for each AP"),
        (
            lambda env, _: make_solver(lambda _: Schedule([0, 0], [0, 0])).solve(env.problem),
            "repair",
        ),
        (lambda env, seen: env.step(make_policy("ngub1", env).predict(seen)), "action, _ ="),
        (lambda *_: make_solver("runs/net.pt"), "my_file.py:my_solver"),
    ],
)
def test_a_mistake_is_named(call, cause):
    env = MmwSelEnv(num_aps=2, num_ues=3)
    with pytest.raises(InputError, match=cause):
        call(env, env.reset(seed=0)[0])


@pytest.mark.parametrize("agent", [*SOLVER_NAMES, lambda problem: None])
def test_a_solver_given_an_observation_says_what_it_takes(agent):
    with pytest.raises(InputError, match="takes a Problem"):
        make_solver(agent).solve({"rss": np.zeros((1, 1, 1)), "weights": np.ones(1)})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Problem([[[1e-9, 0]]]), "watts"),
        (lambda: Problem([[[-60]]], noise_dbm=78), "minus sign"),
        (lambda: MmwSelEnv(bandwidth_hz=400), "400e6"),
        (lambda: MmwSelEnv(num_aps=1).reset(options={"num_ues": 3}), "gym.make"),
    ],
)
def test_a_doubtful_input_runs_with_a_warning(call, cause):
    with pytest.warns(UserWarning, match=cause):
        call()


@pytest.mark.filterwarnings("error")
def test_plain_ratios_are_not_doubted():
    problem = Problem([[[0.0]]], noise_dbm=0, bandwidth_hz=1)
    assert problem.weighted_sum_rate(Schedule([0], [0])) == pytest.approx(1)
