import json
import os

import numpy as np
import pytest

from mmw_datasets import info, load, verify
from mmw_gym import InputError


def flip(path, position):
    content = bytearray(path.read_bytes())
    content[position] ^= 1
    path.write_bytes(content)


@pytest.fixture
def dataset(make):
    return make("a", 9, shard_rows=3)


def test_one_flipped_byte_anywhere_in_a_shard_is_found(dataset):
    path = dataset.path / "shard-00001.h5"
    for position in np.linspace(0, path.stat().st_size - 1, 12, dtype=int):
        flip(path, position)
        with pytest.raises(
            ValueError, match=r"verification: shard-00001\.h5 fails its checksum; run"
        ):
            verify(dataset.path)
        with pytest.raises(InputError, match=r"shard-00001\.h5 fails its checksum"):
            list(load(dataset.path))
        flip(path, position)
    verify(dataset.path)


def test_one_flipped_byte_anywhere_in_the_manifest_is_found(dataset):
    path = dataset.path / "manifest.json"
    for position in range(0, path.stat().st_size, 7):
        flip(path, position)
        with pytest.raises(InputError, match=r"manifest\.json"):
            load(dataset.path)
        flip(path, position)


def test_every_bad_shard_is_named(dataset):
    os.truncate(dataset.path / "shard-00000.h5", 2000)
    (dataset.path / "shard-00002.h5").unlink()
    with pytest.raises(InputError, match=r"00000\.h5 is truncated.*; shard-00002\.h5 is missing"):
        verify(dataset.path)


@pytest.mark.parametrize("damage", [os.unlink, lambda path: os.truncate(path, 2000)])
def test_loading_never_gives_a_part(dataset, damage):
    opened_before = load(dataset.path)
    opened_before.read()
    damage(dataset.path / "shard-00002.h5")
    for read in (load, info, lambda path: load(path, allow_unfinished=True, checksums=False)):
        with pytest.raises(InputError, match=r"shard-00002\.h5 is (missing|truncated)"):
            read(dataset.path)
    with pytest.raises((ValueError, FileNotFoundError), match=r"shard-00002\.h5"):
        opened_before.read()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ue": [0, 0, -1], "beam": [0, 0, -1], "rss_dbm": -50}, "served twice"),
        ({"ue": [0, 1, -1], "beam": [0, 9, -1], "rss_dbm": -50}, "names beam 9"),
        ({"ue": -1, "beam": 0}, "idle AP has a beam"),
        ({"rss_dbm": -100}, "below the threshold"),
        ({"rss_dbm": np.nan}, "NaN"),
        ({"weights": 2}, "the schedule is worth"),
        ({"value_bps": np.nan}, "the schedule is worth"),
        ({"upper_bound_bps": 1}, "not between"),
        ({"upper_bound_bps": np.inf}, "not between"),
        ({"is_optimal": True}, "is_optimal is true"),
        ({"ue": -1, "beam": -1, "value_bps": 0, "upper_bound_bps": 0, "is_optimal": True}, "NGUB1"),
        ({"episode": 3}, "episode is 3, not 4"),
        ({"step": 1}, "step is 1, not 0"),
        ({"env_seed": 1}, "env_seed is 1"),
        ({"labeler": 1}, "labeler is 1"),
    ],
)
def test_a_wrong_value_is_found_under_a_right_checksum(dataset, rewrite, changes, message):
    def change(columns):
        for name, value in changes.items():
            columns[name][1] = value

    rewrite(dataset, 1, change)
    with pytest.raises(InputError, match=rf"shard-00001\.h5 is wrong at row 4 .*{message}"):
        verify(dataset.path)


def test_points_from_another_split_are_found(make, rewrite):
    def swap(columns):
        columns["points"][1] = columns["points"][0]

    dataset = make("a", 3, env={"trace": "munich", "num_ues": 2}, split_points=(0.6, 0.2, 0.2))
    rewrite(dataset, 0, swap)
    with pytest.raises(InputError, match=r"row 1 .*points"):
        verify(dataset.path)


def test_a_shard_without_a_column_is_found(dataset, rewrite):
    rewrite(dataset, 2, lambda columns: columns.pop("weights"))
    with pytest.raises(InputError, match=r"shard-00002\.h5 does not match the manifest"):
        verify(dataset.path)


def test_the_fingerprint_tells_datasets_apart(make, dataset):
    assert verify(dataset.path) != verify(make("b", 9, seed=1).path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps({"format_version": 4}), "version 4 and this release reads up to 3; upgrade"),
        (json.dumps({"name": "a web app"}), "not from mmw-gym"),
        ("[]", "not from mmw-gym"),
        ("", "is damaged"),
    ],
)
def test_a_manifest_of_another_kind_is_refused_by_all(make, dataset, text, message):
    (dataset.path / "manifest.json").write_text(text)
    for use in (load, info, verify, lambda path: make("a", 12)):
        with pytest.raises(InputError, match=message):
            use(dataset.path)
