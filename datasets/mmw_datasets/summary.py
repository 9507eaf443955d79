"""What a dataset holds, in a few figures."""

from typing import Any

import numpy as np

from mmw_datasets.dataset import load
from mmw_gym.io.atomic import PathLike


def info(path: PathLike) -> dict[str, Any]:
    """The settings and the quality of the labels, as JSON values; also for an unfinished dataset.

    A row's gap is `1 - value_bps / upper_bound_bps`: the most by which its label can miss the
    optimum. `zero_rows` have nothing to serve, so they count neither as proven nor in the gaps.
    `labels` is None while no row is stored. Checksums are left to `verify`.
    """
    dataset = load(path, allow_unfinished=True, checksums=False)
    manifest = dataset.manifest
    settings = ("seed", "labelers", "stride", "driver", "split_points", "config", "sources")
    columns = dataset.read(columns=["value_bps", "upper_bound_bps", "is_optimal", "labeler"])
    return {
        "format_version": manifest.format_version,
        "package_version": manifest.package_version,
        "rows_by_build": manifest.rows_by_build(),
        "rows": len(dataset),
        "samples": manifest.samples,
        "episodes": -(-len(dataset) // manifest.rows_per_episode),
        "shards": len(manifest.shards),
        "bytes": sum(shard.bytes for shard in manifest.shards),
        **{name: getattr(manifest, name) for name in settings},
        "test_cities": list(manifest.test_cities),
        "labels": _quality(len(manifest.labelers), **columns) if dataset else None,
    }


def _quality(
    num_labelers: int,
    value_bps: np.ndarray,
    upper_bound_bps: np.ndarray,
    is_optimal: np.ndarray,
    labeler: np.ndarray,
) -> dict[str, Any]:
    can_serve = upper_bound_bps > 0
    is_optimal, bound_bps = is_optimal & can_serve, upper_bound_bps[can_serve]
    gaps = (bound_bps - value_bps[can_serve]) / bound_bps if can_serve.any() else np.zeros(1)
    return {
        "mean_value_bps": float(value_bps.mean()),
        "zero_rows": int((~can_serve).sum()),
        "proven_rows": int(is_optimal.sum()),
        "share_proven": float(is_optimal.mean()),
        "mean_gap": float(gaps.mean()),
        "median_gap": float(np.median(gaps)),
        "max_gap": float(gaps.max()),
        "rows_by_labeler": [int((labeler == index).sum()) for index in range(num_labelers)],
    }
