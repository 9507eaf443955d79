"""Stock PPO on the Starter task, with SB3's default settings, over three training seeds."""

import time

import gymnasium as gym
import torch
from stable_baselines3 import PPO

from mmw_agents import make_solver
from mmw_agents.evaluation.studies.held_out import HeldOut
from mmw_cli.output import print_table

TASK = "mmw_gym:MmwSel-Starter-v0"
STEPS = 24 * 2048
"""The most whole rollouts that fit into 50,000 steps."""


def main() -> None:
    torch.set_num_threads(1)
    held_out = HeldOut.of_env(gym.make(TASK).unwrapped, 1000, make_solver("exact"))
    agents = {name: make_solver(name) for name in ("first_link", "ngub1")}
    untrained = PPO("MlpPolicy", gym.make(TASK), seed=1000)
    agents["PPO, untrained"] = make_solver(untrained)
    for seed in (1000, 1001, 1002):  # SB3 seeds the env with it too
        began_s = time.process_time()
        model = PPO("MlpPolicy", gym.make(TASK), seed=seed).learn(STEPS)
        agents[f"PPO, seed {seed} ({time.process_time() - began_s:.0f} CPU s)"] = make_solver(model)
    scores = {name: held_out.score(solver) for name, solver in agents.items()}
    rows = [[name, f"{s.share:.2%}", f"{s.standard_error:.2%}"] for name, s in scores.items()]
    print_table(["agent", "share of the optimum", "standard error"], rows)


if __name__ == "__main__":
    main()
