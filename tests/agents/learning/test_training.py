import errno
import json
import shlex
import sys

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mmw_agents
import mmw_datasets
from mmw_agents import make_solver
from mmw_agents.evaluation import plot_training
from mmw_agents.learning import train_rl, train_supervised
from mmw_agents.learning.networks.storage import read_tensors, write_tensors
from mmw_agents.learning.training import run as runs
from mmw_gym import InputError, MmwSelEnv

SMALL = {"num_aps": 3, "num_ues": 6, "num_beams": 12}
FLAGS = ["--num-aps", 3, "--num-ues", 6, "--num-beams", 12, "--eval-instances", 10]
BRIEF = {"steps": 20, "batch_size": 4, "eval_instances": 2}


@pytest.fixture(scope="module")
def datasets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("datasets")
    envs = {"small": SMALL, "other": {"num_aps": 2, "num_ues": 5, "bandwidth_hz": 1e8}}
    return [
        mmw_datasets.generate(folder / name, 100, env=env, labeler="search", workers=1)
        for name, env in envs.items()
    ]


def stop_at(step):
    def progress(done, total):
        if done >= step:
            raise KeyboardInterrupt

    return progress


def logged(folder, name):
    return EventAccumulator(str(folder / "tensorboard")).Reload().Scalars(name)


def share_on_the_first_seeds(agent):
    env, solver, total = MmwSelEnv(weights="random", **SMALL), make_solver(agent), 0
    for seed in range(10):
        env.reset(seed=seed)
        best = make_solver("exact").solve(env.problem)
        total += solver.solve(env.problem).value_bps / best.value_bps
    return total / 10


def test_a_short_supervised_training_beats_the_untrained_network(mmw, datasets):
    paths = [dataset.path for dataset in datasets]
    printed = mmw("train", "supervised", *paths, "--steps", 50, "--eval-instances", 5, "--json")
    scores = json.loads(printed.out)["scores"]
    assert scores["trained"]["share"] > 0.9 > 0.7 > scores["untrained"]["share"]
    assert share_on_the_first_seeds("runs/supervised") > 0.9


@pytest.mark.parametrize("algorithm", ["ppo", "a2c"])
def test_a_short_reinforcement_beats_the_untrained_network(mmw, algorithm, tmp_path):
    printed = mmw("train", algorithm, "--steps", 1536, "--learning-rate", 0.002, "--json", *FLAGS)
    scores, folder = json.loads(printed.out)["scores"], tmp_path / "runs" / algorithm
    assert scores["trained"]["share"] > max(0.8, scores["untrained"]["share"] + 0.15)
    assert share_on_the_first_seeds(folder) == pytest.approx(scores["trained"]["share"])
    untrained = share_on_the_first_seeds(f"{folder}:untrained=true")
    assert untrained == pytest.approx(scores["untrained"]["share"])
    curve = plot_training({"run": folder}).axes[0].lines[0].get_ydata()
    assert curve[[0, -1]] == pytest.approx([100 * untrained, 100 * scores["trained"]["share"]])
    assert logged(folder, "held_out/share")[-1].value == pytest.approx(scores["trained"]["share"])
    assert logged(folder, "rollout/reward_gbps")[-1].value > 0


def test_a_stock_run_goes_into_the_benchmark_without_its_pickle(mmw, tmp_path):
    stock = ["--policy", "mlp", "--observation", "compact", "--action", "ue", "--masks"]
    printed = mmw("train", "ppo", "--steps", 1, "--out", "m", *stock, *FLAGS)
    assert "untrained" in printed.out
    share = json.loads((tmp_path / "m/run.json").read_text())["scores"]["trained"]["share"]
    assert share_on_the_first_seeds("m/sb3.zip") == pytest.approx(share)
    (tmp_path / "m/sb3.zip").unlink()
    assert share_on_the_first_seeds("m") == pytest.approx(share)
    bench = ["bench", "--agents", "m,ngub1", "--num-slots", 2, "--workers", 1]
    assert "| m " in mmw(*shlex.split(printed.err.split("Next: mmw")[1]), *bench[3:]).out
    assert "size it was trained at" in mmw(*bench, fails=True).err


def test_a_resumed_supervised_run_ends_with_the_same_weights(datasets, tmp_path):
    whole = train_supervised(tmp_path / "whole", datasets, datasets[0], **BRIEF)
    with pytest.raises(KeyboardInterrupt):
        train_supervised(tmp_path / "cut", datasets, datasets[0], progress=stop_at(11), **BRIEF)
    assert json.loads((tmp_path / "cut/run.json").read_text())["steps"] == 10
    resumed = train_supervised(tmp_path / "cut", datasets, datasets[0], resume=True, **BRIEF)
    train_supervised(tmp_path / "other", datasets, datasets[0], seed=1, **BRIEF)
    files = [(tmp_path / n / "model.safetensors").read_bytes() for n in ("whole", "cut", "other")]
    assert files[0] == files[1] != files[2]
    assert (resumed.history, resumed.scores) == (whole.history, whole.scores)
    assert [event.step for event in logged(tmp_path / "cut", "held_out/share")] == [
        *range(0, 21, 2)
    ]
    with pytest.raises(InputError, match="other training data"):
        train_supervised(tmp_path / "cut", datasets[0], datasets[0], resume=True, **BRIEF)


def test_reinforcement_is_seeded_and_resumes_with_its_optimizer(tmp_path):
    options = {"env": SMALL | {"weights": "queue", "arrival_bps": 5e8}, "eval_instances": 2}
    for name in ("first", "second"):
        report = train_rl(tmp_path / name, "a2c", steps=128, **options)
    assert report.settings["gamma"] > 0
    first, second = (
        read_tensors(tmp_path / n / "model.safetensors")[0] for n in ("first", "second")
    )
    torch.testing.assert_close(first, second, rtol=0, atol=0)

    train_rl(tmp_path / "second", "a2c", steps=128, resume=True, **options)
    torch.testing.assert_close(first, read_tensors(tmp_path / "second/model.safetensors")[0])
    longer = train_rl(tmp_path / "second", "a2c", steps=256, resume=True, **options)
    assert [step for step, _ in longer.history] == [0, 64, 128, 192, 256]
    assert read_tensors(tmp_path / "second/checkpoint.safetensors")[0]["optimizer/0/step"] == 4


def test_the_hint_repeats_the_envs_flags(mmw):
    env = ["--blockage", "--rss-threshold-dbm", "none", "--ap-orientation-deg", "-30,0,30"]
    hint = mmw("train", "a2c", "--steps", 1, *FLAGS, *env).err.split("Next: mmw")[1]
    brief = "--num-slots", 1, "--workers", 1, "--json"
    given = json.loads(mmw(*shlex.split(hint), *brief).out)["env"]
    assert (given["blockage"], given["rss_threshold_dbm"]) == (True, None)
    assert given["ap_orientation_deg"] == [-30, 0, 30]


def test_the_hint_for_a_predictor_keeps_the_readings(mmw):
    task = {"task": "MmwSel-Sparse-v0", "num_aps": 2, "num_ues": 3}
    mmw_datasets.generate("rows", 40, env=task, labeler="search", workers=1)
    hint = mmw("train", "supervised", "rows", "--steps", 1).err.split("Next: mmw")[1]
    given = json.loads(mmw(*shlex.split(hint), "--num-slots", 1, "--workers", 1, "--json").out)
    assert given["env"] == MmwSelEnv(**task, num_slots=1).config.to_dict()


def test_a_run_is_never_overwritten(mmw, tmp_path):
    command = ["train", "a2c", "--steps", 1, *FLAGS]
    mmw(*command)
    before = (tmp_path / "runs/a2c/checkpoint.safetensors").read_bytes()
    assert "--resume" in mmw(*command, fails=True).err
    assert "seed 0, not 1" in mmw(*command, "--resume", "--seed", 1, fails=True).err
    assert "scenario UMi, not InH" in mmw(*command, "--resume", "--scenario", "inh", fails=True).err
    assert "holds no run" in mmw(*command, "--resume", "--out", "runs", fails=True).err
    assert (tmp_path / "runs/a2c/checkpoint.safetensors").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ppo", "--steps", 0], "steps must be"),
        (["ppo", "--policy", "cnn"], "unknown policy"),
        (["ppo", "--action", "ue"], "for the policy 'mlp'"),
        (["a2c", "--policy", "mlp", "--masks"], "masks need ppo"),
        (["ppo", "--gamma", 2], "gamma must be"),
        (["ppo", "--reference", "exakt"], "did you mean exact"),
        (["ppo", "--seed", -1], "seed must be"),
        (["ppo", "--tx-power-dbm", -90, *FLAGS], "rss_threshold_dbm=-90"),
        (["supervised", "nowhere"], "nowhere"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(mmw, tmp_path, arguments, message):
    assert message in mmw("train", *arguments, fails=True).err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("missing", ["torch", "stable_baselines3", "sb3_contrib", "tensorboard"])
def test_without_the_extra_the_command_to_install_it_is_named(mmw, monkeypatch, missing):
    monkeypatch.delattr(mmw_agents, "learning")
    monkeypatch.delitem(sys.modules, "mmw_agents.learning")
    monkeypatch.setitem(sys.modules, missing, None)
    assert 'pip install "mmw-gym[rl]"' in mmw("train", "ppo", fails=True).err


def test_a_run_of_one_update_changes_the_weights(tmp_path):
    train_rl(tmp_path, "ppo", SMALL, steps=256, eval_instances=1)
    first, last = (read_tensors(tmp_path / f"{n}.safetensors")[0] for n in ("untrained", "model"))
    assert not all(torch.equal(first[name], last[name]) for name in first)


def test_a_stock_policy_whose_file_holds_the_radio_opens(tmp_path):
    train_rl(tmp_path, "a2c", SMALL, policy="mlp", action="ue", steps=1, eval_instances=1)
    view = {"shape": [3, 6, 12], "noise_dbm": -78.0, "rss_threshold_dbm": -90.0}
    stock = {"view": view | {"observation": "raw", "action": "ue"}, "masks": False}
    older = tmp_path / "older.safetensors"
    write_tensors(older, read_tensors(tmp_path / "model.safetensors")[0], {"stock": stock}, False)
    assert share_on_the_first_seeds(older) == share_on_the_first_seeds(tmp_path) > 0


@pytest.mark.filterwarnings("error:.*unfinished")
def test_an_unfinished_run_is_scored_with_a_warning(datasets, tmp_path):
    arguments = tmp_path / "cut", datasets[0], datasets[0]
    with pytest.raises(KeyboardInterrupt):
        train_supervised(*arguments, progress=stop_at(11), **BRIEF)
    for model in "cut", "cut/model.safetensors":
        with pytest.warns(UserWarning, match="cut is unfinished, with 10 of 20 steps"):
            mmw_datasets.score(datasets[1][:2], [tmp_path / model], workers=1)
    (tmp_path / "cut/run.json").unlink()
    with pytest.warns(UserWarning, match="cut is unfinished"):
        make_solver(tmp_path / "cut")
    train_supervised(*arguments, resume=True, **BRIEF)
    make_solver(tmp_path / "cut")


@pytest.mark.filterwarnings("error:.*was trained on")
def test_scoring_a_run_on_its_training_rows_gets_a_warning(datasets, tmp_path):
    train, validation, test = datasets[0].split()
    train_supervised(tmp_path / "run", train, validation, **BRIEF)
    options = {"env": SMALL, "labeler": "ngub1", "workers": 1}
    again = mmw_datasets.generate(tmp_path / "again", 20, **options)
    with pytest.warns(UserWarning, match="mine was trained on the channels of 16 of these 20"):
        mmw_datasets.score(again, {"mine": tmp_path / "run"}, workers=1)
    for fresh in test, mmw_datasets.generate(tmp_path / "fresh", 20, seed=1, **options):
        mmw_datasets.score(fresh, [tmp_path / "run"], workers=1)


def test_two_runs_cannot_share_a_folder(datasets, tmp_path):
    refused = []

    def meddle(done, total):
        with pytest.raises(BlockingIOError, match="another run is writing") as caught:
            train_supervised(tmp_path, datasets[0], datasets[0], resume=True, **BRIEF)
        refused.append(caught)

    train_rl(tmp_path, "a2c", SMALL, steps=1, eval_instances=1, progress=meddle)
    assert refused


def test_a_full_disk_names_the_folder_and_the_run_resumes(datasets, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_the_disk(done, total):
        if done == 5:
            monkeypatch.setattr(runs, "write_tensors", fail)

    arguments = tmp_path / "run", datasets[0], datasets[0]
    with pytest.raises(OSError, match=r"cannot write to .*run: No space.*--resume"):
        train_supervised(*arguments, progress=fill_the_disk, **BRIEF)
    monkeypatch.undo()
    assert train_supervised(*arguments, resume=True, **BRIEF).steps == 20


@pytest.mark.parametrize("name", ["trace", "codebook"])
def test_a_run_does_not_resume_on_another_file(tmp_path, name):
    path = tmp_path / ("city.npy" if name == "trace" else "beams.csv")

    def write(seed):
        if name == "trace":
            np.save(path, np.random.default_rng(seed).uniform(-85, -45, (2, 9, 4)))
        else:
            path.write_text(f"azimuth_deg,beam_0,beam_1\n-90,{15 - 9 * seed},0\n0,-3,9\n90,0,15")

    def resume(steps):
        env = {name: str(path), "num_aps": 2, "num_ues": 4}
        return train_rl(tmp_path / "run", "a2c", env, steps=steps, eval_instances=9, resume=True)

    write(0)
    first = resume(64)
    write(1)
    with pytest.raises(InputError, match=f"has another {name}"):
        resume(128)

    checkpoint = tmp_path / "run/checkpoint.safetensors"
    tensors, header = read_tensors(checkpoint)
    del header["report"]["settings"]["checksums"], header["report"]["planned_steps"]
    write_tensors(checkpoint, tensors, header, overwrite=True)  # as a release stored it
    with pytest.warns(UserWarning, match="the env or a solver has changed"):
        assert resume(128).scores["ngub1"] != first.scores["ngub1"]


def test_the_learning_rate_falls_evenly_and_no_update_has_none(tmp_path, monkeypatch):
    rates, train = [], A2C.train

    def spy(model):
        train(model)
        rates.append(model.policy.optimizer.param_groups[0]["lr"])

    monkeypatch.setattr(A2C, "train", spy)
    for steps in 256, 300:
        train_rl(tmp_path, "a2c", SMALL, steps=steps, eval_instances=1, resume=True)
    assert rates == pytest.approx(5e-4 * np.array([1, 0.75, 0.5, 0.25, 64 / 300]))


@pytest.mark.parametrize("trace", ["city.npy", "traces/city.npy"])
def test_the_hint_after_training_on_a_trace_works(mmw, tmp_path, trace):
    (tmp_path / "traces").mkdir()
    np.save(trace, np.random.default_rng(0).uniform(-85, -45, (2, 9, 4)))
    env = {"trace": trace, "num_ues": 3}
    mmw_datasets.generate("rows", 20, env=env, labeler="ngub1", workers=1)
    hint = mmw("train", "supervised", "rows", "--steps", 1).err.split("Next: mmw")[1]
    brief = ["--num-slots", 1] if trace == "city.npy" else []
    assert "| runs/supervised " in mmw(*shlex.split(hint), *brief, "--workers", 1).out
