"""What the learning agents reach on held-out seeds, each beside its untrained self.

`--full` also trains by reinforcement, for about 20 minutes. With `--runs FOLDER` those runs are
kept, and finished ones are not trained again.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import torch

from mmw_agents import make_solver
from mmw_agents.evaluation import SUITE_SETS
from mmw_agents.evaluation.pipeline.cases import Episodes
from mmw_agents.evaluation.pipeline.decisions import Instance
from mmw_agents.evaluation.report.training_report import Score
from mmw_agents.evaluation.studies.held_out import HeldOut
from mmw_agents.learning import train_rl
from mmw_agents.parallel.frozen import FrozenEnv
from mmw_cli.output import print_table
from mmw_gym import MmwSelEnv

NUM_INSTANCES = 100
NUM_UNTRAINED = 5
SETS = ("umi_9x25", "umi_16x40", "munich_9x25", "dense_9x25")
COMPACT = {"policy": "mlp", "observation": "compact", "action": "ue", "steps": 20_000}
SMALL_RUNS = {
    "PPO, MLP, raw": {"algorithm": "ppo", "policy": "mlp", "steps": 20_000},
    "PPO, MLP, compact": {"algorithm": "ppo", **COMPACT},
    "A2C, MLP, compact": {"algorithm": "a2c", **COMPACT},
    "MaskablePPO, MLP, compact": {"algorithm": "ppo", "masks": True, **COMPACT},
    "PPO, selector": {"algorithm": "ppo", "steps": 10_000},
    "A2C, selector": {"algorithm": "a2c", "steps": 10_000},
}


def solved_instances(name: str) -> tuple[HeldOut, int]:
    """The set's first instances with the value of `exact`, and how many of those are proven."""
    env, exact = MmwSelEnv(weights="random", **SUITE_SETS[name]), make_solver("exact")
    problems = [each.problem for each in Episodes(FrozenEnv(env.config), range(NUM_INSTANCES))]
    best = [exact.solve(problem) for problem in problems]
    held_out = HeldOut(
        [Instance(p, p) for p in problems], [solution.value_bps for solution in best]
    )
    return held_out, sum(solution.is_optimal for solution in best)


def percent(score: Score) -> str:
    return f"{100 * score.share:.1f} ± {100 * score.standard_error:.1f}"


def mean_and_range(scores: list[Score]) -> str:
    shares = 100 * np.array([score.share for score in scores])
    return f"{shares.mean():.1f} ({shares.min():.1f} to {shares.max():.1f})"


def decision_ms(instances: HeldOut) -> float:
    solver, times_s = make_solver("learned"), []
    for problem, _ in instances.instances:
        began_s = time.process_time()
        solver.solve(problem)
        times_s.append(time.process_time() - began_s)
    return 1000 * float(np.median(times_s))


def shipped_table() -> None:
    twins = [make_solver("learned", seed, untrained=True) for seed in range(NUM_UNTRAINED)]
    rows = []
    for name in SETS:
        instances, num_proven = solved_instances(name)
        learned, ngub1 = (instances.score(make_solver(agent)) for agent in ("learned", "ngub1"))
        untrained = mean_and_range([instances.score(twin) for twin in twins])
        effort = f"{decision_ms(instances):.1f}", f"{num_proven}/{NUM_INSTANCES}"
        rows.append([name, percent(learned), untrained, percent(ngub1), *effort])
    print_table(["% of exact", "learned", "untrained", "ngub1", "ms", "proven"], rows)


def reinforcement_row(folder: Path, label: str, name: str, num_seeds: int, **options) -> list[str]:
    stem = "-".join([name, *label.lower().split(", ")])
    options |= {"env": SUITE_SETS[name], "eval_instances": NUM_INSTANCES, "resume": True}
    reports = [train_rl(folder / f"{stem}-{s}", seed=s, **options) for s in range(num_seeds)]
    shares = [
        mean_and_range(scores) if num_seeds > 1 else percent(scores[0])
        for scores in (
            [report.scores[key] for report in reports] for key in ("trained", "untrained")
        )
    ]
    ngub1 = f"{100 * reports[0].scores['ngub1'].share:.1f}"
    cpu_s = np.mean([report.cpu_s for report in reports])
    return [label, name, *shares, ngub1, f"{reports[0].steps:,}", f"{cpu_s:.0f}"]


def reinforcement_table(folder: Path) -> None:
    rows = [
        reinforcement_row(folder, label, "umi_4x10", 3, **options)
        for label, options in SMALL_RUNS.items()
    ]
    rows.append(reinforcement_row(folder, "PPO, selector", "umi_9x25", 1))
    print_table(["% of exact", "set", "trained", "untrained", "ngub1", "steps", "CPU s"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--runs", type=Path)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    shipped_table()
    if arguments.full:
        print()
        with tempfile.TemporaryDirectory() as scratch:
            reinforcement_table(arguments.runs or Path(scratch))


if __name__ == "__main__":
    main()
