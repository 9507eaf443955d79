"""Every way of scoring gives the rows that release 0.1.0 gave. `released_rows.json` holds them."""

import json
from dataclasses import asdict
from pathlib import Path

import pytest

import mmw_datasets
from mmw_agents import evaluation

STORED = Path(__file__).with_name("released_rows.json")
AGENTS = ["ngub1", "ngub2:iterations=2", "random"]
SMALL = {"num_aps": 3, "num_ues": 6, "num_slots": 8}
TRACK = SMALL | {"task": "MmwSel-Track-v0"}
TRAFFIC = SMALL | {"task": "MmwSel-Traffic-v0", "num_slots": 30}


def compare(agents, env):
    return evaluation.compare(agents, env, runs=2, instances_per_run=3, seed=4, workers=1).rows


def suite(agents, name, instances):
    return evaluation.run_suite(agents, name, instances=instances, seed=3, workers=1).rows


def score(folder, env, **options):
    dataset = mmw_datasets.generate(folder, 6, env=env, workers=1, **options)
    return mmw_datasets.score(dataset, [*AGENTS, "filtered"], seed=2, workers=1).rows


def tradeoff():
    points = evaluation.measure_tradeoff(AGENTS, evaluation.suite_problems("umi_4x10", 4), seed=1)
    return [asdict(point) for point in points]


WAYS = {
    "compare": lambda _: compare([*AGENTS, "bouncenet:variant=credits", "exact"], SMALL),
    "compare, readings": lambda _: compare([*AGENTS, "filtered"], TRACK),
    "compare, fair readings": lambda _: compare(
        [*AGENTS, "filtered"], TRACK | {"weights": "proportional_fair"}
    ),
    "compare, traffic": lambda _: compare(["hysteresis", "balance", "random"], TRAFFIC),
    "sweep": lambda _: (
        evaluation.sweep(AGENTS, {"num_beams": [18]}, SMALL, runs=2, reference="exact").rows
    ),
    "suite": lambda _: suite([*AGENTS, "learned:untrained=true"], "umi_4x10", 5),
    "suite, sparse": lambda _: suite([*AGENTS, "filtered"], "sparse_umi", 3),
    "suite, track": lambda _: suite(
        ["random", "filtered", "predictive:untrained=true"], "track_umi", 10
    ),
    "suite, traffic": lambda _: suite(["hysteresis", "random"], "traffic_umi", 2),
    "tradeoff": lambda _: tradeoff(),
    "dataset": lambda folder: score(folder, {"num_aps": 3, "num_ues": 6}),
    "dataset, rollouts": lambda folder: score(folder, TRACK, stride=4),
}


@pytest.mark.parametrize("way", WAYS)
def test_the_rows_stay(way, tmp_path):
    stored = json.loads(STORED.read_text())[way]
    for row, pinned in zip(WAYS[way](tmp_path), stored, strict=True):
        for name, value in pinned.items():
            is_number = isinstance(value, float)
            if name.endswith("_ci95") and value:  # that release did not allow for skewness
                assert value * (1 - 1e-5) <= row[name] < 3 * value, name
                continue
            assert row[name] == (pytest.approx(value, 1e-5, 1e-9) if is_number else value), name
