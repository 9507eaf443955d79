"""Tune the baselines' association rule and SINR target, on seeds that no evaluation uses."""

import numpy as np

from mmw_agents import make_solver
from mmw_agents.evaluation import SUITE_SETS
from mmw_agents.solvers.baselines.association import ASSOCIATIONS
from mmw_cli.output import print_table
from mmw_gym import MmwSelEnv, Problem

SEEDS = range(1000, 1040)
TARGETS = [f":min_sinr_db={target_db}" for target_db in range(0, 26, 5)]
GRIDS = {
    agent: [f"association={rule}{target}" for rule in ASSOCIATIONS for target in targets]
    for agent, targets in (("pia", [""]), ("bouncenet", TARGETS), ("mdsr", TARGETS))
}


def tuning_problems(name: str) -> list[Problem]:
    env, problems = MmwSelEnv(weights="random", **SUITE_SETS[name]), []
    for seed in SEEDS:
        env.reset(seed=seed)
        problems.append(env.problem)
    return problems


def values_bps(agent: str, problems: list[Problem]) -> np.ndarray:
    solver = make_solver(agent)
    return np.array([solver.solve(problem).value_bps for problem in problems])


def main() -> None:
    sets = {name: tuning_problems(name) for name in SUITE_SETS}
    best_bps = {name: values_bps("search", problems) for name, problems in sets.items()}

    def percent(agent: str) -> np.ndarray:
        return np.array([100 * np.mean(values_bps(agent, sets[n]) / best_bps[n]) for n in sets])

    for agent, grid in GRIDS.items():
        scores = np.array([percent(f"{agent}:{options}") for options in grid])
        default, overall = percent(agent), scores.mean(axis=1).argmax()
        rows = [
            [name, f"{own:.1f}", f"{column.max():.1f}", grid[column.argmax()]]
            for name, own, column in zip(sets, default, scores.T, strict=True)
        ]
        rows.append(
            ["all", f"{default.mean():.1f}", f"{scores[overall].mean():.1f}", grid[overall]]
        )
        print_table([f"{agent}: % of search", "default", "tuned", "with"], rows)
        print()


if __name__ == "__main__":
    main()
