import numpy as np
import pytest
from solver_support import awkward_problems, random_problem
from support import brute_force_bps, solved_cases, tiny_problem

from mmw_agents import make_solver
from mmw_agents.solvers.common import budget
from mmw_gym import InputError, Problem, Schedule


def neighbours(problem, schedule):
    """`ue`, `beam` `[N, AP]` of each schedule in which one AP idles or takes a free UE."""
    rows = []
    for ap in range(problem.num_aps):
        for u, b in [(-1, -1), *np.argwhere(problem.usable[ap])]:
            if u < 0 or u not in np.delete(schedule.ue, ap):
                rows.append(np.array([schedule.ue, schedule.beam]))
                rows[-1][:, ap] = u, b
    return np.moveaxis(rows, 1, 0)


@pytest.mark.parametrize("kicks", [0, 10])
def test_no_single_ap_can_improve_the_result(kicks):
    for problem in awkward_problems(100):
        solution = make_solver("search", iterations=kicks).solve(problem)
        best_bps = problem.weighted_sum_rates(*neighbours(problem, solution.schedule)).max()
        assert best_bps <= solution.value_bps * (1 + 1e-5)


def test_finds_the_optimum_of_tiny_instances():
    problems = [*map(tiny_problem, range(150))]
    found_bps = [make_solver("search").solve(problem).value_bps for problem in problems]
    assert np.isclose(found_bps, [*map(brute_force_bps, problems)], rtol=1e-6).mean() >= 0.99


def test_takes_a_weaker_beam_and_idles_an_ap_to_spare_a_link():
    snr_db = np.full((3, 3, 2), -np.inf)
    snr_db[0, 0, 0] = 30
    snr_db[1, 1], snr_db[1, 0, 0] = [30, 27], 25
    snr_db[2, 2], snr_db[2, 0] = 0, 25
    schedule = make_solver("search").solve(Problem(snr_db - 78)).schedule
    assert schedule == Schedule([0, 1, -1], [0, 1, -1])


def test_a_start_on_a_dead_link_is_repaired_by_the_first_descent():
    rss_dbm = np.array([[[-np.inf], [-np.inf]], [[-np.inf], [-60.0]]])
    solution = make_solver("search", iterations=0).solve(
        Problem(rss_dbm), Schedule([0, -1], [0, 0])
    )
    assert solution.schedule.ue.tolist() == [-1, 1]


def test_the_result_does_not_depend_on_the_chunks(monkeypatch):
    problem, solver = (
        random_problem(0, 20, 30, 8),
        make_solver("search", iterations=60, record=True),
    )
    expected = solver.solve(problem)
    monkeypatch.setattr(budget, "_CHUNK_S", 0.0)
    assert np.array_equal(solver.solve(problem).history, expected.history)
    assert expected.history[-1, 1] > expected.history[0, 1]


def test_it_claims_no_proof():
    solution = make_solver("search").solve(random_problem(0))
    assert (solution.is_optimal, solution.upper_bound_bps, solution.iterations) == (
        False,
        np.inf,
        150,
    )


@pytest.mark.parametrize("name", ["umi_4x10", "umi_9x25", "umi_16x40", "dense_9x25", "munich_9x25"])
def test_reaches_the_solved_cases(name):
    solver = make_solver("search")
    shares = [solver.solve(problem).value_bps / best for problem, _, best, _ in solved_cases(name)]
    assert np.mean(shares) >= 0.999


def test_a_bad_budget_is_named():
    with pytest.raises(InputError, match="iterations must be a whole number of at least 0"):
        make_solver("search", iterations=-1)
