import json
from pathlib import Path

import numpy as np
import pytest

from mmw_agents import make_solver
from mmw_agents.evaluation.report.statistics import half_interval
from mmw_datasets import score


def test_shares_are_of_the_labels_and_intervals_are_over_episodes(make):
    data = make("rollouts", 12, {"num_slots": 3}, labeler="exhaustive", stride=1)
    best, naive = score(data[::-1], ["exhaustive", "max_rss"], workers=1).rows
    each = [make_solver("max_rss").solve(row.problem).value_bps / row.value_bps for row in data]
    by_episode = np.reshape(each, (4, 3)).mean(axis=1)
    assert best["share"] == pytest.approx(1)
    assert naive["share_diff"] == pytest.approx(by_episode.mean() - 1)
    assert naive["share_ci95"] == pytest.approx(half_interval(by_episode))
    assert naive["share_ci95"] > 0


def test_the_command_scores_the_test_split_on_its_readings(make, mmw):
    data = make("data", 30, {"sweep_every": 2, "measurement_noise_db": 9}, labeler="exhaustive")
    flags = "--agents", "exhaustive,filtered", "--labels", "A_1,B", "--tex", "t.tex", "--json"
    result = json.loads(mmw("dataset", "score", "data", *flags, "--workers", 2).out)
    episodes = [run["episode"] for run in result["runs"] if run["agent"] == "B"]
    assert episodes == [row.episode for row in data.split().test]
    share = result["rows"][0]["share"]
    assert share < 0.99
    assert rf"A\_1 & ${100 * share:.2f} \pm" in Path("t.tex").read_text()
