"""The parts of examples/trace_routes.py that need no ray tracer and, on request, all of it."""

import os
import runpy
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT

from mmw_gym import InputError, MmwSelEnv, load_trace

SCRIPT = ROOT / "examples" / "trace_routes.py"
script = SimpleNamespace(**runpy.run_path(SCRIPT))


@pytest.fixture
def ground():
    """A slope from (100, -30), with a block that has a courtyard."""
    level_m = np.tile(0.1 * np.arange(80), (80, 1))
    height_m = np.zeros((80, 80))
    height_m[10:40, 30:70], height_m[20:30, 40:60] = 20, 0
    return script.Ground.of(np.array([100.0, -30]), level_m, level_m + height_m)


def test_ues_drive_smoothly_on_open_ground(ground):
    routes_m = script.drive(ground, 20, 150, 1 / 3, seed=0)
    x_m, y_m, z_m = np.moveaxis(routes_m - [100, -30, 0], -1, 0)
    assert not ((x_m > 28.5) & (x_m < 70.5) & (y_m > 8.5) & (y_m < 40.5)).any()
    assert (abs(np.array([x_m, y_m]) - 39.5) <= 38).all()
    assert z_m == pytest.approx(1.5 + 0.1 * x_m, abs=0.051)
    steps_m = np.diff(x_m + 1j * y_m, axis=0)
    assert abs(steps_m) == pytest.approx(1 / 3)
    assert np.degrees(abs(np.angle(steps_m[1:] / steps_m[:-1])).max()) == pytest.approx(4)
    with pytest.raises(InputError, match="too tight"):
        script.drive(ground, 20, 150, 30, seed=0)


def test_an_ap_moves_out_of_a_building(ground):
    (position_m,) = script.place_aps(ground, np.array([150.0, -3]), 1, 65)
    assert position_m.tolist() == [150, -30 + 42, 5 + 6]


def test_a_path_that_was_found_twice_counts_once():
    paths = np.array([[1e-9, 30, 0], [4e-9, 10, -5], [0, 0, 0], [4e-9, 10.001, -5], [2e-9, 10, -5]])
    kept = script.strongest(paths.T[:, None, None])[:, 0, 0]
    assert kept[0] == pytest.approx([4e-9, 2e-9, 1e-9] + [0] * 9, abs=1e-15)
    assert kept[1, :3].tolist() == [10, 10, 30]


@pytest.mark.skipif(not os.environ.get("MMW_TEST_SIONNA"), reason="needs sionna-rt")
def test_real_sionna_gives_friis_and_a_trace_that_plays(tmp_path):
    flags = "--size-m 90 --aps-per-side 2 --ap-spacing-m 40 --ues 4 --slots 3 --rays 20000"
    out = tmp_path / "canyon.npz"
    subprocess.run(
        [sys.executable, SCRIPT, "simple_street_canyon", out, *flags.split()], check=True
    )
    trace = load_trace(out)
    distance_m = np.linalg.norm(trace.ue_pos[:, None] - trace.ap_pos[:, None], axis=-1)
    with np.errstate(divide="ignore"):
        over_db = 10 * np.log10(trace.path_gain[..., 0]) + 61.39 + 20 * np.log10(distance_m)
    assert over_db.max() < 0.01
    assert np.sum(over_db > -0.01) == len(script.friis_errors_db(trace)) > 10
    assert MmwSelEnv(task="MmwSel-Drive-v0", trace=out).reset(seed=0)[0]["rss"].shape == (4, 4, 36)
