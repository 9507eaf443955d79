import json
import signal

import numpy as np
import pytest
import scipy.io

from mmw_datasets import export, export_minari
from mmw_datasets.exports import files as exports
from mmw_datasets.exports import minari as minari_export
from mmw_gym import InputError

ROLLOUTS = {"stride": 1, "env": {"num_slots": 4}}


@pytest.fixture
def minari(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    return pytest.importorskip("minari")


def test_npz_holds_every_column(make, tmp_path):
    dataset = make("a", 9, shard_rows=4, env={"rss_threshold_dbm": None})
    export(dataset[1::2], tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as file:
        for name, values in dataset.read().items():
            np.testing.assert_array_equal(file[name], values[1::2], strict=True)
        assert (file["index_base"], file["bandwidth_hz"]) == (0, 800e6)
        assert file["rss_threshold_dbm"] == -np.inf
        assert json.loads(file["manifest"].item())["config"]["num_aps"] == 3


def test_mat_counts_from_one_and_its_rates_follow_from_the_file_alone(make, tmp_path):
    dataset = make("a", 5, env={"num_ues": 2})
    export(dataset.path, tmp_path / "a.MAT")
    file = scipy.io.loadmat(tmp_path / "a.MAT")
    assert (file["index_base"], file["ue"].min(), file["ue"].max()) == (1, 0, 2)
    assert file["value_bps"].shape == (5, 1)
    snr = 10 ** ((file["rss_dbm"] - file["noise_dbm"].item()) / 10).astype(float)
    for row, (ue, beam) in enumerate(zip(file["ue"], file["beam"], strict=True)):
        on = np.flatnonzero(ue)
        heard = snr[row, on[:, None], ue[on] - 1, beam[on, None] - 1]
        sinr = heard.diagonal() / (1 + heard.sum(axis=0) - heard.diagonal())
        value_bps = file["weights"][row, ue[on] - 1] @ np.log2(1 + sinr) * file["bandwidth_hz"]
        assert value_bps.item() == pytest.approx(file["value_bps"][row, 0], rel=1e-5)


def test_exports_refuse_before_they_harm(make, tmp_path, monkeypatch):
    dataset = make("a", 5)
    (tmp_path / "a.npz").write_text("precious")
    with pytest.raises(FileExistsError):
        export(dataset, tmp_path / "a.npz")
    assert (tmp_path / "a.npz").read_text() == "precious"
    with pytest.raises(InputError, match=r"choose from \.npz, \.mat"):
        export(dataset, tmp_path / "a.csv")
    monkeypatch.setattr(exports, "_MAX_MAT_BYTES", 4 * dataset.manifest.row_bytes)
    with pytest.raises(InputError, match="4 of these 5 rows"):
        export(dataset, tmp_path / "a.mat")
    assert {path.name for path in tmp_path.iterdir()} == {"a", "a.npz"}


def test_minari_loads_the_export_and_its_env_repeats_the_episodes(make, minari):
    dataset = make("a", 10, labeler="exact", **ROLLOUTS)
    export_minari(dataset.path, "mmw/exact-v0")
    loaded = minari.load_dataset("mmw/exact-v0")
    episodes, env = list(loaded.iterate_episodes()), loaded.recover_environment()
    assert [len(episode) for episode in episodes] == [4, 4, 2]
    assert loaded.total_steps == 10
    rewards = np.concatenate([episode.rewards for episode in episodes])
    np.testing.assert_allclose(rewards * 1e9, dataset.read()["value_bps"], rtol=1e-12)
    for episode, metadata in zip(
        episodes, loaded.storage.get_episode_metadata(range(3)), strict=True
    ):
        seen = [env.reset(seed=int(metadata["seed"]))[0]]
        seen += [env.step(action)[0] for action in episode.actions]
        for key, values in episode.observations.items():
            np.testing.assert_array_equal(values, [observation[key] for observation in seen])
        assert episode.truncations.tolist() == [False] * (len(episode) - 1) + [True]
        assert not episode.terminations.any()
    with pytest.raises(FileExistsError, match="already has"):
        export_minari(dataset, "mmw/exact-v0")
    assert minari.load_dataset("mmw/exact-v0").total_steps == 10


def test_minari_gets_one_split_of_a_trace_file(make, mmw, minari, tmp_path):
    (tmp_path / "traces").mkdir()
    trace = tmp_path / "traces" / "city.npy"
    np.save(trace, np.random.default_rng(0).uniform(-85, -45, (5, 2, 12, 3)))
    env = {"trace": trace, "num_ues": 2, "num_slots": 3}
    dataset = make("a", 12, env=env, stride=1, split_points=(0.5, 0.25, 0.25))
    command = ["dataset", "export", "a", "--minari", "city-v0", "--split", "test"]
    assert "does not hold its trace" in mmw(*command, fails=True).err
    mmw(*command, "--trace", "traces/city.npy")
    config = minari.load_dataset("city-v0").recover_environment().unwrapped.config
    assert config.trace_points == dataset.manifest.split_points["test"]


def test_minari_refuses_what_is_not_a_rollout_and_leaves_nothing_behind(make, minari):
    rollouts = make("rollouts", 8, **ROLLOUTS)
    for dataset, dataset_id, arguments, message in [
        (make("drops", 2), "a-v0", {}, "--stride 1"),
        (rollouts[1:], "a-v0", {}, "from their first step"),
        (rollouts[::2], "a-v0", {}, "from their first step"),
        (rollouts, "no good", {}, "no Minari id"),
        (rollouts, "a-v0", {"tx_power_dbm": 0}, "does not repeat step 0"),
    ]:
        with pytest.raises(InputError, match=message):
            export_minari(dataset, dataset_id, **arguments)
    assert minari.list_local_datasets() == {}


def test_a_half_written_export_never_opens_under_its_id(make, minari, monkeypatch, capsys):
    from mmw_cli.main import main

    dataset, replay, ids = make("a", 12, **ROLLOUTS), minari_export._replay, []

    def stop_at_the_third(episode, arguments):
        ids.append(list(minari.list_local_datasets()))
        if len(ids) == 3:
            assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
            signal.raise_signal(signal.SIGTERM)
        return replay(episode, arguments)

    monkeypatch.setattr(minari_export, "_replay", stop_at_the_third)
    command = ["dataset", "export", str(dataset.path), "--minari", "mmw/x-v0"]
    assert main(command) == 130
    assert "Nothing was written" in capsys.readouterr().err
    assert minari.list_local_datasets() == {}
    assert main(command) == 0
    assert not any("mmw/x-v0" in listed for listed in ids)
    assert list(minari.list_local_datasets()) == ["mmw/x-v0"]
    assert minari.load_dataset("mmw/x-v0").id == "mmw/x-v0"
