import os

import numpy as np
import pytest
from support import run_python

from mmw_agents.solvers.common.schedules import has_repeat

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
