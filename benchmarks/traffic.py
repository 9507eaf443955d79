"""The Traffic task: how the rules were tuned, and the trained policy beside them.

Tuning uses env seeds from 1000 up, and the comparison those from 0.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np

from mmw_agents.evaluation import run_episode
from mmw_agents.evaluation.report.statistics import ratio
from mmw_agents.learning import train_rl
from mmw_agents.solvers.traffic.schedulers import KICKS
from mmw_cli.output import print_table

TASK = "MmwSel-Traffic-v0"
TRAINING_SEEDS = {"max_weight": 3, "backlog": 2}
"""By the scheduler that the policy is trained over."""
RULES = "hysteresis", "balance", "backlog", "hysteresis:scheduler=backlog"
PAIRS = (
    ("backlog", "balance"),
    ("PPO over max_weight", "balance"),
    ("PPO over backlog", "backlog"),
    ("learned_handover:scheduler=backlog", "backlog"),
)
REPORTS = {"sweep_every": 4, "sweep": "rotating", "measurement_noise_db": 2, "report_beams": 4}
REPORTS |= {"report_delay_slots": 1}
"""Those of Track."""
COLUMNS = {
    "wait_s": ("wait (ms)", 1e3),
    "delay_s": ("delay (ms)", 1e3),
    "delay_p95_s": ("p95 (ms)", 1e3),
    "dropped_share": ("dropped (%)", 100),
    "handovers_per_ue_s": ("handovers/UE/s", 1),
}


def play(agent, seeds, **arguments) -> np.ndarray:
    """`[episode, column]`."""
    runs = [run_episode(agent, {"task": TASK, **arguments}, seed).metrics() for seed in seeds]
    return np.array([[run[key] * scale for key, (_, scale) in COLUMNS.items()] for run in runs])


def tune_hysteresis() -> None:
    """A wide grid, then a fine one on more episodes."""
    wide, fine = ((3, 5, 7, 10), (0, 1, 3, 8)), ((3, 4, 5, 6, 7, 8), (0, 1, 2))
    for grid, seeds in (wide, range(1000, 1010)), (fine, range(1010, 1030)):
        for margin_db, steps in itertools.product(*grid):
            agent = f"hysteresis:margin_db={margin_db}:trigger_steps={steps}"
            print(f"{agent}: {play(agent, seeds)[:, 0].mean():.2f} ms", flush=True)


def tune_balance() -> None:
    """An evolution strategy on the logs of the prices, with fresh episodes for each generation."""
    names = "load", "queue", "clash", "margin", "waiting_margin", "busy_margin"
    centre, rng = np.log([0.06, 0.02, 0.015, 0.06, 0.25, 0.15]), np.random.default_rng(0)
    weights = np.log(5.5 / np.arange(1, 6))
    for generation in range(8):
        steps = 0.8 * 0.9**generation * rng.normal(size=(6, len(names)))
        trials, seeds = centre + np.r_[steps, -steps], 1010 + 4 * generation + np.arange(4)
        specs = [":".join(map("{}={}".format, names, prices)) for prices in np.exp(trials)]
        waits_ms = [play(f"balance:{spec}", seeds.tolist())[:, 0].mean() for spec in specs]
        centre = weights @ trials[np.argsort(waits_ms)[:5]] / weights.sum()
        print(*map("{}={:.3f}".format, names, np.exp(centre)), flush=True)


def less_than(baseline: np.ndarray, mine: np.ndarray) -> str:
    """The cut in the mean, in percent, with its paired 95 % interval."""
    share, error = ratio(mine, baseline)
    return f"{100 * (1 - share):.1f} +- {100 * error:.1f}"


def compare(folder: Path, episodes: int) -> None:
    seeds, scheduler = range(episodes), f"search:iterations={KICKS}"
    results = {name: play(name, seeds) for name in (*RULES, "learned_handover:scheduler=backlog")}
    for over, count in TRAINING_SEEDS.items():
        for seed in range(count):
            if not (run := folder / f"{over}-{seed}").exists():
                report = train_rl(run, "ppo", TASK, steps=100_000, seed=seed, scheduler=over)
                print(f"{report.cpu_s:.0f} CPU s")
            results[f"PPO over {over}, seed {seed}"] = play(run, seeds)
        results[f"PPO over {over}"] = np.mean(list(results.values())[-count:], axis=0)
    results["PPO, untrained"] = play(f"{folder / 'max_weight-0'}:untrained=true", seeds)
    results["blind max-weight"] = play(scheduler, seeds)
    results["free handovers"] = play(scheduler, seeds, handover_slots=0)
    rule, rows = results["hysteresis"], []
    for name, mine in results.items():
        cuts = [less_than(rule[:, column], mine[:, column]) for column in (0, 1)]
        rows.append([name, *(f"{value:.2f}" for value in mine.mean(axis=0)), *cuts])
    headers = [header for header, _ in COLUMNS.values()]
    print_table(["agent", *headers, "less wait (%)", "less delay (%)"], rows)
    for mine, other in PAIRS:
        cut = less_than(results[other][:, 0], results[mine][:, 0])
        print(f"{mine} has {cut} % less wait than {other}.")


def compare_on_reports(episodes: int) -> None:
    """With Track's horn and reports, in episodes of 250 slots."""
    seeds, shared, rows = range(episodes), {"beamwidth_deg": 10, "num_slots": 250}, []
    for rule in ("balance", "backlog", "learned_handover"):
        agents = rule, f"{rule}:estimator=filtered", f"{rule}:estimator=predictive"
        runs = [play(agent, seeds, **shared, **REPORTS) for agent in agents]
        waits_ms = [each[:, 0] for each in (*runs, play(rule, seeds, **shared))]
        cut = less_than(waits_ms[0], waits_ms[2])
        rows.append([rule, *(f"{each.mean():.1f}" for each in waits_ms), cut])
    print_table(["wait (ms)", "readings", "filtered", "predictive", "truth", "less wait (%)"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tune", action="store_true", help="Tune the rules instead.")
    parser.add_argument("--episodes", type=int, default=30)
    parser.add_argument("--runs", type=Path, help="Keep the runs here, and reuse those there.")
    options = parser.parse_args()
    if options.tune:
        tune_hysteresis()
        tune_balance()
    else:
        compare_on_reports(-(-options.episodes // 3))
        with tempfile.TemporaryDirectory() as scratch:
            compare(options.runs or Path(scratch), options.episodes)
