"""Compares the oracles with enumeration on many small, awkward instances, under each rate model.

Any mismatch is an error. Run it on fresh seeds after every change to the bound or the branching.
"""

import argparse
import math
from collections import Counter
from dataclasses import replace

import numba
import numpy as np

from mmw_agents import make_solver
from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_agents.solvers.optimal.exact.domains import Network
from mmw_agents.solvers.optimal.exact.tree import Tree
from mmw_cli.output import print_table
from mmw_gym import Problem, Schedule

MAX_BEAM_VECTORS = 5000
CLAIM = 1e-9
MODELS = ("shannon", "truncated", "nr", "table")
"""With "table", each instance draws a staircase of its own."""
ROUNDING_DB = 1e-11


def awkward_problem(seed: int, model: str = "shannon") -> tuple[Problem, list[str]]:
    """Up to 7 APs, 12 UEs and 20 beams with lobes over a floor, and the traits that it drew."""
    rng = np.random.default_rng(seed)
    num_aps, num_ues = rng.integers(1, 8), rng.integers(1, 13)
    num_beams = rng.integers(1, min(int(MAX_BEAM_VECTORS ** (1 / num_aps)), 21))
    mean_db = rng.choice([-30, -5, 10, 20, 35, 70])
    link_db = rng.normal(mean_db, rng.uniform(0, 15), (num_aps, num_ues, 1))
    off_axis = np.sin(np.pi * (rng.random(link_db.shape) - np.arange(num_beams) / num_beams))
    snr_db = link_db - np.minimum(rng.uniform(10, 200) * off_axis**2, rng.uniform(5, 40))
    snr_db += rng.normal(0, rng.choice([0, 1, 8]), snr_db.shape)
    weights = rng.lognormal(0, rng.choice([0, 0.5, 2]), num_ues)
    allowed, threshold_dbm = None, None

    kinds = ["dead links", "ties", "equal rows", "allowed", "threshold", "zero weights"]
    traits = [kind for kind in kinds if rng.random() < 0.35]
    if "threshold" in traits:
        threshold_dbm = -78 + np.quantile(snr_db, rng.random())
    if "dead links" in traits:
        snr_db[rng.random(snr_db.shape) < rng.random()] = -np.inf
    if "ties" in traits:
        snr_db, weights = 10 * np.round(snr_db / 10), np.ones(num_ues)
    if "equal rows" in traits:
        snr_db = snr_db[rng.integers(0, rng.integers(1, num_aps // 2 + 2), num_aps)]
    if "allowed" in traits:
        allowed = rng.random((num_aps, num_ues)) < rng.uniform(0.4, 1)
    if "zero weights" in traits:
        weights[rng.random(num_ues) < 0.3] = 0
    rate_model = random_table(rng) if model == "table" else model
    problem = Problem(snr_db - 78, weights, -78, 800e6, threshold_dbm, allowed, rate_model)
    if model != "shannon" and rng.random() < 0.35:
        return moved_onto_steps(problem, rng), [*traits, "SINRs on steps"]
    return problem, traits


def random_table(rng: np.random.Generator) -> np.ndarray:
    """Up to 15 steps, at Shannon's rate or a share of it."""
    sinr_db = np.sort(
        rng.choice(np.arange(-20, 45, rng.choice([0.25, 4])), rng.integers(1, 16), False)
    )
    share = np.sort(rng.uniform(0.2, 1.5, len(sinr_db))).clip(max=1)
    return np.column_stack([sinr_db, share * np.log2(1 + 10 ** (sinr_db / 10))])


def moved_onto_steps(problem: Problem, rng: np.random.Generator) -> Problem:
    """Each SINR of a good schedule is moved onto a threshold next to it, or just under that."""
    schedule, rss_dbm = (
        make_solver("search", iterations=2).solve(problem).schedule,
        problem.rss_dbm.copy(),
    )
    steps_db = problem.radio.rates.mcs_table[:, 0]
    steps_db = steps_db if len(steps_db) else np.array([-10.0, 30.0])
    for ap in np.flatnonzero(schedule.active):
        ue, beam = schedule.ue[ap], schedule.beam[ap]
        shifts_db = steps_db - 10 * math.log10(problem.sinr(schedule)[ue])
        twins = (problem.rss_dbm == problem.rss_dbm[ap]).all(axis=(1, 2))
        rss_dbm[twins, ue, beam] += min(shifts_db, key=abs) - rng.choice([0, 0, 1e-9])
    return replace(problem, rss_dbm=rss_dbm)


@numba.njit
def plain_nats(sinr: float, model: str, table: np.ndarray) -> float:
    """The rate as the manual defines it, in decibels and with none of the package's code."""
    if model == "shannon":
        return math.log1p(sinr)
    sinr_db, nats = 10 * math.log10(sinr) + ROUNDING_DB, 0.0
    if model == "truncated" and sinr_db >= -10:
        return 0.6 * math.log1p(min(sinr, 1000))
    for row in range(len(table)):
        if sinr_db >= table[row, 0]:
            nats = table[row, 1] * math.log(2)
    return nats


@numba.njit
def enumerate_nats(
    snr: np.ndarray, usable: np.ndarray, weights: np.ndarray, model: str, table: np.ndarray
) -> float:
    """The optimum, over every beam vector and every set of APs that the first UEs may take."""
    num_aps, num_ues, num_beams = snr.shape
    beam, optimum = np.zeros(num_aps, np.int64), 0.0
    for vector in range((num_beams + 1) ** num_aps):
        for ap in range(num_aps):
            beam[ap] = vector // (num_beams + 1) ** ap % (num_beams + 1) - 1
        best = np.zeros(2**num_aps)
        for ue in range(num_ues):
            before = best.copy()
            for ap in range(num_aps):
                if beam[ap] < 0 or not usable[ap, ue, beam[ap]]:
                    continue
                noise = 1.0
                for other in range(num_aps):
                    if other != ap and beam[other] >= 0:
                        noise += snr[other, ue, beam[other]]
                rate = weights[ue] * plain_nats(snr[ap, ue, beam[ap]] / noise, model, table)
                for taken in range(len(best)):
                    if taken >> ap & 1:
                        best[taken] = max(best[taken], before[taken ^ 1 << ap] + rate)
        optimum = max(optimum, best[-1])
    return optimum


def faults_of(problem: Problem) -> list[str]:
    snr = 10 ** ((problem.rss_dbm - problem.noise_dbm) / 10)
    model = problem.rate_model if isinstance(problem.rate_model, str) else "table"
    table = problem.radio.rates.mcs_table
    nats = enumerate_nats(snr, problem.usable, problem.weights, model, table)
    optimum_bps, found_bps = nats * problem.bandwidth_hz / math.log(2), {}
    for agent in ("exact", "exact:kicks=0", "exhaustive"):
        solution = make_solver(agent).solve(problem)
        found_bps[agent] = solution.value_bps if solution.is_optimal else math.nan

    # A good start would hide a wrong cut, and a value just short of the optimum cuts the deepest.
    links = LinkTables.of(problem)
    for share in (0.0, 1 - 1e-8):
        tree = Tree(Network.of(links))
        tree.best.objective[0] = share * optimum_bps / links.unit_bps
        tree.explore(10**9)
        found_bps[f"tree from {share}"] = problem.weighted_sum_rate(Schedule(*tree.best[:2]))
    return [
        f"{name}: {value_bps} bit/s, not {optimum_bps}"
        for name, value_bps in found_bps.items()
        if not math.isclose(value_bps, optimum_bps, rel_tol=CLAIM)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=30_000, help="for each model")
    parser.add_argument("--first-seed", type=int, default=1_000_000)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    options = parser.parse_args()
    counts = {model: Counter[str]() for model in options.models}
    for model, count in counts.items():
        for seed in range(options.first_seed, options.first_seed + options.instances):
            problem, traits = awkward_problem(seed, model)
            if faults := faults_of(problem):
                raise SystemExit(f"{model}, seed {seed}: " + "; ".join(faults))
            count.update(["all", *traits])
    rows = [
        [trait, *(f"{count[trait]:,}" for count in counts.values())]
        for trait, _ in sum(counts.values(), Counter()).most_common()
    ]
    print_table(["equal to enumeration", *counts], rows)


if __name__ == "__main__":
    main()
