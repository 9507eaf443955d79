from dataclasses import replace

import numpy as np
import pytest
from solver_support import random_problem

from mmw_agents import SOLVER_NAMES, Solution, make_policy, make_solver, repair
from mmw_agents.solvers.measured.estimating import EstimatingSolver
from mmw_agents.solvers.stages import Estimate
from mmw_agents.wrappers import Associations
from mmw_gym import InputError, MmwSelEnv, ObservedProblem, Problem, Schedule
from mmw_gym.vector import MmwSelVectorEnv

TABLE = [[0.0, 0.5], [10.0, 2.0], [20.0, 5.0]]
ADAPTIVE = {"rate_model": "nr", "link_adaptation": "agent"}
TRACK = {"task": "MmwSel-Track-v0", "num_aps": 3, "num_ues": 5, **ADAPTIVE}


def lone_link(snr_db, ack=0):
    return Problem([[[snr_db - 78]]], rate_model=TABLE, ack=[ack])


def mcs_of(agent, snr_db, **options):
    return make_solver(agent, **options).solve(lone_link(snr_db)).schedule.mcs[0]


def played(agent, env, steps):
    """The `ack` `[step, ..., UE]` of an episode."""
    policy, observation, acks = make_policy(agent, env), env.reset(seed=0)[0], []
    for _ in range(steps):
        observation = env.step(policy.predict(observation)[0])[0]
        acks.append(observation["ack"])
    return np.array(acks)


@pytest.mark.parametrize("agent", SOLVER_NAMES)
def test_every_agent_runs_and_fails_less_with_a_back_off(agent):
    if agent.startswith(("learned", "predictive")):
        pytest.importorskip("stable_baselines3")
    name = agent + ":iterations=20" * (agent in ("mcmc", "lig"))
    bold, careful = (played(f"{name}:backoff_db={db}", MmwSelEnv(**TRACK), 8) for db in (-15, 15))
    assert (careful < 0).sum() < (bold < 0).sum()


def test_on_the_truth_the_optimum_keeps_its_value_and_its_proof():
    for seed in range(20):
        ideal = replace(random_problem(seed, 3, 5, 4), rate_model="nr")
        best = make_solver("exact").solve(ideal)
        named = make_solver("exact").solve(replace(ideal, ack=np.zeros(5)))
        assert (best.schedule.mcs, named.is_optimal) == (None, True)
        assert ideal.weighted_sum_rate(named.schedule) == best.value_bps


def test_a_back_off_that_costs_rate_voids_the_proof():
    solution = make_solver("exact:backoff_db=3").solve(lone_link(21))
    assert (solution.value_bps, solution.upper_bound_bps) == (2 * 800e6, 5 * 800e6)
    assert not solution.is_optimal


class Hopeful(EstimatingSolver):
    def estimate(self, readings_dbm, age, noise_dbm):
        return Estimate(readings_dbm[0] + 10, readings_dbm[0] - 10)


def test_the_mcs_follows_from_the_agents_own_estimate():
    snr_db = np.array([[15.0, 10], [-90, 15]])[..., None]
    problem = ObservedProblem(snr_db - 78, rate_model=TABLE, ack=[0, 0], rss_age=[[0], [0]])
    solution = make_solver(Hopeful(5, 0), backoff_db=3).solve(problem)
    assert solution.sinr_db == pytest.approx([25, 25 - 10 * np.log10(2)])
    assert solution.schedule == Schedule([0, 1], [0, 0], [2, 1])


@pytest.mark.parametrize(
    ("agent", "by_back_off"),
    [
        (lambda problem: Schedule([0], [0]), [2, 2, 1]),
        (lambda problem: repair(problem, [0], [0]), [2, 2, 1]),
        (lambda problem: make_solver("ngub1").solve(problem).schedule, [2, 2, 1]),
        (lambda problem: Schedule([0], [0], [1]), [1, 1, 0]),
        (lambda problem: Solution.of(problem, Schedule([0], [0]), sinr_db=[12]), [1, 0, 0]),
    ],
)
def test_a_users_agent_backs_off_from_what_it_expects(agent, by_back_off):
    assert mcs_of(agent, 30) == by_back_off[0]
    assert [mcs_of(agent, 30, backoff_db=db) for db in (0, 5, 15)] == by_back_off


def test_a_users_own_option_of_the_same_name_stays_its_own():
    def agent(problem, backoff_db=0):
        return Schedule([0], [0], [backoff_db])

    assert mcs_of(agent, 30, backoff_db=1) == 1


def test_a_rule_of_ones_own_replaces_that_stage_alone(tmp_path):
    file = tmp_path / "rules.py"
    file.write_text("class One:\n def choose(self, problem, schedule, sinr_db): return [1]")
    assert mcs_of(f"search:mcs_rule={file}:One", 30) == 1


def test_the_outer_loop_worked_by_hand():
    """A failure adds 4 dB and a success takes 1, but not at the ends of the table."""
    solver = make_solver("ngub1:olla=true:olla_step_db=4:olla_target=0.2")
    steps = [(0, 2), (1, 2), (1, 2), (-1, 1), (1, 1), (1, 2), (-1, 1), (-1, 1), (-1, 0), (-1, 0)]
    steps += [(1, 0), (1, 1)]
    assert [(a, solver.solve(lone_link(22.5, a)).schedule.mcs[0]) for a, _ in steps] == steps


@pytest.mark.parametrize("target", [0.1, 0.3])
def test_the_outer_loop_settles_at_its_target(target):
    trace = np.full((1, 1, 1, 1), -63.0)
    env = MmwSelEnv(trace=trace, measurement_noise_db=3, **ADAPTIVE)
    agent = f"max_rss:olla=true:olla_target={target}:backoff_db=-5"
    acks = played(agent, env, 600)
    assert (acks[100:] < 0).mean() == pytest.approx(target, abs=0.015)


def test_each_episode_and_each_env_has_its_own_outer_loop():
    agent, env = make_solver("ngub1:olla=true"), MmwSelEnv(**TRACK)
    first = played(agent, env, 20)
    assert (played(agent, env, 20) == first).all()
    assert (played(agent, MmwSelVectorEnv(2, **TRACK), 20)[:, 0] == first).all()


def test_an_outer_loop_that_hears_nothing_says_so():
    solver = make_solver("ngub1:olla=true")
    solver.solve(lone_link(15))
    with pytest.warns(UserWarning, match="olla got no ack"):
        solver.solve(lone_link(15))


@pytest.mark.parametrize("agent", ["hysteresis", "balance"])
def test_no_link_fails_on_traffic_when_the_truth_is_shown(agent):
    acks = played(agent, MmwSelEnv(task="MmwSel-Traffic-v0", **ADAPTIVE), 60)
    assert set(np.unique(acks)) == {0, 1}


def test_associations_backs_off():
    means = []
    for backoff_db in (0, 10):
        env = Associations(MmwSelEnv(task="MmwSel-Traffic-v0", **ADAPTIVE), backoff_db=backoff_db)
        env.reset(seed=0)
        means.append(sum(env.step(np.zeros(25, int))[4]["rates_bps"].sum() for _ in range(3)))
    assert 0 < means[1] < means[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"backoff_db": np.nan}, "backoff_db"),
        ({"olla": "yes"}, "olla"),
        ({"olla_target": 0.2}, "olla_target has no effect without olla=true"),
        ({"olla": True, "olla_target": 1}, "olla_target"),
        ({"mcs_rule": "ngub1"}, "mcs_rule is a function, a class or an object"),
        ({"mcs_rule": object, "olla": True}, "olla has no effect with an mcs_rule"),
        ({"backoff_db": 2}, "no effect unless link_adaptation is 'agent'"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        make_solver("ngub1", **options).solve(Problem([[[-50]]], rate_model="nr"))
