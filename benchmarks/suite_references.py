"""Solves the standard suite, and prints how the answers compare with the stored references.

With --write it stores them. A released suite never changes: new instances need a new name.
"""

import argparse
import json
from functools import partial

from mmw_agents import make_solver
from mmw_agents.evaluation import suite
from mmw_agents.workers import run_all
from mmw_cli.output import print_table, progress_bar
from mmw_gym import Problem
from mmw_gym.io.atomic import atomic_write


def solve(problem: Problem, max_nodes: int) -> dict:
    solution = make_solver("exact", max_nodes=max_nodes).solve(problem)
    if not solution.is_optimal:
        start = make_solver("search", iterations=20_000).solve(problem, start=solution.schedule)
        if start.value_bps > solution.value_bps:
            solution = make_solver("exact", max_nodes=max_nodes).solve(problem, start.schedule)
    return {
        "ue": solution.schedule.ue.tolist(),
        "beam": solution.schedule.beam.tolist(),
        "value_bps": solution.value_bps,
        "upper_bound_bps": solution.upper_bound_bps,
        "is_optimal": solution.is_optimal,
        "fingerprint": [round(value, 6) for value in suite.fingerprint(problem)],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-nodes", type=int, required=True)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    problems = [problem for name in suite.SUITE_SETS for problem in suite.suite_problems(name)]
    with progress_bar("instances") as report:
        answers = run_all([partial(solve, p, arguments.max_nodes) for p in problems], None, report)
    size = suite.SUITE_SIZE
    sets = {name: answers[i * size : (i + 1) * size] for i, name in enumerate(suite.SUITE_SETS)}
    references = suite.references()  # before they are replaced
    if arguments.write:
        solver = f"exact:max_nodes={arguments.max_nodes}"
        text = json.dumps({"suite": suite.SUITE_NAME, "solver": solver, "sets": sets})
        with atomic_write(suite.REFERENCES_PATH, overwrite=True) as scratch:
            scratch.write_text(text.replace('{"ue"', '\n{"ue"') + "\n", encoding="utf-8")
    table = []
    for name, rows in sets.items():
        pairs = zip(rows, references[name], strict=True)
        ratios = [ours["value_bps"] / stored["value_bps"] for ours, stored in pairs]
        proven = sum(row["is_optimal"] for row in rows)
        table.append([name, f"{proven}/{size}", f"{min(ratios):.6f}", f"{max(ratios):.6f}"])
    print_table(["set", "proven", "least ratio to stored", "greatest"], table)


if __name__ == "__main__":
    main()
