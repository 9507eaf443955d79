"""The channel's multipath statistics, and the error of its lazy beam gains."""

import numpy as np

from mmw_cli.output import print_table
from mmw_gym import MmwSelEnv
from mmw_gym.channels.nyu.scenarios import model_parameters
from mmw_gym.channels.nyu.validation import multipath_statistics

COLUMNS = {
    "mean_time_clusters": "clusters",
    "mean_subpaths": "subpaths",
    "mean_aod_lobes": "departure lobes",
    "median_rms_delay_spread_ns": "delay spread (ns)",
    "median_rms_asd_deg": "azimuth spread (deg)",
    "mean_strongest_subpath_share": "strongest share",
}


def lazy_errors_db(codebook: str) -> list[str]:
    """Mean, 99th percentile and most, against a twin that sums every gain in every slot."""
    lazy, eager = (MmwSelEnv(codebook=codebook) for _ in range(2))
    eager.channel.min_aim_cosine = 2.0
    strongest_db, usable_db = [], []
    for seed in range(1000, 1004):
        lazy.reset(seed=seed), eager.reset(seed=seed)
        for _ in range(100):
            ours_dbm, true_dbm = lazy.channel.advance(), eager.channel.advance()
            is_usable = eager.config.radio.usable(true_dbm)
            usable_db.append(np.abs(ours_dbm - true_dbm)[is_usable])
            strongest_db.append(np.abs(ours_dbm.max(2) - true_dbm.max(2))[is_usable.any(2)])
    errors_db = map(np.concatenate, (strongest_db, usable_db))
    return [f"{e.mean():.2f}, {np.percentile(e, 99):.1f}, {e.max():.1f}" for e in errors_db]


def main() -> None:
    table = []
    for scenario in ("InH", "UMi", "RMa"):
        nlos, los = model_parameters(scenario, 60, 35)
        for state, model in (("LOS", los), ("NLOS", nlos)):
            statistics = multipath_statistics(model, 10_000)
            table.append([f"{scenario} {state}", *(f"{statistics[n][0]:.3g}" for n in COLUMNS)])
    print_table(["60 GHz, 10,000 links", *COLUMNS.values()], table)
    print()
    table = [[name, *lazy_errors_db(name)] for name in ("horn", "ula:16", "upa:4x8:element=3gpp")]
    print_table(["error in dB", "strongest beam", "any usable beam"], table)


if __name__ == "__main__":
    main()
