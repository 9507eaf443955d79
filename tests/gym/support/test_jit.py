import itertools
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numba
import numpy as np
import pytest
from support import run_python

from mmw_agents.solvers.common.schedules import has_repeat
from mmw_gym.support import jit
from mmw_gym.support.jit import in_place_kernel, kernel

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


def indices_and_ranges(table, flags, start, stop, step):
    total = 0
    for index in range(start, stop):
        total = (3 * total + index) % 1009
    for index in range(start, stop, step):
        if index % 5 == 4:
            break
        total += index
    for row in range(-len(table), len(table)):
        for column in range(table.shape[1]):
            table[row, -1 - column] += table[row // 2, np.uint8(column)] // 3 + total % 7
            flags[row] = table[row, column] > 20 and not flags[row // 2]
    return total


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
@pytest.mark.parametrize("view", [np.asarray, np.transpose, lambda table: table[::-2, 1::2]])
def test_a_kernel_indexes_and_counts_as_python_does(dtype, view):
    compiled = kernel(indices_and_ranges)
    for bounds in itertools.product([-3, 0, 7], [-5, 0, 9], [-2, 1, 3]):
        results = []
        for function in (indices_and_ranges, compiled):
            table, flags = np.arange(30, dtype=dtype).reshape(5, 6), np.zeros(6, bool)
            results.append((function(view(table), flags, *bounds), table.tolist(), flags.tolist()))
        assert results[0] == results[1]


def test_a_kernel_frees_what_it_allocates_and_raises_its_errors(tmp_path):
    (tmp_path / "mmw_probe.py").write_text(
        "import numpy as np\nfrom mmw_gym.support.jit import kernel\n"
        "@kernel\ndef ramp(size):\n"
        "    if size < 0:\n        raise ValueError(f'size {size}')\n"
        "    return 2.0 * np.arange(size) + 1\n"
        "@kernel\ndef longest(count):\n    kept = ramp(count)\n"
        "    for size in range(count):\n        fresh = ramp(size)\n"
        "        if size % 2:\n            kept = fresh\n    return kept\n"
    )
    code = """
import pytest, mmw_probe
from numba.core.runtime import rtsys
assert mmw_probe.longest(5).tolist() == [1, 3, 5]
counts = rtsys.get_allocation_stats()
assert counts.alloc == counts.free > 0
with pytest.raises(ValueError, match="size -2"):
    mmw_probe.longest(-2)
"""
    for _ in ("compiled", "loaded"):
        run_python(code, cwd=tmp_path, env=os.environ | {"NUMBA_NRT_STATS": "1"})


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


# Prints the name of each kernel that is compiled, and first runs any `before_compile()`.
WATCH = """
import mmw_probe, os, signal, sys, time
from numba.core import event
before_compile = lambda: None
class Watch(event.Listener):
    def on_start(self, started):
        if started.data["name"].startswith("translate_bytecode"):
            if started.data["module"] == "mmw_probe":
                print(started.data["qualname"], flush=True)
                before_compile()
    def on_end(self, ended): ...
event.register("numba:run_pass", Watch())
"""
CALL = "\nassert mmw_probe.top(7) == 42"
known_numba = pytest.mark.skipif(
    numba.version_info.short not in jit._KNOWN_NUMBAS, reason="this numba compiles in its own way"
)


@contextmanager
def started(code, folder):
    command, pipe = [sys.executable, "-c", code], subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@known_numba
def test_a_kernel_compiles_once_for_all_constants_and_processes(probe):
    waits = "from mmw_gym.support.compiler import locks\nwait = locks._wait_for_lock\n"
    waits += "locks._wait_for_lock = lambda file: (print('locking', flush=True), wait(file))"
    with started(WATCH + "before_compile = sys.stdin.readline" + CALL, probe) as first:
        assert first.stdout.readline() == "top\n"
        with started(WATCH + waits + CALL, probe) as second:
            assert second.stdout.readline() == "locking\n"
            assert (first.communicate()[0], second.communicate()[0]) == ("scale\n", "")
            assert (first.returncode, second.returncode) == (0, 0)


@known_numba
@pytest.mark.parametrize(("fate", "patience_s"), [("SIGKILL", 1e9), ("SIGSTOP", 0.1)])
def test_a_process_that_stops_while_compiling_holds_up_no_other(probe, fate, patience_s):
    stop = f"before_compile = lambda: os.kill(os.getpid(), signal.{fate})"
    patience = f"from mmw_gym.support.compiler import locks; locks._PATIENCE_S = {patience_s}"
    with started(WATCH + stop + CALL, probe) as first:
        assert first.stdout.readline() == "top\n"
        assert run_python(WATCH + patience + CALL, cwd=probe, timeout=120).stdout == "top\nscale\n"


def test_kernels_run_where_nothing_can_be_written(probe):
    (probe / "__pycache__").touch()
    home = str(probe / "__pycache__" / "home")
    env = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    assert "top" in run_python(WATCH + CALL, cwd=probe, env=env).stdout


def test_kernels_run_when_the_disk_is_full(probe):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    for code in (full, ""):
        assert "top" in run_python(WATCH + code + CALL, cwd=probe).stdout


@pytest.mark.parametrize(
    "change",
    [
        "numba.version_info = numba.version_info._replace(short=(9, 9))",
        "from numba.core import codegen; del codegen.JITCodeLibrary",
    ],
)
def test_an_unfamiliar_numba_compiles_in_its_own_way(probe, change):
    code = f"import numba; {change}" + WATCH + CALL
    code += "\nassert type(mmw_probe.top) is type(numba.njit(lambda: 0))"
    code += "\nassert mmw_probe.scale(7, 2) == 14"
    first, second = (run_python(code, cwd=probe).stdout for _ in range(2))
    assert "top" in first
    assert not second


def test_a_users_own_numba_functions_work_as_before(probe):
    (probe / "theirs.py").write_text(
        "import numba, numpy as np, mmw_probe\n"
        "@numba.njit(cache=True)\ndef same_parts(x):\n"
        "    return max(x, 0) + int(np.ones(x).sum()) + 1 // (x - 1)\n"
        "@numba.njit\ndef calls_ours(x):\n    return mmw_probe.top(x) + 1\n"
    )
    code = """
import gc, numba, numpy as np, pytest, mmw_probe, theirs
def state():
    generator = theirs.same_parts.targetctx.codegen()
    return gc.isenabled(), numba.types.BaseFunction.get_call_type, set(vars(generator))
before = state()
assert mmw_probe.top(7) == 42
with pytest.raises(numba.TypingError):
    mmw_probe.top("seven")
assert state() == before
assert (theirs.same_parts(7), theirs.calls_ours(7)) == (14, 43)
with pytest.raises(ZeroDivisionError):
    theirs.same_parts(1)
assert numba.cfunc("int64(int64)")(theirs.same_parts.py_func).ctypes(7) == 14
smooth = numba.njit(lambda x: np.convolve(x, x) @ np.ones(3))
assert smooth(np.array([1.0, 2.0])) == 9
scope = {}
exec("def of_no_module(x): return x + 1", scope)
assert numba.njit(scope["of_no_module"])(1) == 2
"""
    for _ in ("compiled", "loaded"):
        run_python(code, cwd=probe)
