import itertools
import struct
import zipfile
from contextvars import ContextVar
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from samples import RSS_DBM, little_memory, read, write_mat73, write_octave_hdf5

from mmw_gym import InputError
from mmw_gym.importers import import_problem
from mmw_gym.io.arrays import child
from mmw_gym.io.arrays.array_files import open_arrays

PAPER_S = (10 ** (RSS_DBM / 10) / 1000).transpose(2, 1, 0)
PAPER = {"axes": "beam,ue,ap", "unit": "w"}


def assert_is_the_sample(trace):
    np.testing.assert_allclose(trace.rss_dbm, RSS_DBM, atol=1e-5)


@pytest.mark.parametrize("order", list(itertools.permutations(range(4))))
def test_any_axis_order(order):
    rss_dbm = np.stack([RSS_DBM - slot for slot in range(5)])
    axes = [["slots", "AP", "user", "Beam"][axis] for axis in order]
    trace, _ = read(rss_dbm.transpose(order), axes=axes)
    np.testing.assert_array_equal(trace.rss_dbm, np.float32(rss_dbm))


@pytest.mark.parametrize(
    ("unit", "value"), [("dBm", 20), ("dbw", -10), ("mW", 100), ("W", 0.1), ("watts", 0.1)]
)
def test_units(unit, value):
    assert read([[[value]]], unit=unit)[0].rss_dbm.item() == pytest.approx(20)


def test_zero_watts_and_nan_are_no_signal_and_the_source_is_untouched():
    power_w = np.array([[[1e-9, 0, np.nan]]])
    trace, said = read(power_w, unit="w")
    assert trace.rss_dbm.tolist() == [[[-60, -np.inf, -np.inf]]]
    assert "1 of 3 readings" in said
    assert power_w[0, 0, 0] == 1e-9


def test_our_name_or_our_shape_needs_no_flags(tmp_path):
    np.save(tmp_path / "a.npy", RSS_DBM)
    np.savez(tmp_path / "a.npz", other=np.ones((2, 2, 2)), rss_dbm=RSS_DBM, note={"a": 1})
    scipy.io.savemat(tmp_path / "a.mat", {"rss_dbm": RSS_DBM, "title": "lab"})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/rss_dbm"] = RSS_DBM
    for path in tmp_path.iterdir():
        assert_is_the_sample(read(path)[0])


@pytest.mark.parametrize("compress", [False, True])
def test_the_papers_array_in_a_matlab_workspace(tmp_path, compress):
    others = {"cells": np.array([1, "a"], object), "h": PAPER_S * 1j, "ok": PAPER_S > 0, "n": 3}
    scipy.io.savemat(tmp_path / "a.mat", others | {"S": PAPER_S}, do_compression=compress)
    trace, _ = read(tmp_path / "a.mat", **PAPER)
    assert_is_the_sample(trace)
    assert trace.ap_labels == ("1", "2")
    nested = {"run": {"name": "x", "out": {"S": PAPER_S, "T": PAPER_S * 2, "ok": PAPER_S > 0}}}
    scipy.io.savemat(tmp_path / "a.mat", nested, do_compression=compress)
    assert_is_the_sample(read(tmp_path / "a.mat", variable="run.out.S", **PAPER)[0])
    assert list(open_arrays(tmp_path / "a.mat").shapes) == ["run.out.S", "run.out.T"]


def test_an_object_in_a_matlab_workspace_is_passed_over(tmp_path):
    def element(kind, data):
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(matlab_class, *parts):
        return element(14, element(6, struct.pack("=II", matlab_class, 0)) + b"".join(parts))

    handle = matrix(13, element(5, struct.pack("=2i", 1, 1)), element(1, b""), element(6, bytes(4)))
    string = matrix(17, *(element(1, word) for word in (b"title", b"MCOS", b"string")), handle)
    scipy.io.savemat(path := tmp_path / "a.mat", {"rss_dbm": RSS_DBM})
    path.write_bytes(path.read_bytes() + string)
    assert_is_the_sample(read(path)[0])


def test_matlab_73_stores_the_axes_reversed(tmp_path):
    assert_is_the_sample(read(write_mat73(tmp_path / "a.mat", S=PAPER_S, n=3.0), **PAPER)[0])


@pytest.mark.parametrize("name", ["a.h5", "a.mat"])
def test_octaves_hdf5_keeps_the_axes_the_unit_and_the_settings(tmp_path, name):
    stored = {"noise_dbm": -85.0, "weights": [[1.0, 2, 3]], "title": b"lab"}
    path, lines = write_octave_hdf5(tmp_path / name, power_w=PAPER_S, **stored), []
    problem = import_problem(path, axes="beam,ue,ap", report=lines.append).problem
    assert_is_the_sample(problem)
    assert (problem.noise_dbm, problem.weights.tolist()) == (-85, [1, 2, 3])
    assert "Skipped: title (not numbers)" in lines


def test_an_axis_of_ue_beams_gives_the_strongest_and_says_what_that_ignores():
    pairs = np.stack([RSS_DBM - 3, RSS_DBM, np.full_like(RSS_DBM, np.nan)], axis=1)
    trace, said = read(pairs, axes="ap,rxbeam,ue,beam")
    assert_is_the_sample(trace)
    assert "strongest of 3. This ignores" in said


def test_matlab_drops_a_last_axis_of_length_one(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"S": PAPER_S[..., 0]})
    np.testing.assert_allclose(read(tmp_path / "a.mat", **PAPER)[0].rss_dbm, RSS_DBM[:1], atol=1e-5)


def test_files_that_matlab_itself_wrote_read_as_in_scipy():
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    paths = [p for p in folder.glob("test*_[67]*.mat") if "hdf5" not in p.name]
    if not paths:
        pytest.skip("this SciPy comes without its test data")
    compared = 0
    for path in paths:
        file = open_arrays(path)
        for name, array in file.read(file.shapes).items():
            variable, *fields = name.split(".")
            expected = scipy.io.loadmat(path)[variable]
            for field in fields:
                expected = expected[field][0, 0]
            np.testing.assert_array_equal(array, expected)
            compared += 1
    assert compared >= 20


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"S": PAPER_S}, {}, r"axis order of S \[4, 3, 2\] is unclear.*--axes"),
        ({"S": PAPER_S}, {"axes": "beam,ue,ap"}, r"S\[0, 0, 0\]: .* look linear.*--unit w"),
        ({"rss_dbm": PAPER_S}, {}, "look linear"),
        ({"S": RSS_DBM}, PAPER, "cannot be a power in W"),
        ({"S": PAPER_S}, {"axes": "ue,ap"}, "does not fit the axes"),
        ({"S": PAPER_S}, {"axes": "ue,ue,ap"}, "names an axis twice"),
        ({"S": PAPER_S}, {"axes": "bean,ue,ap"}, "did you mean beam"),
        ({"S": PAPER_S, "T": PAPER_S}, PAPER, r"S \[4, 3, 2\], T .*--variable"),
        ({"S": PAPER_S}, {"variable": "T"}, "not among its real arrays: S"),
        ({"S": PAPER_S * 1j}, PAPER, "no plain array of real numbers"),
        ({"rss_dbm": np.array([print], object)}, {}, "no plain array of real numbers"),
        ({"H": PAPER_S * 1j, "ue_loc": RSS_DBM[0]}, {"axes": "ue,beam"}, r"not read: H \(complex"),
        ({"allEpisodeData": RSS_DBM}, {"axes": "ap,ue,beam"}, "Raymobtime's list of rays"),
        ({"rsrpMat": RSS_DBM}, {}, "--axes ue_beam,beam,ue"),
        ({"rss_dbm": RSS_DBM}, {"columns": "ap=a"}, "--columns has no effect"),
    ],
)
def test_unclear_arrays_get_the_flag_that_settles_them(tmp_path, arrays, options, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npz", **options)


def test_a_bare_array_with_more_aps_than_beams_is_not_guessed(tmp_path):
    np.save(tmp_path / "a.npy", RSS_DBM.T)
    with pytest.raises(InputError, match="--axes"):
        read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("shape", "message"), [((190, 1000, 1000), "cut short"), ((10**5,) * 3, "size limit")]
)
def test_numpy_headers_that_claim_a_huge_array(tmp_path, shape, message):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    with (tmp_path / "rss_dbm.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "rss_dbm.npy", "rss_dbm.npy")
    for path in tmp_path.iterdir():
        with little_memory(), pytest.raises(InputError, match=message):
            read(path)


def test_a_numpy_header_that_claims_to_be_huge_itself(tmp_path):
    (tmp_path / "a.npy").write_bytes(b"\x93NUMPY\x02\x00\xff\xff\xff\xff{}")
    with little_memory(), pytest.raises(InputError, match="header is unreadable"):
        read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ((2, 3, 4), (190, 1000, 1000), "damaged"),
        ((2, 3, 4), (10**5,) * 3, "size limit"),
        ((9, 192), (9, 2**31 - 1), "damaged"),
        ((9, 192), (0x4000, 192), "damaged"),
    ],
)
def test_matlab_headers_that_lie(tmp_path, old, new, message):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"rss_dbm": RSS_DBM})
    before, after = (struct.pack(f"={len(old)}i", *words) for words in (old, new))
    path.write_bytes(path.read_bytes().replace(before, after))
    with little_memory(), pytest.raises(InputError, match=message):
        read(path)


def test_a_matlab_field_that_claims_a_huge_cell_array_is_not_allocated(tmp_path):
    path, cells = tmp_path / "a.mat", np.full((2, 3, 5), 1.0, object)
    scipy.io.savemat(path, {"run": {"cells": cells}})
    before, after = struct.pack("=3i", 2, 3, 5), struct.pack("=3i", 190, 1000, 1000)
    path.write_bytes(path.read_bytes().replace(before, after))
    with pytest.raises(InputError, match=r"damaged.*Unable to allocate"):
        read(path)


def test_hdf5_never_reaches_into_other_files_or_fills_in_a_huge_array(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["rss_dbm"] = RSS_DBM
    RSS_DBM.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(tmp_path / "other.h5", "rss_dbm")
        file["soft"] = h5py.SoftLink("/linked")
        file.create_dataset("raw", RSS_DBM.shape, "f8", external=str(tmp_path / "raw"))
        layout = h5py.VirtualLayout(RSS_DBM.shape, "f8")
        layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "rss_dbm", RSS_DBM.shape)
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("hollow", (190, 1000, 1000), "f8", chunks=True)
    opened = open_arrays(tmp_path / "a.h5")
    assert set(opened.shapes) == {"raw", "virtual", "hollow"}
    for name, message in (("raw", "other files"), ("virtual", "other files"), ("hollow", "small")):
        with pytest.raises(InputError, match=message):
            opened.read([name])


@pytest.mark.parametrize(
    ("script", "patience_s", "message"),
    [("import os; os._exit(139)", 30, "crashed"), ("import time; time.sleep(9)", 0.05, "stuck")],
)
def test_a_crash_or_hang_in_the_library_is_an_error(
    tmp_path, monkeypatch, script, patience_s, message
):
    (tmp_path / "worker.py").write_text(script)
    monkeypatch.setattr(child, "_shared", ContextVar("own", default=None))
    monkeypatch.setattr(child, "_WORKER", tmp_path / "worker.py")
    monkeypatch.setattr(child, "_PATIENCE_S", patience_s)
    with pytest.raises(InputError, match=f"damaged.*{message}"):
        read(write_mat73(tmp_path / "a.mat", rss_dbm=RSS_DBM))
