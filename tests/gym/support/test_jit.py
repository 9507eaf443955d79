import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from support import run_python

from mmw_agents.solvers.common.schedules import has_repeat
from mmw_gym.support.jit import in_place_kernel

KERNEL = "from mmw_gym.support.jit import kernel\n{}\n@kernel\ndef {}(x):\n    return {}\n"


def test_a_read_only_install_compiles_once_and_says_so(tmp_path):
    # A file in the way makes __pycache__ unusable, even for root.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "mmw_probe.py").write_text(
        "from mmw_gym.support.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    home = str(tmp_path / "home")
    env = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    code = "import mmw_probe; print(mmw_probe.twice(21))"
    first, second = (run_python(code, cwd=tmp_path, env=env) for _ in range(2))
    assert (first.stdout, second.stdout) == ("42\n", "42\n")
    assert "compiling" in first.stderr
    assert "compiling" not in second.stderr


@pytest.mark.parametrize(
    ("imports", "expression"),
    [
        ("from mmw_middle import relay", "relay(x)"),
        ("from mmw_constants import FACTOR", "FACTOR * x"),
        ("import mmw_constants", "mmw_constants.FACTOR * x"),
    ],
)
def test_a_change_in_another_file_reaches_the_machine_code(tmp_path, imports, expression):
    (tmp_path / "mmw_top.py").write_text(KERNEL.format(imports, "top", expression))
    middle = KERNEL.format("from mmw_bottom import scale", "relay", "scale(x)")
    (tmp_path / "mmw_middle.py").write_text(middle)
    for factor in (2, 30):
        (tmp_path / "mmw_bottom.py").write_text(KERNEL.format("", "scale", f"{factor} * x"))
        (tmp_path / "mmw_constants.py").write_text(f"FACTOR = {factor}\n")
        done = run_python("import mmw_top; print(mmw_top.top(7))", cwd=tmp_path)
        assert int(done.stdout) == 7 * factor


def test_python_may_call_an_inner_kernel():
    assert has_repeat(np.array([2, -1, 2]))
    assert not has_repeat(np.array([2, -1, -1]))


def test_threads_may_compile_a_kernel_and_run_it_at_once():
    @in_place_kernel
    def meet(arrived, busy, me):
        arrived[me] = 1
        for _ in range(10**9):
            busy[me] = math.sin(busy[me] + 1)  # might alias `arrived`, which is so read afresh
            if arrived[1 - me]:
                return True
        return False

    with ThreadPoolExecutor(2) as threads:
        assert all(threads.map(partial(meet, np.zeros(2), np.zeros(2)), (0, 1)))


@pytest.fixture
def probe(tmp_path):
    """A folder with `mmw_probe.top(x)`, which passes several constants to an inner kernel."""
    (tmp_path / "mmw_probe.py").write_text(
        "import numpy as np\nfrom mmw_gym.support.jit import inner_kernel, kernel\n"
        "@inner_kernel\ndef scale(x, factor):\n    return factor * max(x, 0)\n"
        "@kernel\ndef top(x):\n    return scale(x, 2) + scale(x, 3) + int(np.ones(x).sum())\n"
    )
    return tmp_path


# Prints the name of each kernel that is compiled.
WATCH = """
import mmw_probe
from numba.core import event
class Watch(event.Listener):
    def on_start(self, started):
        print(started.data["dispatcher"].py_func.__name__, flush=True)
    def on_end(self, ended): ...
event.register("numba:compile", Watch())
"""
CALL = "\nassert mmw_probe.top(7) == 42"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept_bytes", [0, 40])
def test_a_damaged_cache_is_compiled_again_and_mended(probe, suffix, kept_bytes):
    run_python(WATCH + CALL, cwd=probe)
    for file in probe.glob(f"__pycache__/*.{suffix}"):
        os.truncate(file, kept_bytes)
    first, second = (run_python(WATCH + CALL, cwd=probe).stdout for _ in range(2))
    assert "top" in first
    assert not second


def test_two_signatures_share_no_file_that_workers_could_race_for(tmp_path):
    (tmp_path / "mmw_probe.py").write_text(KERNEL.format("", "twice", "2 * x"))
    run_python("from mmw_probe import twice; twice(1), twice(1.5)", cwd=tmp_path)
    assert len(list(tmp_path.glob("__pycache__/*.nbi"))) == 2


def test_kernels_run_where_nothing_can_be_written(probe):
    (probe / "__pycache__").touch()
    home = str(probe / "__pycache__" / "home")
    env = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    assert "top" in run_python(WATCH + CALL, cwd=probe, env=env).stdout


def test_kernels_run_when_the_disk_is_full(probe):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    for code in (full, ""):
        assert "top" in run_python(WATCH + code + CALL, cwd=probe).stdout


def test_a_users_own_numba_function_may_call_a_kernel(probe):
    code = "import numba, mmw_probe\nassert numba.njit(lambda x: mmw_probe.top(x) + 1)(7) == 43"
    for _ in ("compiled", "loaded"):
        run_python(code, cwd=probe)
