import csv
import json
from dataclasses import fields
from pathlib import Path

import pytest

from mmw_cli import env_flags
from mmw_cli.main import main
from mmw_gym import EnvConfig, __version__

SMALL = "--num-aps", 2, "--num_ues", 3, "--num-slots", 4, "--runs", 2, "--workers", 1


def test_every_json_argument_of_the_env_is_a_flag():
    names = {field.name for field in fields(EnvConfig)} - {"channel", "mobility", "sensor"} | {
        "task"
    }
    assert {option.name for option in env_flags._options()} == names


def test_help_has_examples_and_agents_and_cuts_nothing(mmw):
    text = mmw("bench", "--help").out
    assert all(part in text for part in ("mmw bench --agents", "bouncenet", "-independent-drops"))
    assert not any(part in text for part in ("<bool>", "…"))


def test_flags_reach_the_env(mmw):
    flags = "--weights 1,2.5,0 --rss-threshold-dbm none --ap-orientation-deg -30 --blockage"
    flags += " --scenario inh --ap-positions-m [[0,0],[9,1]] --agents ngub1 --json"
    env = json.loads(mmw("bench", *SMALL, *flags.split()).out)["env"]
    assert env["weights"] == [1, 2.5, 0]
    assert (env["rss_threshold_dbm"], env["ap_orientation_deg"]) == (None, -30)
    assert (env["scenario"], env["blockage"], env["ap_positions_m"][1]) == ("InH", True, [9, 1])


def test_table_csv_and_plot_agree_and_nothing_is_overwritten(mmw):
    Path("=idle.py").write_text("import mmw_gym\nf = lambda p: mmw_gym.Schedule([-1] * 2, [0] * 2)")
    flags = *SMALL, "--agents", "ngub1,=idle.py:f", "--csv", "r.csv", "--plot", "r.png"
    table = mmw("bench", *flags, "--weights", "queue").out
    with Path("r.csv").open() as file:
        greedy, idle = csv.DictReader(file)
    assert " +- ".join(f"{100 * float(greedy[k]):.2f}" for k in ("share", "share_ci95")) in table
    assert "delay (ms)" in table
    assert (idle["agent"], idle["share"]) == ("'=idle.py:f", "0.0")
    picture = Path("r.png").read_bytes()
    assert "--overwrite" in mmw("bench", *flags, fails=True).err
    assert Path("r.png").read_bytes() == picture
    mmw("bench", *flags, "--overwrite")
    assert Path("r.png").read_bytes() != picture


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("bench --agents ngub3", "choose from ngub1"),
        ("bench --agents ngub1,ngub1", "share a name"),
        ("bench --agents exhaustive --workers 1", "exhaustive"),
        ("bench --scenario moon", "InH, UMi, UMa, RMa"),
        ("bench --num-aps many", "--num-aps"),
        ("bench --runs 0", "from 1 to"),
        ("bench --seed -1", "at least 0"),
        ("bench --trace absent.npz", "does not exist"),
        ("bench --plot out.txt", ".png"),
        ("bench --csv t.tex", "name it t.csv"),
        ("bench --tex t.csv", "name it t.tex"),
        ("bench --suite --num-aps 3", "leave out --num-aps"),
        ("bench --suite --sets paris", "munich_9x25"),
        ("reproduce --figures seventh", "oracles"),
        ("bnech", "bnech"),
    ],
)
def test_a_mistake_gets_one_line(mmw, arguments, cause):
    printed = mmw(*arguments.split(), fails=True)
    assert cause in printed.err.splitlines()[-1]
    assert not printed.out


def test_reproduce_writes_a_plot_and_its_numbers(mmw):
    flags = "--figures", "fairness", "--runs", 1, "--slots", 1, "--strict", "--workers", 1
    table = mmw("reproduce", *flags).out
    with Path("paper/fairness.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 4 * 5
    assert f"{float(rows[0]['jain_index']):.2f} / " in table
    assert "pia:variant=pose" in table
    assert Path("paper/fairness.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in mmw("reproduce", *flags, fails=True).err


@pytest.mark.parametrize("workers", [1, 2])
def test_a_fault_in_a_users_solver_is_located(mmw, workers):
    Path("mine.py").write_text("def broken(problem):\n    return {}['key']")
    flags = "--agents", "mine.py:broken", "--reference", "ngub1", "--workers", workers
    assert "KeyError in the agent broken, mine.py:2" in mmw("bench", *SMALL, *flags, fails=True).err


@pytest.mark.parametrize(
    ("stage", "place"),
    [
        ("estimator=mine.py:broken", "broken, mine.py:2"),
        ('estimator="mine.py:broken:size=2"', "broken, mine.py:2"),
        ("mcs_rule=mine.py:Rule", "Rule, mine.py:5"),
    ],
)
def test_a_fault_in_a_users_stage_is_located(mmw, stage, place):
    Path("mine.py").write_text(
        "def broken(problem, size=1):\n    return problem.rss\n"
        "class Rule:\n    def choose(self, problem, *_):\n        return problem.rss"
    )
    flags = "--env", "MmwSel-Drive-v0", "--agents", f"ngub1:{stage}", "--reference", "ngub1"
    assert f"AttributeError in the agent {place}" in mmw("bench", *SMALL, *flags, fails=True).err


def test_what_a_solver_prints_stays_out_of_the_json(mmw):
    Path("loud.py").write_text(
        "import mmw_agents as m\nf = lambda p: print(1) or m.make_solver('ngub1').solve(p)"
    )
    assert json.loads(mmw("bench", *SMALL, "--agents", "loud.py:f", "--json").out)["rows"]


def test_nothing_is_a_share_of_zero(mmw, recwarn):
    table, remarks = mmw("bench", *SMALL, "--tx-power-dbm", -90, "--plot", "r.png")
    assert "rss_threshold_dbm=-90" in remarks + "".join(str(each.message) for each in recwarn)
    assert "There are no shares" in table
    assert "100" not in table
    assert "nan" not in table


def test_a_switch_has_a_no_form_and_an_idle_setting_gets_one_line(mmw):
    flags = *SMALL, "--agents", "ngub1", "--json", "--ue-speed-mps", 5
    assert "mmw: warning: ue_speed_mps" in mmw("bench", *flags, "--independent-drops").err
    printed = mmw("bench", *flags, "--no-independent-drops")
    assert json.loads(printed.out)["env"]["independent_drops"] is False
    assert "ue_speed_mps" not in printed.err


def test_a_group_alone_shows_its_help(capsys):
    assert main(["dataset"]) == 2
    assert "\n  generate " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "suite"), [(SMALL, ""), (("--sets=umi_4x10", "--instances=2"), "mmw-suite-v1, ")]
)
def test_every_form_of_a_result_names_the_version_and_the_suite(mmw, flags, suite):
    source, command = f"{suite}mmw-gym {__version__}", ("bench", "--agents=ngub1", *flags)
    assert source in mmw(*command, "--csv=a.csv", "--tex=a.tex", "--plot=a.svg").out
    assert all(source in Path(name).read_text("utf-8") for name in ("a.tex", "a.svg"))
    (stored,) = csv.DictReader(Path("a.csv").read_text("utf-8").splitlines())
    for row in (stored, *json.loads(mmw(*command, "--json").out)["rows"]):
        assert (row["version"], row.get("suite", "")) == (__version__, suite[:-2])
