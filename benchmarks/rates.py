"""The rate models: how agents rank under each, what `exact` proves, and what each costs in time.

A suite's instances are solved afresh under each model. The last table is of back-offs on Track.
"""

import argparse
import time
from dataclasses import replace

import gymnasium as gym
import numpy as np
from environment import ENV_ID, TRACK_ID, best_times_s, stepper
from oracles import proof_row, timed

from mmw_agents import make_solver
from mmw_agents.evaluation import compare, suite_problems
from mmw_agents.evaluation.report.statistics import half_interval
from mmw_agents.evaluation.studies.suite_sets import ALL_SETS, TRAFFIC_NAME
from mmw_cli.output import print_table
from mmw_gym import Problem
from mmw_gym.core.rate_models import NR, RATE_MODELS, SHANNON

PAPER_AGENTS = ("mcmc", "lig", "ngub1", "ngub2", "pia", "mdsr", "bouncenet")
RANKED_SETS = {"UMi": "umi_9x25", "Munich": "munich_9x25"}
MISLED = "Shannon's optimum"
MCS_RULES = ("backoff_db=0", "backoff_db=3", "backoff_db=6", "backoff_db=9", "olla=true")
ROUNDS = 20


def under(rate_model: str, problems: list[Problem]) -> list[Problem]:
    return [replace(problem, rate_model=rate_model) for problem in problems]


def print_ranking() -> None:
    columns = {}
    for title, name in RANKED_SETS.items():
        problems = suite_problems(name)
        misled = [make_solver("exact").solve(problem).schedule for problem in problems]
        for model in RATE_MODELS:
            posed = under(model, problems)
            best = [make_solver("exact").solve(problem) for problem in posed]
            if not all(solution.is_optimal for solution in best):
                raise SystemExit(f"{name} has an unproven instance under {model}")
            solvers = {agent: make_solver(agent) for agent in PAPER_AGENTS}
            values_bps = [[s.solve(each).value_bps for each in posed] for s in solvers.values()]
            values_bps.append(list(map(Problem.weighted_sum_rate, posed, misled)))
            best_bps = np.array([solution.value_bps for solution in best])
            percents = 100 * np.array(values_bps) / best_bps
            means = percents.mean(axis=1).round(1)
            ranks = [f" ({1 + (means[:-1] > mean).sum()})" for mean in means[:-1]]
            columns[f"{title}, {model}"] = [
                f"{mean:.1f} ± {half_interval(row):.1f}{rank}"
                for mean, row, rank in zip(means, percents, [*ranks, ""], strict=True)
            ] + [f"{best_bps.mean() / 1e9:.1f}"]
    names = [*PAPER_AGENTS, MISLED, "optimum (Gbit/s)"]
    print_table(["agent", *columns], list(map(list, zip(names, *columns.values(), strict=True))))


def print_proofs() -> None:
    rows = []
    for name, each in ALL_SETS.items():
        if each.suite == TRAFFIC_NAME:
            continue
        problems = suite_problems(name)
        if (problems[0].num_aps, problems[0].num_ues) == (9, 25):
            rows.append(proof_row(name, NR, timed("exact", under(NR, problems))))
    times = ["median (ms)", "mean (ms)", "most (ms)"]
    print_table(["set", "rates", "proven", "median nodes", *times], rows)


def print_step_times() -> None:
    envs = {
        "default": (ENV_ID, {}),
        "Munich": (ENV_ID, {"trace": "munich"}),
        "Track": (TRACK_ID, {}),
    }
    variants = {model: {"rate_model": model} for model in RATE_MODELS}
    variants["nr, agent's MCS"] = {"rate_model": NR, "link_adaptation": "agent"}
    rows = []
    for name, (env_id, arguments) in envs.items():
        calls = {
            variant: (stepper(gym.make(env_id, **arguments, **more)), 400)
            for variant, more in variants.items()
        }
        times_s = best_times_s(calls, time.process_time, ROUNDS)
        cells = [f"{1e6 * each:.1f} µs, {each / times_s[SHANNON]:.2f}" for each in times_s.values()]
        rows.append([name, *cells])
    print_table(["step", *variants], rows)


def print_adaptation() -> None:
    agents = [f"{agent}:{rule}" for agent in ("ngub1", "filtered") for rule in MCS_RULES]
    env = {"task": TRACK_ID, "rate_model": NR, "link_adaptation": "agent"}
    form, keys = "{:.1f} ± {:.1f} ({:.0f})", ("share", "share_ci95", "failed_share")
    cells = [
        form.format(*(100 * row[key] for key in keys))
        for row in compare(agents, env, runs=10, instances_per_run=20).rows
    ]
    columns = cells[: len(MCS_RULES)], cells[len(MCS_RULES) :]
    print_table(["options", "ngub1", "filtered"], zip(MCS_RULES, *columns, strict=True))


PARTS = {
    "ranking": print_ranking,
    "proofs": print_proofs,
    "steps": print_step_times,
    "adaptation": print_adaptation,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    for part in parser.parse_args().parts:
        PARTS[part]()
        print(flush=True)


if __name__ == "__main__":
    main()
