"""Small files of each format, written here from the formats' own conventions."""

import json
import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace

import h5py
import numpy as np
import openpyxl
import scipy.io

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
UPRIGHT = np.eye(3)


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


def line_of_sight(ap_pos=AP_POS, ue_pos=UE_POS, carrier_hz=CARRIER_HZ, frame=UPRIGHT):
    """Friis gain in dB, azimuth and zenith angle in degrees, each `[AP, UE]`.

    The columns of `frame` are the axes that the angles refer to.
    """
    offset = (ue_pos[None].astype(float) - ap_pos[:, None]) @ frame
    distance_m = np.linalg.norm(offset, axis=2)
    gain_db = 20 * np.log10(299_792_458 / carrier_hz / (4 * np.pi * distance_m))
    azimuth_deg = np.degrees(np.arctan2(offset[..., 1], offset[..., 0]))
    return gain_db, azimuth_deg, np.degrees(np.arccos(offset[..., 2] / distance_m))


def scene_paths(ue_pos=UE_POS, frame=UPRIGHT):
    """`line_of_sight` `[3, AP, UE, path]`, with a second path off a wall at x = 60 m."""
    mirrored = ue_pos * [-1, 1, 1] + [120, 0, 0]
    paths = np.stack([line_of_sight(ue_pos=pos, frame=frame) for pos in (ue_pos, mirrored)], -1)
    paths[0, ..., 1] -= 6
    return paths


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


def write_deepmimo(folder, save=save_npz, tx_set=0, rx_set=1, tracer="Sionna Ray Tracing"):
    folder.mkdir(exist_ok=True)
    for ap, links in enumerate(scene_paths().swapaxes(0, 1)):
        if tracer.startswith("Aerial"):
            links[2] = 90 - links[2]
        padding = np.full((len(UE_POS), 1 + ap), np.nan)
        arrays = dict(zip(("power", "aod_az", "aod_el"), links, strict=True))
        arrays = {key: np.column_stack([values, padding]) for key, values in arrays.items()}
        for key, array in (arrays | {"rx_pos": UE_POS, "tx_pos": AP_POS[[ap]]}).items():
            save(folder / f"{key}_t{tx_set:03}_tx{ap:03}_r{rx_set:03}", key, np.float32(array))
    tracing = {"frequency": CARRIER_HZ, "raytracer_name": tracer}
    write(folder / "params.json", json.dumps({"rt_params": tracing}, indent=2))
    return folder


def write_deepmimo_v3(folder, power_dbm=5.0):
    """Each AP has a file for users 0 and 1, and one for user 2."""
    folder.mkdir(exist_ok=True)
    for ap, links in enumerate(np.moveaxis(scene_paths(), 0, 2)):
        for start, end in ((0, 2), (2, 3)):
            cells = np.empty((1, end - start), object)
            for ue, (gain_db, azimuth_deg, zenith_deg) in enumerate(links[start:end]):
                junk = np.full(len(gain_db), 7.0)
                rows = [junk, junk, gain_db + power_dbm, junk, junk, azimuth_deg, zenith_deg, junk]
                cells[0, ue] = {"p": np.array(rows)}
            rx_locs = np.column_stack([UE_POS, np.ones((3, 2))])[start:end]
            arrays = {"channels": cells, "rx_locs": rx_locs, "tx_loc": AP_POS[ap]}
            scipy.io.savemat(folder / f"BS{ap + 1}_UE_{start}-{end}.mat", arrays)
    params = {"carrier_freq": CARRIER_HZ, "transmit_power": power_dbm}
    scipy.io.savemat(folder / "params.mat", params)
    return folder


def write_deepmimo_v2(folder, power_dbm=5.0):
    folder.mkdir(exist_ok=True)
    for ap, links in enumerate(np.moveaxis(scene_paths(), 0, 3)):
        flat = [len(links)]
        for ue, paths in enumerate(links):
            flat += [ue + 1, len(paths)]
            for number, (gain_db, azimuth_deg, zenith_deg) in enumerate(paths, 1):
                flat += [number, azimuth_deg, zenith_deg, gain_db + power_dbm]
        scipy.io.savemat(folder / f"Lab.{ap + 1}.DoD.mat", {"DoD_array_full": flat})
    for name, places in (("Loc", UE_POS), ("TX_Loc", AP_POS)):
        table = np.column_stack([np.arange(len(places)) + 1, places])
        scipy.io.savemat(folder / f"Lab.{name}.mat", {f"{name}_array_full": table})
    params = {"carrier_freq": CARRIER_HZ, "transmit_power": power_dbm}
    scipy.io.savemat(folder / "Lab.params.mat", params)
    return folder


def write_insite(folder, power_dbm=5.0, phase="12.5"):
    """A project whose transmitters are set 3 and whose receivers are set 2."""
    for ap, links in enumerate(np.moveaxis(scene_paths(), 0, 3)):
        lines = ["# Receiver Set: lab", f"     {len(links)}"]
        for ue, paths in enumerate(links):
            lines += [f"     {ue + 1}     {len(paths)}", " -80.00   0.1E-06   0.0E+00"]
            for bounces, (gain_db, azimuth_deg, zenith_deg) in enumerate(paths):
                lines.append(
                    f"  {bounces + 1}  {bounces}  {gain_db + power_dbm:.5f}  {phase}  0.1E-06  "
                    f"85.0  7.0  {zenith_deg:.5f}  {azimuth_deg:.5f}"
                )
                points = [AP_POS[ap], *[np.zeros(3)] * bounces, UE_POS[ue]]
                lines += [
                    f"Tx-{'R-' * bounces}Rx ",
                    *(" {:E} {:E} {:E}".format(*p) for p in points),
                ]
        write(folder / f"area/lab.paths.t{ap + 1:03}_03.r002.p2m", "\n".join([*lines, ""]))
    sets = "begin_<grid> UEs\nproject_id 2\nend_<grid>\nbegin_<points> APs\nproject_id 3\n"
    write(folder / "lab.txrx", f"{sets}begin_<transmitter> \npower {power_dbm:.5f}\n")
    antenna = "begin_<antenna> Iso\ntype isotropic\nend_<antenna>\n"
    write(folder / "lab.setup", f"begin_<Waveform> Sinusoid\nCarrierFrequency 28e9\n{antenna}")
    return folder


def turn(about_z, about_x, about_y):
    """The matrix of Q-D's three angles in radians, each about an axis that the last has turned."""
    (cz, cx, cy), (sz, sx, sy) = (f([about_z, about_x, about_y]) for f in (np.cos, np.sin))
    return (
        np.array([[cz, -sz, 0], [sz, cz, 0], [0, 0, 1]])
        @ [[1, 0, 0], [0, cx, -sx], [0, sx, cx]]
        @ [[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]]
    )


def write_qd(folder, tracks=(UE_POS,), array_rad=(0, 0, 0), node_rad=None, as_text=False):
    """Q-D's own folders. Nodes 0 and 1 are high; `tracks` has the others' places at each step.

    The APs' arrays are turned by `array_rad` on nodes that are turned by `node_rad` `[step, 3]`.
    """
    node_rad = node_rad or [(0, 0, 0)] * len(tracks)
    steps = np.array(
        [
            scene_paths(pos, turn(*own) @ turn(*array_rad))
            for pos, own in zip(tracks, node_rad, strict=True)
        ]
    )
    steps[:, 1] %= 360
    places = [*AP_POS[:, None].tolist(), *np.swapaxes(tracks, 0, 1).tolist()]
    nodes = [{"Node": n, "Position": xyz, "Rotation": node_rad} for n, xyz in enumerate(places)]
    arrays = [{"Node": node, "PAA": 0, "Orientation": array_rad} for node in range(2)]
    write(folder / "Output/Visualizer/NodePositions.json", "\n".join(map(json.dumps, nodes)))
    write(folder / "Output/Visualizer/PAAPosition.json", "\n".join(map(json.dumps, arrays)))
    write(folder / "Input/paraCfgCurrent.txt", "ParameterName\tValue\ncarrierFrequency\t28e9\n")
    output, links = folder / "Output/Ns3/QdFiles", []
    for ap, ue in np.ndindex(2, 3):
        series = dict(
            zip(
                ("Gain", "AODAZ", "AODEL"), steps[:, :, ap, ue].swapaxes(0, 1).tolist(), strict=True
            )
        )
        links.append({"TX": ap, "RX": ue + 2, "PAA_TX": 0, "PAA_RX": 0} | series)
        if as_text:
            junk, lines = [7, 7], []
            for gain_db, azimuth_deg, zenith_deg in zip(*series.values(), strict=True):
                lines += [[2], junk, gain_db, junk, zenith_deg, azimuth_deg, junk, junk]
            text = "".join(",".join(map(str, line)) + "\n" for line in lines)
            write(output / f"Tx{ap}Rx{ue + 2}.txt", text)
    return output if as_text else write(output / "qdOutput.json", "\n".join(map(json.dumps, links)))


def write_qd_text(folder, **scene):
    return write_qd(folder, as_text=True, **scene)


def write_workbook(path, **sheets):
    """A sheet for each CSV text, with numbers as numbers."""
    book = openpyxl.Workbook(write_only=True)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            cells = line.split(",")
            sheet.append(
                [
                    float(c) if c[-1:].isdigit() and c[0] in "-0123456789" else c or None
                    for c in cells
                ]
            )
    book.save(path)
    return path


def write_octave_hdf5(path, **arrays):
    """As Octave 7 does: a group for each variable, with its type and its axes reversed."""
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            group, is_text = file.create_group(name), isinstance(array, bytes)
            group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
            group["type"] = np.bytes_("string" if is_text else "matrix")
            group["value"] = np.int8([list(array)]).T if is_text else np.transpose(array)
    return path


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


def write_deepsense(folder, number, power, drive, east_north_m):
    """One scenario, with its base station in Tempe."""
    station_deg = np.tile([33.42, -111.93], (len(power), 1))
    per_degree_m = 111_195 * np.array([1, np.cos(np.radians(33.42))])
    arrays = {"unit1_pwr_60ghz": power, "seq_index": drive, "unit1_loc": station_deg}
    arrays["unit2_loc"] = station_deg + east_north_m[:, ::-1] / per_degree_m
    for name, array in arrays.items():
        np.save(folder / f"scenario{number}_{name}_1-{len(power)}.npy", array)
