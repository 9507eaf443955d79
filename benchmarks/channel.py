"""The multipath statistics of the channel, to set beside those of NYU's simulator."""

from mmw_cli.output import print_table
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


def main() -> None:
    table = []
    for scenario in ("InH", "UMi", "RMa"):
        nlos, los = model_parameters(scenario, 60, 35)
        for state, model in (("LOS", los), ("NLOS", nlos)):
            statistics = multipath_statistics(model, 10_000)
            table.append([f"{scenario} {state}", *(f"{statistics[n][0]:.3g}" for n in COLUMNS)])
    print_table(["60 GHz, 10,000 links", *COLUMNS.values()], table)


if __name__ == "__main__":
    main()
