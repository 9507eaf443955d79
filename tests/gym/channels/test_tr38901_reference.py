"""The TR 38.901 channel against Sionna's, and against 3GPP's tables and calibration.

`sionna_statistics.json` was written by `tests/helpers/sionna_rays.py`.
"""

import csv
import itertools
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import ray_statistics as statistics
from support import ROOT, shared

from mmw_gym import MmwSelEnv
from mmw_gym.channels.tr38901 import clusters, parameters
from mmw_gym.channels.tr38901.links import MAX_RAYS

SIONNA = json.loads(Path(__file__).with_name("sionna_statistics.json").read_text())
NUM_LINKS = 4000
STANDARD_ERRORS = 4.5  # over some 1,400 comparisons


class Around:
    def __init__(self, scenario):
        self.scenario = scenario

    def reset(self, num_ues, area_m, rng):
        return statistics.draw_position_m(self.scenario, num_ues, rng)

    def advance(self, slot_s):
        raise NotImplementedError


def sample(model, scenario, is_indoor, rng):
    channel = MmwSelEnv(
        channel_model=model,
        carrier_ghz=statistics.MODELS[model][1],
        scenario=scenario,
        indoor_share=float(is_indoor),
        ap_positions_m=[[0, 0]],
        num_ues=1,
        mobility=Around(scenario),
    ).channel
    links, rays = [], np.zeros((4, NUM_LINKS, MAX_RAYS))
    for link in range(NUM_LINKS):
        channel.reset(rng)
        paths = channel.multipath(0, 0)
        columns = paths.share, paths.delay_ns, paths.aod_az_deg, paths.aod_el_deg
        rays[:, link, : len(paths.share)] = columns
        own = channel.clusters[0, 0].copy()
        own[:, channel.models[channel.links[0, 0]["state"]]["num_clusters"] :] = 0
        offset_m = channel.ue_pos_m[0] - channel.ap_pos_m[0]
        links.append((channel.is_los[0, 0], channel.path_loss_db[0, 0], offset_m, own))
    is_los, loss_db, offset_m, own = map(np.array, zip(*links, strict=True))
    x_m, y_m, z_m = (
        own[:, row] for row in (clusters.SOURCE_X, clusters.SOURCE_Y, clusters.SOURCE_Z)
    )
    arrivals_deg = np.degrees([np.arctan2(y_m, x_m), np.arctan2(z_m, np.hypot(x_m, y_m))])
    return statistics.measure(
        loss_db, offset_m, rays, (own[:, clusters.SHARE], *arrivals_deg)
    ), is_los


@pytest.mark.parametrize("case", statistics.CASES, ids=str)
def test_links_are_distributed_as_sionnas(case):
    measures, states = sample(*case, np.random.default_rng(statistics.CASES.index(case)))
    nlos, los = (SIONNA[statistics.case_name(*case, is_los)] for is_los in (False, True))
    num_theirs = los["links"] + nlos["links"]
    chance = los["links"] / num_theirs
    error = np.sqrt(chance * (1 - chance) * (1 / NUM_LINKS + 1 / num_theirs))
    assert abs(states.mean() - chance) < STANDARD_ERRORS * error

    below = np.array(statistics.PERCENTILES) / 100
    for theirs, chosen in ((nlos, ~states), (los, states)):
        ours = {name: values[chosen] for name, values in measures.items()}
        assert ours.keys() == theirs["percentiles"].keys()
        limit = STANDARD_ERRORS * np.sqrt(1 / chosen.sum() + 1 / theirs["links"])
        for name, percentiles in theirs["percentiles"].items():
            gaps = (ours[name][:, None] < percentiles).mean(axis=0) - below
            assert (np.abs(gaps) < limit * np.sqrt(below * (1 - below))).all(), (name, gaps)
        correlations = statistics.rank_correlations(ours)
        assert correlations == pytest.approx(theirs["correlations"], abs=limit)


@pytest.mark.parametrize("version", parameters.VERSIONS.values())
@pytest.mark.parametrize("carrier_ghz", [7, 90])
def test_every_value_of_the_table(version, carrier_ghz):
    with shared("reference/tr38901/tr38901_parameters.csv").open() as file:
        rows = {row["parameter"]: row for row in csv.DictReader(file) if row["version"] == version}
    names = ["SF", "K", "DS", "ASD", "ASA", "ZSD", "ZSA"]
    for column in list(rows["clusters"])[2:]:
        scenario, state = column.split("_")
        models = parameters.model_parameters(version, scenario, carrier_ghz, 10)
        model = models[getattr(parameters, state)]
        theirs = {name: float(row[column]) for name, row in rows.items() if row[column]}
        ours = {
            "clusters": model["num_clusters"],
            "delay_scale": model["delay_scale"],
            "cluster_shadow_db": model["cluster_shadow_db"],
            "cluster_ASD_deg": model["cluster_asd_deg"],
            "C_azimuth": model["azimuth_scale"],
            "C_zenith": model["zenith_scale"],
            "K_mean_db": model["mean"][parameters.K],
            "K_std_db": model["std"][parameters.K],
        }
        lg_carrier = np.log10(carrier_ghz + (scenario != "UMa"))
        for name, part in itertools.product(["DS", "ASD", "ASA", "ZSA"], ["mean", "std"]):
            key = f"lg{name}_{part}"
            theirs[key] = theirs.pop(f"{key}_slope") * lg_carrier + theirs.pop(f"{key}_const")
            ours[key] = model[part][names.index(name)]
        correlations = model["mixing"] @ model["mixing"].T
        for row, name in enumerate(names):
            ours[f"corr_distance_m_{name}"] = model["correlation_m"][row]
            ours |= {f"corr_{name}_{b}": correlations[row, i] for i, b in enumerate(names)}
        del theirs["cluster_ASA_deg"], theirs["cluster_ZSA_deg"]  # no ray's arrival is needed
        assert {name: ours[name] for name in theirs} == pytest.approx(theirs), column


@pytest.mark.parametrize("scenario", ["UMi", "UMa"])
def test_the_large_scale_calibration(scenario, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    script = runpy.run_path(ROOT / "benchmarks" / "tr38901_calibration.py")
    sinr_db = script["large_scale"](scenario, num_drops=80)["geometry_sinr_db"]
    theirs_db = script["OPEN_CURVES"]["large_scale", scenario, "geometry_sinr_db"]
    # The script's 2 dB, and 1 dB for the smaller sample.
    assert np.percentile(sinr_db, script["PERCENTILES"]) == pytest.approx(theirs_db, abs=3)
