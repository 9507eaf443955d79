"""The test cities give a few rows here, and no agent is scored on them."""

import json
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
from stable_baselines3 import A2C

import mmw_datasets
from mmw_agents import make_solver
from mmw_agents.evaluation import cities_seen_by
from mmw_agents.learning import train_predictor, train_rl, train_supervised
from mmw_gym import Trace, load_trace
from mmw_gym.channels.traces.cities import find_test_cities

FLORENCE, SAN_FRANCISCO = "florence-routes", "san-francisco-routes"
PATHS = "path_gain", "aod_az", "aod_el"
WARNING = f"uses the test city {FLORENCE}"


def cut(*names):
    """Seven APs and 12 UEs of each city, for six slots."""
    parts = {key: [getattr(load_trace(n), key)[40:46, 1:8, 10:22] for n in names] for key in PATHS}
    return Trace(**{key: np.concatenate(each, 2) for key, each in parts.items()}, slot_s=0.04)


def tiny(city):
    return {"task": "MmwSel-Track-v0", "trace": cut(city), "num_ues": 2, "num_slots": 2}


def test_a_city_is_known_by_its_content():
    assert find_test_cities(SAN_FRANCISCO) == (SAN_FRANCISCO,)
    mix = cut("munich-routes", SAN_FRANCISCO, FLORENCE)
    assert find_test_cities(replace(mix, path_gain=mix.path_gain / 2)) == (FLORENCE, SAN_FRANCISCO)
    for other in (None, "munich", "munich-routes", np.full((1, 2, 3), -60.0)):
        assert find_test_cities(other) == ()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("marked")
    with pytest.warns(UserWarning, match=f"this dataset {WARNING}"):
        mmw_datasets.generate(folder / "rows", 2, env=tiny(FLORENCE), stride=2, workers=1)
    rows = mmw_datasets.load(folder / "rows")
    with pytest.warns(UserWarning, match=f"this training run {WARNING}"):
        train_supervised(folder / "run", rows, rows, steps=1, sizes={"width": 8}, eval_instances=1)
    return folder / "run"


def test_the_mark_travels_with_the_weights_and_into_any_agent(run, tmp_path, mmw):
    assert f"test city {FLORENCE}" in mmw("dataset", "info", run.with_name("rows")).out
    copied = shutil.copy(run / "model.safetensors", tmp_path / "copied.safetensors")
    solver = make_solver(copied)
    solver.predictor.save(tmp_path / "saved.safetensors")

    class Mine:
        def __init__(self):
            self.parts = {"net": [solver]}

        def solve(self, problem):
            return solver.solve(problem)

    agents = [copied, tmp_path / "saved.safetensors", f"{run}:filter=true", Mine]
    agents += [f"ngub1:estimator={run}", f'balance:estimator="{run}:filter=true"']
    for agent in [*agents, lambda problem: solver.solve(problem)]:
        assert cities_seen_by(agent) == (FLORENCE,)
    for agent in ("predictive", "learned_handover:estimator=filtered", f"{run}:estimator=filtered"):
        assert cities_seen_by(agent) == ()


def test_the_suite_shows_the_mark(run, mmw):
    flags = "bench", "--sets", "drive_umi", "--instances", 2, "--workers", 1
    flags += "--agents", f"{run},ngub1", "--labels", "mine,theirs"
    printed = json.loads(mmw(*flags, "--json").out)
    assert [row["agent"] for row in printed["rows"]] == ["mine (saw a test city)", "theirs"]
    assert printed["marked"] == {"mine (saw a test city)": [FLORENCE]}
    assert f"was trained on {FLORENCE}, so its scores do not count" in mmw(*flags).out


@pytest.mark.parametrize("policy", ["selector", "mlp", "best_links"])
def test_reinforcement_marks_each_file(policy, tmp_path):
    options = {"steps": 1, "policy": policy, "eval_instances": 1, "reference": "ngub1"}
    with pytest.warns(UserWarning, match=WARNING):
        train_rl(tmp_path, "a2c", tiny(FLORENCE), **options)
    for agent in (tmp_path, tmp_path / "sb3.zip", A2C.load(tmp_path / "sb3.zip")):
        assert cities_seen_by(agent) == (FLORENCE,)


def test_training_on_a_trace_marks_only_a_test_city(tmp_path):
    options = {"steps": 1, "sizes": {"width": 8}, "eval_instances": 4}
    with pytest.warns(UserWarning, match=WARNING):
        train_predictor(tmp_path / "a", cut(FLORENCE), **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*test city")
        train_predictor(tmp_path / "b", cut("munich-routes"), **options)
    assert [cities_seen_by(tmp_path / name) for name in "ab"] == [(FLORENCE,), ()]


@pytest.mark.parametrize("mark", [[SAN_FRANCISCO], SAN_FRANCISCO, ("San Francisco",)])
def test_a_mark_by_hand_counts_on_a_class_and_in_plain_words(mark):
    class Mine:
        test_cities = mark

        def solve(self, problem):
            return make_solver("ngub1").solve(problem)

    assert cities_seen_by(Mine) == cities_seen_by(Mine()) == (SAN_FRANCISCO,)
    Mine.test_cities = ["munich-routes"]
    assert cities_seen_by(Mine) == ()
