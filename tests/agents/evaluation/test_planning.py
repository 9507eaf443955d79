"""Scores on tasks that need planning."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import mmw_datasets
from mmw_agents import SOLVER_NAMES
from mmw_agents.evaluation import compare, plot_comparison, plot_suite, run_episode, run_suite
from mmw_agents.evaluation.pipeline.delays import queue_metrics
from mmw_cli.main import app
from mmw_gym import InputError

TASK = "MmwSel-Traffic-v0"
TINY = {"task": TASK, "num_aps": 2, "num_ues": 4, "num_beams": 8, "num_slots": 18}
SHORT = {"mcmc": "mcmc:iterations=50", "lig": "lig:iterations=50"}


def test_delays_by_hand():
    # 90 bits come at once and leave in the first step. Of the next 10, 4 leave in their second
    # step, 2 in their third, and 4 are left after three. 25 more are dropped.
    rows = [(90, 0, 0), (10, 90, 0), (10, 0, 25), (6, 4, 0), (4, 2, 0)]
    keys = "backlog_bits", "delivered_bits", "dropped_bits"
    infos = [dict(zip(keys, np.array(row, float)[:, None], strict=True)) for row in rows]
    assert queue_metrics(infos, 0.5) == pytest.approx(
        {
            "backlog_bits": 7.5,
            "delay_s": 0.5 * (90 + 4 * 2 + 2 * 3 + 4 * 3) / 100,
            "wait_s": 0.5 * (4 * 1 + 2 * 2 + 4 * 3) / 100,
            "delay_p95_s": 0.5 * 3,
            "dropped_share": 0.2,
        }
    )


@pytest.mark.parametrize(
    ("reward", "metric"), [("delay", "wait_s"), ("log_utility", "sum_log_mbps")]
)
def test_returns_order_all_agents_as_the_metric_does(reward, metric):
    env = TINY | {"reward": reward}
    runs = [run_episode(SHORT.get(name, name), env).metrics() for name in SOLVER_NAMES]
    returns, values = (np.array([run[key] for run in runs]) for key in ("return", metric))
    assert len(set(values.round(9))) > 3
    multiple = returns[0] / values[0]
    assert returns == pytest.approx(multiple * values)
    assert multiple < 0 if reward == "delay" else multiple == pytest.approx(1)


def test_a_comparison_has_delays_and_no_share():
    result = compare(["hysteresis", "ngub1"], TINY | {"sweep_every": 2}, runs=2, workers=1)
    assert "share" not in result.rows[0]
    assert result.num_instances == 0
    rule, blind = result.rows
    assert rule["handovers_per_ue_s"] < blind["handovers_per_ue_s"]
    assert rule["wait_s"] < rule["delay_s"] < rule["delay_p95_s"]
    assert "Mean wait (ms)" in [axes.get_xlabel() for axes in plot_comparison(result).axes]


def test_the_suite_pairs_whole_episodes_with_hysteresis():
    result = run_suite(["learned_handover", "hysteresis"], task=TASK, instances=1, workers=1)
    learned, rule = result.rows
    assert (result.suite, result.drifted) == ("mmw-traffic-v1", [])
    assert rule["wait_s"] == run_episode("hysteresis", TASK, seed=0).metrics()["wait_s"]
    assert learned["wait_s_diff"] == pytest.approx(learned["wait_s"] - rule["wait_s"])
    assert learned["wait_s"] < 0.85 * rule["wait_s"]
    assert len(plot_suite(result).axes) == 4


def test_the_command_prints_them():
    flags = ["bench", "--env", TASK, "--num-slots", "5", "--runs", "2", "--workers", "1"]
    table = CliRunner().invoke(app, flags).stdout
    assert all(word in table for word in ("hysteresis", "p95 (ms)", "dropped", "handovers/UE/s"))
    assert "share of best" not in table
    assert json.loads(CliRunner().invoke(app, [*flags, "--json"]).stdout)["proven_share"] is None


def test_datasets_are_refused(tmp_path):
    with pytest.raises(InputError, match="leave out handover_slots and reward"):
        mmw_datasets.generate(tmp_path / "out", samples=2, env={"handover_slots": 2})
