"""`mmw train predictor`: from a trace to a trained agent and a tuned rival."""

import json
import shlex
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from samples import read, write_deepsense
from support import shared

import mmw_datasets
from mmw_agents import evaluation, make_solver
from mmw_agents.learning import train_predictor, train_supervised
from mmw_agents.learning.training import on_trace
from mmw_agents.learning.training.trace_parts import divide
from mmw_gym import InputError, Trace, save_trace

BRIEF = {"steps": 10, "eval_instances": 12, "sizes": {"width": 16, "num_rounds": 1}}


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(on_trace, "_ROWS_PER_BLOCK", 100)


def drives(count=20, length=14):
    """One lobe that moves a beam a slot, round 16 beams."""
    rng = np.random.default_rng(0)
    peak = rng.integers(16, size=count) + np.arange(length)[:, None]
    away = abs((np.arange(16) - peak[..., None] + 8) % 16 - 8)
    rss_dbm = rng.uniform(-62, -55, (count, 1)) - np.minimum(7 * away, 25)
    return Trace(rss_dbm[:, None], ue_slots=np.full(count, length))


def weights_of(run):
    return (run / "model.safetensors").read_bytes()


def test_the_predictor_learns_a_motion_that_no_filter_knows(mmw):
    save_trace(drives(), "t.npz")
    flags = "--steps", 200, "--width", 32, "--eval-instances", 60, "--learning-rate", 0.01
    printed = mmw("train", "predictor", "--trace", "t.npz", *flags, "--json")
    result = json.loads(printed.out)
    assert result["settings"]["held-out points"] == list(range(14, 20))
    mine, rival = (result["scores"][name]["by_group"] for name in ("trained", "tuned filter"))
    low, high = scipy.stats.ttest_rel(mine, rival).confidence_interval()
    assert result["lead"] == pytest.approx((high + low) / 2)
    assert 1 <= result["lead_ci95"] / ((high - low) / 2) < 2  # widened for its skewness
    assert result["lead"] > 0.1
    assert result["scores"]["tuned filter"]["share"] > result["scores"]["filtered"]["share"]

    options = json.loads(Path("runs/predictor/filter.json").read_text())
    tuned = make_solver("runs/predictor:filter=true")
    assert {name: getattr(tuned, name) for name in options} == options
    bench = mmw(*shlex.split(printed.err.split("Next: mmw")[1]), "--runs", 2)
    assert "| runs/predictor:filter=true " in bench.out
    assert "flatters" not in bench.err
    with pytest.warns(UserWarning, match="trained on 14 of these 20 points.*--trace-points 14-19"):
        evaluation.compare(["runs/predictor"], {"trace": "t.npz"}, runs=1, workers=1)
    assert (
        "over the tuned filter"
        in mmw("train", "predictor", "--trace", "t.npz", *flags, "--resume").out
    )


def test_held_out_drives_steer_neither_the_network_nor_the_filter(tmp_path):
    trace = drives()
    other_dbm = trace.rss_dbm.copy()
    other_dbm[:, :, 14:] = other_dbm[::-1, :, 14:] - 3
    reports = [
        train_predictor(tmp_path / name, each, **BRIEF)
        for name, each in {"a": trace, "b": replace(trace, rss_dbm=other_dbm)}.items()
    ]
    assert reports[0].scores != reports[1].scores
    assert weights_of(tmp_path / "a") == weights_of(tmp_path / "b")
    assert (tmp_path / "a/filter.json").read_text() == (tmp_path / "b/filter.json").read_text()


def test_a_resumed_run_ends_alike_and_only_on_its_own_drives(tmp_path):
    def stop(done, total):
        if done == 6:
            raise KeyboardInterrupt

    whole = train_predictor(tmp_path / "a", drives(), **BRIEF)
    with pytest.raises(KeyboardInterrupt):
        train_predictor(tmp_path / "b", drives(), progress=stop, **BRIEF)
    with pytest.raises(InputError, match="other held-out points"):
        train_predictor(tmp_path / "b", drives(), held_out="0-5", resume=True, **BRIEF)
    assert train_predictor(tmp_path / "b", drives(), resume=True, **BRIEF).scores == whole.scores
    assert weights_of(tmp_path / "a") == weights_of(tmp_path / "b")


def test_the_last_drives_of_each_series_are_held_out_in_groups_that_share_none():
    labels = [f"{site}_{number}" for site in ("north", "south") for number in range(10)]
    trace = replace(drives(), ue_labels=labels)
    division = divide(trace, {"num_ues": 2}, None)
    assert division.groups == [[7, 17], [8, 18], [9, 19]]
    assert division.training == [*range(7), *range(10, 17)]
    assert divide(trace, None, "south_*").training == list(range(10))


@pytest.mark.parametrize(
    ("trace", "env"),
    [
        ("munich-routes", {"codebook": "ula:8", "num_slots": 8}),
        ("munich", {"num_beams": 12}),
        (drives().rss_dbm, {"rate_model": "nr", "link_adaptation": "agent", "rf_chains": 2}),
    ],
    ids=["paths", "no time axis", "no slot length"],
)
def test_any_trace_and_codebook_serves(tmp_path, trace, env):
    brief = BRIEF | {"steps": 1, "eval_instances": 1}
    report = train_predictor(tmp_path, trace, env | {"num_ues": 2}, **brief)
    assert 0.05 < report.scores["tuned filter"].share <= 1
    assert np.isfinite(report.lead()).all()


@pytest.mark.parametrize(
    ("count", "flags", "message"),
    [
        (8, [], "too few drives: 6 are left to train on and 2 are held out"),
        (20, ["--num-ues", 3], "an interval 9"),
        (20, ["--held-out", "0-19"], "0 are left to train on"),
        (20, ["--held-out", "s9_*"], "--held-out names 's9_*'"),
        (20, ["--env", "MmwSel-v0"], "needs a task with measured RSS"),
    ],
)
def test_a_mistake_is_told_before_any_work(mmw, tmp_path, count, flags, message):
    save_trace(drives(count), "t.npz")
    assert message in mmw("train", "predictor", "--trace", "t.npz", *flags, fails=True).err
    assert not (tmp_path / "runs").exists()


def test_supervised_training_on_a_trace_warns_of_shared_points_and_meets_a_tuned_filter(tmp_path):
    env = {"task": "MmwSel-Sparse-v0", "trace": drives(), "num_ues": 2}
    options = {"env": env, "labeler": "ngub1", "workers": 1}
    mixed = mmw_datasets.generate(tmp_path / "a", 40, **options).split()
    with pytest.warns(UserWarning, match="in both the training and the held-out rows"):
        train_supervised(tmp_path / "x", mixed.train, mixed.validation, **BRIEF)
    apart = mmw_datasets.generate(
        tmp_path / "b", 40, split_points=(0.6, 0.2, 0.2), **options
    ).split()
    with warnings.catch_warnings(action="error", category=UserWarning):
        report = train_supervised(tmp_path / "y", apart.train, apart.validation, **BRIEF)
    assert 0 < report.scores["tuned filter"].share <= 1


@pytest.mark.filterwarnings("ignore:.*shorter than an episode")
def test_deepsense_goes_from_its_files_to_whole_held_out_drives(tmp_path):
    data = dict(np.load(shared("data/deepsense/deepsense_1-7.npz")))
    for number in range(1, 8):
        own = data["scenario"] == number
        power = 10 ** (data["power_db"][own].astype(float) / 10)
        write_deepsense(tmp_path, number, power, data["drive"][own], data["ue_xy_m"][own])
    trace = read(tmp_path, slot_s=0.1)[0]
    assert (trace.shape[1:], trace.ue_slots.sum()) == ((1, 289, 64), 12_821)
    snr = 10 ** ((data["power_db"][0].astype(float) - data["floor_db"][0]) / 10) - 1
    assert 10 ** ((trace.rss_dbm[0, 0, 0] + 78) / 10) == pytest.approx(snr.clip(0), abs=0.02)
    held_out = divide(trace, None, None).held_out
    assert {trace.ue_labels[point][:2] for point in held_out} >= {f"s{n}" for n in range(1, 7)}
