"""The model against statistics sampled from NYUSIM 3.0, the simulator of NYU WIRELESS.

`nyusim_statistics.json` holds (value, standard error) pairs: over 2,500 links for multipath, and
2,000 draws for the mean and the spread of path loss at each distance in m. LOS probabilities are
evaluated from NYUSIM and from NYU's ns-3 port, leaving out the formulas that they have wrong.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from mmw_gym.channels.nyu import pathloss, validation
from mmw_gym.channels.nyu.scenarios import model_parameters
from mmw_gym.channels.scenarios import SCENARIOS
from mmw_gym.core.geometry import free_space_db

REFERENCE = json.loads(Path(__file__).with_name("nyusim_statistics.json").read_text())
CASES = [(s, state, f) for s in SCENARIOS for state in ("NLOS", "LOS") for f in (28, 60, 73)]


def model_of(scenario, state, carrier_ghz):
    return model_parameters(scenario, carrier_ghz, 35)[int(state == "LOS")]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_multipath_statistics(case):
    scenario, state, carrier_ghz = case
    # Outdoors the simulator's multipath ignores the carrier, and UMa shares that of UMi.
    key = f"InH {state} {carrier_ghz}" if scenario == "InH" else f"{scenario} {state}"
    theirs = REFERENCE["multipath"][key.replace("UMa", "UMi")]
    ours = validation.multipath_statistics(model_of(*case), 1000, seed=CASES.index(case))
    assert ours.keys() == theirs.keys()
    for name, (value, error) in theirs.items():
        assert abs(ours[name][0] - value) <= 4 * np.hypot(ours[name][1], error), name


@pytest.mark.parametrize("case", CASES, ids=str)
def test_path_loss(case):
    by_distance, model = REFERENCE["path_loss"]["{} {} {}".format(*case)], model_of(*case)
    assert len(by_distance) == 4
    for distance_m, (mean, spread) in by_distance.items():
        assert abs(pathloss.mean_path_loss_db(model, float(distance_m)) - mean[0]) <= 4 * mean[1]
        assert abs(model["shadow_db"] - spread[0]) <= 4 * spread[1]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_los_probability(scenario):
    for distance_m, theirs in REFERENCE["los_probability"][scenario].items():
        chance = pathloss.los_probability(SCENARIOS[scenario].kind, float(distance_m), 1.5)
        assert chance == pytest.approx(theirs, abs=1e-6)


def test_published_constants():
    for carrier_ghz, free_db, gas_db in (
        (28, 61.385, 0.1223),
        (60, 68.005, 14.417),
        (73, 69.708, 0.4241),
    ):
        assert free_space_db(carrier_ghz) == pytest.approx(free_db, abs=1e-3)
        assert pathloss.atmosphere_db_per_km(carrier_ghz) == pytest.approx(gas_db, abs=1e-4)
    assert pathloss.atmosphere_db_per_km(44) < 0.3  # oxygen peaks at 60 GHz; it is no straight line
    assert model_parameters("InH", 60, 3)["exponent"] == pytest.approx([2.7, 1.371], abs=1e-3)
    assert model_parameters("RMa", 28, 70)["exponent"] == pytest.approx([3.07 * 0.951, 2.31 * 0.97])


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("ue_height_m", [1.5, 23, 150])
def test_the_los_probability_changes_no_faster_than_links_assume(scenario, ue_height_m):
    distance_m = np.geomspace(0.01, 5000, 3000)
    kind = SCENARIOS[scenario].kind
    chance = np.array([pathloss.los_probability(kind, d, ue_height_m) for d in distance_m])
    allowed = pathloss.LOS_JUMP + pathloss.LOS_SLOPE_PER_M * np.abs(
        distance_m - distance_m[:, None]
    )
    assert (np.abs(chance - chance[:, None]) <= allowed).all()
