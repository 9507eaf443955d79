import json
import os
import subprocess
from contextvars import ContextVar

import numpy as np
import pytest
import samples
import scipy.io
from samples import AP_POS, UE_POS, count_direct_paths, read, write
from support import ROOT, shared

from mmw_gym import InputError, Trace, load_trace
from mmw_gym.io.arrays import child

SAVERS = {
    "npz": samples.save_npz,
    "npy": lambda path, key, array: np.save(path, array),
    "mat": lambda path, key, array: scipy.io.savemat(path.with_suffix(".mat"), {key: array}),
}


def assert_is_the_sample(trace):
    np.testing.assert_allclose(trace.ap_pos, AP_POS)
    np.testing.assert_allclose(trace.ue_pos, UE_POS)
    assert trace.carrier_hz == 28e9
    assert count_direct_paths(trace) == np.count_nonzero(trace.path_gain) == 6
    # From 10 m up at the origin to (10, 10, 1.5): north-east, and atan(8.5 / 14.14) down.
    assert (trace.aod_az[0, 0, 0], trace.aod_el[0, 0, 0]) == pytest.approx((45, -31.01), abs=0.01)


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
    assert_is_the_sample(read(samples.sionna_paths())[0])
    with pytest.raises(InputError, match="one antenna at each end"):
        read(samples.sionna_paths(antennas=4))


def test_moving_ues_give_slots(tmp_path):
    tracks = [UE_POS, UE_POS + np.array([5, -3, 0])]
    for source in (samples.write_qd(tmp_path, tracks), list(map(samples.sionna_paths, tracks))):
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
    assert json.loads(mmw("solve", "canyon.npz", "--agent=ngub1", "--json").out)["value_bps"] > 1e9
