import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from solver_support import random_problem
from support import ROOT

from mmw_agents import Solution, make_policy, make_solver
from mmw_agents.registry.catalog import CATALOG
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


@pytest.mark.parametrize(
    ("agent", "cause"),
    [
        ("ngub", "did you mean ngub"),
        ("mcmc:iteration=5", "its options: iterations"),
        ("search:estimater=filtered", "also takes backoff_db, estimator"),
        ("mcmc:5", "name:option=value"),
        ("mcmc:seed=-1", "seed must be"),
        (":mcmc", "cannot load"),
        ("", "unknown agent"),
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
    with pytest.raises((InputError, FileNotFoundError), match=cause):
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


@pytest.mark.parametrize("seed", [-1, np.int64(-1), 1.5, "a"])
def test_a_wrong_seed_is_a_users_mistake(seed):
    with pytest.raises(InputError, match="seed must be"):
        make_solver("random", seed)
    with pytest.raises(InputError, match="seed must be"):
        make_policy("random", gym.make("MmwSel-4x10-v0"), seed)


def test_a_seed_in_the_text_replaces_the_callers():
    problem = random_problem(0)
    written = make_solver("random:seed=3", 0).solve(problem)
    assert (
        written == make_solver("random", 3).solve(problem) != make_solver("random").solve(problem)
    )
    running = make_solver("random:seed=3", np.random.default_rng(0))
    assert running.solve(problem) == written != running.solve(problem)


def test_a_function_takes_options_and_an_exponent_may_count(tmp_path):
    (tmp_path / "pick.py").write_text(
        "from mmw_gym import Schedule\nf = lambda problem, ue=0: Schedule([[0, 1][ue]], [0])"
    )
    assert make_solver(f"{tmp_path}/pick.py:f:ue=1e0").solve(PROBLEM).schedule.ue == [1]
    with pytest.raises(InputError, match="no option 'eu'"):
        make_solver(f"{tmp_path}/pick.py:f:eu=1")
    assert make_solver("mcmc:iterations=1e3").solve(random_problem(0)).iterations == 1000


def test_files_with_cached_kernels_stay_apart_and_can_be_imported_later(tmp_path):
    for ue in (0, 1):
        (tmp_path / f"v{ue}").mkdir()
        (tmp_path / f"v{ue}/compiled_agent.py").write_text(
            f"import numba\n@numba.njit(cache=True)\ndef pick(): return {ue}\n"
            "def f(problem):\n from mmw_gym import Schedule\n return Schedule([pick()], [0])"
        )
        solver = make_solver(f"{tmp_path}/v{ue}/compiled_agent.py:f")
        assert solver.solve(PROBLEM).schedule.ue == [ue]
    for ue in (0, 1):
        code = f"import compiled_agent; assert compiled_agent.pick() == {ue}"
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path / f"v{ue}", check=True)


def test_the_manual_lists_each_solver_with_its_summary():
    manual = (ROOT / "docs/agents.md").read_text(encoding="utf-8")
    for row in CATALOG.values():
        assert f"| `{row.name}` | {row.summary} |" in manual


class Follower:
    starts = []  # noqa: RUF012

    def attach(self, env):
        self.env = env
        self.starts.append(env.step_index)

    def solve(self, problem):
        assert np.array_equal(self.env.problem.rss_dbm, problem.rss_dbm)
        return make_solver("ngub1").solve(problem)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_one_stateful_object_follows_each_env_of_a_vector(mode):
    Follower.starts.clear()
    envs = gym.make_vec("MmwSel-4x10-v0", 2, mode, num_slots=2)
    policy, (observation, _) = make_policy(Follower(), envs), envs.reset(seed=0)
    by_position = make_policy("pia:variant=pose", envs)
    assert envs.action_space.contains(by_position.predict(observation)[0])
    for _ in range(4):
        observation, *_ = envs.step(policy.predict(observation)[0])
    assert Follower.starts == [0] * 4
    policy.predict(observation, episode_start=np.array([False, True]), action_masks=None)
    assert Follower.starts == [0, 0, 0, 0, 1]
    envs.close()
