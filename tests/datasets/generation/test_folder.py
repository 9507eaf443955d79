import pytest

from mmw_datasets import load
from mmw_datasets.generation import folder


def test_tiny_shards_are_listed_in_groups_and_none_is_lost(make, monkeypatch, tmp_path):
    listed, write = [], folder.write_manifest

    def spy(path, manifest):
        listed.append(len(manifest.shards))
        write(path, manifest)

    monkeypatch.setattr(folder, "write_manifest", spy)
    monkeypatch.setattr(folder, "_LIST_EVERY_S", 1e9)
    monkeypatch.setattr(folder, "_LISTING_BYTES_PER_SHARD", 2000)
    assert len(make("a", 60, shard_rows=1)) == 60
    assert sum(listed) < 60 * 61 / 2 / 3

    store = folder.Folder.store

    def store_until_70(self, index, columns):
        if index == 70:
            raise KeyboardInterrupt
        store(self, index, columns)

    monkeypatch.setattr(folder.Folder, "store", store_until_70)
    with pytest.raises(KeyboardInterrupt):
        make("a", 80, shard_rows=1)
    assert len(load(tmp_path / "a", allow_unfinished=True)) == 70
