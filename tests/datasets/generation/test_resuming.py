import errno
import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import mmw_gym
from mmw_agents import make_solver
from mmw_datasets import info, load, verify
from mmw_datasets.generation import run as generation
from mmw_datasets.storage.manifest import read_manifest
from mmw_gym import InputError

ROLLOUTS = {"stride": 2, "env": {"num_slots": 8}}
RSS_DBM = np.random.default_rng(0).uniform(-85, -45, (2, 9, 3))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


@pytest.mark.parametrize("options", [{}, ROLLOUTS, {"env": {"trace": "munich", "num_ues": 3}}])
def test_rows_do_not_depend_on_shard_size_or_on_extending(make, assert_same_rows, options):
    plain = make("plain", 23, labeler="random", **options)
    for samples, shard_rows in [(1, 5), (6, 2), (6, 4), (23, 7)]:
        grown = make("grown", samples, labeler="random", shard_rows=shard_rows, **options)
        assert_same_rows(grown, plain[:samples])
    assert [shard.rows for shard in grown.manifest.shards] == [1, 2, 2, 1, 7, 7, 3]
    assert verify(grown.path) == verify(plain.path)


def test_the_same_command_writes_the_same_bytes(make):
    assert contents(make("a", 9, shard_rows=4).path) == contents(make("b", 9, shard_rows=4).path)


@pytest.mark.parametrize("failing_write", range(7))
def test_a_disk_that_fills_at_any_write_loses_nothing(
    make, tmp_path, monkeypatch, assert_same_rows, failing_write
):
    writes = itertools.count()

    def fsync(descriptor):
        if next(writes) >= failing_write:
            os.truncate(descriptor, 10)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*same command"):
            make("a", 10, shard_rows=4)
    with pytest.raises((ValueError, FileNotFoundError), match=r"unfinished|is not a folder"):
        load(tmp_path / "a")
    assert_same_rows(make("a", 10, shard_rows=3), make("plain", 10))
    assert not list((tmp_path / "a").glob(".partial*"))


def test_too_little_room_is_refused_first_and_leaves_the_dataset_whole(make, monkeypatch):
    dataset = make("a", 3)
    usage = shutil.disk_usage(dataset.path)._replace(free=50_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(OSError, match=r"need 315\.0 MB.*has 50\.0 MB free"):
        make("a", 1_000_000)  # a row is 4 x 48 + 4 x 4 + 8 x 6 + 8 x 6 + 1 = 305 bytes
    assert len(load(dataset.path)) == 3


@pytest.mark.parametrize("ending", [KeyboardInterrupt, RuntimeError])
def test_ctrl_c_or_an_error_keeps_the_finished_rows(make, tmp_path, assert_same_rows, ending):
    reached = []

    def stop_after_five(done, total):
        reached.append(done)
        if done >= 5:
            raise ending

    with pytest.raises(ending):
        make("a", 30, progress=stop_after_five)
    with pytest.raises(InputError, match=f"unfinished, with {reached[-1]} of 30 rows"):
        load(tmp_path / "a")
    with pytest.raises(InputError, match="unfinished"):
        verify(tmp_path / "a")
    assert info(tmp_path / "a")["rows"] == reached[-1]
    plain, reports = make("plain", 30), []
    assert_same_rows(load(tmp_path / "a", allow_unfinished=True), plain[: reached[-1]])
    assert_same_rows(make("a", 30, progress=lambda *pair: reports.append(pair)), plain)
    assert (reports[0], reports[-1]) == ((reached[-1], 30), (30, 30))


def test_a_slow_run_stores_rows_before_a_shard_is_full(make, monkeypatch, assert_same_rows):
    plain = make("plain", 9)
    monkeypatch.setattr(generation, "_CHECKPOINT_S", -1)
    dataset = make("a", 9)
    assert len(dataset.manifest.shards) > 1
    assert_same_rows(dataset, plain)


@pytest.mark.parametrize("options", [{}, ROLLOUTS])
def test_the_same_command_repairs_damaged_shards(make, options):
    folder = make("a", 14, shard_rows=3, **options).path
    before = contents(folder)
    (folder / "shard-00000.h5").unlink()
    (folder / "shard-00002.h5").write_bytes(before["shard-00002.h5"][:-1] + b"\xff")
    os.truncate(folder / "shard-00004.h5", 100)
    make("a", 14, **options)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 1}, "seed is 0, not 1"),
        ({"labeler": "ngub1"}, "labelers is"),
        ({"stride": 2}, "stride is unset, not 2"),
        ({"env": {"carrier_ghz": 28}}, "carrier_ghz is 60.0, not 28.0"),
        ({"samples": 3}, "already holds 4 rows"),
    ],
)
def test_other_settings_are_refused_and_change_nothing(make, options, message):
    folder = make("a", 4).path
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        make("a", **{"samples": 8} | options)
    assert contents(folder) == before


def test_the_same_settings_in_other_words_are_accepted(make):
    first = make("a", 2, labeler="mcmc:iterations=5:allow_idle=false")
    env = first.make_env().unwrapped.config.to_dict() | {"scenario": "umi"}
    assert len(make("a", 4, env=env, labeler="MCMC:allow_idle=False:iterations=5")) == 4


def test_a_trace_may_move_but_not_change(make, tmp_path):
    for name, values in {"one": RSS_DBM, "copy": RSS_DBM, "other": RSS_DBM - 1}.items():
        np.save(tmp_path / f"{name}.npy", values)
    make("a", 2, env={"trace": tmp_path / "one.npy"})
    assert len(make("a", 3, env={"trace": tmp_path / "copy.npy"})) == 3
    with pytest.raises(InputError, match="checksum of trace"):
        make("a", 4, env={"trace": tmp_path / "other.npy"})


def test_a_changed_labeler_is_refused(make, slow_labeler):
    make("file", 2, labeler=slow_labeler)
    with Path(slow_labeler.removesuffix(":solve")).open("a") as file:
        file.write("# edited")
    with pytest.raises(InputError, match=r"checksum of slow\.py"):
        make("file", 3, labeler=slow_labeler)
    make("object", 2, labeler=make_solver("mcmc", iterations=5))
    with pytest.raises(InputError, match="labelers is"):
        make("object", 3, labeler=make_solver("mcmc", iterations=6))


def test_another_release_grows_and_repairs_a_dataset_and_is_named_for_its_rows(make, monkeypatch):
    (first,) = make("a", 6, shard_rows=2).manifest.rows_by_build()
    release, remarks = mmw_gym.__version__, []
    assert first.startswith(f"{release}+")
    monkeypatch.setattr(mmw_gym, "__version__", "99")
    second = first.replace(release, "99", 1)
    folder = make("a", 7, log=remarks.append).path
    assert any(first in remark and second in remark for remark in remarks)
    (folder / "shard-00001.h5").unlink()
    assert make("a", 7).manifest.labelled_by == (first, second, first, second)
    assert info(folder)["rows_by_build"] == {first: 4, second: 3}
    assert info(folder)["package_version"] == release


def test_a_dataset_that_names_no_build_grows(make, tmp_path, assert_same_rows):
    """Never regenerate these files: they stand for a dataset that a user has begun."""
    stored = load(Path(__file__).parents[1] / "format_v1_drops")
    shutil.copytree(stored.path, tmp_path / "a")
    grown, new = make("a", 5, labeler="exact"), make("new", 5, labeler="exact")
    assert grown.manifest.labelled_by == ("0.1.0", *new.manifest.labelled_by)
    assert_same_rows(grown[:3], stored)
    assert_same_rows(grown[3:], new[3:])
    np.testing.assert_allclose(grown.read()["value_bps"], new.read()["value_bps"], rtol=1e-5)


@pytest.mark.parametrize("lost", [[], [2], [0, 2]])
def test_a_resumed_rollout_follows_from_its_stored_labels(make, monkeypatch, lost):
    options = {"stride": 1, "env": {"num_slots": 7}, "labeler": "ngub1", "shard_rows": 4}
    folder = make("a", 10, **options).path
    for index in lost:
        (folder / f"shard-{index:05d}.h5").unlink()
    monkeypatch.setattr(type(make_solver("ngub1")), "solve", make_solver("random").solve)
    dataset = make("a", 14, **options)
    env = dataset.make_env().unwrapped
    observation, _ = env.reset(seed=int(dataset[7].env_seed))
    for record in dataset[7:]:
        np.testing.assert_array_equal(record.weights, observation["weights"])
        observation = env.step(env.encode(record.schedule))[0]


def test_a_change_inside_a_users_channel_is_refused(make):
    class Channel:
        shape = RSS_DBM.shape

        def __init__(self, rss_dbm):
            self.rss_dbm = rss_dbm

        def reset(self, rng):
            return self.rss_dbm + rng.normal(size=self.shape)

        def advance(self):
            return self.rss_dbm

    make("a", 2, env={"channel": Channel(RSS_DBM)})
    assert len(make("a", 3, env={"channel": Channel(RSS_DBM)})) == 3
    with pytest.raises(InputError, match="checksum of channel"):
        make("a", 4, env={"channel": Channel(RSS_DBM + 1)})


def test_a_run_that_stored_nothing_does_not_claim_the_folder(make, tmp_path):
    with pytest.raises(InputError, match="must return a Schedule"):
        make("a", 4, labeler=lambda problem: None)
    assert read_manifest(tmp_path / "a").stored_rows == 0
    assert info(tmp_path / "a")["labels"] is None
    assert len(make("a", 4)) == 4


def test_a_folder_of_other_things_is_left_alone(make, tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "thesis.tex").write_text("years of work")
    with pytest.raises(FileExistsError, match="holds files but no dataset"):
        make("a", 1)
    with pytest.raises(NotADirectoryError, match="is a file"):
        make("a/thesis.tex", 1)
    assert [path.name for path in (tmp_path / "a").iterdir()] == ["thesis.tex"]
