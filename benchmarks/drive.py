"""The Drive leaderboard, with the example's estimator and three runs of PPO on the back-off."""

import tempfile
from pathlib import Path

import torch
from page import Table, cell, example, measure, save_picture

from mmw_agents.evaluation import run_suite
from mmw_agents.evaluation.plots.style import line_styles
from mmw_agents.evaluation.report.tables import by_agent, column, source_of
from mmw_agents.evaluation.studies.yardstick import YARDSTICK
from mmw_agents.learning import train_rl
from mmw_gym.plots import new_figure

TASK = "MmwSel-Drive-v0"
OLLA, PREDICTIVE, FILTERED = (
    "tracking:olla=true:olla_step_db=0.2",
    "predictive:backoff_db=1",
    "filtered:backoff_db=3.5",
)
"""Their options were chosen on other seeds and in Munich."""
TITLES = "Urban microcell", "Scarce reports", "Florence", "San Francisco", "Headline"


def plot(scores: dict[str, list[dict]]) -> None:
    figure = new_figure(7.5, 3.0)
    axes = figure.subplots()
    styles = line_styles(["learned_drive", "tracking", PREDICTIVE, FILTERED])
    styles[YARDSTICK] = {"color": "0.3", "marker": "|"}
    for place, (agent, style) in enumerate(styles.items()):
        shares, halves = (100 * column(scores[agent], key) for key in ("share", "share_ci95"))
        heights = [row + 0.13 * (place - 2) for row in range(len(TITLES))]
        style |= {"ls": "none", "ms": 6, "label": agent.partition(":")[0]}
        axes.errorbar(shares, heights, xerr=halves, **style)
    axes.set_yticks(range(len(TITLES)), TITLES)
    axes.set_yticks([row + 0.5 for row in range(len(TITLES))], minor=True)
    axes.set(xlabel="Share of the proven optimum (%), with 95 % intervals", xlim=(25, 100))
    axes.set(title=source_of(scores["tracking"]), ylim=(len(TITLES) - 0.5, -0.5))
    axes.grid(axis="x", color="0.92")
    axes.grid(axis="y", which="minor", color="0.8")
    figure.legend(loc="outside right center", frameon=False)
    save_picture(figure, "drive")


def drive() -> Table:
    torch.set_num_threads(1)
    agents = {name: name for name in ("learned_drive", "tracking", OLLA, PREDICTIVE, FILTERED)}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(3):
            agents[f"PPO's back-off, seed {seed}"] = run = Path(folder, str(seed))
            train_rl(run, "ppo", TASK, seed=seed)
        result = run_suite(agents, task=TASK, yardstick=True)
    scores = by_agent(result.rows + result.headlines)
    own = example("drive_estimator")
    scores["The example's estimator"] = by_agent(own.rows + own.headlines)["mine"]
    scores = dict(sorted(scores.items(), key=lambda item: -item[1][-1]["share"]))
    plot(scores := scores | {YARDSTICK: result.yardsticks})

    rows = []
    for agent, (*sets, headline) in scores.items():
        lead = "" if agent == "tracking" else cell(headline, "share_diff")
        shares = (cell(row, "share") for row in sets)
        rows.append([agent, cell(headline, "share"), lead, *shares])
    leads = (cell(row, "share_diff") for row in scores["learned_drive"][:-1])
    rows.append(["learned_drive over tracking", "", "", *leads])
    return ["Share (%)", "Headline", "Over tracking", *TITLES[:-1]], rows


if __name__ == "__main__":
    measure(__doc__, drive)
