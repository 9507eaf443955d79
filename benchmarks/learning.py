"""What each way of training reaches on exact RSS, on seeds that no training sees."""

import tempfile
from pathlib import Path

import gymnasium as gym
import torch
from page import Table, cell, example, measure, span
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
NUM_INSTANCES, SEEDS = 100, range(3)


def percents(scores: list) -> str:
    return span([100 * score.share for score in scores])


def starter_row() -> list[str]:
    env = MmwSelEnv(task=STARTER)
    held_out = HeldOut.of_env(env, NUM_INSTANCES, make_solver("exact"))
    # SB3 seeds the env with its own seed.
    models = [PPO("MlpPolicy", gym.make(STARTER), seed=1000 + seed) for seed in SEEDS]
    untrained = [held_out.score(make_solver(model)) for model in models]
    trained = [held_out.score(make_solver(model.learn(STARTER_STEPS))) for model in models]
    scores = trained, untrained, [held_out.score(make_solver("ngub1"))]
    return ["Stock PPO on Starter", f"{STARTER_STEPS:,}", *map(percents, scores)]


def reinforcement() -> Table:
    rows = []
    for label, (name, steps, options) in RUNS.items():
        options = options | {"env": SUITE_SETS[name], "eval_instances": NUM_INSTANCES}
        with tempfile.TemporaryDirectory() as folder:
            runs = [train_rl(Path(folder, str(s)), steps=steps, seed=s, **options) for s in SEEDS]
        scores = ([run.scores[key] for run in runs] for key in ("trained", "untrained", "ngub1"))
        rows.append([label, f"{steps:,}", *map(percents, scores)])
    return ["Share (%)", "Steps", "Trained", "Untrained", "ngub1"], [*rows, starter_row()]


def label_free() -> Table:
    scores = by_agent(example("label_free_selector").rows)
    return ["Share (%)", *scores], [["umi_9x25", *(cell(r, "share") for (r,) in scores.values())]]


if __name__ == "__main__":
    torch.set_num_threads(1)
    measure(__doc__, reinforcement, label_free)
