import os
import pickle
from multiprocessing.reduction import ForkingPickler
from pathlib import Path

import h5py
import numpy as np
import pytest
import support

from mmw_datasets import info, load, verify
from mmw_datasets.splits import split_of
from mmw_datasets.storage import reader
from mmw_gym import InputError

STORED = Path(__file__).parent / "format_v1"


def read_with_h5py(folder):
    parts = []
    for path in sorted(folder.glob("shard-*.h5")):
        with h5py.File(path) as file:
            parts.append({name: file[name][:] for name in file})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@pytest.mark.parametrize("gap_bytes", [0, 10**6])
@pytest.mark.parametrize("kept_bytes", [0, 2000, 10**6])
def test_any_choice_of_rows_reads_as_h5py_and_numpy_would(make, monkeypatch, kept_bytes, gap_bytes):
    monkeypatch.setattr(reader, "_BYTES_WORTH_A_READ", gap_bytes)
    monkeypatch.setattr(reader, "_MAX_KEPT_BYTES", kept_bytes)
    dataset = make("a", 25, shard_rows=7)
    plain, rng = read_with_h5py(dataset.path), np.random.default_rng(0)

    def choices(length):
        scattered = rng.integers(-length, length, 12) if length else []
        steps = slice(None), slice(3, None, 2), slice(None, None, -3), slice(4, 4)
        return [*steps, scattered, rng.random(length) < 0.5, []]

    for outer in choices(25):
        for inner in choices(len(dataset[outer])):
            rows = dataset[outer].read(inner)
            assert rows.keys() == plain.keys()
            for name, values in rows.items():
                np.testing.assert_array_equal(values, plain[name][outer][inner], strict=True)
        for index, record in enumerate(dataset[outer]):
            assert list(record) == list(dataset.manifest.columns)
            for name, value in record.items():
                assert type(value) is type(plain[name][0])
                np.testing.assert_array_equal(value, plain[name][outer][index], strict=True)


def test_changing_what_was_read_does_not_change_the_dataset(make):
    dataset = make("a", 3)
    dataset[1].weights[:] = dataset.read()["weights"][:] = -1
    plain = read_with_h5py(dataset.path)
    np.testing.assert_array_equal(dataset.read()["weights"], plain["weights"])


def test_a_shuffled_read_names_a_damaged_shard_each_time_and_leaves_no_file_open(make):
    dataset = make("a", 12, shard_rows=2)
    path = dataset.path / "shard-00003.h5"
    path.write_bytes(path.read_bytes()[:-1] + b"?")
    open_files = len(list(Path("/dev/fd").iterdir()))
    for opened in dataset, dataset, pickle.loads(pickle.dumps(dataset)):
        with pytest.raises(InputError, match=r"shard-00003\.h5 fails its checksum"):
            next(opened.batches(12, shuffle_seed=0))
        with pytest.raises(InputError, match=r"shard-00003\.h5 fails its checksum"):
            opened[7]
        assert opened[8].episode == 8
    os.truncate(dataset.path / "shard-00004.h5", 100)
    with pytest.raises(InputError, match=r"shard-00004\.h5 is truncated"):
        dataset[8]
    assert len(list(Path("/dev/fd").iterdir())) == open_files


def test_a_dataset_is_a_sequence_of_records(make):
    dataset = make("a", 5, shard_rows=2)
    assert [record["episode"] for record in dataset] == [0, 1, 2, 3, 4]
    assert [record.episode for record in reversed(dataset)] == [4, 3, 2, 1, 0]
    record = pickle.loads(pickle.dumps(dataset[np.int64(-2)]))
    assert record.episode == 3
    assert record.problem.weighted_sum_rate(record.schedule) == record.value_bps
    assert record.problem.rss_threshold_dbm == -90
    assert record.problem.noise_dbm == pytest.approx(-77.94, abs=0.01)
    with pytest.raises(IndexError, match="no row 5"):
        dataset[5]
    with pytest.raises(TypeError, match=r"read\(columns"):
        dataset["rss_dbm"]
    with pytest.raises(InputError, match="did you mean rss_dbm"):
        dataset.read(columns=["rss_db"])
    with pytest.raises(AttributeError, match="its columns"):
        _ = record.rss


def test_batches_pass_over_every_row_once(make):
    dataset = make("a", 10, shard_rows=3)
    batches = [batch["episode"].tolist() for batch in dataset.batches(4, ["episode"], 1)]
    order = [episode for batch in batches for episode in batch]
    assert [len(batch) for batch in batches] == [4, 4, 2]
    assert order != sorted(order) == list(range(10))


@pytest.mark.filterwarnings("ignore:This process.*fork")
@pytest.mark.parametrize(("start_method", "workers"), [("fork", 2), ("spawn", 1)])
def test_a_torch_data_loader_with_workers(make, start_method, workers):
    torch = pytest.importorskip("torch")
    train = make("a", 30, shard_rows=4).split().train
    expected = train.read()
    loader = torch.utils.data.DataLoader(
        train, 5, shuffle=True, num_workers=workers, multiprocessing_context=start_method
    )
    batches = list(loader)
    order = torch.cat([batch.episode for batch in batches]).argsort()
    for name, values in expected.items():
        loaded = torch.cat([batch[name] for batch in batches])[order].numpy()
        np.testing.assert_array_equal(loaded, values, strict=True)


@pytest.mark.filterwarnings("ignore:This process.*fork")
def test_a_shard_that_a_forked_worker_checked_is_not_checked_again(make, monkeypatch):
    torch = pytest.importorskip("torch")
    dataset = make("a", 8, shard_rows=2)
    list(torch.utils.data.DataLoader(dataset, 4, num_workers=1, multiprocessing_context="fork"))
    monkeypatch.delattr("mmw_datasets.storage.shards.file_checksum")
    for opened in dataset, pickle.loads(pickle.dumps(dataset)):
        assert opened.read()["episode"].tolist() == list(range(8))


def test_records_collate_as_plain_dicts_do(make):
    torch = pytest.importorskip("torch")
    records = make("a", 4).__getitems__([2, 0, 3])
    for record in records:
        record.update(ue=record.ue + 1, count=3, nested={"gain": torch.ones(2)})
    batch = torch.utils.data.default_collate(records)
    expected = torch.utils.data.default_collate([dict(record) for record in records])
    torch.testing.assert_close(dict(batch), expected, rtol=0, atol=0)
    assert batch.radio == records[0].radio


def test_a_batch_reaches_another_process_whole(make):
    torch = pytest.importorskip("torch")
    dataset = make("a", 3)
    batch = torch.utils.data.default_collate([dataset[2], dataset[0]])
    batch.update(
        large=torch.rand(100_000),
        brief=torch.ones(2, dtype=torch.bfloat16),
        tracked=torch.ones(2, requires_grad=True),
        turned=batch.ue.T,
    )
    received = pickle.loads(ForkingPickler.dumps(batch))
    torch.testing.assert_close(dict(received), dict(batch), rtol=0, atol=0)
    assert (list(received), received.radio) == (list(batch), dataset.radio)
    assert received.tracked.requires_grad
    assert received.large.is_shared()
    assert not received.weights.is_shared()


@pytest.mark.filterwarnings("ignore:This process.*fork")
def test_a_loaders_worker_names_a_damaged_shard(make):
    torch = pytest.importorskip("torch")
    dataset = make("a", 8, shard_rows=2)
    path = dataset.path / "shard-00002.h5"
    path.write_bytes(path.read_bytes()[:-1] + b"?")
    with pytest.raises(InputError, match=r"shard-00002\.h5 fails its checksum"):
        list(torch.utils.data.DataLoader(dataset, 4, num_workers=1, multiprocessing_context="fork"))


def test_splits_keep_an_episode_on_one_side_also_when_the_dataset_grows(make):
    def episodes(dataset):
        return [part.read()["episode"].tolist() for part in dataset.split()]

    options = {"stride": 1, "env": {"num_slots": 3}}
    small, large = episodes(make("a", 8, **options)), episodes(make("a", 60, **options))
    assert small == [[0, 0, 0], [1, 1, 1], [2, 2]]
    assert [len(part) for part in large] == [48, 6, 6]
    assert sum(len(set(part)) for part in large) == 20
    assert all(set(before) <= set(after) for before, after in zip(small, large, strict=True))
    with pytest.raises(InputError, match="test split would be empty"):
        make("b", 6, **options).split()


@pytest.mark.parametrize("fractions", [(0.8, 0.1, 0.1), (0.7, 0, 0.3), (1 / 3, 1 / 3, 1 / 3)])
def test_every_leading_part_has_the_shares(fractions):
    sides = split_of(np.arange(2500), fractions)
    for side, share in enumerate(fractions):
        assert np.abs(np.cumsum(sides == side) - share * np.arange(1, 2501)).max() <= 2


def test_split_points_keeps_a_traces_points_apart(make):
    def points(dataset):
        return [set(part.read()["points"].flat) for part in dataset.split()]

    env = {"trace": "munich", "num_ues": 3, "trace_points": list(range(10, 30))}
    dataset = make("a", 100, env=env, split_points=(0.5, 0.25, 0.25))
    sides = points(dataset)
    assert [len(side) for side in sides] == [10, 5, 5]
    assert set.union(*sides) == set(range(10, 30))
    assert points(make("b", 100, env=env, split_points=(0.5, 0.25, 0.25), seed=1)) == sides
    assert set(dataset.split().test.make_env().unwrapped.config.trace_points) == sides[2]
    with pytest.raises(InputError, match="other shares would mix them"):
        dataset.split((0.8, 0.1, 0.1))


def test_a_stored_dataset_of_format_version_1_still_opens():
    """Never regenerate these files: they stand for datasets that users already have."""
    dataset, plain = load(STORED), read_with_h5py(STORED)
    assert verify(STORED) == "9da91c0529e250ffd6f01ab4d247cfdaea6c217cb226a85b1bc885e07b5a8643"
    assert (len(dataset), info(STORED)["format_version"]) == (6, 1)
    for name, values in dataset.read().items():
        np.testing.assert_array_equal(values, plain[name], strict=True)
    for record in dataset:
        assert record.value_bps == pytest.approx(support.brute_force_bps(record.problem), rel=1e-9)
    assert [part.read()["episode"].tolist() for part in dataset.split()] == [[0, 0], [1, 1], [2, 2]]


def test_new_datasets_are_still_written_in_format_version_1(make):
    stored = load(STORED).manifest
    env = {"trace": "munich", "num_ues": 2, "num_beams": 1, "beamwidth_deg": 360}
    written = make("a", 1, env=env).manifest.columns
    assert {name: (c["dtype"], len(c["shape"])) for name, c in written.items()} == {
        name: (c["dtype"], len(c["shape"])) for name, c in stored.columns.items()
    }


def test_a_moved_codebook_keeps_its_stored_options(make, patterns, tmp_path):
    dataset = make("a", 1, {"codebook": f"{patterns}:peak_dbi=35", "num_aps": 2, "num_ues": 3})
    (tmp_path / "elsewhere").mkdir()
    moved = patterns.rename(tmp_path / "elsewhere" / patterns.name)
    for given, gain_db in (moved, 0), (str(moved), 0), (f"{moved}:peak_dbi=40", 5):
        env = dataset.make_env(codebook=given).unwrapped
        env.reset(seed=int(dataset[0].env_seed))
        assert env.problem.rss_dbm == pytest.approx(dataset[0].rss_dbm + gain_db, abs=1e-3)
