"""The model against statistics sampled from NYU's own simulator."""

import csv
from functools import cache

import numpy as np
import pytest
from support import shared

from mmw_gym.channels.nyu import pathloss, validation
from mmw_gym.channels.nyu.scenarios import SCENARIOS, model_parameters

CASES = [(s, state, f) for s in SCENARIOS for state in ("NLOS", "LOS") for f in (28, 60, 73)]


@cache
def reference():
    with shared("reference/nyu-reference-stats.csv").open() as file:
        return list(csv.DictReader(file))


def rows_of(scenario, state, carrier_ghz):
    wanted = (scenario, state, str(carrier_ghz))
    return [r for r in reference() if (r["scenario"], r["state"], r["freq_ghz"]) == wanted]


def model_of(scenario, state, carrier_ghz):
    return model_parameters(scenario, carrier_ghz, 35)[int(state == "LOS")]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_multipath_statistics(case):
    rows = [r for r in rows_of(*case) if not r["distance_m"] and "merged" not in r["statistic"]]
    assert len(rows) == 11
    ours = validation.multipath_statistics(model_of(*case), 1000, seed=CASES.index(case))
    for row in rows:
        value, error = ours[row["statistic"].removesuffix("_given_2_subpaths")]
        tolerance = 4 * np.hypot(float(row["std_error"]), error)
        assert abs(value - float(row["value"])) <= tolerance, row["statistic"]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_path_loss(case):
    rows = [r for r in rows_of(*case) if r["distance_m"] and r["source"] == "M3"]
    assert len(rows) == 8
    model = model_of(*case)
    for row in rows:
        mean_db = pathloss.mean_path_loss_db(model, float(row["distance_m"]))
        value = mean_db if row["statistic"] == "mean_path_loss_db" else model["shadow_db"]
        assert abs(value - float(row["value"])) <= 4 * float(row["std_error"])


def test_los_probability():
    # Each simulator has one faulty formula, which its note marks.
    rows = [r for r in reference() if r["statistic"] == "los_probability"]
    rows = [row for row in rows if row["note"] == "evaluated"]
    assert {row["scenario"] for row in rows} == set(SCENARIOS)
    for row in rows:
        kind, distance_m = SCENARIOS[row["scenario"]].kind, float(row["distance_m"])
        chance = pathloss.los_probability(kind, distance_m, 1.5)
        assert chance == pytest.approx(float(row["value"]), abs=1e-6)


def test_published_constants():
    for carrier_ghz, free_db, gas_db in (
        (28, 61.385, 0.1223),
        (60, 68.005, 14.417),
        (73, 69.708, 0.4241),
    ):
        assert pathloss.free_space_db(carrier_ghz) == pytest.approx(free_db, abs=1e-3)
        assert pathloss.atmosphere_db_per_km(carrier_ghz) == pytest.approx(gas_db, abs=1e-4)
    assert pathloss.atmosphere_db_per_km(44) < 0.3  # oxygen peaks at 60 GHz; it is no straight line
    assert model_parameters("InH", 60, 3)["exponent"] == pytest.approx([2.7, 1.371], abs=1e-3)
    assert model_parameters("RMa", 28, 70)["exponent"] == pytest.approx([3.07 * 0.951, 2.31 * 0.97])
