"""What `exact` proves at its default budget, from easy instances to hard ones."""

import time

import numpy as np
from page import Table, measure

from mmw_agents import make_policy, make_solver
from mmw_gym import MmwSelEnv, Problem

MUNICH, CHAINS = {"trace": "munich"}, {"num_aps": 4, "rf_chains": 4}
LARGE, CROWDED = {"num_aps": 25, "num_ues": 60}, {"ap_spacing_m": 30}
FAIR, FAIR_STEPS = {"weights": "proportional_fair"}, 50
CASES = {
    "UMi 9x25": (30, {}),
    "UMi 25x60": (30, LARGE),
    "The same, fair weights": (30, LARGE | FAIR),
    "Munich 9x25": (30, MUNICH),
    "The same, NR's rates": (30, MUNICH | {"rate_model": "nr"}),
    "The same, Shannon's rate and fair weights": (30, MUNICH | FAIR),
    "UMi 4x25, 4 chains, fair weights": (30, CHAINS | FAIR),
    "UMi 16x40, APs 30 m apart": (5, CROWDED | {"num_aps": 16, "num_ues": 40}),
    "UMi 49x120, APs 30 m apart": (5, CROWDED | {"num_aps": 49, "num_ues": 120}),
}
"""The count of instances, and the env's arguments."""


def problem_of(env: MmwSelEnv, seed: int) -> Problem:
    observation, _ = env.reset(seed=seed)
    policy = make_policy("ngub1", env)
    for _ in range(0 if env.config.weights == "random" else FAIR_STEPS):
        observation = env.step(policy.predict(observation)[0])[0]
    return env.problem


def proofs() -> Table:
    exact, search, rows = make_solver("exact"), make_solver("search", seed=1), []
    for name, (count, arguments) in CASES.items():
        env, times_s, gaps = MmwSelEnv(**{"weights": "random"} | arguments), [], []
        make_solver("exact", max_nodes=1000).solve(problem_of(env, 1000))  # compiles
        for problem in (problem_of(env, seed) for seed in range(count)):
            began_s, solution = time.process_time(), exact.solve(problem)
            times_s.append(time.process_time() - began_s)
            if search.solve(problem).value_bps > solution.upper_bound_bps * (1 + 1e-9):
                raise SystemExit(f"{name}: a schedule beats the bound")
            if not solution.is_optimal:
                gaps.append(solution.upper_bound_bps / solution.value_bps - 1)
        proven, gap = f"{count - len(gaps)} of {count}", f"{np.mean(gaps):.0%}" if gaps else ""
        rows.append([name, proven, f"{1e3 * np.median(times_s):,.1f}", gap])
    return ["Instances", "Proven", "Median ms", "Open gap"], rows


if __name__ == "__main__":
    measure(__doc__, proofs)
