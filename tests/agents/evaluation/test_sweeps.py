import csv
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from mmw_agents import evaluation
from mmw_gym import Schedule

# One AP, and two UEs that would get 2 and 4 bit/s/Hz in 800 MHz.
TWO_UES = {"trace": -77.94428735428107 + 10 * np.log10([[[3], [15]]]), "weights": "uniform"}
SMALL = {"num_aps": 2, "num_slots": 4}
FLAGS = "--num-aps", 2, "--num-slots", 4, "--runs", 3
SOLVER = """
import os, time
from mmw_agents import make_solver

def solve(problem, agent_name="ngub1"):
    time.sleep(float(os.environ.get("PAUSE_S", 0)))
    return make_solver(agent_name).solve(problem)
"""


def serve(problem, ue=0):
    return Schedule([ue], [0])


def untimed(rows):
    return [{k: v for k, v in row.items() if "decision_s" not in k} for row in rows]


def test_a_grid_of_an_option_and_an_argument_worked_by_hand():
    vary = {"serve:ue": np.arange(2), "num_slots": [1, 3]}
    agents = [serve, "ngub1"]
    result = evaluation.sweep(agents, vary, TWO_UES, runs=2, reference="ngub1", workers=1)
    mine, greedy = result.rows[::2], result.rows[1::2]
    assert [(row["serve:ue"], row["num_slots"]) for row in mine] == [(0, 1), (1, 1), (0, 3), (1, 3)]
    assert [row["share"] for row in mine] == pytest.approx([0.5, 1] * 2)
    assert [row["throughput_bps_diff"] for row in greedy] == pytest.approx([0.8e9, 0] * 2, abs=1e3)
    assert [ue["throughput_bps"] for ue in result.ues[:2]] == pytest.approx([1.6e9, 0])
    assert len(result.ues) == 2 * len(result.runs) == 4 * 2 * 2 * 2

    figure = evaluation.plot_sweep(result.rows, "throughput_bps", paired=True)
    drawn = [line for line in figure.axes[1].lines if line.get_gid() == "agent"]
    assert drawn[1].get_xydata() == pytest.approx(np.array([[0, 0.8], [1, 0]]), abs=1e-6)
    assert len({(line.get_marker(), line.get_linestyle()) for line in drawn}) == 2


@pytest.mark.parametrize("task", ["MmwSel-v0", "MmwSel-Track-v0"])
def test_a_point_of_a_sweep_is_a_comparison(task):
    env = SMALL | {"task": task}
    options = {"runs": 2, "seed": 5, "reference": "search", "baseline": "random", "workers": 1}
    agents = {"a": "ngub2:iterations=1", "b": "random"}
    compared = evaluation.compare(agents, env | {"num_ues": 3}, **options)
    swept = evaluation.sweep(
        agents | {"a": "ngub2"}, {"num_ues": [3], "iterations": [1]}, env, **options
    )
    for name in ("rows", "runs", "ues"):
        expected = [{"num_ues": 3, "iterations": 1} | row for row in getattr(compared, name)]
        assert untimed(getattr(swept, name)) == untimed(expected)


def test_a_killed_sweep_resumes_to_the_same_files(mmw, monkeypatch):
    Path("mine.py").write_text(SOLVER)
    flags = "sweep", "--vary", "num_ues=3,4,5", "--agents", "random,mine.py:solve", *FLAGS
    flags += "--metrics", "jain_index"
    mmw(*flags, "--out", "whole", "--workers", 1)
    with monkeypatch.context() as patch:
        patch.setenv("PAUSE_S", "0.2")
        command = [sys.executable, "-m", "mmw_cli", *flags, "--out", "cut", "--workers", 2]
        with subprocess.Popen(list(map(str, command))) as process:
            while len(list(Path("cut").glob("episodes/[!.]*"))) < 5 and process.poll() is None:
                time.sleep(0.01)
            process.kill()
    kept = len(list(Path("cut").glob("episodes/[!.]*")))
    assert 5 <= kept < 18
    assert f"Reusing {kept} of 18" in mmw(*flags, "--out", "cut", "--workers", 1).err
    for name in ("summary.csv", "runs.csv", "ues.csv", "table.tex", "settings.json"):
        assert Path("cut", name).read_bytes() == Path("whole", name).read_bytes()
    for name in ("cdf", "jain_index", "jain_index_diff"):
        picture = Path("cut", f"{name}.pdf").read_bytes()
        assert b"/CIDFontType2" in picture
        assert b"/Type3" not in picture
    assert "--overwrite" in mmw(*flags, "--out", "cut", fails=True).err


def test_only_what_changed_is_run_again(tmp_path):
    def reused(agent, env=SMALL):
        said = []
        options = {"runs": 1, "cache": tmp_path / "kept", "workers": 1, "log": said.append}
        evaluation.sweep({"a": "max_rss", "b": agent}, None, env, **options)
        return int(said[0].split()[1]) if said else 0

    file = tmp_path / "mine.py"
    file.write_text(SOLVER)
    assert [reused(f"{file}:solve") for _ in range(2)] == [0, 2]
    file.write_text(SOLVER.replace("ngub1", "ngub2"))
    assert reused(f"{file}:solve") == 1
    assert reused(f"{file}:solve:agent_name=random") == 1
    assert reused(f"{file}:solve", SMALL | {"tx_power_dbm": 3}) == 0
    closures = [(lambda problem, ue=ue: serve(problem, ue)) for ue in (0, 1, 1)]
    assert [reused(each, TWO_UES | {"num_slots": 1}) for each in closures] == [0, 1, 2]
    assert reused(closures[1], TWO_UES | {"num_slots": 1, "trace": TWO_UES["trace"] + 1}) == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary num_ue=1,2", "did you mean num_ues"),
        ("--vary num_ues=3,many", "num_ues=many"),
        ("--vary num_ues=3,3", "only once"),
        ("--vary num_ues", "as in num_ues=10,20,40"),
        ("--vary num_aps=1,2", "both set and varied"),
        ("--vary num_ues=1 --vary num-ues=2", "different things"),
        ("--vary num_ues=1 --vary blockage=true --vary scenario=InH", "one or two"),
        ("--vary seed=1,2", "own seed"),
        ("--vary iterations=5,-1", "iterations=-1"),
        ("--vary ngub1:steps=5", "no option 'steps'"),
        ("--vary mcmc:iterations=5", "none of ngub1, random is mcmc"),
        ("--baseline pia", "unknown baseline"),
        ("--labels one", "1 names"),
        ("--metrics share", "--reference"),
        ("--metrics jain", "jain_index"),
        ("--format gif", ".pdf"),
        ("--workers 2 --scheduler here", "workers or a cluster"),
    ],
)
def test_a_mistake_is_named_before_any_work(mmw, flags, cause):
    arguments = "--agents", "ngub1,random", "--out", "out", *FLAGS, *flags.split()
    assert cause in mmw("sweep", *arguments, fails=True).err
    assert not Path("out").exists()


def test_a_cluster_gives_the_same_numbers_without_the_users_files(mmw, cluster):
    Path("mine.py").write_text(SOLVER)
    np.save("city.npy", np.random.default_rng(0).uniform(-85, -45, (2, 9, 4)))
    env = {"trace": "city.npy", "num_slots": 3}
    arguments = ["random", "mine.py:solve"], {"num_ues": [2, 3]}, env
    flags = "--agents", "random,mine.py:solve", "--vary", "num_ues=2,3", "--trace", "city.npy"
    flags += "--num-slots", 3, "--runs", 2, "--metrics", "jain_index", "--out", "out"
    cluster.scale(1)
    mmw("sweep", *flags, "--scheduler", cluster.scheduler_address)

    def hide_the_files(done, total):
        for name in ("mine.py", "city.npy"):
            Path(name).unlink(missing_ok=True)

    here = evaluation.sweep(*arguments, runs=2, workers=1)
    address = cluster.scheduler_address
    there = evaluation.sweep(*arguments, runs=2, client=address, progress=hide_the_files)
    assert untimed(there.rows) == untimed(here.rows)
    with Path("out/ues.csv").open() as file:
        written = [float(row["throughput_bps"]) for row in csv.DictReader(file)]
    assert written == [ue["throughput_bps"] for ue in here.ues]
