"""Tunes `tracking` on 3GPP's channel and Munich's training routes, and prints the settings.

It follows the gradient of the share itself, estimated from pairs of opposite random changes. The
search starts from the shipped settings.
"""

import argparse

import numpy as np
from drive_data import SETS, headline, share, solved_rows

from mmw_agents import make_solver
from mmw_agents.solvers.measured.tracking import Settings

EPISODES = 80
DIRECTIONS, ROWS_PER_WEIGHT = 8, 3
SPREAD, LEARNING_RATE = 0.25, 0.04
"""Of the settings' logarithms."""
FINE = {"lobe_db": 0.2}
"""A setting that matters to the decibel moves by this part of the others' steps."""


def tracking(logs: np.ndarray, **options: int) -> object:
    settings = dict(zip(Settings._fields, np.exp(logs).clip(max=100).tolist(), strict=True))
    return make_solver("tracking", **settings, **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=250)
    steps, rng = parser.parse_args().steps, np.random.default_rng(0)
    training = {name: solved_rows(name, EPISODES, is_training=True) for name in SETS}
    validation = {name: solved_rows(name, 24, is_training=False) for name in SETS}
    logs = np.log(np.maximum(Settings(), 0.01))
    scale = np.array([FINE.get(name, 1.0) for name in Settings._fields])
    momentum, power = np.zeros_like(logs), np.zeros_like(logs)
    for step in range(1, steps + 1):
        gradient = np.zeros_like(logs)
        for direction in rng.normal(size=(DIRECTIONS, len(logs))):
            rows = [
                training[name][index]
                for name, weight in SETS.items()
                for index in rng.integers(len(training[name]), size=weight * ROWS_PER_WEIGHT)
            ]
            change = SPREAD * scale * direction
            up, down = (share(tracking(logs + c, iterations=10), rows) for c in (change, -change))
            gradient += (up - down) * direction
        momentum, power = 0.8 * momentum + 0.2 * gradient, 0.98 * power + 0.02 * gradient**2
        rate = LEARNING_RATE * min(1, 1.5 * (1 - step / steps))
        logs += rate * scale * momentum / np.sqrt(power / (1 - 0.98**step) + 1e-9)
        if step % max(steps // 6, 1) == 0 or step == steps:
            shares = {
                name: round(share(tracking(logs), rows), 1) for name, rows in validation.items()
            }
            print(f"step {step}: validation {headline(shares):.1f} %, {shares}")
            print(Settings(*np.exp(logs).round(2).tolist()), flush=True)


if __name__ == "__main__":
    main()
