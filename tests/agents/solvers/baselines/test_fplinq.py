import numpy as np
import pytest
from solver_support import random_problem, varied_problems
from support import brute_force_bps

from mmw_agents import make_solver
from mmw_agents.solvers.baselines.fplinq import relax, update_powers
from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_gym import Problem, Schedule


def shen_and_yu_update(gains, weights, x):
    """The z, y and x steps of FPLinQ, and the relaxed objective before them."""
    direct = np.diag(gains)
    z = direct * x / (1 + (gains - np.diag(direct)) @ x)
    y = np.sqrt(weights * (1 + z) * direct * x) / (1 + gains @ x)
    x = np.minimum(1, (y * np.sqrt(weights * (1 + z) * direct) / (y**2 @ gains)) ** 2)
    return x, weights @ np.log1p(z)


def test_updates_are_those_of_shen_and_yu_and_never_lower_the_relaxed_objective():
    for problem in varied_problems(30):
        relaxation = relax(problem, LinkTables.of(problem), 3)
        gains = relaxation.cross + np.diag(relaxation.signal)
        rates, before = np.zeros((problem.num_aps, problem.num_ues)), 0.0
        for _ in range(8):
            power, objective = shen_and_yu_update(gains, relaxation.weight, relaxation.power)
            update_powers(relaxation, rates)
            assert relaxation.power == pytest.approx(power, rel=1e-9)
            assert rates.sum() == pytest.approx(objective, rel=1e-9)
            assert objective >= before * (1 - 1e-12)
            before = objective


def test_candidates_hear_other_aps_as_they_are_and_their_own_at_full_strength():
    snr = np.array([[[8, 1], [2, 4], [1, 1]], [[3, 5], [1, 1], [9, 2]]])
    problem = Problem(10 * np.log10(snr), noise_dbm=0)
    relaxation = relax(problem, LinkTables.of(problem), 2)
    assert (relaxation.ap.tolist(), relaxation.ue.tolist()) == ([0, 0, 1, 1], [0, 1, 2, 0])
    expected = [[0, 8, 3, 5], [4, 0, 1, 1], [1, 1, 0, 9], [8, 1, 5, 0]]
    assert relaxation.cross == pytest.approx(np.array(expected))


def test_it_switches_off_a_jammer_and_takes_a_weaker_beam_that_leaks_less():
    jammed = Problem([[[-40], [-60]], [[-45], [-60]]])
    assert make_solver("fplinq").solve(jammed).schedule == Schedule([0, -1], [0, -1])
    leaky = Problem([[[-60, -61], [-68, -99]], [[-99, -99], [-60, -99]]])
    assert make_solver("fplinq").solve(leaky).schedule == Schedule([0, 1], [1, 0])


def test_it_comes_close_to_the_optimum_of_small_instances():
    problems = [random_problem(seed, 3, 4, 3) for seed in range(40)]
    assert (
        np.mean([make_solver("fplinq").solve(p).value_bps / brute_force_bps(p) for p in problems])
        > 0.93
    )
