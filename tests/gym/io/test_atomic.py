import pytest
from samples import RSS_DBM

from mmw_gym import InputError, Trace, load_trace, save_trace
from mmw_gym.io.atomic import check_suffix


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    save_trace(Trace(rss_dbm=RSS_DBM), "~/t.npz")
    assert [path.name for path in tmp_path.rglob("*")] == ["home", "t.npz"]
    assert load_trace("~/t.npz").shape == (1, 2, 3, 4)
    with pytest.raises(FileExistsError):
        save_trace(Trace(rss_dbm=RSS_DBM), "~/t.npz")


def test_a_suffix_agrees_with_the_content():
    for name in ("t.csv", "T.CSV", "t", "run_1.5"):
        check_suffix(name, "CSV", [".csv"])
    with pytest.raises(InputError, match=r"t.tex would hold CSV.* name it t.csv"):
        check_suffix("t.tex", "CSV", [".csv"])
