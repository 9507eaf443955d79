"""Instances and plain formulas that the tests of the solvers share."""

import numpy as np
from support import tiny_problem

from mmw_gym import Problem


def random_problem(seed, num_aps=6, num_ues=12, num_beams=8, threshold_dbm=None):
    """An instance without ties, in which beams, weights and interference all matter."""
    rng = np.random.default_rng(seed)
    link_dbm = rng.normal(-72, 8, (num_aps, num_ues, 1))
    rss_dbm = link_dbm + rng.normal(0, 7, (num_aps, num_ues, num_beams))
    return Problem(rss_dbm, rng.lognormal(0, 0.7, num_ues), rss_threshold_dbm=threshold_dbm)


def varied_problems(count):
    """`count` instances without ties: more APs than UEs and fewer, with and without a threshold."""
    rng = np.random.default_rng(0)
    return [
        random_problem(seed, *rng.integers(1, 9, 3), rng.choice([None, -62.0]))
        for seed in range(count)
    ]


def awkward_problems(count):
    return [*varied_problems(count), *map(tiny_problem, range(count))]


def plain_snr(problem):
    return 10 ** ((problem.rss_dbm - problem.noise_dbm) / 10)


def links_of(schedule):
    """The set of (AP, UE, beam) that are on."""
    return {(ap, schedule.ue[ap], schedule.beam[ap]) for ap in np.flatnonzero(schedule.active)}


def links_value_bps(problem, links):
    """Equation (1) of a collection of (AP, UE, beam)."""
    snr = plain_snr(problem)
    return sum(
        problem.weights[u]
        * problem.bandwidth_hz
        * np.log1p(snr[a, u, b] / (1 + sum(snr[i, u, k] for i, _, k in links if i != a)))
        / np.log(2)
        for a, u, b in links
    )


def total_variation(visits, values, temperature):
    """The distance between the shares of `visits` and the Gibbs distribution over `values`."""
    odds = {state: np.exp(value / temperature) for state, value in values.items()}
    assert visits.keys() <= odds.keys()
    return sum(abs(visits[s] / visits.total() - odds[s] / sum(odds.values())) for s in odds) / 2
