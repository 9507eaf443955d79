"""The paper's NP-hardness proof: an optimal schedule is a maximum independent set."""

import itertools

import numpy as np
import pytest

from mmw_agents import make_solver
from mmw_gym import Problem

N, EPSILON = 1e6, 0.99
NOISE_DBM = -78.0
OWN_DBM, NEIGHBOUR_DBM = NOISE_DBM + 10 * np.log10([N, EPSILON * N])
ORACLES = ["exact", "exact:kicks=0", "exhaustive", "search"]


def petersen():
    """Nodes are the pairs out of five, joined when disjoint."""
    pairs = [*map(set, itertools.combinations(range(5), 2))]
    return np.array([[not one & other for other in pairs] for one in pairs])


def random_graph(seed):
    """The adjacency matrix of a graph of degree at most 3."""
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 13)
    is_edge = np.zeros((size, size), bool)
    for one, other in rng.integers(size, size=(rng.integers(size, 5 * size), 2)):
        if one != other and is_edge[[one, other]].sum(axis=1).max() < 3:
            is_edge[one, other] = is_edge[other, one] = True
    return is_edge


def independence_number(is_edge):
    subsets = np.array([*itertools.product([0, 1], repeat=len(is_edge))])
    return subsets[((subsets @ is_edge) * subsets).sum(axis=1) == 0].sum(axis=1).max()


def network(is_edge, threshold_dbm=(OWN_DBM + NEIGHBOUR_DBM) / 2):
    rss_dbm = np.where(is_edge, NEIGHBOUR_DBM, -np.inf)
    np.fill_diagonal(rss_dbm, OWN_DBM)
    return Problem(rss_dbm[..., None], noise_dbm=NOISE_DBM, rss_threshold_dbm=threshold_dbm)


@pytest.mark.parametrize("oracle", ORACLES)
def test_the_active_aps_are_a_maximum_independent_set(oracle):
    for is_edge in [petersen(), *map(random_graph, range(40))]:
        solution = make_solver(oracle).solve(network(is_edge))
        active = solution.schedule.active
        assert not is_edge[np.ix_(active, active)].any()
        assert active.sum() == independence_number(is_edge)
        assert solution.is_optimal == (oracle != "search")


@pytest.mark.parametrize("oracle", ORACLES)
def test_petersen_gives_four_but_five_if_a_neighbours_ue_may_be_served(oracle):
    solver = make_solver(oracle)
    assert solver.solve(network(petersen())).schedule.active.sum() == 4
    assert solver.solve(network(petersen(), threshold_dbm=None)).schedule.active.sum() == 5
