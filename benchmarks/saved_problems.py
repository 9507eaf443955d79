"""Instances in a file, so that an earlier release can solve the very same ones."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from mmw_agents import make_policy, make_solver
from mmw_gym import MmwSelEnv, Problem


def save_instances(path: Path, count: int, steps: int = 0, **arguments: Any) -> None:
    """The problems of env seeds 0 to `count - 1`, after NGUB1 has played `steps` steps."""
    env, problems = MmwSelEnv(**arguments), []
    for seed in range(count):
        observation, _ = env.reset(seed=seed)
        policy = make_policy("ngub1", env)
        for _ in range(steps):
            observation = env.step(policy.predict(observation)[0])[0]
        problems.append(env.problem)
    arrays = {name: [getattr(p, name) for p in problems] for name in ("rss_dbm", "weights")}
    np.savez(path, **arrays, **env.config.radio.to_dict())


def solve_all(agent: str, path: str) -> dict[str, list[float]]:
    """What the agent makes of each saved instance, and the time on the clock that it takes."""
    with np.load(path) as file:
        arrays = dict(file)
    pairs = zip(arrays.pop("rss_dbm"), arrays.pop("weights"), strict=True)
    problems = [Problem(*pair, **{name: float(v) for name, v in arrays.items()}) for pair in pairs]
    solver, rows = make_solver(agent), []
    solver.solve(Problem(problems[0].rss_dbm[:2, :2]))  # compiles
    for problem in problems:
        began_s = time.perf_counter()
        solution = solver.solve(problem)
        rows.append(
            {
                "solve_s": time.perf_counter() - began_s,
                "value_bps": solution.value_bps,
                "upper_bound_bps": solution.upper_bound_bps,
                "is_optimal": solution.is_optimal,
                "iterations": solution.iterations,
                "num_links": int(solution.schedule.active.sum()),
            }
        )
    return {name: [row[name] for row in rows] for name in rows[0]}
