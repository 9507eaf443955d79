import errno
from pathlib import Path

import pytest

from mmw_agents import evaluation
from mmw_agents.evaluation import sweep_files
from mmw_agents.evaluation.report.metrics import METRICS, check_metrics
from mmw_gym import ENV_IDS, InputError, MmwSelEnv

SWEEP = "sweep", "--num-aps", 2, "--num-slots", 2, "--runs", 2, "--workers", 1, "--out", "out"
MEDDLER = """
from pathlib import Path
from mmw_agents import make_solver
from mmw_cli.main import main

def solve(problem):
    if not Path("tried").exists():
        Path("tried").touch()
        Path("tried").write_text(str([main([c, "--out", "out"]) for c in ("sweep", "reproduce")]))
    return make_solver("max_rss").solve(problem)
"""


def figures():
    return {path.name for path in Path("out").glob("*.*g")}


def test_two_sweeps_cannot_share_a_folder(mmw, capsys):
    from mmw_cli.main import main

    Path("mine.py").write_text(MEDDLER)
    assert main([*map(str, SWEEP), "--agents", "mine.py:solve"]) == 0
    assert Path("tried").read_text() == "[1, 1]"
    assert capsys.readouterr().err.count("another run is writing to out") == 2


def test_figures_of_other_results_do_not_stay(mmw):
    flags = *SWEEP, "--vary", "num_ues=2,3", "--overwrite", "--agents"
    mmw(*flags, "max_rss", "--metrics", "jain_index", "--format", "svg")
    Path("out/mine.svg").touch()
    mmw(*flags, "max_rss", "--metrics", "active_aps", "--format", "svg")
    assert figures() == {"cdf.svg", "jain_index.svg", "active_aps.svg", "mine.svg"}
    mmw(*flags, "random", "--metrics", "active_aps", "--format", "png")
    assert figures() == {"cdf.png", "active_aps.png", "mine.svg"}


def test_a_full_disk_names_the_folder_and_the_sweep_resumes(mmw, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(sweep_files, "save_figure", fail)
        said = mmw(*SWEEP, "--agents", "max_rss", fails=True).err
    assert "cannot write to out: No space" in said
    assert "run the same command to resume" in said
    assert "Reusing 2 of 2" in mmw(*SWEEP, "--agents", "max_rss").err


def test_a_metric_that_no_point_has_is_refused_at_once(mmw):
    assert "needs queue weights" in mmw(*SWEEP, "--metrics", "wait_s", fails=True).err
    assert not Path("out").exists()


@pytest.mark.parametrize("task", ENV_IDS)
def test_the_metrics_that_are_refused_are_those_that_a_sweep_lacks(task):
    env = {"task": task, "num_aps": 2, "num_ues": 3, "num_slots": 2}
    row = evaluation.sweep(["max_rss"], None, env, runs=1, workers=1).rows[0]
    for name in METRICS.keys() - {"share"}:
        if name in row:
            check_metrics([name], [MmwSelEnv(**env).config])
        else:
            with pytest.raises(InputError, match=name):
                check_metrics([name], [MmwSelEnv(**env).config])
