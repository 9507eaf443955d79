import json
from pathlib import Path

import numpy as np
import pytest
from samples import LONG, RSS_DBM, read, write, write_workbook
from support import brute_force_bps

from mmw_gym import InputError, Problem
from mmw_gym.importers import import_problem


def table(name, values):
    rows = (f"{ap},{ue},{beam},{value}\n" for (ap, ue, beam), value in np.ndenumerate(values))
    return f"ap,ue,beam,{name}\n{''.join(rows)}"


def test_every_quantity_and_a_workbook_give_one_schedule_and_value(mmw):
    sources = [
        (write(Path("dbm.csv"), LONG), ""),
        (write_workbook(Path("book.xlsx"), sweep=LONG), ""),
        (write(Path("loss.csv"), table("Path loss (dB)", 23 - RSS_DBM)), "--tx-power-dbm=23"),
        (write(Path("gain.csv"), table("pathGain", RSS_DBM - 23)), "--tx-power-dbm=23"),
        (write(Path("snr.csv"), table("SNR", RSS_DBM + 78)), ""),
        (write(Path("ratio.csv"), table("snr", 10 ** (RSS_DBM / 10 + 7.8))), "--unit=linear"),
        (write(Path("rsrp.csv"), table("SS-RSRP", RSS_DBM - 30)), "--subcarriers=1000"),
        (write(Path("low.csv"), table("rss", RSS_DBM - 7)), "--offset-db=7"),
        (
            write(Path("bare.csv"), table("value", -RSS_DBM)),
            "--quantity=path-loss --tx-power-dbm=0",
        ),
    ]
    results = [
        json.loads(mmw("solve", path, "--json", *flags.split()).out) for path, flags in sources
    ]
    for result in results:
        assert (result["ue"], result["beam"]) == (results[0]["ue"], results[0]["beam"])
        assert result["value_bps"] == pytest.approx(brute_force_bps(Problem(RSS_DBM)), rel=1e-9)
        assert not result["warnings"]


def test_snr_stands_on_the_noise_that_is_given_or_stored(tmp_path):
    np.savez(tmp_path / "a.npz", snr_db=RSS_DBM + 90, noise_dbm=-90)
    problem = import_problem(tmp_path / "a.npz", axes="ap,ue,beam").problem
    np.testing.assert_allclose(problem.rss_dbm, RSS_DBM)
    trace, _ = read(RSS_DBM + 80, quantity="snr", noise_dbm=-80)
    np.testing.assert_allclose(trace.rss_dbm, RSS_DBM, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "values", "options", "message"),
    [
        ("Path loss (dB)", -RSS_DBM, {}, "give the transmit power"),
        ("Path loss (dB)", -RSS_DBM, {"unit": "dbm"}, "its name says path loss"),
        ("loss", RSS_DBM, {"tx_power_dbm": 30}, "line 2: .* no path loss.*--quantity path_gain"),
        ("gain", -RSS_DBM, {"tx_power_dbm": 30}, "line 2: .* no path gain.*--quantity path_loss"),
        ("gain", 10 ** (RSS_DBM / 10), {"tx_power_dbm": 30}, "--unit linear"),
        ("snr", RSS_DBM, {"subcarriers": 12}, "--subcarriers has no effect on SNR"),
        ("rss", RSS_DBM, {"tx_power_dbm": 30}, "--tx-power-dbm has no effect"),
        ("rss", RSS_DBM, {"noise_dbm": -80}, "--noise-dbm has no effect"),
        ("rss", RSS_DBM, {"offset_db": "3"}, "offset_db must be a finite number"),
    ],
)
def test_a_quantity_that_the_values_or_flags_contradict(tmp_path, name, values, options, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "a.csv", table(name, values)), **options)


@pytest.mark.parametrize(
    ("values", "options", "warning"),
    [
        (RSS_DBM + 160, {"unit": "dbm"}, "no radio receives such powers"),
        (RSS_DBM / 20, {}, "no radio receives such powers"),
        (RSS_DBM - 50, {}, "no link reaches the threshold of -90 dBm"),
        (RSS_DBM - 33, {"quantity": "rsrp"}, "under the noise of -78 dBm"),
    ],
)
def test_implausible_powers_are_said_aloud_with_a_flag(values, options, warning):
    [line] = [line for line in read(values, **options)[1].splitlines() if "Warning" in line]
    assert warning in line
    assert "--" in line


def test_rsrp_gets_a_remark_until_it_is_converted(tmp_path):
    path = write(tmp_path / "a.csv", table("RSRP", RSS_DBM))
    assert "If it is per subcarrier" in read(path)[1]
    assert "If it is per subcarrier" not in read(path, subcarriers=12)[1]
