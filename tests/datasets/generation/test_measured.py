from pathlib import Path

import numpy as np
import pytest
from support import brute_force_bps

import mmw_datasets
from mmw_datasets import export, export_minari, info, load, verify

SMALL = {"num_aps": 2, "num_ues": 3, "num_beams": 8, "beamwidth_deg": 60}


def generate(path, task, samples, env=(), **options):
    env = {"task": f"MmwSel-{task}-v0", **SMALL, **dict(env)}
    return mmw_datasets.generate(path, samples, env=env, workers=1, **options)


@pytest.mark.parametrize("task", ["Sparse", "Track"])
def test_rows_hold_what_the_env_shows_beside_the_truth_and_its_optimum(tmp_path, task):
    generate(tmp_path, task, 2)
    dataset = generate(tmp_path, task, 4)
    assert verify(tmp_path)
    assert info(tmp_path)["format_version"] == 2
    for record in dataset:
        env = dataset.make_env()
        seen = [env.reset(seed=int(record.env_seed))[0]]
        seen += [env.step(env.action_space.sample())[0] for _ in range(record.step)]
        assert np.array_equal(record.rss_dbm, env.unwrapped.problem.rss_dbm)
        assert np.array_equal(record.observed_problem.rss_dbm, seen[-1]["rss"])
        assert np.array_equal(record.observed_problem.rss_age, seen[-1]["rss_age"])
        assert record.value_bps == pytest.approx(brute_force_bps(record.problem))
    if task == "Track":  # a full cycle of sweeps takes four slots
        earlier = [seen[-1 - 4 * back]["rss"] for back in (1, 2, 3)]
        assert np.array_equal(record.earlier_rss_dbm, earlier)
        assert np.isnan(dataset[0].earlier_rss_dbm[2]).all()
    else:
        assert "earlier_rss_dbm" not in record


@pytest.mark.parametrize("labeler", ["mcmc:iterations=200", "lig:iterations=200"])
def test_the_papers_oracles_label_the_truth(tmp_path, labeler):
    record = generate(tmp_path, "Track", 1, labeler=labeler)[0]
    assert record.value_bps == pytest.approx(brute_force_bps(record.problem), rel=0.02)


def test_drops_come_from_all_of_a_timed_trace(tmp_path):
    env = {"trace": "munich-routes", "num_ues": 1, "trace_points": [0]}
    dataset = mmw_datasets.generate(tmp_path, 6, env=env, labeler="ngub1", workers=1)
    assert len({record.rss_dbm.tobytes() for record in dataset}) > 3


def test_exports_carry_the_readings(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    dataset = generate(tmp_path / "a", "Track", 3, {"num_slots": 3}, stride=1)
    export(dataset, tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as file:
        assert np.array_equal(file["rss_age"][2], dataset[2].rss_age)
    export_minari(dataset, "mmw/track-v0")
    episode = minari.load_dataset("mmw/track-v0")[0]
    assert np.array_equal(episode.observations["rss"][2], dataset[2].observed_rss_dbm)


def test_format_version_2_still_opens():
    folder = Path(__file__).parents[1] / "format_v2"
    assert verify(folder) == "9c1990c0869b20987c5c882c188adfbc7e9562a760ba0baba569a9f0fdc6aebe"
    assert load(folder)[1].observed_problem.rss_age.max() == 4
