"""What each way of training reaches on exact RSS, on seeds that no training sees."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import gymnasium as gym
import torch
from page import Table, example, measure, span
from stable_baselines3 import PPO

from mmw_agents import make_solver
from mmw_agents.evaluation import SUITE_SETS
from mmw_agents.evaluation.report.tables import by_agent
from mmw_agents.evaluation.studies.held_out import HeldOut
from mmw_agents.learning import train_rl
from mmw_gym import MmwSelEnv

STARTER, STARTER_STEPS = "mmw_gym:MmwSel-Starter-v0", 20 * 2048
COMPACT = {"policy": "mlp", "observation": "compact", "action": "ue"}
RUNS = {
    "PPO, selector, 9x25": ("umi_9x25", 30_000, {}),
    "PPO, selector": ("umi_4x10", 10_000, {}),
    "A2C, selector": ("umi_4x10", 10_000, {"algorithm": "a2c"}),
    "PPO, plain network": ("umi_4x10", 20_000, {"policy": "mlp"}),
    "The same, with compact and ue": ("umi_4x10", 20_000, COMPACT),
}
TRAINING_SEEDS, FIRST_SCORED_SEED, NUM_INSTANCES = range(3), 100, 100


def row(label: str, steps: int, env: MmwSelEnv, trained: list, untrained: list) -> list[str]:
    held_out = HeldOut.of_env(env, NUM_INSTANCES, make_solver("exact"), FIRST_SCORED_SEED)
    cells = (
        span([100 * held_out.score(make_solver(agent)).share for agent in agents])
        for agents in (trained, untrained, ["ngub1"])
    )
    return [label, f"{steps:,}", *cells]


def starter_row() -> list[str]:
    # SB3 seeds the env with its own seed.
    def models() -> Iterator[PPO]:
        return (PPO("MlpPolicy", gym.make(STARTER), seed=1000 + seed) for seed in TRAINING_SEEDS)

    trained = [model.learn(STARTER_STEPS) for model in models()]
    env = MmwSelEnv(task=STARTER)
    return row("Stock PPO on Starter", STARTER_STEPS, env, trained, list(models()))


def reinforcement() -> Table:
    rows = []
    for label, (name, steps, options) in RUNS.items():
        env = SUITE_SETS[name] | {"weights": "random"}
        with tempfile.TemporaryDirectory() as folder:
            runs = [Path(folder, str(seed)) for seed in TRAINING_SEEDS]
            for seed, run in enumerate(runs):
                train_rl(run, env=env, steps=steps, seed=seed, **options)
            untrained = [f"{run}:untrained=true" for run in runs]
            rows.append(row(label, steps, MmwSelEnv(**env), runs, untrained))
    return ["Share (%)", "Steps", "Trained", "Untrained", "ngub1"], [*rows, starter_row()]


def label_free() -> Table:
    runs = [by_agent(example("label_free_selector", seed=seed).rows) for seed in TRAINING_SEEDS]
    cells = (span([100 * run[agent][0]["share"] for run in runs]) for agent in runs[0])
    return ["Share (%)", *runs[0]], [["umi_9x25", *cells]]


if __name__ == "__main__":
    torch.set_num_threads(1)
    measure(__doc__, reinforcement, label_free)
