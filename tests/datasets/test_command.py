import json

import numpy as np
import pytest

from mmw_datasets import load

OPTIONS = """
# Größe
samples = 4
Seed = 3
labeler = ["random", "ngub1"]
workers = 1
num-ues = 4

[env]
num_aps = 2
rss_threshold_dbm = "none"
"""


def test_generate_info_verify_and_export(mmw):
    flags = ["--trace", "munich", "--num-ues", 3, "--split-points", "0.6,0.2,0.2", "--workers", 1]
    printed = mmw("dataset", "generate", "out", "--samples", 10, *flags)
    assert "10 rows take about 41.2 kB" in printed.err
    assert "random (log-normal) weights" in printed.err
    assert "10 (100 %)" in printed.out
    summary = json.loads(mmw("dataset", "info", "out", "--json").out)
    assert (summary["labelers"], summary["labels"]["max_gap"]) == (["exact"], 0)
    assert "munich" in mmw("dataset", "info", "out").out
    assert "intact" in mmw("dataset", "verify", "out").out
    assert "start at 1" in mmw("dataset", "export", "out", "all.mat").out
    mmw("dataset", "export", "out", "all.mat", fails=True)
    mmw("dataset", "export", "out", "all.mat", "--overwrite")
    mmw("dataset", "export", "out", "test.npz", "--split", "test")
    with np.load("test.npz") as file:
        assert file["episode"].tolist() == load("out").split().test.read()["episode"].tolist()
    (load("out").path / "shard-00000.h5").unlink()
    assert "shard-00000.h5 is missing" in mmw("dataset", "verify", "out", fails=True).err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_options_come_from_a_file_and_flags_override_them(mmw, tmp_path, encoding):
    (tmp_path / "run.toml").write_text(OPTIONS, encoding, newline="\r\n")
    mmw("dataset", "generate", "out", "--config", "run.toml", "--seed", 0, "--num-aps", 3)
    dataset = load("out")
    assert (len(dataset), dataset.manifest.seed) == (4, 0)
    assert dataset.manifest.labelers == ["random", "ngub1"]
    assert dataset[0].rss_dbm.shape == (3, 4, 36)
    assert dataset[0].problem.rss_threshold_dbm is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sample = 4", "did you mean samples"),
        ("samples = 4\nnum_aps = 2\n[env]\nnum_aps = 3", "sets num_aps twice"),
        ("samples = 4\nscenario = UMi", "not valid TOML"),
        ("samples = 4.5", "samples must be a whole number"),
        ("samples = 4\nenv = 'MmwSel-v0'\ntask = 'MmwSel-v0'", "sets task twice"),
        ("samples = '4'", "samples must be a whole number"),
        ("samples = 4\nlabeler = 3", "3 is not an agent"),
        ("", "--samples 1000"),
    ],
)
def test_a_wrong_options_file_gets_one_line(mmw, tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    assert message in mmw("dataset", "generate", "out", "--config", "run.toml", fails=True).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("info nowhere", "nowhere is not a folder"),
        ("verify .", "holds no manifest.json"),
        ("export out", "give either"),
        ("export out a.npz --trace t.npz", "for --minari alone"),
        ("generate out --samples 4 --config none.toml", "does not exist"),
        ("generate out --samples 4 --split-points most", "takes numbers"),
    ],
)
def test_a_mistake_gets_one_line(mmw, arguments, message):
    assert message in mmw("dataset", *arguments.split(), fails=True).err


@pytest.mark.parametrize("task", ['env = "{}"', 'Task = "{}"', '[env]\ntask = "{}"'])
def test_a_file_chooses_a_task_and_writes_counts_as_powers_of_ten(mmw, tmp_path, task):
    options = 'samples = 1e1\nlabeler = "ngub1"\nworkers = 1\nnum_beams = 4.0\n'
    (tmp_path / "run.toml").write_text(options + task.format("MmwSel-4x10-v0"))
    mmw("dataset", "generate", "out", "--config", "run.toml")
    assert load("out").read()["rss_dbm"].shape == (10, 4, 10, 4)
