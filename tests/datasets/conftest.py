import dataclasses
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import mmw_datasets
from mmw_datasets.storage.manifest import read_manifest, write_manifest
from mmw_datasets.storage.shards import write_shard

SMALL = {"num_aps": 3, "num_ues": 4, "num_beams": 4, "beamwidth_deg": 90}

SLOW_SOLVER = '''
import os, pathlib, time
from mmw_agents import make_solver

def solve(problem):
    """NGUB1, slowed down where SLOW_PIDS names a folder, in which it leaves its process id."""
    if "SLOW_PIDS" in os.environ:
        pathlib.Path(os.environ["SLOW_PIDS"], str(os.getpid())).touch()
        time.sleep(0.04)
    return make_solver("ngub1").solve(problem)
'''


@pytest.fixture
def make(tmp_path):
    """Generates a small dataset in this process: `make("name", 10, seed=1)`."""

    def run(name, samples, env=None, **options):
        base = {} if env and {"trace", "channel", "codebook"} & env.keys() else SMALL
        options = {"labeler": "ngub2", "workers": None if "client" in options else 1} | options
        return mmw_datasets.generate(tmp_path / name, samples, env=base | (env or {}), **options)

    return run


@pytest.fixture
def assert_same_rows():
    def check(first, second):
        first, second = first.read(), second.read()
        assert first.keys() == second.keys()
        for name in first:
            np.testing.assert_array_equal(first[name], second[name], err_msg=name, strict=True)

    return check


@pytest.fixture
def rewrite():
    """Changes a shard's rows and makes the checksums agree, as a faulty writer would."""

    def run(dataset, index, change):
        manifest = read_manifest(dataset.path)
        columns = dataset.read(slice(*manifest.shard_starts()[index : index + 2]))
        change(columns)
        shards = list(manifest.shards)
        shards[index] = write_shard(dataset.path, index, columns, manifest)
        write_manifest(dataset.path, dataclasses.replace(manifest, shards=tuple(shards)))

    return run


@pytest.fixture
def slow_labeler(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_SOLVER)
    return f"{tmp_path / 'slow.py'}:solve"


@pytest.fixture
def patterns(tmp_path):
    """A file of two measured beams, 6 degrees wide."""
    lines = [
        f"{az},{20 - min(abs(az), 30)},{20 - min(abs(az - 40), 30)}" for az in range(-180, 180)
    ]
    (tmp_path / "narrow.csv").write_text("\n".join(["azimuth_deg,beam_0,beam_1", *lines]))
    return tmp_path / "narrow.csv"


@pytest.fixture
def launch(tmp_path):
    """Starts Python with arguments. In it, `slow_labeler` is slow and signs in under `pids`."""
    (tmp_path / "pids").mkdir()
    started = []

    def run(*arguments, cwd=tmp_path):
        environment = os.environ | {"SLOW_PIDS": str(tmp_path / "pids")}
        with (tmp_path / f"log-{len(started)}").open("w") as log:
            command = [sys.executable, *map(str, arguments)]
            started.append(
                subprocess.Popen(command, cwd=cwd, env=environment, stdout=log, stderr=log)
            )
        started[-1].log = Path(log.name)
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def wait_until():
    def run(condition, timeout_s=180):
        deadline_s = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < deadline_s, "timed out"
            time.sleep(0.01)

    return run
