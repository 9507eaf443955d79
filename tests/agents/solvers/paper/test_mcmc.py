import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from solver_support import awkward_problems, plain_snr, random_problem, total_variation
from support import brute_force_bps, solved_cases, tiny_problem

from mmw_agents import make_solver
from mmw_agents.solvers.common.budget import UNLIMITED, Budget
from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_agents.solvers.paper.cooling import Cooling, Ramp
from mmw_agents.solvers.paper.mcmc import new_chain, walk
from mmw_gym import Problem


def matched_value_bps(problem, beams):
    """The paper's R_b. Beam -1 radiates nothing."""
    aps = np.flatnonzero(np.array(beams) >= 0)
    beams = np.array(beams)[aps]
    heard = plain_snr(problem)[aps, :, beams]
    sinr = heard / (1 + (1 - np.eye(len(aps))) @ heard)
    gain = problem.weights * problem.usable[aps, :, beams] * np.log1p(sinr) / np.log(2)
    return problem.bandwidth_hz * gain[linear_sum_assignment(gain, maximize=True)].sum()


def states(problem, temperature_bps, allow_idle, steps):
    """The beams, and the value that the chain has for them, after each step."""
    links = LinkTables.of(problem)
    chain = new_chain(links, None, allow_idle, np.random.default_rng(0))
    ramp = Ramp(temperature_bps / links.unit_bps, 0.0, 1)
    best = np.full((2, problem.num_aps), -1)
    for step in range(-1, steps):
        walk(links, chain, ramp, *best, step, step + 1)
        yield tuple(chain.beam), chain.objective[0] * links.unit_bps


@pytest.mark.parametrize("allow_idle", [False, True])
def test_visits_follow_the_stationary_distribution(allow_idle):
    problem, temperature_bps = random_problem(5, 3, 3, 2), 1e9
    vectors = itertools.product(range(-allow_idle, 2), repeat=3)
    values_bps = {beams: matched_value_bps(problem, beams) for beams in vectors}
    visits = Counter(beams for beams, _ in states(problem, temperature_bps, allow_idle, 40_000))
    assert total_variation(visits, values_bps, temperature_bps) < 0.03
    assert total_variation(visits, values_bps, temperature_bps * 2) > 0.08


def test_every_state_is_scored_by_its_best_matching():
    for problem in awkward_problems(100):
        for beams, value_bps in states(problem, 1e10, True, 10):
            assert value_bps == pytest.approx(matched_value_bps(problem, beams), rel=1e-9)


def test_a_long_hot_run_finds_the_optimum_of_edge_cases():
    solver = make_solver("mcmc", iterations=20_000, start_temperature=2, end_temperature=0.1)
    for problem in map(tiny_problem, range(100)):
        assert solver.solve(problem).value_bps == pytest.approx(brute_force_bps(problem), rel=1e-9)


def test_only_allow_idle_switches_off_a_jammer():
    problem = Problem([[[-40], [-60]], [[-45], [-60]]])
    assert make_solver("mcmc").solve(problem).schedule.ue.tolist() == [0, -1]
    assert make_solver("mcmc", allow_idle=False).solve(problem).schedule.ue.tolist() == [0, 1]


def test_temperatures_are_shares_of_the_mean_best_link_rate():
    snr = np.array([[[3.0], [1.0]], [[0.5], [15.0]]])
    links = LinkTables.of(Problem(10 * np.log10(snr), [3, 1], noise_dbm=0, bandwidth_hz=1))
    _, (start, slope, period) = Cooling(0.2, 0.01, 4).plan(links, Budget(), 1000, 10)
    assert period == 250
    assert start * links.unit_bps == pytest.approx(0.2 * (3 * 2 + 1 * 4) / 2)
    assert np.exp(slope * 249) == pytest.approx(0.01 / 0.2)


@pytest.mark.parametrize(
    ("iterations", "cycles", "time_limit_s", "expected"),
    [
        (None, None, None, (2400, 300)),
        (None, None, 1, (UNLIMITED, 300)),
        (None, 2, 1, (600, 300)),
        (100, None, None, (100, 100)),
        (1000, None, 1, (1000, 334)),
    ],
)
def test_the_plan_fills_in_what_the_user_left_open(iterations, cycles, time_limit_s, expected):
    links = LinkTables.of(random_problem(0))
    count, ramp = Cooling(1, 1, cycles).plan(links, Budget(time_limit_s), iterations, 300)
    assert (count, ramp.period) == expected


@pytest.mark.parametrize(("agent", "floor"), [("mcmc", 0.999), ("lig", 0.995)])
def test_the_samplers_reach_independently_solved_optima(agent, floor):
    cases = solved_cases("umi_4x10")[:15]
    assert (
        np.mean([make_solver(agent).solve(p).value_bps / best for p, _, best, _ in cases]) > floor
    )
