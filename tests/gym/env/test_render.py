"""A frame reuses the backdrop of the frames before it, which must never show."""

from dataclasses import replace

import numpy as np
import pytest

from mmw_gym import MmwSelEnv, Schedule
from mmw_gym.channels.protocols import Buildings
from mmw_gym.env.render import Renderer, Scene, _clearest_place

AP_XY_M = np.array([[0.0, 0.0], [100.0, 100.0]])
UE_XY_M = np.array([[20.0, 70.0], [60.0, 30.0], [90.0, 10.0]])
LOBE = np.exp(-(np.linspace(-9, 9, 361) ** 2))
BUSY = Scene(
    *(AP_XY_M, UE_XY_M, True, Schedule([0, 2], [1, 1]), np.array([1e9, 0, 2e9])),
    *({0: LOBE}, 7, 3e9),
    trail_m=(UE_XY_M + 2, UE_XY_M + 4),
)
CHANGES = {
    "idle": {"schedule": Schedule([-1, -1], [-1, -1]), "lobes": {}, "trail_m": (), "step_index": 0},
    "other links": {"schedule": Schedule([-1, 1], [-1, 0]), "lobes": {1: LOBE}},
    "a UE far away": {"ue_xy_m": UE_XY_M * [2, 1]},
    "buildings": {"buildings": Buildings(np.eye(50), np.zeros(2))},
    "no positions": {"is_to_scale": False},
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_frame_equals_the_whole_figure_drawn_afresh(change):
    from matplotlib import pyplot

    scene = replace(BUSY, **CHANGES[change])
    renderer, window = Renderer(on_screen=False), Renderer(on_screen=True)
    first, second = renderer.draw(BUSY), renderer.draw(scene)
    window.draw(scene)
    afresh = np.array(pyplot.gcf().canvas.buffer_rgba())[..., :3]
    window.close()
    assert np.array_equal(second, afresh)
    assert not np.array_equal(first, second)


def test_a_label_takes_the_nearest_free_place_inside_the_frame():
    point, half, frame = np.array([95.0, 50.0]), np.array([10.0, 5.0]), np.array([[0, 0], [99, 99]])
    above = np.array([[[0, 56], [99, 99]]])
    assert _clearest_place(point, half, frame, above, np.empty((0, 2))) == pytest.approx([73, 50])
    # A dot there sends it on by 30 degrees.
    centre = _clearest_place(point, half, frame, above, np.array([[73.0, 52.0]]))
    assert centre == pytest.approx([95 - 22 * np.sqrt(3) / 2, 50 - 17 / 2])


def test_each_chain_draws_its_own_lobe_from_its_ap():
    def frame(rf_chains, ue, beam):
        turned = {"num_aps": 2, "ap_orientation_deg": [0, 90], "num_ues": 3}
        env = MmwSelEnv("rgb_array", **turned, rf_chains=rf_chains, rss_threshold_dbm=None)
        env.reset(seed=0)
        env.step(env.encode(Schedule(ue, beam)))
        return Renderer(on_screen=False).draw(replace(env._scene, **same_numbers)), env._scene

    same_numbers = {"rates_bps": np.ones(3), "value_bps": 1.0}
    alone, _ = frame(1, [-1, 2], [-1, 9])
    assert np.array_equal(frame(2, [-1, -1, 2, -1], [-1, -1, 9, -1])[0], alone)
    assert np.array_equal(frame(2, [-1, -1, -1, 2], [-1, -1, -1, 9])[0], alone)
    _, scene = frame(2, [-1, 0, 1, 2], [-1, 3, 3, 9])
    assert {chain: lobe.argmax() for chain, lobe in scene.lobes.items()} == {1: 30, 2: 120, 3: 180}
