import pickle
from pathlib import Path

import numpy as np
import pytest
from samples import LONG, RSS_DBM, read, write

from mmw_gym import InputError, Trace, load_trace, save_trace

STORED = Path(__file__).parent / "stored"


def test_format_version_1_still_opens():
    """Never rewrite these files: every release must read them."""
    rss = load_trace(STORED / "rss_v1.npz")
    assert rss.rss_dbm.tolist() == [[[[-60, -np.inf], [-70.5, -80]]], [[[-61, -90], [-71, -81]]]]
    assert (rss.slot_labels, rss.ap_labels) == (("0.0", "0.1"), ("Süd",))
    assert (rss.ue_labels, rss.beam_labels) == (("alice", "bob"), ("1", "2"))
    assert rss.checksum() == "71bb0e272c579aed038026434062802a79327b954830ad25ef40c9a7a08ec280"

    paths = load_trace(STORED / "paths_v1.npz")
    assert paths.path_gain.tolist() == [[[2**-30, 0]]]
    assert (paths.aod_az.tolist(), paths.aod_el.tolist()) == ([[[45, 0]]], [[[-30, 0]]])
    assert (paths.ap_pos.tolist(), paths.ue_pos.tolist()) == ([[0, 0, 10]], [[10, 10, 1.5]])
    assert paths.carrier_hz == 28e9
    assert paths.checksum() == "669b57cbf0b2a9abab57a41707a8cdaee2c3a241affb0b9531edfe83fad26936"


def test_labels_survive_saving_pickling_and_importing_and_change_no_checksum(tmp_path):
    trace = Trace(RSS_DBM, ap_labels=["北", "=1+1"], ue_labels=np.arange(1, 4))
    save_trace(trace, tmp_path / "a.npz")
    stored = load_trace(tmp_path / "a.npz"), read(tmp_path / "a.npz")[0]
    for copy in (*stored, pickle.loads(pickle.dumps(trace))):
        assert (copy.labels("ap"), copy.labels("ue")) == (("北", "=1+1"), ("1", "2", "3"))
        assert copy.labels("beam") == ("0", "1", "2", "3")
        assert copy.checksum() == Trace(RSS_DBM).checksum()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"rss_dbm": RSS_DBM, "format_version": 3}, "format version 3 .* upgrade"),
        ({"S": RSS_DBM}, "no array called rss_dbm .*mmw import"),
        ({"rss_dbm": 10 ** (RSS_DBM / 10)}, "look linear.*--unit"),
        ({"rss_dbm": np.array([print], object)}, "pickled objects"),
        ({"rss_dbm": RSS_DBM, "ap_labels": ["a"]}, "ap_labels must be a list of 2 names"),
        ({"rss_dbm": RSS_DBM, "ap_labels": ["a", "a"]}, "'a' more than once"),
    ],
)
def test_what_is_no_trace_is_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        load_trace(tmp_path / "a.npz")


def test_a_later_format_is_not_imported_either(tmp_path):
    np.savez(tmp_path / "a.npz", rss_in_a_new_way=RSS_DBM, format_version=3)
    with pytest.raises(InputError, match="upgrade"):
        read(tmp_path / "a.npz")


def test_a_table_or_a_folder_points_to_the_importer(tmp_path):
    for path in (write(tmp_path / "a.csv", LONG), tmp_path):
        with pytest.raises(InputError, match="mmw import"):
            load_trace(path)


def test_a_loaded_trace_cannot_be_changed_under_other_envs():
    for name, values in load_trace("munich").contents().items():
        assert not isinstance(values, np.ndarray) or not values.flags.writeable, name
    own = np.zeros((1, 1, 1), np.float32)
    assert not Trace(rss_dbm=own).rss_dbm.flags.writeable
    assert own.flags.writeable
