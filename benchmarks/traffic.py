"""The Traffic leaderboard, with three runs of PPO over each scheduler, and on measured RSS."""

import tempfile
from pathlib import Path

import torch
from page import Table, cell, example, measure

from mmw_agents.evaluation import compare, run_suite
from mmw_agents.learning import train_rl
from mmw_agents.solvers.traffic.schedulers import KICKS, SCHEDULERS

TASK, STEPS = "MmwSel-Traffic-v0", 100_000
BLIND = f"search:iterations={KICKS}"
RULES = "backlog", "balance", "hysteresis"
REPORTS = {"sweep_every": 4, "sweep": "rotating", "measurement_noise_db": 2, "report_beams": 4}
REPORTS |= {"report_delay_slots": 1}
"""Those of Track."""


def traffic() -> Table:
    torch.set_num_threads(1)
    agents = {name: name for name in (*RULES, "learned_handover")}
    agents["Max-weight, blind to handovers"] = BLIND
    with tempfile.TemporaryDirectory() as folder:
        for over in SCHEDULERS:
            for seed in range(over == "max_weight", 3):  # the first is `learned_handover`
                agents[f"PPO over {over}, seed {seed}"] = run = Path(folder, f"{over}-{seed}")
                train_rl(run, "ppo", TASK, steps=STEPS, seed=seed, scheduler=over)
        scores = run_suite(agents, task=TASK, baseline="backlog").rows
    scores.append(example("traffic_ppo").rows[0] | {"agent": "The example's PPO loop"})
    scores.sort(key=lambda row: row["wait_s"])
    (free,) = compare([BLIND], {"task": TASK, "handover_slots": 0}, runs=30).rows
    rows = [
        [
            row["agent"],
            cell(row, "wait_s", 1e3),
            cell(row, "wait_s_diff", 1e3) if row["baseline"] == "backlog" != row["agent"] else "",
            f"{1e3 * row['delay_p95_s']:.0f}",
            f"{row['handovers_per_ue_s']:.2f}",
            f"{100 * row['dropped_share']:.2f}",
        ]
        for row in (*scores, free | {"agent": "Yardstick: free handovers"})
    ]
    delays = "Wait (ms)", "Over backlog", "95th-percentile delay (ms)"
    return ["Agent", *delays, "Handovers per UE and second", "Dropped (%)"], rows


def traffic_on_reports() -> Table:
    env, rows = {"task": TASK, "beamwidth_deg": 10, "num_slots": 250}, []
    for rule in ("backlog", "balance", "learned_handover"):
        agents = [rule, f"{rule}:estimator=filtered", f"{rule}:estimator=predictive"]
        scores = compare(agents, env | REPORTS, runs=30).rows + compare([rule], env, runs=30).rows
        rows.append([rule, *(cell(row, "wait_s", 1e3) for row in scores)])
    return ["Wait (ms)", "Readings", "filtered", "predictive", "Exact RSS"], rows


if __name__ == "__main__":
    measure(__doc__, traffic, traffic_on_reports)
