"""Time and peak memory of the fast solvers, up to 100 APs x 250 UEs, and times on Drive."""

import copy
import tracemalloc

import torch
from page import Table, measure

from mmw_agents import make_solver
from mmw_agents.evaluation import compare, measure_tradeoff
from mmw_gym import MmwSelEnv, Problem

AGENTS = ["ngub1", "ngub2", "search"]
SIZES = [(16, 40), (36, 90), (100, 250)]


def peak_mb(agent: str, problem: Problem) -> float:
    """What one solve allocates beyond the problem, in NumPy and in compiled loops."""
    solver, fresh = make_solver(agent), copy.copy(problem)
    tracemalloc.start()
    solver.solve(fresh)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 1e6


def scaling() -> Table:
    rows = []
    for num_aps, num_ues in SIZES:
        env, problems = MmwSelEnv(num_aps=num_aps, num_ues=num_ues, weights="random"), []
        for seed in range(max(3, 200 // num_aps)):
            env.reset(seed=seed)
            problems.append(env.problem)
        cells = [
            f"{1e3 * point.decision_s:,.1f} ms, {peak_mb(point.agent, problems[0]):.2f} MB"
            for point in measure_tradeoff(AGENTS, problems)
        ]
        rows.append([f"{num_aps}x{num_ues}", *cells])
    return ["Network", *AGENTS], rows


def drive_times() -> Table:
    agents, times_ms = ["filtered", "tracking", "predictive", "learned_drive"], []
    for name, channel in {"Urban microcell": {}, "Munich": {"trace": "munich-routes"}}.items():
        env = {"task": "MmwSel-Drive-v0", "num_slots": 100} | channel
        rows = compare(agents, env, runs=3, instances_per_run=1, workers=1).rows
        times_ms.append([name, *(f"{1e3 * row['decision_s']:.1f}" for row in rows)])
    return ["ms", *agents], times_ms


if __name__ == "__main__":
    torch.set_num_threads(1)
    measure(__doc__, scaling, drive_times)
