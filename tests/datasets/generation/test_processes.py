"""Real workers and real signals."""

import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import psutil
import pytest

from mmw_agents.parallel.pool import open_pool
from mmw_datasets import load, verify
from mmw_datasets.generation import dispatch
from mmw_datasets.generation.labels import Labeler
from mmw_datasets.generation.recipe import make_job
from mmw_datasets.generation.sampling import Sampler
from mmw_datasets.storage.manifest import read_manifest
from mmw_gym import InputError

FLAGS = ["--num-aps", 3, "--num-ues", 4, "--num-beams", 4, "--beamwidth-deg", 90]

UNGUARDED_SCRIPT = """
import os, pathlib, time
import mmw_agents, mmw_datasets

print("script ran")

class Chatty:
    def __init__(self, seed):
        self.solver = mmw_agents.make_solver("random", seed)

    def solve(self, problem):
        print("solving")
        pids = pathlib.Path(os.environ["SLOW_PIDS"])
        (pids / str(os.getpid())).touch()
        while len(list(pids.iterdir())) < 2:  # so both workers must take part
            time.sleep(0.01)
        return self.solver.solve(problem)

env = {"num_aps": 3, "num_ues": 4, "num_beams": 4, "beamwidth_deg": 90}
mmw_datasets.generate("two", 50, env=env, labeler=Chatty, workers=2, shard_rows=7)
"""


def stored_rows(folder):
    return read_manifest(folder).stored_rows if (folder / "manifest.json").exists() else 0


def is_gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


def test_two_workers_from_a_script_without_a_main_guard(make, launch, tmp_path, assert_same_rows):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    script = launch("script.py")
    assert script.wait(180) == 0, script.log.read_text()
    assert script.log.read_text().count("script ran") == 1
    assert_same_rows(load(tmp_path / "two"), make("plain", 50, labeler="random"))


def test_a_run_killed_at_random_moments_ends_with_the_same_rows(
    make, launch, wait_until, slow_labeler, tmp_path, assert_same_rows
):
    folder, moments = tmp_path / "a", random.Random(0)
    command = ["-m", "mmw_cli", "dataset", "generate", folder, "--samples", 300, *FLAGS]
    command += ["--labeler", slow_labeler, "--shard-rows", 2]
    for ending, count in [(signal.SIGKILL, 2), (signal.SIGKILL, 1), (signal.SIGTERM, 1)]:
        before, run = stored_rows(folder), launch(*command, "--workers", count)
        wait_until(lambda: stored_rows(folder) > before or run.poll())  # noqa: B023
        with pytest.raises(BlockingIOError, match="another run is writing"):
            make("a", 300, labeler=slow_labeler)
        time.sleep(moments.uniform(0, 0.2))
        children = [child.pid for child in psutil.Process(run.pid).children()]
        assert len(children) >= 2 if count == 2 else not children  # a pool has helpers too
        run.send_signal(ending)
        run.wait(60)
        wait_until(lambda: all(map(is_gone, children)), 60)  # noqa: B023
        with pytest.raises(InputError, match="unfinished"):
            load(folder)
    assert run.returncode == 130
    assert run.log.read_text().endswith("Stopped. Run the same command to resume.\n")
    resumed = make("a", 300, labeler=slow_labeler)
    assert_same_rows(resumed, make("plain", 300, labeler="ngub1"))
    verify(folder)


def test_a_workers_error_and_its_death_reach_the_caller():
    def fail(problem):
        import os

        if "FAILED_BEFORE" in os.environ:
            os._exit(3)
        os.environ["FAILED_BEFORE"] = "yes"
        raise ZeroDivisionError("my bug")

    job = make_job(4, {}, fail, 0, None, None, None, log=print)
    work = partial(dispatch.run_task, Sampler(job))
    death = pytest.raises(ChildProcessError, match="ended abruptly")
    with death, open_pool(work, 2) as pool:
        with pytest.raises(ZeroDivisionError, match="my bug") as caught:
            pool.submit(0, 1).result()
        assert "in the agent fail" in caught.value.__notes__[-1]
        for _ in range(2):  # the other worker may get the first
            with suppress(ZeroDivisionError):
                pool.submit(1, 3).result()


def test_workers_run_ahead_of_a_slow_task_only_as_far_as_memory_allows(make, monkeypatch):
    manifest = make("a", 1).manifest
    monkeypatch.setattr(dispatch, "_MAX_WAITING_BYTES", 100 * manifest.row_bytes)
    monkeypatch.setattr(dispatch, "_MAX_TASK_BYTES", 10 * manifest.row_bytes)
    submitted, reached = [], []

    def task(start, stop):
        if start == 0:
            time.sleep(0.5)
            reached.append(submitted[-1])
        return {"row": range(start, stop)}, 0.0

    class Pool(ThreadPoolExecutor):
        def capacity(self):
            return 4

        def submit(self, start, stop):
            submitted.append(stop)
            return super().submit(task, start, stop)

    with Pool(4) as pool:
        blocks = list(dispatch.make_rows(pool, manifest, 0, 1000))
    assert [row for block in filter(None, blocks) for row in block["row"]] == list(range(1000))
    assert 4 < reached[0] <= 100 + 4 * 10


def test_threads_of_one_worker_may_load_a_solver_file_together(tmp_path):
    (tmp_path / "heavy.py").write_text("import time\ntime.sleep(0.2)\nsolve = print")
    labeler = Labeler(f"{tmp_path / 'heavy.py'}:solve", "labeler 0")
    with ThreadPoolExecutor(2) as threads:
        assert all(solver.solver is print for solver in threads.map(labeler.start, [0, 1]))
