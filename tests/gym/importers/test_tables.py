import re

import numpy as np
import pytest
from samples import LONG, RSS_DBM, little_memory, read, wide, write, write_wide

from mmw_gym import InputError

HEADER, *ROWS = LONG.splitlines()
ONE_AP = {"columns": "ap="}


def by_cell(change):
    """Rewrite each row from its cells."""
    return lambda text: "".join(f"{change(line.split(','))}\n" for line in text.splitlines())


def by_row(change):
    def rewrite(text):
        header, *rows = text.splitlines()
        return "\n".join(change(header, rows)) + "\n"

    return rewrite


WAYS_OF_SAVING = {
    "plain": str,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "semicolons, decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs, decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": by_cell(lambda c: ",".join(f'"{x}"' for x in c).replace(".", ",")),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "padding": lambda text: text.replace(",", " , "),
    "markdown": by_cell(lambda cells: f"| {' | '.join(cells)} |"),
    "upper case": str.upper,
    "columns reversed": by_cell(lambda cells: ",".join(cells[::-1])),
    "rows reversed": by_row(lambda header, rows: [header, *rows[::-1]]),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "title": lambda text: "Power by AP, UE, beam\nDate,2025-03-01,,\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n \n"),
    "notes": lambda text: text.replace("\n", "\n# lab 2\n", 2) + "Total,,,-99\nExported today\n",
    "header repeated": by_row(lambda header, rows: [header, *rows[:2], header, *rows[2:]]),
    "units row": by_row(lambda header, rows: [header, ",,,dBm", *rows]),
    "units in cells": lambda text: re.sub(r"(\.\d\d)", r"\1 dBm", text),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
    "extra column": by_row(lambda header, rows: [f"{header},note", *(f"{r},ok" for r in rows)]),
}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize(
    ("change", "encoding"),
    [pytest.param(change, "utf-8", id=name) for name, change in WAYS_OF_SAVING.items()]
    + [pytest.param(str, encoding, id=encoding) for encoding in ENCODINGS],
)
def test_every_way_of_saving_reads_like_the_clean_file(tmp_path, change, encoding):
    long = write(tmp_path / "long.csv", change(LONG), encoding)
    for source in (long, write_wide(tmp_path / "wide", change, encoding)):
        np.testing.assert_array_equal(read(source)[0].rss_dbm, np.float32(RSS_DBM))


@pytest.mark.parametrize("seed", range(25))
def test_ways_of_saving_combine(tmp_path, seed):
    rng = np.random.default_rng(seed)
    order, first = rng.permutation(4), rng.integers(2)
    rows = [["BS id", "User", "beam_index", "RSRP [dBm]"]] + [
        [f"{ap + first}", f"phone {ue + 9}", f"{beam + first}.0", f"{RSS_DBM[ap, ue, beam]}"]
        for ap, ue, beam in rng.permutation(list(np.ndindex(RSS_DBM.shape)))
    ]
    separator = str(rng.choice([",", ";", "\t"]))
    lines = [separator.join(np.array(row)[order]) for row in rows]
    lines.insert(rng.integers(len(lines)), separator * rng.integers(4))
    text = rng.choice(["\n", "\r\n"]).join(["Sweep 3"] * rng.integers(2) + lines)
    text = text.replace(".", rng.choice([".", ","]) if separator != "," else ".")
    trace, _ = read(write(tmp_path / "a.csv", text, rng.choice(ENCODINGS)))
    np.testing.assert_array_equal(trace.rss_dbm, np.float32(RSS_DBM))
    assert trace.ue_labels == ("phone 9", "phone 10", "phone 11")
    assert trace.beam_labels[0] == str(first)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("# ap ue beam rss\n0  0 0 -60\n0  0 1 -70\n0  1 0 -80\n0  1 1 -90\n", {}),
        (",ue,beam,rss\n0,0,0,-60\n1,0,1,-70\n2,1,0,-80\n3,1,1,-90\n", {}),
        ("ue,beam,power_w\n0,0,1e-9\n0,1,1e-10\n1,0,1e-11\n1,1,1e-12\n", {}),
        ("ue,beam,power\n0,0,1e-6\n0,1,1e-7\n1,0,1e-8\n1,1,1e-9\n", {"unit": "mW"}),
        ("X,Y,Z\n0,0,-60\n0,1,-70\n1,0,-80\n1,1,-90\n", {"columns": "ue=X,beam=y,power=Z"}),
        ("ue,beam,rss,tx_dbm,t1\n0,0,-60,9,1\n0,1,-70,9,1\n1,0,-80,9,1\n1,1,-90,9,1\n", ONE_AP),
        (",a,b\nP,1e-9,1e-10\nQ,1e-11,1e-12\n", {"axes": "ue,beam", "unit": "w"}),
        ("ue,Beam 1,Beam 2\nAda,-60,-70\nMax,-80,-90\nMean,-70,-80\n", {}),
        ("-60,-70\n-80,-90\n", {"axes": "ue,beam"}),
        ("-60,-70,\n-80,-90,\n", {"axes": "ue,beam"}),
        ("Lab 2\n-60,0;-80,0\n\n-70,0;-90,0\n", {"axes": "beam,ue"}),
        ("0 0 0 -60\n0 0 1 -70\n0 1 0 -80\n0 1 1 -90\n", {"axes": "ap,ue,beam"}),
        ("ue,rx_power_1,rx_power_2\na,-60,-70\nb,-80,-90\n", {}),
        ("ue,Beam 1,Beam 2,Beam1_SNR,Beam2_SNR\na,-60,-70,1,2\nb,-80,-90,3,4\n", {}),
        ("ue,PL Beam 1,PL Beam 2\na,90,100\nb,110,120\n", {"tx_power_dbm": 30}),
        ("ue,0,1\na,-60,-70\nb,-80,-90\n", {}),
        ("user,x,y,north,south\na,1,2,-60,-70\nb,3,4,-80,-90\n", {}),
        ("Name,Beam 1 (dBW),Beam 2 (dBW)\na,-90,-100\nb,-110,-120\n", {}),
        (",UE 1,UE 2\nBeam 1,-60,-80\nBeam 2,-70,-90\n", {}),
        (",0,1\n0,-60,-80\n1,-70,-90\n", {"axes": "beam,ue"}),
        ("ap,ue,beam_0,beam_1\nA,1,-60,-70\nA,2,-80,-90\n", {}),
        ("ap,beam,UE1,UE2\nA,1,-60,-80\nA,2,-70,-90\n", {}),
    ],
)
def test_other_layouts(tmp_path, text, options):
    trace, _ = read(write(tmp_path / "a.csv", text), **options)
    np.testing.assert_allclose(trace.rss_dbm, [[[-60, -70], [-80, -90]]], atol=1e-5)


@pytest.mark.parametrize(
    "names", ["AP1_Rssi,AP2_Rssi", "rsrp_bs1,rsrp_bs2", "PCI 7,PCI 9", "AP1,AP2,PCI"]
)
def test_columns_that_are_numbered_aps(tmp_path, names):
    trace, said = read(write(tmp_path / "a.csv", f"point,{names}\n1,-51,-70\n2,-75,-55\n"))
    assert trace.rss_dbm.tolist() == [[[-51], [-75]], [[-70], [-55]]]
    assert "Guess" not in said


def test_columns_that_may_be_anything_are_a_guess_whose_hints_work(tmp_path):
    path = write(tmp_path / "a.csv", "user_id,lon,P_RX_35,P_RX_28\n0,1,-61,-97\n")
    said = read(path)[1]
    assert "Guess: each of the columns P_RX_35, P_RX_28 is one beam; --axes ue,ap" in said
    assert read(path, axes="ue,ap")[0].shape == (1, 2, 1, 1)
    columns = re.search(r"--columns (\S+)", said)[1].replace("NAME", "P_RX_28")
    assert read(path, columns=columns)[0].rss_dbm.tolist() == [[[-97]]]


def test_a_bad_cell_does_not_make_the_first_bare_row_a_title(tmp_path):
    with pytest.raises(InputError, match="line 1, column 1: '#DIV/0!' is not a number"):
        read(write(tmp_path / "a.csv", "#DIV/0!,-70,-71\n-80,-90,-91\n"), axes="ue,beam")


def test_a_scanner_log(tmp_path):
    header = "Time,Latitude,NR PCI,SSB Index,RSSI,SS-RSRP [dBm],SS-RSRQ [dB],SS-SINR [dB]\n"
    rows = "1,48.1,101,0,-50,-70,-11,9\n2,48.2,205,1,-51,-88,-12,3\n"
    with pytest.raises(InputError, match="with --columns ue=Time, each moment is a UE"):
        read(write(tmp_path / "a.csv", header + rows))
    trace, _ = read(write(tmp_path / "a.csv", header.replace("Time", "UE") + rows))
    assert trace.ap_labels == ("101", "205")
    assert (trace.rss_dbm[0, 0, 0], trace.rss_dbm[1, 1, 1]) == (-70, -88)


def test_repeats_are_averaged_in_linear_power_without_the_empty_ones(tmp_path):
    path = write(tmp_path / "a.csv", "ue,beam,rss\na,0,-60\na,0,-70\na,0,\na,1,-80\nb,0,\nb,0,\n")
    trace, said = read(path, average=True)
    np.testing.assert_allclose(trace.rss_dbm, [[[-62.5964, -80], [-np.inf] * 2]], atol=1e-4)
    assert "Repeated: 3 readings, averaged" in said


@pytest.mark.parametrize(
    "dates",
    [
        ("05.02.2025", "04.03.2025", "1.1.2026"),
        ("05/02/2025 9:00", "05/02/2025 10:00", "13/03/2025 8:00"),
        ("14 March 2025", "Apr 2, 2025", "01-Jan-2026"),
        ("02/13/2025", "03/01/2025", "01/02/2026"),
    ],
)
def test_dates_are_ordered_by_the_one_reading_that_they_leave(tmp_path, dates):
    rows = "".join(f'"{date}",u,0,-60\n' for date in dates[::-1])
    assert read(write(tmp_path / "a.csv", f"time,ue,beam,rss\n{rows}"))[0].slot_labels == dates


def test_a_number_never_chooses_two_devices(tmp_path):
    path = write(tmp_path / "a.csv", "ue,beam,rss\nA1,0,-60\nB1,0,-61\nB2,0,-62\n")
    assert read(path, ues="2")[0].ue_labels == ("B2",)
    with pytest.raises(InputError, match="fits several of A1, B1"):
        read(path, ues="1")


def test_wide_tables_keep_the_users_labels(tmp_path):
    write(write_wide(tmp_path) / "README.txt", "How we measured")
    trace, said = read(tmp_path, ues="2-3", aps=["bs10"])
    assert (trace.ap_labels, trace.ue_labels) == (("BS10",), ("Point 2", "Point 3"))
    np.testing.assert_array_equal(trace.rss_dbm, np.float32(RSS_DBM[1:, 1:]))
    assert "1 AP (BS10), 2 UEs (Point 2, Point 3), 4 beams" in said


def test_wide_tables_are_joined_by_label_and_not_by_position(tmp_path):
    write(tmp_path / "a.csv", ",Beam 1,Beam 2\nP1,-60,-61\nP2,-62,-63\n")
    write(tmp_path / "b.csv", ";BEAM_2;BEAM_1\nP2;-73;-72\n")
    trace, said = read(tmp_path)
    assert trace.rss_dbm.tolist() == [[[-60, -61], [-62, -63]], [[-np.inf] * 2, [-72, -73]]]
    assert "2 of 8 readings" in said
    assert "Dead links: 1 of 4" in said


def test_slots_are_ordered_by_value(tmp_path):
    text = "time,ap,ue,beam,rss\n10,A,u,1,-63\n0.5,A,u,1,-61\n2,A,u,1,-62\n"
    trace, _ = read(write(tmp_path / "a.csv", text))
    assert trace.slot_labels == ("0.5", "2", "10")
    assert trace.rss_dbm.ravel().tolist() == [-61, -62, -63]


@pytest.mark.parametrize("gap", ["0,0,1,", "0,0,1", "0,0,1,NaN", "0,0,1,n/a", "0,0,1,#N/A", ""])
def test_an_absent_or_empty_reading_is_no_signal_and_is_counted(tmp_path, gap):
    trace, said = read(write(tmp_path / "a.csv", LONG.replace(ROWS[1], gap)))
    assert np.argwhere(trace.rss_dbm != np.float32(RSS_DBM)).tolist() == [[0, 0, 1]]
    assert trace.rss_dbm[0, 0, 1] == -np.inf
    assert "1 of 24 readings, taken as no signal" in said


def test_a_skipped_index_keeps_its_place_but_sparse_ids_do_not_make_gaps(tmp_path):
    rows = [f"{ue},{beam},-6{beam}" for ue in (101, 4_000_000_000) for beam in (0, 1, 3)]
    trace, said = read(write(tmp_path / "a.csv", "\n".join(["ue,beam,rss", *rows])))
    assert trace.rss_dbm.tolist() == [[[-60, -61, -np.inf, -63]] * 2]
    assert "No rows for 1 beam: 2" in said


def test_equal_duplicates_and_placeholders(tmp_path):
    text = LONG.replace(ROWS[1], "0,0,1,0") + ROWS[0]
    trace, said = read(write(tmp_path / "a.csv", text), no_signal=0)
    assert trace.rss_dbm[0, 0, 1] == -np.inf
    assert "Repeated: 1 reading" in said


def test_a_code_page_is_announced_and_can_be_named(tmp_path):
    path = write(tmp_path / "a.csv", "ue,beam,rss\nЖдя,1,-60\n", "cp1251")
    assert "pass --encoding" in read(path)[1]
    assert read(path, encoding="cp1251")[0].ue_labels == ("Ждя",)
    path.write_bytes("ue,beam,rss\nZoë,1,-60\nZoë,2,-60\n".encode() + b"b\xff,1,-70\n")
    with pytest.raises(InputError, match="line 4 has a byte that is not UTF-8"):
        read(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "0,0,1,-1.5", r"line 3 and line 26 .* AP '0', UE '0', beam '1' .*--columns"),
        (LONG + "0,0,1,", r"line 3 and line 26 .* and empty"),
        (",Beam 1,Beam 1\nP1,-60,-61\n", r"line 2, column 'Beam 1' .*different readings"),
        (LONG.replace("-", ""), r"line 2: .* need --quantity path_loss"),
        (LONG.replace("dbm", "w"), r"line 2: .* cannot be a power in W.*--unit dbm"),
        (LONG.replace("rss_dbm", "level_db"), "not a unit of received power"),
        ("ue,beam,rss\n0,0,1e-9", r"line 2: .* look linear.*--unit w"),
        (LONG.replace(ROWS[2], "0,0,2,0"), r"line 4: 0 dBm .*--no-signal 0"),
        (LONG.replace(ROWS[2], "0,0,2,9999"), r"line 4: 9999 dBm .*--no-signal"),
        (LONG.replace(ROWS[2], "0,0,2,weak"), "line 4, column 'rss_dbm': 'weak' is not a number"),
        (LONG.replace(".", ","), "line 2 has 5 cells but the header has 4"),
        (LONG + "1;2;3;-60", "line 26 has 1 cell but"),
        (LONG + "0,,1,-60", "line 26: the UE '' is missing"),
        (LONG + "0,4000000000,1,-60", "line 26: the UE '4000000000' is out of line"),
        (wide(RSS_DBM[0]) + "Max,-1,-1,-1,-1", "line 5: the UE 'Max' is out of line"),
        (LONG + "0,O,1,-60", "line 26: the UE 'O' is out of line"),
        ('ue,beam,rss,note\n0,0,-60,"a\n0,1,-61,b\n', "line 2 has a quote that is never closed"),
        (LONG.replace("ap,", "mast,"), "--columns ap=NAME"),
        ("ap,tx,rx,user,beam,rss\n0,0,0,0,0,-60", "'rx', 'user' could each be the ue"),
        ("time,ue,beam,rss\n01/02/2025,0,0,-60", "line 2: the slot .* has no clear order"),
        (",0,1\n0,-60,-80\n1,-70,-90\n", "--axes ue,beam"),
        ("ue,AP1 Beam1,AP2 Beam1\n0,-60,-80\n", "is unclear; pass --axes"),
        ("ue,best,snr\n0,3,-2\n", "is unclear; pass --axes"),
        ("\n".join(ROWS), "found no header"),
        (HEADER, "no rows of data"),
        ("", "it is empty"),
    ],
)
def test_unclear_tables_get_the_place_and_the_fix(tmp_path, text, message):
    with pytest.raises(InputError, match=f"cannot read .*a.csv: .*{message}"):
        read(write(tmp_path / "a.csv", text))


def test_an_error_in_a_folder_names_the_file(tmp_path):
    write(write_wide(tmp_path) / "BS10.csv", wide(RSS_DBM[1]).replace("Point 2,-", "Point 2,x"))
    with pytest.raises(InputError, match=r"BS10.csv: line 3, column 'Beam 1'"):
        read(tmp_path)


def test_line_numbers_hold_across_regular_and_irregular_blocks(tmp_path):
    rows = [f"{ue},{beam},-60.25,{'x' * 60}" for ue in range(100) for beam in range(100)]
    rows[4000] = '40,0,-60.25,"two\nlines"\n'
    text = "\n".join(["ue,beam,rss,note", *rows, ""])
    assert (read(write(tmp_path / "a.csv", text), **ONE_AP)[0].rss_dbm == -60.25).all()
    with pytest.raises(InputError, match="line 10003, column 'rss'"):
        read(write(tmp_path / "a.csv", text.replace("99,99,-", "99,99,?")), **ONE_AP)


def test_a_few_rows_cannot_claim_a_huge_array(tmp_path):
    path = write(tmp_path / "a.csv", "\n".join([HEADER, *(f"{n},{n},{n},-60" for n in range(500))]))
    with (
        little_memory(),
        pytest.raises(InputError, match="500 APs x 500 UEs x 500 beams, past the size limit"),
    ):
        read(path)


@pytest.mark.parametrize("option", [{"variable": "S"}, {"axes": "ap,ue,beam"}])
def test_an_option_without_effect_is_refused(tmp_path, option):
    with pytest.raises(InputError, match="has no effect"):
        read(write(tmp_path / "a.csv", LONG), **option)
