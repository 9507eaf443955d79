"""What `exact` proves, what `search` reaches and what `exhaustive` costs.

Give `.npz` files of solved instances as arguments to use those instead of the suite's sets.
"""

import argparse
import copy
import time
from pathlib import Path

import numpy as np
from solvers import SETS, solved_set

from mmw_agents import Solution, make_solver
from mmw_agents.evaluation import suite_problems
from mmw_agents.evaluation.studies.tradeoff import measure_tradeoff
from mmw_cli.output import print_table
from mmw_gym import Problem

SEARCHES = ["search:iterations=0", "search:iterations=5", "search"]


def timed(agent: str, problems: list[Problem]) -> list[tuple[Solution, float]]:
    """Each solution with its CPU time in seconds, compiling left out and no table reused."""
    solver, results = make_solver(agent), []
    solver.solve(Problem(np.zeros((2, 2, 2)), rate_model=problems[0].rate_model))
    for problem in map(copy.copy, problems):
        began_s = time.process_time()
        results.append((solver.solve(problem), time.process_time() - began_s))
    return results


def proof_row(name: str, agent: str, results: list[tuple[Solution, float]]) -> list[str]:
    solutions, times_s = zip(*results, strict=True)
    return [
        name,
        agent,
        f"{sum(solution.is_optimal for solution in solutions)} of {len(solutions)}",
        f"{np.median([solution.iterations for solution in solutions]):,.0f}",
        *(f"{1e3 * summary(times_s):,.1f}" for summary in (np.median, np.mean, np.max)),
    ]


def prove(name: str, problems: list[Problem]) -> tuple[list[list[str]], list[float]]:
    """The rows of one set, and the best value found for each of its problems."""
    results = timed("exact", problems)
    rows = [proof_row(name, "exact", results)]
    if problems[0].num_aps <= 4:
        rows.append(proof_row(name, "exhaustive", timed("exhaustive", problems)))
        unskipped = "exhaustive:skip=false"
        rows.append(proof_row(name, unskipped, timed(unskipped, problems[:1])))
    return rows, [solution.value_bps for solution, _ in results]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    arguments = parser.parse_args()
    sets = {Path(path).stem: solved_set(path) for path in arguments.files}
    sets = sets or {name: (suite_problems(name), 0.0) for name in SETS}

    proof_rows, search_rows = [], []
    for name, (problems, known_bps) in sets.items():
        rows, found_bps = prove(name, problems)
        proof_rows += rows
        points = measure_tradeoff(SEARCHES, problems, np.maximum(found_bps, known_bps))
        search_rows.append([name, *(point.summary() for point in points)])
    times = ["median (ms)", "mean (ms)", "most (ms)"]
    print_table(["set", "solver", "proven", "median nodes", *times], proof_rows)
    print()
    print_table(["set", *SEARCHES], search_rows)


if __name__ == "__main__":
    main()
