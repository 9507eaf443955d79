"""A dataset, or a part of one, as a single NPZ or MATLAB file."""

import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mmw_datasets.dataset import Dataset, load
from mmw_gym import Radio
from mmw_gym.io.atomic import PathLike, atomic_write
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import InputError

_MAX_MAT_BYTES = 2**31 - 1024
"""MATLAB reads no larger variable from a version 5 file."""
_INDEX_COLUMNS = ("ue", "beam", "mcs", "labeler", "points")


def export(dataset: Dataset | PathLike, path: PathLike, *, overwrite: bool = False) -> None:
    """Write every column, the radio settings and the manifest's text to one file.

    The suffix chooses the format. In `.npz` indices start at 0 and an idle AP has -1. In `.mat`
    they start at 1 and an idle AP has 0. Both files say which in `index_base`.
    """
    dataset = dataset if isinstance(dataset, Dataset) else load(dataset)
    suffix = check_choice("export suffix", Path(path).suffix, [".npz", ".mat"])
    with atomic_write(Path(path).expanduser(), overwrite) as scratch:
        (_write_npz if suffix == ".npz" else _write_mat)(dataset, scratch)


def _settings(dataset: Dataset, index_base: int) -> dict[str, Any]:
    manifest = asdict(dataset.manifest) | {"labelled_by": list(dataset.manifest.rows_by_build())}
    del manifest["shards"], manifest["columns"]
    radio = dataset.radio | {"rss_threshold_dbm": Radio(**dataset.radio).threshold_dbm}
    return {**radio, "index_base": index_base, "manifest": json.dumps(manifest)}


def _write_npz(dataset: Dataset, path: Path) -> None:
    """Batch by batch, since `np.savez` would need the whole dataset in memory."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, empty in dataset.manifest.allocate(0).items():
            header = np.lib.format.header_data_from_array_1_0(empty)
            header["shape"] = (len(dataset), *empty.shape[1:])
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for batch in dataset.batches(columns=[name]):
                    member.write(batch[name].tobytes())
        for name, value in _settings(dataset, index_base=0).items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, value)


def _write_mat(dataset: Dataset, path: Path) -> None:
    from scipy.io import savemat

    max_rows = _MAX_MAT_BYTES // dataset.manifest.row_bytes
    if len(dataset) > max_rows:
        raise InputError(
            f"a .mat file holds 2 GB, which is {max_rows:,} of these {len(dataset):,} rows; export "
            "a part, or read the shards in MATLAB with h5read"
        )
    columns = dataset.read()
    columns |= {name: columns[name] + 1 for name in _INDEX_COLUMNS if name in columns}
    with path.open("wb") as file:
        savemat(file, columns | _settings(dataset, index_base=1), oned_as="column")
