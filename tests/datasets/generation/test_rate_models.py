"""Datasets under other rates than Shannon's."""

from dataclasses import replace

import numpy as np
import pytest
from support import brute_force_bps

from mmw_agents import make_solver
from mmw_datasets import export, export_minari, load, score, verify
from mmw_datasets.storage import manifest
from mmw_gym import InputError

TABLE = [[0.0, 0.5], [10.0, 2.0], [20.0, 5.0]]
TINY = {"num_aps": 2, "num_ues": 3, "num_beams": 3}
ADAPTIVE = TINY | {"rate_model": "nr", "link_adaptation": "agent", "measurement_noise_db": 4}


@pytest.mark.parametrize("rate_model", ["truncated", "nr", TABLE])
def test_labels_are_optimal_and_verify_under_the_stored_model(make, rate_model):
    make("a", 2, TINY | {"rate_model": rate_model}, labeler="exact")
    dataset = load(make("a", 4, TINY | {"rate_model": rate_model}, labeler="exact").path)
    assert verify(dataset.path)
    assert dataset.radio["rate_model"] == dataset.make_env().unwrapped.config.rate_model
    for record in dataset:
        assert record.problem.rate_model == rate_model
        assert record.value_bps == pytest.approx(brute_force_bps(record.problem))


def test_an_unproven_label_has_a_bound_under_the_cap(make):
    dataset = make("a", 4, TINY | {"rate_model": [[-5, 0.25]], "weights": "uniform"}, labeler="pia")
    assert verify(dataset.path)
    assert max(record.upper_bound_bps for record in dataset) == pytest.approx(2 * 0.25 * 800e6)


def test_labels_of_another_model_fail_verification(make):
    dataset = make("a", 2, TINY | {"rate_model": "nr"})
    radio = dataset.radio | {"rate_model": "truncated"}
    manifest.write_manifest(dataset.path, replace(dataset.manifest, radio=radio))
    with pytest.raises(InputError, match="but the schedule is worth"):
        verify(dataset.path)


def test_a_release_that_knows_no_rate_model_refuses_only_those_that_have_one(make, monkeypatch):
    plain, capped = make("a", 1, {"rate_model": "shannon"}), make("b", 1, {"rate_model": "nr"})
    monkeypatch.setattr(manifest, "FORMAT_VERSIONS", (1, 2))
    assert "rate_model" not in load(plain.path).radio
    with pytest.raises(InputError, match="format version 3"):
        load(capped.path)


def test_a_dataset_keeps_its_model(make):
    make("a", 1)
    with pytest.raises(InputError, match="rate_model is shannon, not nr"):
        make("a", 2, {"rate_model": "nr"})


def test_a_label_names_the_mcs_of_the_truth_and_a_rollout_plays_it(make):
    arguments = ADAPTIVE | {"weights": "proportional_fair", "num_slots": 6}
    make("a", 3, arguments, labeler="exact", stride=1)
    dataset = make("a", 6, arguments, labeler="exact", stride=1)
    assert verify(dataset.path)
    env = dataset.make_env().unwrapped
    env.reset(seed=int(dataset[0].env_seed))
    for record in dataset:
        assert np.array_equal(record.weights, env.problem.weights)
        assert record.value_bps == pytest.approx(brute_force_bps(record.problem))
        assert env.step(env.encode(record.schedule))[1] == pytest.approx(record.value_bps / 1e9)


def test_exports_keep_the_table_and_the_mcs(make, tmp_path, monkeypatch):
    from scipy.io import loadmat

    dataset = make("a", 4, ADAPTIVE | {"rate_model": TABLE, "num_slots": 4}, stride=1)
    rows = dataset.read()
    export(dataset, tmp_path / "a.mat")
    exported = loadmat(tmp_path / "a.mat")
    assert exported["rate_model"].tolist() == TABLE
    assert np.array_equal(exported["mcs"], rows["mcs"] + 1)

    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    export_minari(dataset, "mmw/mcs-v0")
    episode = minari.load_dataset("mmw/mcs-v0")[0]
    assert np.array_equal(episode.actions[:, 2::3], rows["mcs"].clip(min=0))
    assert episode.rewards == pytest.approx(rows["value_bps"] / 1e9)


def test_a_score_pays_only_for_the_mcs_that_a_link_can_carry(make):
    dataset = make("a", 6, ADAPTIVE, labeler="exact")
    bold, careful = score(dataset, ["search:backoff_db=-99", "search:backoff_db=99"]).rows
    assert bold["failed_share"] > careful["failed_share"]
    most = [0.2344 * 800e6 * np.sort(row.weights)[-2:].sum() / row.value_bps for row in dataset]
    assert 0 < careful["share"] <= np.mean(most) * (1 + 1e-6)


def test_a_dataset_is_not_extended_by_an_edited_mcs_rule(make, tmp_path):
    file, text = tmp_path / "rules.py", "class Fixed:\n def choose(self, *_): return [{}] * 2"
    file.write_text(text.format(1))
    labeler = f"ngub1:mcs_rule={file}:Fixed"
    make("a", 1, ADAPTIVE, labeler=labeler)
    assert make("a", 2, ADAPTIVE, labeler=labeler).read()["mcs"].max() == 1
    file.write_text(text.format(12))
    with pytest.raises(InputError, match="the state of labeler 0"):
        make("a", 3, ADAPTIVE, labeler=labeler)


def test_a_rule_that_names_no_mcs_is_not_paid_the_ideal_rate(make):
    class Silent:
        def choose(self, problem, schedule, sinr_db):
            return None

    problem = make("a", 1, ADAPTIVE)[0].observed_problem
    with pytest.raises(InputError, match="must return an MCS"):
        make_solver("ngub1", mcs_rule=Silent).solve(problem)
