"""Statistics of the multipath model, defined as for NYU's simulator."""

from typing import Any

import numpy as np

from mmw_gym.channels.nyu.multipath import Multipath, draw_multipath
from mmw_gym.codebooks import Horn


def multipath_statistics(
    model: Any, num_links: int, seed: int = 0
) -> dict[str, tuple[float, float]]:
    """(value, standard error) of each statistic, over links drawn from a `MODEL` record.

    Medians leave out links of a single path, which have no spread, where those are common (RMa).
    """
    rng = np.random.default_rng(seed)
    links = [draw_multipath(link_seed, model) for link_seed in rng.integers(2**63, size=num_links)]
    horn = Horn(num_beams=1)
    has_spread = np.array([len(paths.share) > 1 or model["max_subpaths"] > 2 for paths in links])
    measures = [_measure(paths, horn) for paths in links]
    statistics = {}
    for name in measures[0]:
        values = np.array([measure[name] for measure in measures])
        if name.startswith("mean"):
            statistics[name] = values.mean(), values.std(ddof=1) / np.sqrt(len(values))
        else:
            values = values[has_spread]
            resampled = np.median(rng.choice(values, (100, len(values))), axis=1)
            statistics[name] = np.median(values), resampled.std(ddof=1)
    return statistics


def _measure(paths: Multipath, horn: Horn) -> dict[str, float]:
    share, strongest = paths.share, paths.share.argmax()
    az_deg, el_deg = paths.aod_az_deg, paths.aod_el_deg
    aimed_gain = horn.gain(az_deg - az_deg[strongest], el_deg - el_deg[strongest])[:, 0]
    return {
        "mean_time_clusters": paths.cluster[-1] + 1,
        "mean_subpaths": len(share),
        "mean_aod_lobes": paths.num_aod_lobes,
        "mean_aoa_lobes": paths.num_aoa_lobes,
        "mean_strongest_subpath_share": share[strongest],
        "mean_first_subpath_share": share[0],
        "median_rms_delay_spread_ns": _spread(paths.delay_ns, share),
        "median_rms_asd_deg": _azimuth_spread_deg(az_deg, share),
        "median_rms_asa_deg": _azimuth_spread_deg(paths.aoa_az_deg, share),
        "median_rms_zsd_deg": _spread(el_deg, share),
        "median_horn20_gain_db": 10 * np.log10(share @ aimed_gain),
    }


def _spread(values: np.ndarray, share: np.ndarray) -> Any:
    """Power-weighted standard deviation along the last axis."""
    return np.sqrt((values - (values @ share)[..., None]) ** 2 @ share)


def _azimuth_spread_deg(azimuth_deg: np.ndarray, share: np.ndarray) -> float:
    """The least spread over all places where the circle can be cut."""
    unrolled_deg = azimuth_deg + 360.0 * (azimuth_deg < azimuth_deg[:, None])
    return _spread(unrolled_deg, share).min()
