"""A dataset's labels all come from the labeler that was given."""

import importlib
import sys
import threading
import time

import numpy as np
import pytest

from mmw_agents import repair
from mmw_datasets import generate, load, score
from mmw_datasets.generation import run
from mmw_gym import InputError

ENV = {"num_aps": 2, "num_ues": 4}
MODULE = """
import numpy as np
from mmw_agents import repair

SETTINGS = {"sign": 1}

def solve(problem):
    best = (SETTINGS["sign"] * problem.rss_dbm).reshape(problem.num_aps, -1).argmax(1)
    return repair(problem, *divmod(best, problem.num_beams))
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "tunable.py").write_text(MODULE.replace('"sign": 1', '"sign": -1'))
    monkeypatch.syspath_prepend(tmp_path)
    imported = importlib.import_module("tunable")
    imported.SETTINGS["sign"] = 1
    yield imported
    del sys.modules["tunable"]


def assert_labelled_by(solve, dataset):
    assert all(record.schedule == solve(record.problem) for record in dataset)
    assert dataset.read()["value_bps"].all()


def test_workers_get_the_state_of_a_module_and_other_state_extends_nothing(module, tmp_path):
    generate(tmp_path / "d", 4, env=ENV, labeler=module.solve, workers=2)
    dataset = generate(tmp_path / "d", 6, env=ENV, labeler=module.solve, workers=1)
    assert_labelled_by(module.solve, dataset)
    module.SETTINGS["sign"] = -1
    with pytest.raises(InputError, match="the state of labeler 0"):
        generate(tmp_path / "d", 8, env=ENV, labeler=module.solve, workers=1)


def test_an_edit_during_the_run_labels_no_row(module, tmp_path):
    (file := tmp_path / "edited.py").write_text(MODULE)

    def edit(done, total):
        file.write_text(MODULE.replace("argmax", "argmin"))

    dataset = generate(
        tmp_path / "d", 6, env=ENV, labeler=f"{file}:solve", workers=1, progress=edit
    )
    assert_labelled_by(module.solve, dataset)


def test_other_weights_in_the_same_file_extend_nothing(tmp_path):
    np.save(weights := tmp_path / "ue.npy", [0, 1])

    def solve(problem):
        return repair(problem, np.load(weights), [0, 0])

    generate(tmp_path / "d", 2, env=ENV, labeler=solve, workers=1)
    np.save(weights, [1, 0])
    with pytest.raises(InputError, match=r"labeler 0 reads ue\.npy"):
        generate(tmp_path / "d", 4, env=ENV, labeler=solve, workers=1)


def test_a_labeler_that_cannot_be_copied_runs_here_and_extends_nothing(module, tmp_path):
    lock = threading.Lock()

    def locked(problem):
        with lock:
            return module.solve(problem)

    with pytest.warns(UserWarning, match="cannot be copied"):
        assert_labelled_by(module.solve, generate(tmp_path / "d", 4, env=ENV, labeler=locked))
    with pytest.raises(InputError, match="the state of labeler 0"):
        generate(tmp_path / "d", 6, env=ENV, labeler=locked)


def test_rows_are_stored_while_a_labeler_hangs(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_CHECKPOINT_S", 0.0)
    monkeypatch.setattr(time, "monotonic", lambda: now_s)
    now_s, row = 0.0, {"episode": np.zeros(1)}

    def blocks():
        nonlocal now_s
        yield row
        now_s = 1.0
        yield None
        pytest.fail("the row was held back")

    assert next(run._into_shards(blocks(), 100)) == row


def test_scores_are_reused_for_the_same_rows_only(tmp_path):
    generate(tmp_path / "d", 8, env=ENV, workers=1)
    dataset, remarks = load(tmp_path / "d"), []
    options = {"cache": tmp_path / "cache", "workers": 1, "log": remarks.append}
    first, again, other = (
        score(rows, ["random"], **options).runs for rows in (dataset[:4], dataset[:4], dataset[4:])
    )
    assert (first, len(remarks)) == (again, 1)
    assert other == score(dataset[4:], ["random"], workers=1).runs
