"""NGUB1 and NGUB2 against plain transcriptions of the paper."""

import itertools
from collections import Counter

import numpy as np
import pytest
from solver_support import (
    awkward_problems,
    links_of,
    links_value_bps,
    plain_snr,
    random_problem,
    varied_problems,
)

from mmw_agents import make_solver
from mmw_gym import Problem, Schedule


def open_links(problem, aps, links):
    """The usable links, on strongest beams, from `aps` to the UEs that `links` leave free."""
    free_ues = sorted(set(range(problem.num_ues)) - {u for _, u, _ in links})
    candidates = [(a, u, problem.rss_dbm[a, u].argmax()) for a in aps for u in free_ues]
    return [link for link in candidates if problem.usable[link]]


def best_addition(problem, aps, links):
    snr = plain_snr(problem)

    def own_rate(link):
        u = link[1]
        return problem.weights[u] * np.log2(
            1 + snr[link] / (1 + sum(snr[a, u, b] for a, _, b in links))
        )

    return max(open_links(problem, aps, links), key=own_rate, default=None)


def initial_selection(problem):
    links, aps = set(), list(range(problem.num_aps))
    while link := best_addition(problem, aps, links):
        links.add(link)
        aps.remove(link[0])
    return links


def improvement_round(problem, links):
    for ap in range(problem.num_aps):
        others = {link for link in links if link[0] != ap}
        offers = [others | {link} for link in open_links(problem, [ap], others)]
        links = max([links, *offers], key=lambda offer: links_value_bps(problem, offer))
    return links


def modified_initial_selection(problem, order):
    links = set()
    for ap in order:
        links |= {best_addition(problem, [ap], links)} - {None}
    return frozenset(links)


def test_ngub1_follows_the_paper_round_by_round():
    improved = 0
    for problem in [*varied_problems(80), *map(random_problem, range(20))]:
        links = first = initial_selection(problem)
        for rounds in range(4):
            assert (
                links_of(make_solver("ngub1", iterations=rounds).solve(problem).schedule) == links
            )
            links = improvement_round(problem, links)
        improved += links != first
    assert improved > 10


def test_the_second_stopping_rule_ends_after_the_first_small_gain():
    lengths = set()
    for problem, min_gain_bps in itertools.product(map(random_problem, range(15)), (1, 5e8, 1e12)):
        links, rounds, gain_bps = initial_selection(problem), 0, np.inf
        while gain_bps >= min_gain_bps:
            before, links, rounds = links, improvement_round(problem, links), rounds + 1
            gain_bps = links_value_bps(problem, links) - links_value_bps(problem, before)
        solution = make_solver("ngub1", min_gain_bps=min_gain_bps).solve(problem)
        assert (links_of(solution.schedule), solution.iterations) == (links, rounds)
        lengths.add(rounds)
    assert lengths >= {1, 2, 3}


def test_a_warm_start_replaces_the_initial_selection():
    for problem in varied_problems(40):
        start = make_solver("random").solve(problem).schedule
        solution = make_solver("ngub1", iterations=1).solve(problem, start)
        assert links_of(solution.schedule) == improvement_round(problem, links_of(start))


def test_a_run_of_ngub2_takes_the_aps_in_uniformly_random_order():
    problem = random_problem(2, 4, 5, 3)
    orders = itertools.permutations(range(4))
    expected = Counter(modified_initial_selection(problem, order) for order in orders)
    solver = make_solver("ngub2", np.random.default_rng(0), iterations=1)
    seen = Counter(frozenset(links_of(solver.solve(problem).schedule)) for _ in range(2400))
    assert len(expected) > 3
    assert seen.keys() == expected.keys()
    for links, count in expected.items():
        assert seen[links] / 2400 == pytest.approx(count / 24, abs=0.035)


def test_ngub2_keeps_its_best_run():
    for problem in [p for p in varied_problems(60) if p.num_aps <= 4]:
        orders = itertools.permutations(range(problem.num_aps))
        best_bps = max(
            links_value_bps(problem, modified_initial_selection(problem, o)) for o in orders
        )
        assert make_solver("ngub2", iterations=500).solve(problem).value_bps == pytest.approx(
            best_bps
        )


@pytest.mark.parametrize(
    "agent", ["ngub1:iterations=0", "ngub2", "max_rss", "random:strongest_beam=true"]
)
def test_beams_are_the_strongest_and_an_ap_idles_only_without_a_usable_ue(agent):
    for problem in awkward_problems(60):
        schedule = make_solver(agent).solve(problem).schedule
        links = links_of(schedule)
        assert all(b == problem.rss_dbm[a, u].argmax() for a, u, b in links)
        assert not open_links(problem, np.flatnonzero(~schedule.active), links)


def test_max_rss_takes_the_strongest_links_first_whatever_the_weights():
    rss_dbm = [[[-50, -60], [-52, -90], [-80, -70]], [[-70, -45], [-75, -60], [-90, -90]]]
    solution = make_solver("max_rss").solve(Problem(rss_dbm, [0, 0, 9]))
    assert solution.schedule == Schedule(ue=[1, 0], beam=[0, 1])


def test_random_draws_usable_links_evenly():
    problem = Problem([[[-50, -60, -99], [-99, -99, -70]]], rss_threshold_dbm=-90)
    solver = make_solver("random", np.random.default_rng(0))
    seen = Counter(links_of(solver.solve(problem).schedule).pop() for _ in range(900))
    assert seen == pytest.approx({(0, 0, 0): 300, (0, 0, 1): 300, (0, 1, 2): 300}, abs=50)
