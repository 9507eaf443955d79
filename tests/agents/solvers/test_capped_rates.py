from dataclasses import replace

import numpy as np
import pytest
from solver_support import random_problem

from mmw_agents import make_solver
from mmw_gym import Problem

MODELS = ["truncated", "nr"]
GREEDY = ["ngub1", "ngub2", "pia", "mdsr", "bouncenet", "first_link"]


@pytest.mark.parametrize("rate_model", MODELS)
@pytest.mark.parametrize("agent", [*GREEDY, "search", "mcmc", "lig", "exact", "exhaustive"])
def test_power_beyond_the_top_rate_buys_nothing(agent, rate_model):
    problem = Problem([[[-10], [-45]]], weights=[1, 1.2])
    assert make_solver(agent).solve(problem).schedule.ue.tolist() == [0]
    capped = replace(problem, rate_model=rate_model)
    assert make_solver(agent).solve(capped).schedule.ue.tolist() == [1]


@pytest.mark.parametrize("agent", [*GREEDY, "search", "exact"])
def test_of_links_with_one_rate_the_clearest_is_chosen(agent):
    problem = Problem([[[-45, -44], [-40, -30], [-42, -43]]], rate_model="nr")
    schedule = make_solver(agent).solve(problem).schedule
    assert (schedule.ue[0], schedule.beam[0]) == (1, 1)


@pytest.mark.parametrize("rate_model", MODELS)
@pytest.mark.parametrize("agent", ["search", "mcmc", "lig"])
def test_the_samplers_find_the_optimum_of_the_model_and_not_shannons(agent, rate_model):
    shares = []
    for seed in range(10):
        drawn = random_problem(seed, 3, 6, 4)
        strong = np.random.default_rng(seed).random((3, 6, 1)) < 0.2
        shannon = replace(drawn, rss_dbm=drawn.rss_dbm + 50 * strong)
        problem = replace(shannon, rate_model=rate_model)
        solution = make_solver(agent, record=True).solve(problem)
        assert solution.history[-1, 1] == pytest.approx(solution.value_bps, rel=1e-8)
        misled_bps = problem.weighted_sum_rate(make_solver("exact").solve(shannon).schedule)
        best_bps = make_solver("exhaustive").solve(problem).value_bps
        shares.append([solution.value_bps / best_bps, misled_bps / best_bps])
    own, misled = np.mean(shares, axis=0)
    assert own > 0.995
    assert misled < 0.95
