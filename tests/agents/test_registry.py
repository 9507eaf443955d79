import gymnasium as gym
import numpy as np
import pytest

from mmw_agents import Solution, make_policy, make_solver
from mmw_agents.registry import split_options
from mmw_gym import InputError, Problem, Schedule

PROBLEM = Problem([[[-60.0], [-50.0]]])


class Boaster:
    def __init__(self, ue=0):
        self.ue = ue

    def solve(self, problem):
        return Solution(Schedule([self.ue], [0]), value_bps=1e99)


@pytest.mark.parametrize("agent", [Boaster, Boaster(), lambda problem: Schedule([0], [0])])
def test_a_users_solver_is_scored_by_the_problem(agent):
    expected_bps = 800e6 * np.log2(1 + 10**1.8)
    assert make_solver(agent).solve(PROBLEM).value_bps == pytest.approx(expected_bps)


@pytest.mark.parametrize("spec", ["mine.py:Pick:ue=1", "mine:Pick:ue=1"])
def test_a_solver_in_a_file(spec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "from mmw_gym import Schedule\n"
        "class Pick:\n"
        "    def __init__(self, ue): self.ue = ue\n"
        "    def solve(self, problem): return Schedule([self.ue], [0])\n"
    )
    assert make_solver(spec).solve(PROBLEM).schedule == Schedule([1], [0])


def test_options_in_text():
    expected = {"a": 10, "b": False, "c": None, "d": "Pose"}
    assert split_options("x.py:Y:a=10:b=False:c=none:d=Pose") == ("x.py:Y", expected)


@pytest.mark.parametrize(
    ("agent", "cause"),
    [
        ("ngub", "did you mean ngub"),
        ("mcmc:iteration=5", "its options: iterations"),
        ("mcmc:5", "name:option=value"),
        ("absent.py:Solver", "does not exist"),
        ("mine.py", "mine.py:my_solver"),
        ("runs/absent", "no trained model"),
        (
            lambda problem: Solution(Schedule([0], [0]), 0, upper_bound_bps=5),
            "upper_bound_bps is 5",
        ),
        (3, "not an agent"),
        (lambda problem: [0, 0], "must return a Schedule"),
        (Boaster(ue=2), "UEs are 0 to 1"),
    ],
)
def test_a_wrong_agent_is_explained(agent, cause):
    with pytest.raises((ValueError, FileNotFoundError), match=cause):
        make_solver(agent).solve(PROBLEM)


@pytest.mark.parametrize("name", ["ngub1", "pia:variant=pose"])
@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_a_policy_earns_the_solvers_value_singly_and_in_batches(name, mode):
    envs = gym.make_vec("MmwSel-4x10-v0", 2, mode)
    actions, _ = make_policy(name, envs).predict(envs.reset(seed=0)[0])
    for seed, batch_reward in enumerate(envs.step(actions)[1]):
        env = gym.make("MmwSel-4x10-v0")
        observation, _ = env.reset(seed=seed)
        solver = make_solver(name)
        getattr(solver, "attach", id)(env.unwrapped)
        value_bps = solver.solve(env.unwrapped.problem).value_bps
        action, state = make_policy(name, env).predict(observation)
        assert state is None
        assert env.step(action)[1] == batch_reward == value_bps / 1e9


def test_the_random_policy_varies_from_step_to_step_and_repeats_by_seed():
    env = gym.make("MmwSel-v0")
    observation, _ = env.reset(seed=0)
    policies = make_policy("random", env, seed=1), make_policy("random", env, seed=1)
    first, second = ([p.predict(observation)[0].tolist() for _ in range(2)] for p in policies)
    assert first == second
    assert first[0] != first[1]
    with pytest.raises(InputError, match="first of the two results"):
        policies[0].predict(env.reset())


def test_an_edited_file_is_read_again_and_may_import_its_neighbour(tmp_path):
    (tmp_path / "neighbour_of_mine.py").write_text("from mmw_gym import Schedule")
    for ue in (0, 1):
        source = f"from neighbour_of_mine import *\nf = lambda problem: Schedule([{ue}], [0])"
        (tmp_path / "mine.py").write_text(source)
        assert make_solver(f"{tmp_path}/mine.py:f").solve(PROBLEM).schedule.ue == [ue]


def test_one_stateful_object_follows_each_env_of_a_vector():
    class Follower:
        def attach(self, env):
            self.env = env

        def solve(self, problem):
            assert np.array_equal(self.env.problem.rss_dbm, problem.rss_dbm)
            return make_solver("ngub1").solve(problem)

    envs = gym.make_vec("MmwSel-4x10-v0", 2)
    policy, (observation, _) = make_policy(Follower(), envs), envs.reset(seed=0)
    for _ in range(3):
        observation, rewards, *_ = envs.step(policy.predict(observation)[0])
        assert (rewards > 0).all()
