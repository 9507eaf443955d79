import zipfile

import numpy as np
import pytest
from samples import LONG, RSS_DBM, little_memory, read, wide, write_workbook

from mmw_gym import InputError
from mmw_gym.importers import import_problem
from mmw_gym.io.tables import workbooks

SHEET = "xl/worksheets/sheet1.xml"


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[SHEET] = parts[SHEET].replace(old, new, 1)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_each_sheet_is_an_ap_and_notes_are_named(tmp_path):
    sheets = {"hall": "Sweep 3\n\n" + wide(RSS_DBM[0]), "roof": wide(RSS_DBM[1]), "empty": ""}
    path = write_workbook(tmp_path / "a.xlsx", about="Measured in May", **sheets)
    trace, said = read(path)
    np.testing.assert_array_equal(trace.rss_dbm, np.float32(RSS_DBM))
    assert trace.ap_labels == ("hall", "roof")
    assert "Sheets without a table of readings: about" in said
    np.testing.assert_array_equal(read(path, sheet="Roof")[0].rss_dbm, np.float32(RSS_DBM[1:]))
    with pytest.raises(InputError, match="'yard' is not one of about, hall"):
        read(path, sheet="yard")


def test_a_folder_of_workbooks_and_a_workbook_of_weights(tmp_path):
    (tmp_path / "aps").mkdir()
    for ap, rss_dbm in enumerate(RSS_DBM):
        write_workbook(tmp_path / f"aps/BS{ap}.xlsx", Sheet1=wide(rss_dbm))
    weights = write_workbook(tmp_path / "w.xlsx", w="ue,weight\nPoint 3,3\nPoint 1,1\nPoint 2,2")
    problem = import_problem(tmp_path / "aps", weights=weights).problem
    np.testing.assert_array_equal(problem.rss_dbm, RSS_DBM)
    assert problem.weights.tolist() == [1, 2, 3]


def test_an_error_names_the_sheet_and_the_row(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", one=LONG, two=f"\n\n{LONG}0,0,0,weak")
    with pytest.raises(InputError, match="sheet two: line 28, column 'rss_dbm': 'weak'"):
        read(path)


@pytest.mark.parametrize(
    ("rows", "times", "message"),
    [
        (b" ", 30_000_000, "would inflate to"),
        (b'<row r="999999999999"><c><v>1</v></c></row>', 1, "row 10,001 takes it past"),
        (b'<row><c r="XFD1"/></row>', 5000, "past the size limit"),
    ],
    ids=["inflating", "far down", "far right"],
)
def test_a_small_workbook_cannot_claim_a_huge_table(tmp_path, monkeypatch, rows, times, message):
    monkeypatch.setattr(workbooks, "_MAX_ROWS", 10_000)
    path = write_workbook(tmp_path / "a.xlsx", sweep=LONG)
    rewrite(path, b"</sheetData>", rows * times + b"</sheetData>")
    with little_memory(), pytest.raises(InputError, match=message):
        read(path)
