"""What holds for every classical solver."""

import inspect
import signal
import time

import numpy as np
import pytest
from solver_support import random_problem
from support import brute_force_bps, plain_value_bps, tiny_problem

from mmw_agents import SOLVER_NAMES, make_solver
from mmw_agents.registry.catalog import CATALOG
from mmw_gym import InputError, Problem, Schedule

NAMES = [name for name in SOLVER_NAMES if name != "learned"]
VARIANTS = [
    "ngub1:min_gain_bps=1e6",
    "mcmc:allow_idle=false:iterations=300",
    "lig:player_choice=uniform:iterations=300",
    "lig:interference_threshold_dbm=-50:player_threshold_dbm=-70:epsilon=0.1",
    "pia:association=balanced_sinr",
    # PIA's needs an env.
    *(
        f"{r.name}:variant={r.strict_variant}"
        for r in CATALOG.values()
        if r.strict_variant and r.name != "pia"
    ),
    "random:strongest_beam=true",
]
ITERATIVE = {row.name: row.effort_option for row in CATALOG.values() if row.effort_option}
SHORT = {name: {option: 30} for name, option in ITERATIVE.items()}
ENDLESS = {name: {option: 10**13} for name, option in ITERATIVE.items() if name != "ngub1"}
ENDLESS["exhaustive"] = {"skip": False, "max_estimate_s": 1e30}


@pytest.fixture(scope="module")
def tiny_cases():
    return [(problem, brute_force_bps(problem)) for problem in map(tiny_problem, range(150))]


def test_every_solver_with_a_warm_start_is_listed_as_iterative():
    solves = {name: inspect.signature(make_solver(name).solve) for name in NAMES}
    assert {name for name in NAMES if "start" in solves[name].parameters} == set(ITERATIVE)


@pytest.mark.parametrize("agent", NAMES + VARIANTS)
def test_edge_cases_get_a_feasible_schedule_and_honest_claims(agent, tiny_cases):
    solver = make_solver(agent)
    for problem, optimum_bps in tiny_cases:
        solution = solver.solve(problem)
        ue, beam = solution.schedule.ue, solution.schedule.beam
        problem.check(solution.schedule)
        assert solution.value_bps == pytest.approx(plain_value_bps(problem, ue, beam), rel=1e-9)
        assert solution.value_bps <= optimum_bps * (1 + 1e-9)
        if solution.is_optimal:
            assert solution.value_bps == pytest.approx(optimum_bps, rel=1e-9)
        if agent in ("exact", "exhaustive"):
            assert solution.upper_bound_bps == pytest.approx(optimum_bps, rel=1e-9)
        elif solution.upper_bound_bps < np.inf:
            assert solution.upper_bound_bps >= optimum_bps * (1 - 1e-9)


@pytest.mark.parametrize("agent", NAMES + VARIANTS)
def test_without_a_usable_link_all_aps_idle(agent):
    silent = Problem(np.full((3, 2, 2), -np.inf))
    too_weak = Problem(np.full((3, 2, 2), -80.0), rss_threshold_dbm=-70)
    for problem in (silent, too_weak):
        assert not make_solver(agent).solve(problem).schedule.active.any()


@pytest.mark.parametrize("agent", NAMES + VARIANTS)
def test_one_seed_gives_one_result(agent):
    for problem in [random_problem(0, 4, 6, 5), *map(tiny_problem, range(20))]:
        assert make_solver(agent, 7).solve(problem) == make_solver(agent, 7).solve(problem)


@pytest.mark.parametrize(
    "agent", ["random", "ngub2:iterations=1", "mcmc:iterations=5", "lig:iterations=5"]
)
def test_an_int_seed_restarts_and_a_generator_carries_on(agent):
    problem = random_problem(0)
    restarting, carrying_on = make_solver(agent, 1), make_solver(agent, np.random.default_rng(1))
    assert len({restarting.solve(problem).schedule for _ in range(5)}) == 1
    assert len({carrying_on.solve(problem).schedule for _ in range(5)}) > 1


@pytest.mark.parametrize("agent", NAMES)
def test_the_scale_of_the_weights_does_not_matter(agent):
    problem = random_problem(3, 4, 6, 5)
    expected = make_solver(agent).solve(problem).schedule
    for scale in (2.0**-200, 2.0**200):
        scaled = Problem(problem.rss_dbm, problem.weights * scale)
        assert make_solver(agent).solve(scaled).schedule == expected


@pytest.mark.parametrize("agent", ITERATIVE)
def test_a_warm_start_is_never_lost(agent):
    solver = make_solver(agent, **SHORT[agent])
    for problem in [*(random_problem(seed, 5) for seed in range(3)), *map(tiny_problem, range(60))]:
        for source in ("random", "search:iterations=20"):
            start = make_solver(source).solve(problem)
            assert solver.solve(problem, start.schedule).value_bps >= start.value_bps * (1 - 1e-12)


@pytest.mark.parametrize("agent", ITERATIVE)
def test_an_infeasible_warm_start_is_refused(agent):
    with pytest.raises(InputError, match="served twice"):
        make_solver(agent).solve(random_problem(0, 2, 3, 2), Schedule([1, 1], [0, 0]))


@pytest.mark.parametrize("agent", ITERATIVE)
def test_the_history_rises_to_the_result_and_changes_nothing(agent):
    for problem in [random_problem(1, 5, 8, 6), *map(tiny_problem, range(30))]:
        plain, recorded = (make_solver(agent, record=on).solve(problem) for on in (False, True))
        assert plain == recorded
        assert plain.history is None
        counts, values_bps = recorded.history.T
        assert (np.diff(counts) > 0).all()
        assert (np.diff(values_bps) >= -1e-9 * recorded.value_bps).all()
        assert recorded.history[-1] == pytest.approx([recorded.iterations, recorded.value_bps])


def endless_solver(agent, **options):
    """A compiled solver whose budget would last for years. NGUB1 always ends by itself."""
    make_solver(agent, **SHORT[agent]).solve(random_problem(0, 3))
    return make_solver(agent, **ENDLESS[agent], **options)


@pytest.mark.parametrize("agent", ENDLESS)
def test_a_time_limit_ends_a_long_solve(agent):
    problem = random_problem(0, 18, 40, 8)
    solvers = [endless_solver(agent, time_limit_s=limit_s) for limit_s in (1e-6, 0.1)]
    brief, longer = (solver.solve(problem) for solver in solvers)
    assert brief.iterations < longer.iterations
    assert longer.value_bps > 0
    assert not longer.is_optimal


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a POSIX timer")
@pytest.mark.parametrize("agent", ENDLESS)
def test_ctrl_c_stops_a_long_solve(agent):
    solver, problem = endless_solver(agent), random_problem(0, 18, 40, 8)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        began_s = time.thread_time()
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        with pytest.raises(KeyboardInterrupt):
            solver.solve(problem)
        assert time.thread_time() - began_s < 2
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("ngub1:iterations=-1", "iterations must be a whole number of at least 0"),
        ("ngub1:min_gain_bps=-1", "min_gain_bps must be a finite number, at least 0"),
        ("ngub2:iterations=0", "iterations must be a whole number of at least 1"),
        ("mcmc:iterations=1.5", "iterations must be a whole number"),
        ("mcmc:start_temperature=0", "start_temperature must be a finite number, above 0"),
        ("mcmc:end_temperature=5", "end_temperature .* at most 0.25"),
        ("mcmc:allow_idle=no", "allow_idle must be true or false"),
        ("lig:cycles=0", "cycles must be a whole number of at least 1"),
        ("lig:epsilon=2", "epsilon .* at most 1"),
        ("lig:player_choice=best", "choose from focused, uniform"),
        ("lig:max_combinations=1000000", "from 1 to 4096"),
        ("lig:player_threshold_dbm=high", "player_threshold_dbm must be a finite number"),
        ("pia:variant=strict", "choose from weighted, pose"),
        ("bouncenet:conflict=snr", "choose from sinr, inr"),
        ("mdsr:association=nearest", "choose from strongest, balanced, balanced_sinr"),
        ("fplinq:candidates=0", "candidates must be a whole number"),
    ],
)
def test_a_bad_option_is_named(agent, message):
    with pytest.raises(InputError, match=message):
        make_solver(agent)
