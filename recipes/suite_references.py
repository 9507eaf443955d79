"""Solves a standard suite, and prints how the answers compare with the stored references.

With --write it stores them. A released suite never changes: new instances need a new name.
"""

import argparse
import gzip
import json

from mmw_agents import make_solver
from mmw_agents.evaluation.studies import suite_sets as suite
from mmw_agents.parallel.pool import as_finished, count_workers, open_pool
from mmw_cli.output import print_table, progress_bar
from mmw_gym import Problem, TrafficProblem
from mmw_gym.io.atomic import atomic_write


def solve(problem: Problem, observed: Problem, max_nodes: int) -> dict:
    printed = {"fingerprint": problem} | ({} if observed is problem else {"readings": observed})
    prints = {key: [round(n, 6) for n in suite.fingerprint(each)] for key, each in printed.items()}
    if isinstance(problem, TrafficProblem):  # it has no optimum
        return prints
    exact = make_solver("exact", max_nodes=max_nodes)
    solution = exact.solve(problem)
    if not solution.is_optimal:
        search = make_solver("search", iterations=max_nodes // 10)
        start = search.solve(problem, start=solution.schedule)
        if start.value_bps > solution.value_bps:
            solution = exact.solve(problem, start.schedule)
    return {
        "ue": solution.schedule.ue.tolist(),
        "beam": solution.schedule.beam.tolist(),
        "value_bps": solution.value_bps,
        "upper_bound_bps": solution.upper_bound_bps,
        "is_optimal": solution.is_optimal,
        **prints,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=suite.SUITES, default=suite.SUITE_NAME)
    parser.add_argument("--max-nodes", type=int, required=True)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    path, size = suite.SUITES[arguments.suite]
    names = [name for name, each in suite.ALL_SETS.items() if each.suite == arguments.suite]
    instances = [each for name in names for each in suite.instances_of(name)]
    answers: list[dict] = [{}] * len(instances)
    pool = open_pool(
        lambda index: solve(*instances[index], arguments.max_nodes),
        count_workers(arguments.workers),
    )
    with pool as workers, progress_bar("instances") as report:
        for done, (index, answer) in enumerate(as_finished(workers, len(instances)), 1):
            answers[index] = answer
            report(done, len(instances))
    sets = {name: answers[i * size : (i + 1) * size] for i, name in enumerate(names)}
    references = suite.references(arguments.suite) if path.exists() else sets
    if arguments.suite != suite.TRAFFIC_NAME:
        compare(sets, references, arguments.write)
    if arguments.write:
        solver = f"exact:max_nodes={arguments.max_nodes}"
        text = json.dumps({"suite": arguments.suite, "solver": solver, "sets": sets})
        data = (text.replace('{"ue"', '\n{"ue"') + "\n").encode()
        with atomic_write(path, overwrite=True) as scratch:
            scratch.write_bytes(gzip.compress(data, mtime=0) if path.suffix == ".gz" else data)


def compare(sets: dict, references: dict, must_keep_proofs: bool) -> None:
    table = []
    for name, rows in sets.items():
        pairs = list(zip(rows, references[name], strict=True))
        for place, pair in enumerate(pairs):
            highest_bps = max(row["value_bps"] for row in pair)
            if highest_bps > min(row["upper_bound_bps"] for row in pair) * (1 + 1e-9):
                raise SystemExit(f"{name}, instance {place}: a schedule beats the other's bound")
            if must_keep_proofs and pair[1]["is_optimal"] > pair[0]["is_optimal"]:
                raise SystemExit(
                    f"{name}, instance {place} would lose its proof; raise --max-nodes"
                )
        ratios = [ours["value_bps"] / stored["value_bps"] for ours, stored in pairs]
        proven = sum(row["is_optimal"] for row in rows)
        table.append([name, f"{proven}/{len(rows)}", f"{min(ratios):.6f}", f"{max(ratios):.6f}"])
    print_table(["set", "proven", "least ratio to stored", "greatest"], table)


if __name__ == "__main__":
    main()
