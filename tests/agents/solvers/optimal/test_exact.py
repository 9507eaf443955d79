import itertools
import os
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import all_schedules, brute_force_bps, solved_cases, tiny_problem

from mmw_agents import make_solver
from mmw_agents.solvers.common import budget
from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_agents.solvers.optimal.exact import proof
from mmw_agents.solvers.optimal.exact.domains import Network
from mmw_agents.solvers.optimal.exact.tree import Tree
from mmw_gym import InputError, Problem, Schedule

SOUNDNESS = str(Path(__file__).parents[3] / "helpers" / "soundness.py")
CLAIM = 1 - 1e-9
"""A proof is good to this share of the optimum."""


def crowded_problem(seed, shape=None):
    """Mid-size, with lobes over a floor and enough interference for every cut to come into play."""
    rng = np.random.default_rng(seed)
    num_aps, num_ues, num_beams = shape or rng.integers((3, 2, 2), (7, 9, 7))
    link_db = rng.normal(
        rng.choice([-10, 5, 15, 30, 70]), rng.uniform(0, 12), (num_aps, num_ues, 1)
    )
    off_axis = np.sin(np.pi * (rng.random(link_db.shape) - np.arange(num_beams) / num_beams))
    snr_db = link_db - np.minimum(rng.uniform(10, 100) * off_axis**2, rng.uniform(5, 35))
    if rng.random() < 0.2:
        snr_db = 5 * np.round(snr_db / 5)
    threshold_dbm = -78 + np.quantile(snr_db, rng.random()) if rng.random() < 0.3 else None
    weights = rng.lognormal(0, rng.choice([0, 0.5, 2]), num_ues)
    return Problem(snr_db - 78, weights, rss_threshold_dbm=threshold_dbm)


def bare_tree(problem, known_bps=0.0, floor_bps=0.0):
    """A tree with no schedule to begin with, only a value to beat, and its unit in bit/s."""
    links = LinkTables.of(problem)
    tree = Tree(Network.of(links), floor_bps / links.unit_bps)
    tree.best.objective[0] = known_bps / links.unit_bps
    return tree, links.unit_bps


def assert_tree_finds(problem, optimum_bps):
    # A good start would hide a wrong cut, and a value just short of the optimum cuts the deepest.
    for share in (0.0, 1 - 1e-8):
        tree, unit_bps = bare_tree(problem, share * optimum_bps)
        while not tree.is_done:
            assert tree.bound * unit_bps >= optimum_bps
            tree.explore(3)
        assert problem.weighted_sum_rate(Schedule(*tree.best[:2])) >= optimum_bps * CLAIM


@pytest.fixture(scope="module")
def crowded_cases():
    solver = make_solver("exhaustive")
    return [(p, solver.solve(p).value_bps) for p in map(crowded_problem, range(500))]


def test_equals_enumeration_on_tiny_instances():
    solver = make_solver("exact", kicks=0)
    for problem in map(tiny_problem, range(2000)):
        optimum_bps, solution = brute_force_bps(problem), solver.solve(problem)
        assert solution.is_optimal
        assert solution.upper_bound_bps == solution.value_bps >= optimum_bps * CLAIM
        assert_tree_finds(problem, optimum_bps)


def test_equals_exhaustive_search_on_crowded_instances(crowded_cases):
    for problem, optimum_bps in crowded_cases:
        assert_tree_finds(problem, optimum_bps)


def test_equals_enumeration_with_equal_rows_ties_and_forbidden_pairs_under_each_rate_model():
    script = runpy.run_path(SOUNDNESS)
    for model, seed in itertools.product(script["MODELS"], range(400)):
        assert script["faults_of"](script["awkward_problem"](seed, model)[0]) == []


@pytest.mark.parametrize("oracle", ["exact", "exhaustive"])
def test_no_proof_is_false_however_close_a_sinr_lies_under_a_threshold(oracle):
    """UE 0 is worth more than UE 1 only if it reaches the second step."""
    proven, values_bps = [], set()
    for shortfall_db in np.linspace(0, 4e-11, 81):
        rss_dbm = [[[10 - shortfall_db], [5.0]]]
        problem = Problem(rss_dbm, [1, 1.5], 0, 1, rate_model=[[0, 1], [10, 2]])
        solution, optimum_bps = make_solver(oracle).solve(problem), brute_force_bps(problem)
        assert solution.upper_bound_bps >= optimum_bps
        assert solution.value_bps == optimum_bps or not solution.is_optimal
        proven.append(solution.is_optimal)
        values_bps.add(optimum_bps)
    assert values_bps == {1.5, 2}
    assert all(proven[:20] + proven[-20:])


def test_runs_as_plain_python_too():
    command = [sys.executable, SOUNDNESS, "--instances", "3", "--first-seed", "0"]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)


@pytest.mark.parametrize("rate_model", ["shannon", "truncated", "nr"])
def test_no_cut_loses_a_schedule_above_the_target(rate_model):
    """Stronger than finding the optimum: each good schedule must reach a leaf of its own."""
    for seed in range(30):
        problem = replace(crowded_problem(seed, (4, 3, 3)), rate_model=rate_model)
        assert len(np.unique(problem.rss_dbm, axis=0)) == problem.num_aps
        ue, beam = all_schedules(problem)
        values_bps = problem.weighted_sum_rates(ue, beam)
        floor_bps = 0.9 * values_bps.max()
        tree, _ = bare_tree(problem, floor_bps=floor_bps)
        good = map(Schedule, ue[values_bps > floor_bps], beam[values_bps > floor_bps])
        wanted = {s for s in good if np.count_nonzero(problem.rates_bps(s)) == s.active.sum()}
        while not tree.is_done:
            tree.best.objective[0] = 0.0
            tree.explore(1)
            wanted.discard(Schedule(*tree.best[:2]))
        assert not wanted


def test_equal_rows_meet_a_schedule_in_one_order_only():
    rss_dbm = np.where(np.eye(5), -50.0, -75.0) - np.arange(5)[:, None]
    problem = Problem(np.tile(rss_dbm, (5, 1, 1)))
    tree, _ = bare_tree(problem, floor_bps=0.999 * brute_force_bps(problem))
    met = set()
    while not tree.is_done:
        tree.best.objective[0], open_before = 0.0, tree.num_open
        tree.explore(1)
        if tree.num_open < open_before and tree.best.objective[0] > tree.floor:
            met.add(Schedule(*tree.best[:2]))
    assert [sorted(schedule.ue) for schedule in met] == [[0, 1, 2, 3, 4]]


def test_stopped_early_it_claims_no_more_than_it_knows(crowded_cases):
    unproven = 0
    for (problem, optimum_bps), max_nodes in zip(crowded_cases, itertools.cycle([1, 3, 20, 150])):
        solution = make_solver("exact", max_nodes=max_nodes, kicks=0).solve(problem)
        assert solution.iterations <= max_nodes
        assert np.inf > solution.upper_bound_bps >= optimum_bps * CLAIM
        assert solution.value_bps >= optimum_bps * CLAIM or not solution.is_optimal
        unproven += not solution.is_optimal
    assert unproven > 100


def test_a_side_tree_bounds_the_optimum_on_either_side_of_its_floor(crowded_cases):
    for (problem, optimum_bps), share in zip(crowded_cases[:200], itertools.cycle([0.97, 1.03])):
        tree, unit_bps = bare_tree(problem, floor_bps=share * optimum_bps)
        while not tree.is_done:
            tree.explore(100)
        assert tree.bound * unit_bps == pytest.approx(max(share, 1) * optimum_bps, rel=1e-9)


@pytest.fixture(scope="module")
def hard_problem():
    rss_dbm = np.random.default_rng(0).normal(-65, 10, (7, 12, 8))
    return Problem(rss_dbm)


def test_more_nodes_tighten_the_bound_until_it_closes(hard_problem):
    *early, last = (
        make_solver("exact", max_nodes=nodes).solve(hard_problem)
        for nodes in (10, 300, 1500, 10**6)
    )
    assert last.is_optimal
    assert not any(solution.is_optimal for solution in early)
    assert (np.diff([solution.upper_bound_bps for solution in (*early, last)]) < 0).all()


def test_an_unproven_schedule_is_as_good_as_that_of_search(hard_problem):
    for seed in range(5):
        found = make_solver("search", seed).solve(hard_problem)
        solution = make_solver("exact", seed, max_nodes=1).solve(hard_problem)
        assert solution.value_bps >= found.value_bps * CLAIM


def test_the_result_does_not_depend_on_the_chunks(hard_problem, monkeypatch):
    solver = make_solver("exact", max_nodes=700)
    expected = solver.solve(hard_problem)
    monkeypatch.setattr(budget, "_CHUNK_S", 0.0)
    assert solver.solve(hard_problem) == expected


@pytest.mark.parametrize("max_nodes", [700, 2501, 10**6])
def test_threads_change_nothing(hard_problem, max_nodes):
    alone, *shared = (
        make_solver("exact", max_nodes=max_nodes, kicks=0, threads=n, record=True).solve(
            hard_problem
        )
        for n in (1, 2, 40)
    )
    assert alone.is_optimal or alone.iterations == max_nodes
    for solution in shared:
        assert solution == alone
        np.testing.assert_array_equal(solution.history, alone.history)


def test_walkers_that_share_a_tree_lose_no_node(crowded_cases, monkeypatch):
    monkeypatch.setattr(proof, "_MIN_JOB_NODES", 1)
    monkeypatch.setattr(proof, "_TURN_SHARE", 1)
    solver = make_solver("exact", kicks=0)
    for problem, optimum_bps in crowded_cases:
        solution = solver.solve(problem, Schedule(*np.full((2, problem.num_aps), -1)))
        assert solution.is_optimal
        assert solution.value_bps >= optimum_bps * CLAIM


@pytest.mark.parametrize("snr_db", [-200, -60, 150, 450])
def test_extreme_powers_and_weights(snr_db):
    rng = np.random.default_rng(0)
    for _ in range(30):
        rss_dbm, weights = snr_db - 300 + rng.uniform(-50, 50, (3, 3, 3)), rng.lognormal(0, 8, 3)
        problem = Problem(rss_dbm, weights, noise_dbm=-300)
        assert_tree_finds(problem, brute_force_bps(problem))


def test_a_multitude_of_equal_optima_is_no_obstacle():
    rss_dbm = np.full((20, 20, 5), -np.inf)
    rss_dbm[np.arange(20), np.arange(20)] = -50.0
    solution = make_solver("exact", max_nodes=5).solve(Problem(rss_dbm))
    assert solution.is_optimal
    assert solution.schedule.ue.tolist() == list(range(20))


@pytest.mark.parametrize("name", ["umi_4x10", "umi_9x25", "umi_16x40", "dense_9x25"])
def test_proves_the_solved_cases(name):
    for problem, _, value_bps, proven in solved_cases(name):
        solution = make_solver("exact").solve(problem)
        assert solution.is_optimal
        assert solution.value_bps >= value_bps * (1 - 1e-7)
        assert solution.value_bps <= value_bps * (1 + 1e-7) or not proven


@pytest.mark.parametrize(
    "options", [{"max_nodes": 0}, {"max_nodes": 2.5}, {"kicks": -1}, {"threads": 0}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        make_solver("exact", **options)
