import os

import pytest

# Test workers run side by side, so each keeps to one core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def mmw(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder: `mmw("bench", "--json").out`."""
    from mmw_cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments, fails=False):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert bool(code) == fails, printed.err
        assert printed.err.count("mmw: error:") == fails
        return printed

    return run


@pytest.fixture
def cluster():
    """A Dask scheduler with no workers yet, and every port on 127.0.0.1."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0,
        processes=False,
        threads_per_worker=1,
        worker_dashboard_address="127.0.0.1:0",
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster
