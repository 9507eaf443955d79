import json
import os
import subprocess
from contextvars import ContextVar
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import samples
from samples import AP_POS, UE_POS, count_direct_paths, little_memory, read, write
from scipy.io import loadmat, savemat
from support import ROOT, shared

from mmw_gym import InputError, Trace, load_trace
from mmw_gym.codebooks import Horn
from mmw_gym.importers import import_problem
from mmw_gym.io.arrays import child, numpy_files

SAVERS = {
    "npz": samples.save_npz,
    "npy": lambda path, key, array: np.save(path, array),
    "mat": lambda path, key, array: savemat(path.with_suffix(".mat"), {key: array}),
}


def assert_is_the_sample(trace, num_paths=12):
    np.testing.assert_allclose(trace.ap_pos, AP_POS)
    np.testing.assert_allclose(trace.ue_pos, UE_POS)
    assert trace.carrier_hz == 28e9
    assert (count_direct_paths(trace), np.count_nonzero(trace.path_gain)) == (6, num_paths)
    # From 10 m up at the origin to (10, 10, 1.5): north-east, and atan(8.5 / 14.14) down.
    assert (trace.aod_az[0, 0, 0], trace.aod_el[0, 0, 0]) == pytest.approx((45, -31.01), abs=0.01)


WRITERS = {
    "insite": samples.write_insite,
    "insite without phases": partial(samples.write_insite, phase=""),
    "deepmimo v2": samples.write_deepmimo_v2,
    "deepmimo v3": samples.write_deepmimo_v3,
    "deepmimo v4": samples.write_deepmimo,
    "deepmimo from aodt": partial(samples.write_deepmimo, tracer="Aerial Omniverse Digital Twin"),
}
TURNS = {
    "upright": {},
    "about z": {"array_rad": (2.0, 0, 0)},
    "about x": {"array_rad": (0, -0.7, 0)},
    "about y": {"array_rad": (0, 0, 4.7124)},
    "with its node": {"array_rad": (0.4, 1.1, -2.0), "node_rad": [(-2.5, 0.3, 0.9)]},
}
for name, turns in TURNS.items():
    WRITERS[f"qd json {name}"] = partial(samples.write_qd, **turns)
    WRITERS[f"qd text {name}"] = partial(samples.write_qd_text, **turns)


@pytest.mark.parametrize("name", WRITERS)
def test_one_scene_gives_one_rss_in_every_format(tmp_path, name):
    WRITERS[name](tmp_path)
    trace, said = read(tmp_path)
    assert_is_the_sample(trace)
    assert "Warning" not in said
    gain_db, azimuth_deg, zenith_deg = samples.scene_paths()
    beams = Horn(downtilt_deg=10).gain(azimuth_deg, 90 - zenith_deg)
    expected_dbm = 30 + 10 * np.log10((10 ** (gain_db[..., None] / 10) * beams).sum(axis=2))
    rss_dbm = import_problem(tmp_path, report=len).problem.rss_dbm
    np.testing.assert_allclose(rss_dbm, expected_dbm, atol=2e-3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("insite", {"aps": 2, "ues": "2-3"}),
        ("deepmimo v2", {"aps": "2", "ues": [2, 3]}),
        ("deepmimo v3", {"aps": "2", "ues": "1-2"}),
        ("qd text about y", {"aps": "1", "ues": "3,4"}),
    ],
)
def test_part_of_a_scene_is_chosen_by_the_tools_own_numbers(tmp_path, name, options):
    WRITERS[name](tmp_path)
    trace, _ = read(tmp_path, **options)
    np.testing.assert_allclose(trace.ap_pos, AP_POS[1:])
    np.testing.assert_allclose(trace.ue_pos, UE_POS[1:])
    assert count_direct_paths(trace) == 2


def test_qd_turns_as_in_nists_own_example(tmp_path):
    """The numbers are those of the first direct path in Q-D's EnterpriseCubicle."""
    link = {"TX": 0, "RX": 1, "Gain": [[-82.36]], "AODEL": [[86.70719]], "AODAZ": [[245.64696]]}
    nodes = [{"Node": 0, "Position": [2.8, 6, 2.9]}, {"Node": 1, "Position": [2.5, 1.25, 0.75]}]
    write(tmp_path / "qdOutput.json", json.dumps(link))
    write(tmp_path / "NodePositions.json", json.dumps(nodes))
    write(tmp_path / "paraCfgCurrent.txt", "carrierFrequency\t60e9")
    said = read(tmp_path)[1]
    assert "Guess: no array is turned" in said
    assert "Warning: most direct paths of AP 0 do not point at their UEs" in said
    write(tmp_path / "PAAPosition.json", '{"Node": 0, "PAA": 0, "Orientation": [0, 0, 4.7124]}')
    assert count_direct_paths(read(tmp_path)[0]) == 1


def test_qd_text_does_not_take_several_arrays_for_time_steps(tmp_path):
    samples.write_qd_text(tmp_path, tracks=[UE_POS, UE_POS])
    write(tmp_path / "Input/paraCfgCurrent.txt", "numberOfTimeDivisions\t1")
    with pytest.raises(InputError, match="several arrays"):
        read(tmp_path)


def test_an_empty_qd_text_file_is_no_dead_link(tmp_path):
    write(samples.write_qd_text(tmp_path) / "Tx0Rx2.txt", "")
    with pytest.raises(InputError, match=r"Tx0Rx2\.txt: it is empty"):
        read(tmp_path)
    write(tmp_path / "Output/Ns3/QdFiles/Tx0Rx2.txt", "0\n")
    assert "Dead links: 1 of 6" in read(tmp_path)[1]


def test_tables_that_were_exported_into_a_project_are_still_read(tmp_path):
    samples.write_wide(samples.write_insite(tmp_path))
    assert read(tmp_path)[0].shape == (1, 2, 3, 4)
    assert_is_the_sample(read(tmp_path / "area")[0])


def test_insite_without_its_project_marks_the_power_as_a_guess(tmp_path):
    (samples.write_insite(tmp_path) / "lab.txrx").unlink()
    said = read(tmp_path / "area/lab.paths.t001_03.r002.p2m")[1]
    assert "Guess: the paths were traced at 0 dBm" in said
    assert "Warning: paths are up to 5.0 dB stronger than in free space" in said
    assert "or see --traced-power-dbm" in said
    said = read(read(tmp_path)[0])[1]  # a trace refuses that flag, so it is no hint there
    assert "stronger than in free space" in said
    assert "--traced-power-dbm" not in said
    assert_is_the_sample(read(tmp_path, traced_power_dbm=5)[0])
    setup = tmp_path / "lab.setup"
    write(setup, setup.read_text().replace("type isotropic", "type HalfWaveDipole"))
    assert "Antennas: the project has HalfWaveDipole" in read(tmp_path)[1]


def test_an_insite_receiver_without_paths_is_placed_by_the_power_file(tmp_path):
    for path in samples.write_insite(tmp_path).glob("area/*"):
        write(path, path.read_text().replace("     3\n", "     4\n") + "     4     0\n")
    assert read(tmp_path)[0].ue_pos is None
    write(tmp_path / "area/lab.power.t001_03.r002.p2m", "# X Y Z\n4 7 8 1.5 20.6 -250 0\n")
    trace, said = read(tmp_path)
    np.testing.assert_allclose(trace.ue_pos, [*UE_POS, [7, 8, 1.5]])
    assert "no signal at all for 1 UE (4)" in said


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("     3\n", "     999999999\n", "cut short after line 35"),
        ("     3\n", "     2\n", "less than it lists"),
        ("     1     2\n", "     1     999999999\n", "line 14 has '2 2'; expected a path"),
        ("Tx-R-Rx", "Tx-Rx", "line 10 has 'Tx-Rx'; expected 1 interactions"),
    ],
)
def test_insite_counts_that_lie(tmp_path, old, new, message):
    path = samples.write_insite(tmp_path) / "area/lab.paths.t002_03.r002.p2m"
    write(path, path.read_text().replace(old, new, 1))
    with little_memory(), pytest.raises(InputError, match=f"t002_03.r002.p2m: .*{message}"):
        read(tmp_path)


def test_one_long_link_cannot_pad_the_others_to_a_huge_array(tmp_path):
    flat = [10_000, 1, 2000, *[1, 0, 90, -99] * 2000, *[2, 0] * 9999]
    savemat(tmp_path / "Lab.1.DoD.mat", {"DoD_array_full": flat})
    with little_memory(), pytest.raises(InputError, match="2,000 paths, past the size limit"):
        read(tmp_path)


def test_a_matlab_file_that_inflates_past_the_limit_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(child, "MAX_RSS_VALUES", 10**6)
    monkeypatch.setattr(numpy_files, "MAX_RSS_VALUES", 10**6)
    savemat(tmp_path / "Lab.1.DoD.mat", {"DoD": np.zeros(4 * 10**6)}, do_compression=True)
    with little_memory(), pytest.raises(InputError, match="past the size limit"):
        read(tmp_path)


def test_deepmimo_v3_names_and_cells_that_lie(tmp_path):
    path = samples.write_deepmimo_v3(tmp_path) / "BS1_UE_2-3.mat"
    for name, message in (("BS1_UE_2-3999999.mat", "size limit"), ("BS1_UE_2-9.mat", "7 cells")):
        path = path.rename(tmp_path / name)
        with little_memory(), pytest.raises(InputError, match=message):
            read(tmp_path, aps=1)


def test_deepmimo_v3_with_two_polarisations_and_a_user_without_paths(tmp_path):
    path = samples.write_deepmimo_v3(tmp_path) / "BS1_UE_0-2.mat"
    arrays = loadmat(path)
    arrays["channels"][0, 0] = {"p": np.zeros((0, 0))}
    savemat(path, {"channels_VV": arrays["channels"], "rx_locs": arrays["rx_locs"]})
    savemat(tmp_path / "BS1_BS.mat", {"rx_locs": AP_POS})
    trace, _ = read(tmp_path)
    assert (trace.path_gain[0, 0].max(), count_direct_paths(trace)) == (0, 5)


@pytest.mark.parametrize(
    ("aps", "ues", "ap_labels", "ue_labels"),
    [
        ("0-2", "2-3", "t2_tx0 t2_tx1 t3_tx0", "r0_2 r1_0"),
        ("t3", "r1", "t3_tx0 t3_tx1", "r1_0 r1_1 r1_2"),
        ([1], "r0_0,r1_1-2", "t2_tx1", "r0_0 r1_1 r1_2"),
    ],
)
def test_among_sets_a_number_is_one_device(tmp_path, aps, ues, ap_labels, ue_labels):
    for tx_set, rx_set in ((2, 0), (2, 1), (3, 0), (3, 1)):
        samples.write_deepmimo(tmp_path, tx_set=tx_set, rx_set=rx_set)
    trace, _ = read(tmp_path, aps=aps, ues=ues)
    assert (" ".join(trace.ap_labels), " ".join(trace.ue_labels)) == (ap_labels, ue_labels)
    with pytest.raises(InputError, match="--ues names 'r7'"):
        read(tmp_path, ues="r7")


@pytest.mark.parametrize("suffix", SAVERS)
def test_deepmimo(tmp_path, suffix):
    assert_is_the_sample(read(samples.write_deepmimo(tmp_path, SAVERS[suffix]))[0])


def test_a_folder_of_matlab_files_is_read_by_one_child(tmp_path, monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(child, "_shared", ContextVar("own", default=None))
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )
    read(samples.write_deepmimo(tmp_path, SAVERS["mat"]))
    assert [process.poll() is not None for process in started] == [True]


def test_deepmimo_with_several_sets_leaves_out_links_between_transmitters(tmp_path):
    for tx_set, rx_set in ((1, 0), (2, 0), (1, 1), (1, 2)):
        samples.write_deepmimo(tmp_path, tx_set=tx_set, rx_set=rx_set)
    trace, _ = read(tmp_path, aps="t1_tx1,t2_tx0", ues="1-2")
    assert (trace.ap_labels, trace.ue_labels) == (("t1_tx1", "t2_tx0"), ("1", "2"))
    assert count_direct_paths(trace) == 4


def test_deepmimo_names_what_is_missing(tmp_path):
    (samples.write_deepmimo(tmp_path / "scene") / "aod_el_t000_tx001_r001.npz").unlink()
    with pytest.raises(InputError, match=r"aod_el_t000_tx001_r001.npz is missing"):
        read(tmp_path / "scene")
    with pytest.raises(InputError, match="give one of the scenarios inside it: scene"):
        read(tmp_path)


def test_qd_takes_the_high_nodes_as_aps_and_says_so(tmp_path):
    output = samples.write_qd(tmp_path)
    for source in (tmp_path, output):
        trace, said = read(source)
        assert_is_the_sample(trace)
        assert "mounted high (0, 1)" in said


def test_qd_without_positions_asks_for_the_aps(tmp_path):
    links = [json.loads(line) for line in samples.write_qd(tmp_path).read_text().splitlines()]
    links[4] |= {"Gain": [[]], "AODAZ": [[]], "AODEL": [[]]}
    links.append(links[3] | {"PAA_RX": 1, "Gain": [[-1]]})
    links.append(links[0] | {"TX": 2, "RX": 0})
    path = write(tmp_path / "copy.json", json.dumps(links, indent=1), "utf-16")
    with pytest.raises(InputError, match=r"nodes \(0, 1, 2, 3, 4\) are APs, as in --aps"):
        read(path)
    trace, said = read(path, aps=[1], ues="2-4")
    assert (trace.path_gain[0, :, 0] > 0).tolist() == [True, False, True]
    assert trace.path_gain.max() < 1e-8
    assert "1 link of arrays other than PAA 0" in said


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"RX": 3', '"RX": 2', "line 2: TX 0, RX 2 has other paths on line 1"),
        ('"Gain": [[-', '"Gain": [[-90, -', "line 1: .* one number for every path"),
        ('"Gain": [[-', '"Gain": [[', "at most 0 dB"),
        ('"AODEL": [[', '"AODEL": [[-', "zenith angle"),
        ('"TX": 0', '"TX": 1e99', "line 1: TX is 1e.99"),
        ("AODAZ", "AOD", "line 1: AODAZ is missing"),
    ],
)
def test_qd_errors_name_the_place(tmp_path, old, new, message):
    path = samples.write_qd(tmp_path)
    with pytest.raises(InputError, match=message):
        read(write(path, path.read_text().replace(old, new, 1)))


def test_sionna():
    assert_is_the_sample(read(samples.sionna_paths())[0], num_paths=6)
    with pytest.raises(InputError, match="one antenna at each end"):
        read(samples.sionna_paths(antennas=4))


def test_a_sionna_pattern_that_is_not_isotropic_is_named():
    def array(name):
        return SimpleNamespace(
            antenna_pattern=SimpleNamespace(v_pattern=SimpleNamespace(__name__=name))
        )

    paths = samples.sionna_paths()
    paths.tx_array, paths.rx_array = array("v_iso_pattern"), array("v_dipole_pattern")
    assert "receivers' pattern dipole" in read(paths)[1]
    paths.tx_array = array("v_tr38901_pattern")
    with pytest.raises(InputError, match="transmitters have the antenna pattern tr38901"):
        read(paths)


def test_moving_ues_give_slots(tmp_path):
    tracks = [UE_POS, UE_POS + np.array([5, -3, 0])]
    scene = {"tracks": tracks, "node_rad": [(0.5, 0, 0), (1, -1, 2)]}
    for source in (
        samples.write_qd(tmp_path / "json", **scene),
        samples.write_qd_text(tmp_path / "text", **scene),
        list(map(samples.sionna_paths, tracks)),
    ):
        fields = read(source)[0].contents()
        later = {name: fields[name][1] for name in ("path_gain", "aod_az", "aod_el", "ue_pos")}
        np.testing.assert_allclose(later["ue_pos"], tracks[1])
        assert count_direct_paths(Trace(**later, ap_pos=AP_POS, carrier_hz=28e9)) == 6


def test_the_munich_sample_has_a_direct_path_wherever_it_claims_line_of_sight():
    path = shared("data/sionna_munich.npz")
    with np.load(path) as file:
        assert count_direct_paths(read(path)[0]) == file["los"].sum()
    assert read("munich")[0].checksum() == load_trace("munich").checksum()


def test_the_deepmimo_sample_has_a_direct_path_wherever_one_has_no_interaction():
    folder = shared("data/deepmimo_canyon28")
    claimed = 0
    for path in folder.glob("inter_t*.npz"):
        with np.load(path) as file:
            claimed += (file["inter"] == 0).any(axis=1).sum()
    assert count_direct_paths(read(folder)[0]) == claimed > 0


def test_the_qd_sample_has_a_direct_path_wherever_a_delay_is_that_of_the_distance():
    folder = shared("data/nist_qd/OpenAreaHotspot")
    trace, _ = read(folder)
    links = map(json.loads, (folder / "qdOutput.json").read_text().splitlines())
    shortest_m = [min(link["Delay"][0]) * 3e8 for link in links if link["TX"] == 0]
    distance_m = np.linalg.norm(trace.ue_pos - trace.ap_pos, axis=1)
    assert count_direct_paths(trace) == np.isclose(shortest_m, distance_m, rtol=1e-3).sum() > 0


@pytest.mark.skipif(not os.environ.get("MMW_TEST_SIONNA"), reason="set MMW_TEST_SIONNA=1 to run")
def test_the_docs_example_with_the_real_sionna(mmw):
    blocks = (ROOT / "docs/own-data.md").read_text(encoding="utf-8").split("```python\n")
    [example] = [block.split("```")[0] for block in blocks if block.startswith("from sionna")]
    names = {}
    exec(example, names)
    trace = load_trace("canyon.npz")
    assert (trace.shape[:3], trace.carrier_hz) == ((1, 2, 5), 28e9)
    np.testing.assert_allclose(trace.ap_pos, [[-30, 0, 10], [30, 2, 10]])
    assert count_direct_paths(trace) == 10
    assert np.count_nonzero(trace.path_gain) == np.count_nonzero(names["paths"].valid) > 10
    unsynthetic = names["rt"].PathSolver()(
        names["scene"], max_depth=0, samples_per_src=100, synthetic_array=False
    )
    assert count_direct_paths(read(unsynthetic)[0]) == 10
    scene = names["scene"]
    scene.tx_array = names["rt"].PlanarArray(
        num_rows=1, num_cols=1, pattern="tr38901", polarization="V"
    )
    with pytest.raises(InputError, match="pattern tr38901"):
        read(names["rt"].PathSolver()(scene, max_depth=0, samples_per_src=100))
    assert json.loads(mmw("solve", "canyon.npz", "--agent=ngub1", "--json").out)["value_bps"] > 1e9
