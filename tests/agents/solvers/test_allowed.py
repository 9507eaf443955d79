"""A pair that is not allowed never serves, and still interferes."""

import dataclasses
import pickle

import numpy as np
import pytest
from solver_support import random_problem
from support import all_schedules, tiny_problem

from mmw_agents import SOLVER_NAMES, make_solver
from mmw_gym import InputError, Problem, Schedule


def barred(problem, seed):
    rng = np.random.default_rng(seed)
    allowed = rng.random(problem.rss_dbm.shape[:2]) < rng.choice([0.0, 0.3, 0.6, 0.6, 0.8])
    return dataclasses.replace(problem, allowed=allowed)


def keeps_to(allowed, ue):
    return ((ue < 0) | allowed[np.arange(len(allowed)), ue]).all(axis=-1)


@pytest.fixture(scope="module")
def cases():
    """Each with the best value, under the problem that bars nothing, of an allowed schedule."""
    found = []
    plains = [*map(tiny_problem, range(50)), *(random_problem(s, 4, 4, 3) for s in range(15))]
    for seed, plain in enumerate(plains):
        problem, (ue, beam) = barred(plain, seed), all_schedules(plain)
        values_bps = plain.weighted_sum_rates(ue, beam)[keeps_to(problem.allowed, ue)]
        found.append((problem, values_bps.max()))
    return found


@pytest.mark.parametrize("agent", SOLVER_NAMES)
def test_every_solver_obeys(agent, cases):
    solver, shares = make_solver(agent), []
    for problem, best_bps in cases:
        solution = solver.solve(problem)
        assert keeps_to(problem.allowed, solution.schedule.ue)
        if agent in ("exact", "exhaustive"):
            assert solution.is_optimal
            assert solution.value_bps == pytest.approx(best_bps, rel=1e-9)
        shares += [solution.value_bps / best_bps] if best_bps else []
    assert np.mean(shares) > 0.3  # so that none obeys by idling


def test_the_problem_refuses_a_barred_link():
    problem = Problem(np.full((2, 2, 1), -60.0), allowed=[[True, False], [True, True]])
    problem.check(Schedule([0, 1], [0, 0]))
    problem.check(Schedule([-1, 1], [0, 0]))
    with pytest.raises(InputError, match="schedule 1: AP 0 is not allowed to serve UE 1"):
        pickle.loads(pickle.dumps(problem)).weighted_sum_rates([[0, 1], [1, 0]], [[0, 0]] * 2)


@pytest.mark.parametrize("allowed", [[True, True], np.ones((2, 2)), [[True], [True, False]]])
def test_allowed_is_bool_by_ap_and_ue(allowed):
    with pytest.raises(InputError, match=r"allowed must be bool of shape \[AP, UE\]"):
        Problem(np.zeros((2, 2, 1)), allowed=allowed)
