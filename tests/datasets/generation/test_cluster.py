"""A real scheduler and real worker processes, with every port on 127.0.0.1."""

import socket
import time

import numpy as np
import psutil
import pytest

from mmw_agents import make_solver
from mmw_datasets import load
from mmw_gym import InputError

distributed = pytest.importorskip("distributed")

LOOPBACK = "127.0.0.1"
WITHOUT_MMW = (
    "import runpy, sys; sys.modules.update(mmw_gym=None, mmw_agents=None, mmw_datasets=None); "
    "runpy.run_module(sys.argv.pop(1), run_name='__main__')"
)


@pytest.fixture
def impatient():
    import dask

    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
        yield


@pytest.fixture
def start_worker(cluster, launch, tmp_path_factory):
    def run():
        return launch(
            *("-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", LOOPBACK),
            *("--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0", "--no-nanny"),
            *("--nthreads", 2, "--local-directory", "."),
            cwd=tmp_path_factory.mktemp("worker"),
        )

    return run


def test_a_cluster_that_loses_a_worker_gives_the_rows_of_a_plain_run(
    make, mmw, cluster, start_worker, wait_until, slow_labeler, tmp_path, assert_same_rows
):
    np.save(tmp_path / "city.npy", np.random.default_rng(0).uniform(-85, -45, (3, 20, 4)))
    options = {"env": {"trace": tmp_path / "city.npy", "num_ues": 4}, "labeler": slow_labeler}
    plain = make("plain", 150, **options)
    workers, inputs = [], {}

    def disturb(done, total):
        if done == 0:
            # Workers that come late and cannot see the files still get the job.
            for name in ("city.npy", "slow.py"):
                inputs[name] = (tmp_path / name).rename(tmp_path / f"{name}.hidden")
            workers.extend([start_worker(), start_worker()])
        elif done > 5 and all(worker.poll() is None for worker in workers):
            for worker in workers:
                if (tmp_path / "pids" / str(worker.pid)).exists():
                    worker.kill()
                    worker.wait()
                    break

    with distributed.Client(cluster, set_as_default=False) as client:
        assert_same_rows(make("dask", 150, client=client, progress=disturb, **options), plain)
        assert sum(worker.poll() is None for worker in workers) == 1
        assert not [name for name in cluster.scheduler.worker_plugins if name.startswith("mmw")]
        with pytest.raises(InputError, match="must return a Schedule"):
            make("wrong", 4, client=client, labeler=lambda problem: None)

    for name, hidden in inputs.items():
        hidden.rename(tmp_path / name)
    flags = ["--trace", "city.npy", "--num-ues", 4, "--labeler", "slow.py:solve"]
    flags += ["--scheduler", cluster.scheduler_address]
    assert "2 worker threads" in mmw("dataset", "generate", "dask", "--samples", 155, *flags).err
    assert_same_rows(load(tmp_path / "dask"), make("plain", 155, **options))

    survivor = next(worker for worker in workers if worker.poll() is None)
    ports = psutil.Process(survivor.pid).net_connections()
    assert {port.laddr.ip for port in ports if port.status == "LISTEN"} == {LOOPBACK}


def test_an_adaptive_cluster_grows(make, cluster):
    def slow(problem):
        time.sleep(0.3)
        return make_solver("max_rss").solve(problem)

    def stop_once_grown(done, total):
        if len(cluster.scheduler.workers) == 3:
            raise InterruptedError

    cluster.adapt(minimum=0, maximum=3, interval="100ms")
    with pytest.raises(InterruptedError):
        make("a", 200, labeler=slow, client=cluster.scheduler_address, progress=stop_once_grown)


def test_only_workers_need_the_package_and_a_late_one_without_it_is_named(
    make, launch, wait_until, tmp_path, patterns, assert_same_rows
):
    local = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
    local += ("--scheduler-file", tmp_path / "scheduler.json")
    worker = ("distributed.cli.dask_worker", *local, "--no-nanny", "--local-directory", ".")
    launch("-c", WITHOUT_MMW, "distributed.cli.dask_scheduler", "--port", 0, *local)
    wait_until((tmp_path / "scheduler.json").exists)
    options = {"env": {"num_aps": 2, "codebook": str(patterns), "num_slots": 20}, "stride": 5}
    plain, started = make("plain", 8, **options), []

    def start_bare_worker(done, total):
        started.append(launch("-c", WITHOUT_MMW, *worker))

    def hide_the_codebook_and_start_a_worker(done, total):
        if done == 0:
            patterns.unlink()
            launch("-m", *worker)

    with distributed.Client(scheduler_file=local[-1], set_as_default=False) as client:
        with pytest.raises(InputError, match=r"worker tcp://127.*mmw_gym.*install mmw-gym"):
            make("a", 4, client=client, progress=start_bare_worker)
        started[0].kill()
        wait_until(lambda: not client.nthreads())
        rows = make("b", 8, client=client, progress=hide_the_codebook_and_start_a_worker, **options)
    assert_same_rows(rows, plain)


def test_a_scheduler_that_goes_away_ends_the_run(make, cluster, impatient):
    with pytest.raises(ConnectionError, match="run the same command to resume"):
        make("a", 4, client=cluster.scheduler_address, progress=lambda *_: cluster.close())


def test_an_address_without_a_scheduler_is_explained(make, impatient):
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
            make("a", 4, client=f"tcp://{LOOPBACK}:{closed.getsockname()[1]}")
