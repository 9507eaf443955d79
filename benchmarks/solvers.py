"""Quality and time of the solvers at their defaults, and the speed of an MCMC step.

Give `.npz` files of solved instances as arguments to use those instead of the suite's sets.
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from mmw_agents import make_solver
from mmw_agents.evaluation import suite_problems
from mmw_agents.evaluation.studies.tradeoff import measure_tradeoff
from mmw_cli.output import print_table
from mmw_gym import Problem

AGENTS = [
    "mcmc",
    "lig",
    "fplinq",
    "ngub1",
    "ngub2",
    "mdsr",
    "bouncenet",
    "pia",
    "max_rss",
    "random",
]
SETS = ["umi_4x10", "umi_9x25", "umi_16x40", "dense_9x25", "munich_9x25"]


def suite_set(name: str) -> tuple[list[Problem], list[float]]:
    problems, solver = suite_problems(name), make_solver("search", iterations=2000)
    return problems, [solver.solve(problem).value_bps for problem in problems]


def solved_set(path: str) -> tuple[list[Problem], list[float]]:
    with np.load(path) as file:
        radio = file["noise_dbm"], file["bandwidth_hz"]
        pairs = zip(file["rss_dbm"], file["weights"], strict=True)
        return [Problem(*pair, *radio) for pair in pairs], file["value_bps"].tolist()


def plain_mcmc(problem: Problem, steps: int) -> None:
    """The paper's Algorithm 1 in NumPy and SciPy, with its random numbers drawn beforehand."""
    rng, aps = np.random.default_rng(0), np.arange(problem.num_aps)
    snr = problem.snr.swapaxes(1, 2).copy()

    def value(beams: np.ndarray) -> float:
        heard = snr[aps, beams]
        gain = problem.weights * np.log1p(heard / (1 + heard.sum(axis=0) - heard))
        return gain[linear_sum_assignment(gain, maximize=True)].sum()

    beams = rng.integers(problem.num_beams, size=len(aps))
    current = value(beams)
    moves = rng.integers((len(aps), problem.num_beams), size=(steps, 2)).tolist()
    for (ap, beam), slack in zip(moves, rng.exponential(0.3, steps).tolist(), strict=True):
        proposal = beams.copy()
        proposal[ap] = beam
        if (proposed := value(proposal)) > current - slack:
            beams, current = proposal, proposed


def print_mcmc_step(problems: list[Problem]) -> None:
    solver, plain_steps, times_us = make_solver("mcmc"), 2000, []
    for problem in problems:
        began_s = time.perf_counter()
        steps = solver.solve(problem).iterations
        between_s = time.perf_counter()
        plain_mcmc(problem, plain_steps)
        plain_s = (time.perf_counter() - between_s) / plain_steps
        times_us.append([1e6 * (between_s - began_s) / steps, 1e6 * plain_s])
    ours_us, plain_us = np.median(times_us, axis=0)
    print_table(
        ["MCMC step", "ours (us)", "NumPy and SciPy (us)", "times as fast"],
        [["umi_9x25", f"{ours_us:.2f}", f"{plain_us:.1f}", f"{plain_us / ours_us:.1f}"]],
    )


def main() -> None:
    sets = {Path(path).stem: solved_set(path) for path in sys.argv[1:]}
    sets = sets or {name: suite_set(name) for name in SETS}
    columns = [measure_tradeoff(AGENTS, *instances) for instances in sets.values()]
    rows = [
        [agent, *(point.summary() for point in points)]
        for agent, *points in zip(AGENTS, *columns, strict=True)
    ]
    print_table(["agent", *sets], rows)
    print()
    print_mcmc_step(suite_problems("umi_9x25", 10))


if __name__ == "__main__":
    main()
