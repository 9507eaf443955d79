"""Ordinary files that are easy to misread. Each gives the right value, or a refusal."""

import json
import shutil

import numpy as np
import openpyxl
import pytest
from samples import read, write

from mmw_gym import InputError, MmwSelEnv
from mmw_gym.importers import import_problem

TWO_APS_DBM = [[[-50, -70], [-82, -88]], [[-80, -85], [-72, -52]]]
WIDE = "UE,Beam 1,Beam 2\nUE 1,-50,-70\nUE 2,-82,-88\n"
PATHS = "1\n1 1\n-80 1e-7 0\n1 0 -80 0 1e-7 90 180 90 0\nTx-Rx\n0 0 2\n30 0 2\n"


def workbook(path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_points_that_no_ap_reaches_are_warned_of_and_can_be_left_out(mmw, tmp_path):
    write(tmp_path / "a.csv", "ap,point,beam,rss_dbm\nm,1,1,-48\nm,2,1,\nm,3,1,-48\nm,4,1,-250\n")
    assert "no AP reaches 2 of the 4 points" in mmw("import", "a.csv", "all.npz").out
    assert "Warning" not in mmw("import", "a.csv", "some.npz", "--reached-only").out
    with pytest.warns(UserWarning, match="reaches 2 of the trace's 4 points"):
        MmwSelEnv(trace="all.npz")
    bench = "bench", "--agents", "max_rss", "--runs", 1, "--num-slots", 20, "--workers", 1, "--json"
    for flags in ["some.npz"], *(["all.npz", "--trace-points", p] for p in ("reached", "0,2-2")):
        printed = mmw(*bench, "--trace", *flags)
        row = json.loads(printed.out)["rows"][0]
        assert row["throughput_bps"] == pytest.approx(0.4e9 * np.log2(1001), rel=0.01)
        assert "reaches" not in printed.err


def test_trace_points_takes_ranges():
    assert MmwSelEnv(trace="munich", trace_points="7, 1-3").config.trace_points == [1, 2, 3, 7]
    for wrong in "3-1", "0-999999999", "a-b", "190-200":
        with pytest.raises(InputError, match="trace_points"):
            MmwSelEnv(trace="munich", trace_points=wrong)


def test_aps_side_by_side_in_one_table_are_refused(tmp_path):
    text = "UE,north_1,north_2,south_1,south_2\nu1,-50,-70,-80,-85\n"
    with pytest.raises(InputError, match=r"two series .*north_1.* and south_1"):
        read(write(tmp_path / "a.csv", text))
    rows = [[None, "AP 1", None, "AP 2"], ["UE", *["Beam 1", "Beam 2"] * 2], ["u", -5, -7, -8, -9]]
    for options in {}, {"average": True}:
        with pytest.raises(InputError, match=r"two header rows \(AP 1, AP 2 above"):
            read(workbook(tmp_path / "a.xlsx", rows, "B1:C1", "D1:E1"), **options)


@pytest.mark.parametrize("name", ["Best", "Max (dBm)", "Std dev", "Worst beam", "Minimum"])
def test_a_row_of_statistics_is_no_ue(tmp_path, name):
    text = f"{WIDE}Average (dBm),-66,-64\n"
    assert read(write(tmp_path / "a.csv", text))[0].ue_labels == ("UE 1", "UE 2")
    for names in text, text.replace("UE 1", "alice"):
        with pytest.raises(InputError, match=r"line 5: .* is out of line"):
            read(write(tmp_path / "a.csv", f"{names}{name},-50,-58\n"))


def test_what_is_left_out_stands_beside_the_proof(mmw, tmp_path):
    write(tmp_path / "aps/AP1.csv", WIDE), write(tmp_path / "aps/README.txt", "Measured in May")
    assert "Proven optimal.\n" in mmw("solve", "aps").out
    workbook(tmp_path / "aps/AP2.xlsx", [line.split(",") for line in WIDE.splitlines()])
    assert "only for what was read:\n  Files not read: AP2.xlsx;" in mmw("solve", "aps").out
    write(tmp_path / "a.csv", "UE,Beam 1,Beam 2,Roof\nu,-50,,-40\n")
    columns, readings = json.loads(mmw("solve", "a.csv", "--json").out)["left_out"]
    assert (columns, readings[:23]) == ("Columns not used: Roof", "Absent or empty: 1 of 2")


def test_a_formula_without_a_saved_value_is_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx", [["UE", "Beam 1", "Beam 2"], ["u", -70, "=-53+3"]])
    with pytest.raises(InputError, match=r"cell C2 of sheet Sheet has a formula .* save it"):
        read(path)


def test_merged_ids_and_a_note_beside_the_table(tmp_path):
    rows = [["ap", "ue", "Beam 1", "Beam 2"]]
    rows += [[f"m{ap}", f"u{ue}", *TWO_APS_DBM[ap][ue]] for ap, ue in np.ndindex(2, 2)]
    rows[3] += [None, 'door "open"']
    trace, said = read(workbook(tmp_path / "a.xlsx", rows, "A2:A3", "A4:A6"))
    assert trace.rss_dbm.tolist() == TWO_APS_DBM
    assert "Columns not used: column 6" in said
    rows = [["Name", "Beam 1", "Beam 2"], ["a", -50, -70, "loud"], ["b", -82, -88]]
    assert read(workbook(tmp_path / "a.xlsx", rows))[0].ue_labels == ("a", "b")


@pytest.mark.parametrize(
    ("names", "options"), [("RSSI A,RSSI B", {"axes": "ue,ap"}), ("AP1_Rssi,AP2_Rssi", {})]
)
def test_rows_that_have_only_a_position_are_ues(tmp_path, names, options):
    path = write(tmp_path / "a.csv", f"x,y,{names}\n1,1,-50,-80\n2.5,1,-82,-52\n")
    trace, _ = read(path, **options)
    assert trace.rss_dbm.tolist() == [[[-50], [-82]], [[-80], [-52]]]
    assert trace.ue_pos.tolist() == [[1, 1, 0], [2.5, 1, 0]]


@pytest.mark.parametrize("mark", [100, 1, 127])
def test_a_placeholder_is_named_with_its_flag(tmp_path, mark):
    path = write(tmp_path / "a.csv", f"point,AP1_Rssi,AP2_Rssi\n1,-50,{mark}\n2,{mark},-52\n")
    with pytest.raises(InputError, match=f"--no-signal {mark} "):
        read(path)
    problem = import_problem(path, no_signal=mark).problem
    assert problem.rss_dbm[..., 0].tolist() == [[-50, -np.inf], [-np.inf, -52]]


def test_insites_binary_output_is_named_and_hidden_files_are_passed_over(tmp_path):
    binary = write(tmp_path / "binary/site.paths.t001_01.r002.bin.p2m", "\0\1")
    write(tmp_path / "binary/site.power.t001_01.r002.p2m", "1 0 0 0 1 -80 0")
    for source in binary, binary.parent:
        with pytest.raises(InputError, match="InSite's binary output"):
            read(source)
    text = write(tmp_path / "mac/site.paths.t001_01.r002.p2m", PATHS)
    shutil.copy(binary, text.with_name(f"._{text.name}"))
    assert read(text.parent)[0].shape == (1, 1, 1, 1)


def test_q_d_keeps_the_length_of_its_steps(tmp_path):
    write(tmp_path / "Tx0Rx1.txt", "1\n1e-8\n-80\n0\n90\n0\n90\n180\n" * 4)
    write(tmp_path / "paraCfgCurrent.txt", "numberOfTimeDivisions\t4\ntotalTimeDuration\t0.02\n")
    config = MmwSelEnv(trace=read(tmp_path)[0]).config
    assert (config.slot_s, config.num_slots) == (0.005, 4)


def test_a_log_of_the_strongest_beams_is_warned_of_and_can_be_filled(tmp_path):
    rows = [f"u{ue},{ue + k},{-50 - 5 * k}\n" for ue in range(1, 5) for k in (0, 1)]
    path = write(tmp_path / "a.csv", "ue,beam,rss\n" + "".join(rows))
    assert "Warning: no sweep has more than 2 of the 5 beams" in read(path)[1]
    trace, said = read(path, num_beams=7, fill_db=6)
    assert "Warning" not in said
    assert trace.rss_dbm[0, 1].tolist() == [-61, -61, -50, -55, -61, -61, -61]
    assert trace.beam_labels == tuple("0123456")
    with pytest.raises(InputError, match="numbered 0 to 3 or 1 to 4"):
        read(path, num_beams=4)


@pytest.mark.parametrize("floor", [-80, "-80", "auto"])
def test_the_receivers_noise_is_subtracted(floor):
    trace, _ = read(
        np.array([[1, 2, 11], [101, 1, 3]]) * 1e-8, axes="ue,beam", unit="mw", noise_floor_dbm=floor
    )
    expected_mw = np.array([[[0, 1, 10], [100, 0, 2]]]) * 1e-8
    np.testing.assert_allclose(10 ** (trace.rss_dbm / 10), expected_mw, rtol=1e-4, atol=1e-15)
