import numpy as np
import pytest
from solver_support import random_problem
from support import Notes

from mmw_agents import make_solver
from mmw_agents.evaluation import measure_tradeoff, plot_tradeoff
from mmw_agents.evaluation.studies.tradeoff import TradeoffPoint
from mmw_gym import InputError, Problem

PROBLEMS = [random_problem(seed, 3, 4, 2) for seed in range(4)]


def test_shares_are_of_the_best_value_known():
    found_bps, optimum_bps = (
        np.array([make_solver(agent).solve(problem).value_bps for problem in PROBLEMS])
        for agent in ("max_rss", "exhaustive")
    )
    floor, oracle = measure_tradeoff(["max_rss", "exhaustive"], PROBLEMS)
    assert (floor.agent, oracle.share) == ("max_rss", pytest.approx(1))
    assert floor.share == pytest.approx(np.mean(found_bps / optimum_bps))
    assert floor.decision_s > 0
    assert measure_tradeoff(["max_rss"], PROBLEMS, 2 * found_bps)[0].share == pytest.approx(0.5)
    assert measure_tradeoff(["max_rss"], PROBLEMS, found_bps / 2)[0].share == 1


def test_no_agent_is_timed_on_tables_that_another_built():
    was_cached = Notes()

    def spy(problem):
        was_cached.append("snr" in vars(problem))
        return make_solver("max_rss").solve(problem)

    measure_tradeoff(["max_rss", spy], PROBLEMS)
    assert was_cached[1:] == [False] * 4


def test_a_problem_where_nothing_can_be_earned_has_no_share():
    problems = [Problem([[[-95.0]]], rss_threshold_dbm=-90), PROBLEMS[0]]
    best_bps = [0, 2 * make_solver("ngub1").solve(PROBLEMS[0]).value_bps]
    with pytest.warns(UserWarning, match="1 of 2 .*rss_threshold_dbm=-90"):
        assert measure_tradeoff(["ngub1"], problems, best_bps)[0].share == 0.5


def test_the_plot_joins_the_budgets_of_an_agent_in_order_of_time():
    points = [
        TradeoffPoint("mcmc:iterations=1000", 0.99, 0.004),
        TradeoffPoint("ngub1", 0.95, 0.0001),
        TradeoffPoint("mcmc:iterations=100", 0.7, 0.001),
    ]
    assert points[1].summary() == "95.00 %, 0.1 ms"
    figure = plot_tradeoff({"UMi": points, "Munich": points[1:]})
    assert [axes.get_title() for axes in figure.axes] == ["UMi", "Munich"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["mcmc", "ngub1"]
    assert figure.axes[0].lines[0].get_xydata() == pytest.approx(np.array([[1, 30], [4, 1]]))


def test_mistakes_are_named():
    with pytest.raises(InputError, match="at least one problem"):
        measure_tradeoff(["ngub1"], [])
    with pytest.raises(InputError, match=r"best_bps must have shape \[4\]"):
        measure_tradeoff(["ngub1"], PROBLEMS, [1.0])
    with pytest.raises(InputError, match="no points"):
        plot_tradeoff([])
