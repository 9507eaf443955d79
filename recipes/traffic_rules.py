"""Tunes `hysteresis` and `balance` on env seeds from 1000 up, and prints the settings.

A search may settle on slightly other values than the defaults. `backlog` takes those of `balance`.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from mmw_agents.evaluation import run_episode


def wait_ms(agent: str, seeds: Iterable[int]) -> float:
    episodes = (run_episode(agent, "MmwSel-Traffic-v0", seed) for seed in seeds)
    return 1e3 * np.mean([episode.metrics()["wait_s"] for episode in episodes])


def tune_hysteresis() -> None:
    """A wide grid, then a fine one on more episodes."""
    wide, fine = ((3, 5, 7, 10), (0, 1, 3, 8)), ((3, 4, 5, 6, 7, 8), (0, 1, 2))
    for grid, seeds in (wide, range(1000, 1010)), (fine, range(1010, 1030)):
        for margin_db, steps in itertools.product(*grid):
            agent = f"hysteresis:margin_db={margin_db}:trigger_steps={steps}"
            print(f"{agent}: {wait_ms(agent, seeds):.2f} ms", flush=True)


def tune_balance() -> None:
    """An evolution strategy on the logs of the prices, with fresh episodes for each generation."""
    names = "load", "queue", "clash", "margin", "waiting_margin", "busy_margin"
    centre, rng = np.log([0.06, 0.02, 0.015, 0.06, 0.25, 0.15]), np.random.default_rng(0)
    weights = np.log(5.5 / np.arange(1, 6))
    for generation in range(8):
        steps = 0.8 * 0.9**generation * rng.normal(size=(6, len(names)))
        trials, seeds = centre + np.r_[steps, -steps], 1010 + 4 * generation + np.arange(4)
        specs = [":".join(map("{}={}".format, names, prices)) for prices in np.exp(trials)]
        waits_ms = [wait_ms(f"balance:{spec}", seeds.tolist()) for spec in specs]
        centre = weights @ trials[np.argsort(waits_ms)[:5]] / weights.sum()
        print(*map("{}={:.3f}".format, names, np.exp(centre)), flush=True)


if __name__ == "__main__":
    tune_hysteresis()
    tune_balance()
