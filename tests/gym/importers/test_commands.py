import json
import re
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np
import pytest
import samples
import scipy.io
from samples import LONG, RSS_DBM, write
from support import ROOT, brute_force_bps, shared

from mmw_cli.imports import READING_FLAGS
from mmw_gym import InputError, Problem, load_trace
from mmw_gym.importers import import_problem
from mmw_gym.importers.options import Options

# Over -78 dBm of noise, roof reaches bob at 30 dB and hall reaches alice at 20 dB, each heard at
# 0 dB by the other's UE. The yard could only interfere.
LAB = """site,user,beam,rss_dbm
roof,bob,east,-48
roof,alice,east,-78
hall,alice,west,-58
hall,bob,west,-78
yard,bob,west,-60
"""


def solve(mmw, *arguments):
    return json.loads(mmw("solve", *arguments, "--json").out)


def test_solve_answers_under_the_users_labels(mmw):
    result = solve(mmw, write(Path("lab.csv"), LAB))
    assert result["ap_label"] == ["hall", "roof", "yard"]
    assert (result["ue"], result["ue_label"]) == ([0, 1, -1], ["alice", "bob", None])
    assert (result["beam"], result["beam_label"]) == ([1, 0, -1], ["west", "east", None])
    assert result["sinr_db"][:2] == pytest.approx([16.9897, 26.9897], abs=1e-4)
    assert result["rate_bps"] == pytest.approx([800e6 * np.log2(51), 800e6 * np.log2(501), 0])
    assert result["value_bps"] == pytest.approx(800e6 * np.log2(51 * 501))
    assert result["is_optimal"]

    printed = mmw("solve", "lab.csv")
    rows = [[cell.strip() for cell in row.split("|")[1:-1]] for row in printed.out.splitlines()]
    assert ["roof", "bob", "east", "1", "27.0", "7.175"] in rows
    assert ["yard", "idle", "", "", "", ""] in rows
    assert "Proven optimal" in printed.out
    assert "7 of 12 readings, taken as no signal" in printed.err
    assert "Not proven" in mmw("solve", "lab.csv", "--agent", "ngub2:iterations=2").out


def test_a_value_of_zero_comes_with_the_threshold_that_causes_it(mmw):
    write(Path("lab.csv"), LAB)
    assert "threshold of -40 dBm" in mmw("solve", "lab.csv", "--rss-threshold-dbm=-40").err
    assert "threshold of" not in mmw("solve", "lab.csv", "--rss-threshold-dbm=-48").err


def test_the_readmes_line_solves_the_sample(mmw):
    [sample] = re.findall(
        r"^mmw solve (\S+)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE
    )
    result = solve(mmw, ROOT / sample)
    assert (result["is_optimal"], result["warnings"]) == (True, [])
    assert result["value_bps"] == pytest.approx(
        brute_force_bps(import_problem(ROOT / sample).problem)
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a.xls", "save it as xlsx"),
        ("a.pkl", "a pickle"),
        ("a.parquet", "columnar table"),
        ("room.power.t001_01.r002.p2m", "Wireless InSite"),
        ("DirPDPInfo.txt", "NYUSIM"),
        ("a.mat", "Octave's text format"),
    ],
)
def test_a_format_that_is_not_read_is_named(mmw, name, cause):
    assert cause in mmw("solve", write(Path(name), "# Created by Octave 7"), fails=True).err


def test_every_reading_option_is_a_flag():
    assert {"report"}.union(*READING_FLAGS.values()) == {field.name for field in fields(Options)}


def test_ids_that_are_equal_only_as_numbers_stay_apart(tmp_path, monkeypatch):
    path = write(tmp_path / "a.csv", "ue,beam,rss\n1.2,0,-62\n1.10,1,-70\n1.1,0,-61\n")
    write(tmp_path / "w.csv", "ue,weight\n1.10,10\n1.1,1\n1.20,2\n")
    monkeypatch.setenv("HOME", str(tmp_path))
    labelled = import_problem(path, weights="~/w.csv")
    assert labelled.ue_labels == ("1.1", "1.10", "1.2")
    assert labelled.problem.weights.tolist() == [1, 10, 2]
    assert import_problem(path, ues="1.10").problem.rss_dbm.tolist() == [[[-np.inf, -70]]]
    with pytest.raises(InputError, match=r"no weight is given for UE 1\.10"):
        import_problem(path, weights="1.1=1,1.2=2")


def test_solve_takes_the_radio_settings(mmw):
    flags = "--weights=1,0.2,3 --noise-dbm=-90 --bandwidth-hz=1e8 --rss-threshold-dbm=-60"
    result = solve(mmw, write(Path("a.csv"), LONG), *flags.split())
    expected_bps = brute_force_bps(Problem(RSS_DBM, [1, 0.2, 3], -90, 1e8, -60))
    assert result["value_bps"] == pytest.approx(expected_bps, rel=1e-12)


@pytest.mark.parametrize(
    "weights",
    [
        "1250.5,2",
        "[1250.5, 2]",
        "Bob=2,alice=1250.5",
        "weight\n1250.5\n2\n",
        "1250.5 2\n",
        "Weight;UE\n2;bob\n1.250,5;alice\n",
    ],
)
def test_weights_in_order_by_label_or_in_a_file(tmp_path, weights):
    if "\n" in weights:
        weights = str(write(tmp_path / "weights.csv", weights))
    labelled = import_problem(write(tmp_path / "lab.csv", LAB), weights=weights)
    assert labelled.problem.weights.tolist() == [1250.5, 2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weights=1,2,3", "there are 2 UEs (alice, bob)"),
        ("--weights=alice=1", "no weight is given for UE bob"),
        ("--weights=alice=1,bob=1,bob=2", "two different weights"),
        ("--weights=1,-2", "not negative"),
        ("--weights=missing.csv", "or a file that exists"),
        ("--weights=thousands.csv", "may separate thousands or decimals"),
        ("--slot=3", "--slot names '3'"),
        ("--codebook=ula:4", "no effect on RSS"),
        ("--agent=best", "unknown agent"),
    ],
)
def test_solve_refuses(mmw, flags, message):
    write(Path("thousands.csv"), 'ue,weight\nalice,"1,250"\nbob,2\n')
    assert message in mmw("solve", write(Path("lab.csv"), LAB), flags, fails=True).err


def test_settings_stored_beside_the_rss_are_used_unless_overruled(tmp_path):
    stored = {"weights": [[1, 2, 3], [4, 5, 6]], "noise_dbm": -85, "bandwidth_hz": 1e8}
    np.savez(tmp_path / "a.npz", rss_dbm=[RSS_DBM, RSS_DBM - 1], **stored)
    problem = import_problem(tmp_path / "a.npz", slot=1, ues="0,2", bandwidth_hz=2e8).problem
    np.testing.assert_array_equal(problem.rss_dbm, RSS_DBM[:, [0, 2]] - 1)
    assert (problem.weights.tolist(), problem.noise_dbm, problem.bandwidth_hz) == ([4, 6], -85, 2e8)

    text = "ue,beam,rss,weight\nb,0,-60,2\nb,1,-60,\na,0,-70,0.5\na,1,-70,0.5\n"
    assert import_problem(write(tmp_path / "a.csv", text)).problem.weights.tolist() == [0.5, 2]
    with pytest.raises(InputError, match="line 2 and line 3 give different weights for UE 'b'"):
        import_problem(write(tmp_path / "a.csv", text.replace("-60,\n", "-60,3\n")))


def test_traced_paths_are_solved_through_a_codebook():
    labelled = import_problem(samples.sionna_paths(), codebook="ula:1", tx_power_dbm=20)
    expected_dbm = 20 + samples.line_of_sight()[0]
    np.testing.assert_allclose(labelled.problem.rss_dbm[..., 0], expected_dbm, atol=1e-4)


def assert_all_formats_agree(mmw, long, wide, rss_dbm):
    paper = (10 ** (rss_dbm / 10) / 1000).T
    np.save("a.npy", rss_dbm)
    scipy.io.savemat("v5.mat", {"S": paper})
    samples.write_mat73(Path("v73.mat"), S=paper)
    mmw("import", wide, "trace.npz")
    first, *others = [solve(mmw, source) for source in (long, wide, "a.npy", "trace.npz")] + [
        solve(mmw, source, "--axes=beam,ue,ap", "--unit=w") for source in ("v5.mat", "v73.mat")
    ]
    for other in others:
        assert (other["ue"], other["beam"]) == (first["ue"], first["beam"])
        assert other["value_bps"] == pytest.approx(first["value_bps"], rel=1e-6)


def test_all_formats_give_one_schedule(mmw):
    assert_all_formats_agree(
        mmw, write(Path("a.csv"), LONG), samples.write_wide(Path("w")), RSS_DBM
    )


def test_all_formats_of_the_sample_sweep_give_one_schedule(mmw):
    long = shared("data/sweep_long.csv")
    rss_dbm = np.loadtxt(long, delimiter=",", skiprows=1)[:, 3].reshape(4, 10, 36)
    assert_all_formats_agree(mmw, long, shared("data/sweep_wide"), rss_dbm)


def test_import_says_what_it_understood_and_loses_nothing(mmw):
    printed = mmw("import", write(Path("lab.csv"), LAB), "lab.npz").out
    for fact in ("3 APs (hall, roof, yard)", "Unit: dBm", "-78.0 to -48.0 dBm", "links: 1 of 6"):
        assert fact in printed
    write(Path("a.csv"), LONG)
    assert "--overwrite" in mmw("import", "a.csv", "lab.npz", fails=True).err
    assert "source itself" in mmw("import", "a.csv", "a.csv", "--overwrite", fails=True).err
    assert "does not exist" in mmw("import", "b.csv", "lab.npz", "--overwrite", fails=True).err
    assert "name it out.npz" in mmw("import", "a.csv", "out.csv", fails=True).err
    assert load_trace("lab.npz").ue_labels == ("alice", "bob")
    mmw("import", "a.csv", "lab.npz", "--overwrite", "--aps=1")
    np.testing.assert_array_equal(load_trace("lab.npz").rss_dbm, np.float32(RSS_DBM[1:]))


def assert_benchmarks_and_labels(mmw, *env_flags):
    quick = "--runs=1 --num-slots=2 --instances=1 --agents=ngub1 --reference=ngub2 --workers=1"
    assert "ngub1" in mmw("bench", *quick.split(), *env_flags).out
    mmw("dataset", "generate", "data", "--samples=2", "--labeler=ngub1", "--workers=1", *env_flags)
    with h5py.File("data/shard-00000.h5") as shard:
        assert (shard["value_bps"][:] > 1e8).all()
        return shard["rss_dbm"][0]


@pytest.mark.parametrize(
    ("sample", "flags", "shape"),
    [
        ("sweep_long.csv", [], (4, 10, 36)),
        ("sweep_wide", [], (4, 10, 36)),
        ("sionna_munich.npz", [], (9, 25, 36)),
        ("deepmimo_canyon28", [], (4, 25, 36)),
        ("nist_qd", ["--aps=0,3,6"], (3, 13, 36)),
    ],
)
def test_every_sample_runs_through_bench_and_dataset(mmw, sample, flags, shape):
    mmw("import", shared(f"data/{sample}"), "trace.npz", *flags)
    assert assert_benchmarks_and_labels(mmw, "--trace=trace.npz").shape == shape


def test_the_talon_sectors_run_through_bench_and_dataset(mmw):
    flags = f"--codebook={shared('data/talon_sectors')}", "--ap-orientation-deg=45,135,-45,-135"
    assert assert_benchmarks_and_labels(mmw, "--num-aps=4", *flags).shape == (4, 25, 36)


def test_a_dataset_holds_the_imported_numbers(mmw):
    mmw("import", write(Path("a.csv"), LONG), "trace.npz")
    rss_dbm = assert_benchmarks_and_labels(mmw, "--trace=trace.npz")
    np.testing.assert_allclose(rss_dbm, RSS_DBM, atol=0.01)
