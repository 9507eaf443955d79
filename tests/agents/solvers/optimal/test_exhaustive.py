import numpy as np
import pytest
from solver_support import random_problem
from support import brute_force_bps, solved_cases, tiny_problem

from mmw_agents import make_solver
from mmw_agents.solvers.common import budget
from mmw_gym import InputError, Problem, Schedule


def test_equals_enumeration_of_schedules():
    for problem in map(tiny_problem, range(200)):
        optimum_bps = brute_force_bps(problem)
        for skip in (True, False):
            solution = make_solver("exhaustive", skip=skip).solve(problem)
            assert solution.is_optimal
            assert solution.value_bps == pytest.approx(optimum_bps, rel=1e-12)


def test_skipping_changes_only_the_effort():
    for seed in range(20):
        problem = random_problem(seed, 4, 6, 5, threshold_dbm=-75)
        quick, full = (make_solver("exhaustive", skip=on).solve(problem) for on in (True, False))
        assert quick.schedule == full.schedule
        assert quick.iterations < full.iterations == 6 + 6**2 + 6**3 + 6**4


def test_finds_every_solved_value():
    for problem, _, value_bps, _ in solved_cases("umi_4x10"):
        assert make_solver("exhaustive").solve(problem).value_bps == pytest.approx(value_bps, 1e-7)


def test_resumes_anywhere_and_records(monkeypatch):
    problem = random_problem(1, 4, 6, 5)
    expected = make_solver("exhaustive").solve(problem)
    monkeypatch.setattr(budget, "_CHUNK_S", 0.0)
    solution = make_solver("exhaustive", record=True).solve(problem)
    assert solution == expected
    assert solution.history[-1] == pytest.approx([solution.iterations, solution.value_bps])


def test_a_good_start_saves_work_and_a_bad_one_is_refused():
    problem, solver = random_problem(2, 4, 6, 5), make_solver("exhaustive")
    cold = solver.solve(problem)
    warm = solver.solve(problem, cold.schedule)
    assert warm.schedule == cold.schedule
    assert warm.iterations < cold.iterations
    with pytest.raises(InputError, match="served twice"):
        solver.solve(problem, Schedule([0, 0, 1, 2], [0] * 4))


def test_out_of_time_it_claims_no_proof():
    solver = make_solver("exhaustive", skip=False, time_limit_s=1e-3, max_estimate_s=1e15)
    solution = solver.solve(random_problem(0, 9, 25, 36))
    assert (solution.is_optimal, solution.upper_bound_bps) == (False, np.inf)


@pytest.mark.parametrize(
    ("shape", "estimate"),
    [
        ((6, 15, 36), r"2\.57e\+9 beam vectors, about 2\.57 hours"),
        ((9, 25, 36), r"1\.30e\+14 beam vectors, about 37\.1 years"),
        ((1000, 1, 36), r"1\.59e\+1568 beam vectors"),
    ],
)
def test_a_hopeless_size_is_refused_with_an_estimate(shape, estimate):
    with pytest.raises(InputError, match=f"{estimate}.*use 'exact'"):
        make_solver("exhaustive").solve(Problem(np.zeros(shape)))
