"""Small files of each format, written here from the formats' own conventions."""

import json
import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace

import h5py
import numpy as np

from mmw_gym.importers import import_trace

RSS_DBM = np.random.default_rng(6).uniform(-110, -50, (2, 3, 4)).round(2)
LONG = "ap,ue,beam,rss_dbm\n" + "".join(
    f"{ap},{ue},{beam},{value:.2f}\n" for (ap, ue, beam), value in np.ndenumerate(RSS_DBM)
)
PATTERNS = "beam,azimuth_deg,gain_dbi\n" + "".join(
    f"{beam},{azimuth},{gain}\n"
    for beam, gains in enumerate([(-10, 0, 10, 2), (-4, 12, 0, -8)])
    for azimuth, gain in zip((-180, -90, 0, 90), gains, strict=True)
)

CARRIER_HZ = 28e9
AP_POS = np.array([[0.0, 0.0, 10.0], [50.0, 20.0, 9.5]])
UE_POS = np.array([[10.0, 10.0, 1.5], [-20.0, 5.0, 1.5], [30.0, -40.0, 1.2]])


def read(source, **options):
    """The trace, and all that was said about it."""
    lines = []
    return import_trace(source, report=lines.append, **options), "\n".join(lines)


@contextmanager
def little_memory():
    """Fails if the block ever holds 20 MB."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def write(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def wide(rss_dbm):
    rows = [[""] + [f"Beam {beam + 1}" for beam in range(rss_dbm.shape[1])]]
    rows += [[f"Point {ue + 1}"] + [f"{v:.2f}" for v in row] for ue, row in enumerate(rss_dbm)]
    return "".join(",".join(row) + "\n" for row in rows)


def write_wide(folder, change=str, encoding="utf-8"):
    for ap, rss_dbm in enumerate(RSS_DBM):
        write(folder / f"BS{ap + 9}.csv", change(wide(rss_dbm)), encoding)  # BS10 follows BS9
    return folder


def write_mat73(path, **arrays):
    """As MATLAB does: HDF5 after a 512-byte header, with the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            dataset = file.create_dataset(name, data=np.atleast_2d(array).T, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def line_of_sight(ap_pos=AP_POS, ue_pos=UE_POS, carrier_hz=CARRIER_HZ):
    """Friis gain in dB, azimuth and zenith angle in degrees, each `[AP, UE]`."""
    offset = ue_pos[None].astype(float) - ap_pos[:, None]
    distance_m = np.linalg.norm(offset, axis=2)
    gain_db = 20 * np.log10(299_792_458 / carrier_hz / (4 * np.pi * distance_m))
    azimuth_deg = np.degrees(np.arctan2(offset[..., 1], offset[..., 0]))
    return gain_db, azimuth_deg, np.degrees(np.arccos(offset[..., 2] / distance_m))


def count_direct_paths(trace):
    """How many links have a path of free-space gain that leaves straight toward the UE."""
    gain_db, azimuth_deg, zenith_deg = line_of_sight(trace.ap_pos, trace.ue_pos, trace.carrier_hz)
    is_direct = (
        np.isclose(trace.path_gain, 10 ** (gain_db[..., None] / 10), rtol=0.02, atol=0)
        & (np.abs((trace.aod_az - azimuth_deg[..., None] + 180) % 360 - 180) < 0.05)
        & (np.abs(trace.aod_el + zenith_deg[..., None] - 90) < 0.05)
    )
    return int(is_direct.any(axis=2).sum())


def save_npz(path, key, array):
    np.savez_compressed(path.with_suffix(".npz"), **{key: array})


def write_deepmimo(folder, save=save_npz, tx_set=0, rx_set=1):
    folder.mkdir(exist_ok=True)
    for ap, links in enumerate(zip(*line_of_sight(), strict=True)):
        padding = np.full((len(UE_POS), 1 + ap), np.nan)
        arrays = dict(zip(("power", "aod_az", "aod_el"), links, strict=True))
        arrays = {key: np.column_stack([values, padding]) for key, values in arrays.items()}
        for key, array in (arrays | {"rx_pos": UE_POS, "tx_pos": AP_POS[[ap]]}).items():
            save(folder / f"{key}_t{tx_set:03}_tx{ap:03}_r{rx_set:03}", key, np.float32(array))
    write(folder / "params.json", json.dumps({"rt_params": {"frequency": CARRIER_HZ}}, indent=2))
    return folder


def write_qd(folder, tracks=(UE_POS,)):
    """Q-D's own folders. Nodes 0 and 1 are high; `tracks` has the others' places at each step."""
    steps = np.array([line_of_sight(ue_pos=ue_pos) for ue_pos in tracks])
    links = [
        {"TX": ap, "RX": ue + 2, "PAA_TX": 0, "PAA_RX": 0}
        | {"Gain": steps[:, 0, ap, [ue]].tolist(), "AODEL": steps[:, 2, ap, [ue]].tolist()}
        | {"AODAZ": (steps[:, 1, ap, [ue]] % 360).tolist()}
        for ap, ue in np.ndindex(2, 3)
    ]
    places = [*AP_POS[:, None].tolist(), *np.swapaxes(tracks, 0, 1).tolist()]
    nodes = [{"Node": node, "Position": place} for node, place in enumerate(places)]
    write(folder / "Output/Visualizer/NodePositions.json", "\n".join(map(json.dumps, nodes)))
    write(folder / "Input/paraCfgCurrent.txt", "ParameterName\tValue\ncarrierFrequency\t28e9\n")
    return write(folder / "Output/Ns3/QdFiles/qdOutput.json", "\n".join(map(json.dumps, links)))


def sionna_paths(ue_pos=UE_POS, antennas=1):
    """The attributes of Sionna's `Paths`: a direct path, then an invalid one full of junk."""
    gain_db, azimuth_deg, zenith_deg = (
        np.stack([values.T, np.full_like(values.T, -1)], axis=2)
        for values in line_of_sight(ue_pos=ue_pos)
    )
    amplitude = np.repeat(10 ** (gain_db / 20)[:, None, :, None], antennas, axis=3)
    return SimpleNamespace(
        a=(0.6 * amplitude, -0.8 * amplitude),
        phi_t=np.radians(azimuth_deg),
        theta_t=np.radians(zenith_deg),
        valid=gain_db != -1,
        sources=SimpleNamespace(**dict(zip("xyz", AP_POS.T, strict=True))),
        targets=SimpleNamespace(**dict(zip("xyz", ue_pos.T, strict=True))),
        _frequency=np.float32([CARRIER_HZ]),
    )
