"""3GPP's calibration of TR 38.901 (clause 7.8) at 30 GHz, run on `channel_model="tr38901-v16"`.

It prints the gaps to the curves that companies reported in 3GPP's documents R1-165974 and
R1-165975. Two of those curves are below. The others are not ours to pass on, so it takes them as a
CSV file with the columns calibration, scenario, metric and p5, p10, ... p95.
"""

import csv
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from page import Table, measure, save_picture

from mmw_gym import MmwSelEnv
from mmw_gym.core.geometry import directions, wrap_deg
from mmw_gym.plots import new_figure

PERCENTILES = np.arange(5, 100, 5)
# The companies' mean in R1-165974, as NVIDIA's Sionna publishes it under the Apache License 2.0.
# fmt: off
OPEN_CURVES = {
    ("large_scale", "UMi", "geometry_sinr_db"): [
        -44.4, -38.2, -33.8, -30.0, -26.8, -23.7, -20.8, -18.0, -15.1, -12.2,
        -9.3, -6.2, -3.2, -0.6, 1.7, 4.3, 7.4, 11.6, 17.5],
    ("large_scale", "UMa", "geometry_sinr_db"): [
        -51.7, -46.0, -41.5, -37.7, -34.2, -31.1, -28.2, -25.5, -22.7, -19.8,
        -16.8, -13.3, -9.9, -6.7, -3.6, -0.6, 2.6, 6.6, 12.8],
}
# fmt: on
SECTORS_DEG = np.array([30.0, 150.0, 270.0])
NOISE_DBM = -174 + 80 + 9  # over 100 MHz, with a noise figure of 9 dB
ROOM_M = 120.0, 50.0
UES_PER_DROP = 50
SEED = 1000
RUNS = {"large_scale": "No clusters", "full_config1": "4 x 4 panel", "full_config2": "One element"}
METRICS = {"coupling_gain_db": "gain", "geometry_sinr_db": "SINR"}
METRICS |= {"geometry_sir_db": "SIR", "wideband_sir_db": "SIR"}

Metrics = dict[str, np.ndarray]


class SetUp(NamedTuple):
    """Tables 7.8-1 and 7.8-2. It is also the env's `mobility`, as it places the UEs."""

    scenario: str
    spacing_m: float
    least_distance_m: float
    power_dbm: float
    downtilt_deg: float

    def sites(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions `[N, 2]` in m, and the number `[N]` of the site that stands at each.

        Wrapping around makes all 19 sites alike, so the UEs of the central one stand for all. The
        nearest copy of each site lies within three rings of them.
        """
        if self.scenario == "InH":
            return np.array(list(itertools.product(range(10, 120, 20), (15, 35)))), np.arange(12)
        steps = np.array(list(itertools.product(range(-3, 4), repeat=2)))
        steps = steps[np.abs(steps.sum(axis=1)) <= 3]
        return self.spacing_m * steps @ _unit_vectors([30, 90]), steps @ (1, 8) % 19

    def reset(self, num_ues: int, area_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.scenario == "InH":
            return rng.random((num_ues, 2)) * ROOM_M
        xy_m = rng.uniform(-0.6, 0.6, (10 * num_ues, 2)) * self.spacing_m
        is_central = np.abs(xy_m @ _unit_vectors([30, 90, 150]).T).max(axis=1) < self.spacing_m / 2
        return xy_m[is_central & (np.hypot(*xy_m.T) >= self.least_distance_m)][:num_ues]

    def advance(self, slot_s: float) -> np.ndarray:
        raise NotImplementedError("the calibration has only drops")

    def env(self, ap_xy_m: np.ndarray, **arguments: object) -> MmwSelEnv:
        return MmwSelEnv(
            channel_model="tr38901-v16",
            scenario=self.scenario,
            carrier_ghz=30,
            tx_power_dbm=self.power_dbm,
            ap_positions_m=ap_xy_m,
            num_ues=UES_PER_DROP,
            mobility=self,
            **({"ue_height_m": 1} if self.scenario == "InH" else {"indoor_share": 0.8}),
            **arguments,
        )

    def attach(self, gain_db: np.ndarray, ue_xy_m: np.ndarray) -> np.ndarray:
        """Coupling gain, SIR and SINR `[3, UE]` in dB, from the gains `[position, sector, UE]`."""
        site_xy_m, numbers = self.sites()
        distance_m = np.linalg.norm(ue_xy_m - site_xy_m[:, None], axis=-1)
        nearest_m = np.array([distance_m[numbers == number].min(axis=0) for number in numbers])
        power_mw = 10 ** ((self.power_dbm + gain_db) / 10) * (distance_m == nearest_m)[:, None]
        signal_mw = power_mw.max(axis=(0, 1))
        others_mw = power_mw.sum(axis=(0, 1)) - signal_mw
        beneath_mw = 10 ** (self.power_dbm / 10), others_mw, others_mw + 10 ** (NOISE_DBM / 10)
        return 10 * np.log10([signal_mw / mw for mw in beneath_mw])


SET_UPS = {
    "UMi": SetUp("UMi", 200, 10, 35, 12),
    "UMa": SetUp("UMa", 500, 35, 35, 12),
    "InH": SetUp("InH", 20, 0, 24, 20),
}


class Ports:
    """A codebook of the full calibration's two ports: 4 x 4 elements steered down, and one element.

    Power is averaged over the UE's two polarisations, each of which receives half.
    """

    num_beams = 2

    def __init__(self, downtilt_deg: float) -> None:
        self.downtilt_deg = downtilt_deg

    def gain(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        single = _element_gain(azimuth_deg, elevation_deg) / 2
        across = _line_gain(4, np.sin(np.radians(azimuth_deg)) * np.cos(np.radians(elevation_deg)))
        upward = _column_gain(4, elevation_deg, self.downtilt_deg)
        return np.stack([single * across * upward, single], axis=-1)


def large_scale(scenario: str, num_drops: int) -> Metrics:
    """Path loss and shadowing, through a column of 10 elements along the direct direction."""
    set_up, rng, drops = SET_UPS[scenario], np.random.default_rng(SEED), []
    channel = set_up.env(set_up.sites()[0], num_beams=1).channel
    for _ in range(num_drops):
        channel.reset(rng)
        az_deg, el_deg, _ = (v[:, None] for v in directions(channel.ap_pos_m, channel.ue_pos_m))
        gain = _element_gain(wrap_deg(az_deg - SECTORS_DEG[:, None]), el_deg)
        gain_db = 10 * np.log10(gain * _column_gain(10, el_deg, set_up.downtilt_deg))
        drops.append(set_up.attach(gain_db - channel.path_loss_db[:, None], channel.ue_xy_m))
    names = "coupling_gain_db", "geometry_sir_db", "geometry_sinr_db"
    return dict(zip(names, np.hstack(drops), strict=True))


def full(scenario: str, num_drops: int) -> list[Metrics]:
    """The env's own RSS, with clusters and rays, for each of the two ports."""
    set_up, rng, drops = SET_UPS[scenario], np.random.default_rng(SEED), []
    site_xy_m = set_up.sites()[0]
    channel = set_up.env(
        site_xy_m.repeat(3, axis=0),
        ap_orientation_deg=np.tile(SECTORS_DEG, len(site_xy_m)),
        codebook=Ports(set_up.downtilt_deg),
    ).channel
    for _ in range(num_drops):
        gain_db = (
            channel.reset(rng).astype(float).reshape(-1, 3, UES_PER_DROP, 2) - set_up.power_dbm
        )
        drops.append([set_up.attach(gain_db[..., port], channel.ue_xy_m) for port in range(2)])
    return [
        {"coupling_gain_db": coupling_db, "wideband_sir_db": sir_db}
        for coupling_db, sir_db, _ in np.concatenate(drops, axis=-1)
    ]


def _unit_vectors(angles_deg: list[float]) -> np.ndarray:
    return np.column_stack([np.cos(np.radians(angles_deg)), np.sin(np.radians(angles_deg))])


def _element_gain(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    """Table 7.3-1."""
    return 10 ** ((8 - np.minimum(12 * (azimuth_deg**2 + elevation_deg**2) / 65**2, 30)) / 10)


def _column_gain(count: int, elevation_deg: np.ndarray, downtilt_deg: float) -> np.ndarray:
    return _line_gain(count, np.sin(np.radians(elevation_deg)) + np.sin(np.radians(downtilt_deg)))


def _line_gain(count: int, cosine: np.ndarray) -> np.ndarray:
    """Of elements half a wavelength apart, at this direction cosine less the steered one."""
    return count * (np.sinc(count * cosine / 2) / np.sinc(cosine / 2)) ** 2


def read_curves(path: Path) -> dict[tuple[str, str, str], list[float]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {
            (row["calibration"], row["scenario"], row["metric"]): [
                float(row[f"p{percentile}"]) for percentile in PERCENTILES
            ]
            for row in csv.DictReader(file)
        }


def plot(samples: dict[tuple[str, str, str], np.ndarray]) -> None:
    figure = new_figure(8, 3.2)
    all_axes = figure.subplots(1, len(OPEN_CURVES), sharey=True)
    for axes, (key, theirs_db) in zip(all_axes, OPEN_CURVES.items(), strict=True):
        axes.plot(np.percentile(samples[key], range(1, 100)), range(1, 100), label="mmw-gym")
        axes.plot(theirs_db, PERCENTILES, "ko", markersize=4, label="3GPP, mean of companies")
        axes.set(xlabel="SINR (dB)", title=f"{key[1]}, 30 GHz", ylim=(0, 100))
        axes.grid(alpha=0.3)
    all_axes[0].set_ylabel("UEs below (%)")
    all_axes[0].legend()
    save_picture(figure, "tr38901_calibration")


def calibration(curves_path: Path) -> Table:
    curves, samples = OPEN_CURVES | read_curves(curves_path), {}
    for scenario in SET_UPS:
        runs = large_scale(scenario, 2000), *full(scenario, 400)
        for run, metrics in zip(RUNS, runs, strict=True):
            samples |= {(run, scenario, name): values for name, values in metrics.items()}
    plot(samples)

    def gaps(key: tuple[str, str, str]) -> str:
        if key not in curves:
            return ""
        gaps_db = np.percentile(samples[key], PERCENTILES) - curves[key]
        return f"{gaps_db[PERCENTILES == 50].item():+.1f}, {max(gaps_db, key=abs):+.1f}"

    rows = [
        [f"{RUNS[run]}, {METRICS[metric]}", *(gaps((run, each, metric)) for each in SET_UPS)]
        for run, metric in dict.fromkeys((run, metric) for run, _, metric in samples)
    ]
    return ["Ours less 3GPP's (dB)", *SET_UPS], rows


if __name__ == "__main__":
    measure(__doc__, calibration, needs="3GPP's other curves")
