import gymnasium as gym
import numpy as np
import pytest
from support import shared

from mmw_gym import InputError, Trace, load_trace
from mmw_gym.channels.traces.storage import BUNDLED
from mmw_gym.codebooks import Horn
from mmw_gym.core import geometry


def test_munich_is_the_sum_of_path_powers_through_the_horn():
    env = gym.make("MmwSel-v0", trace="Munich", ap_orientation_deg=25)
    observation, _ = env.reset(seed=0)
    config, points = env.unwrapped.config, env.unwrapped.channel.points
    assert (config.num_aps, config.num_ues, config.carrier_ghz) == (9, 25, 28)
    assert BUNDLED["munich"].stat().st_size < 400_000
    trace = load_trace("munich")
    gain = Horn(downtilt_deg=10).gain(trace.aod_az[:, points] - 25, trace.aod_el[:, points])
    power_mw = 1000 * (trace.path_gain[:, points, :, None] * gain).sum(axis=2)
    assert observation["rss"] == pytest.approx(10 * np.log10(np.maximum(power_mw, 1e-20)), abs=2e-3)
    env.reset(seed=1)
    assert len(set(env.unwrapped.channel.points)) == 25
    assert not np.array_equal(env.unwrapped.channel.points, points)


def test_munich_paths_agree_with_its_map():
    trace, is_los = load_trace("munich"), np.load(BUNDLED["munich"])["los"]
    az_deg, el_deg, _ = geometry.directions(trace.ap_pos, trace.ue_pos)
    assert np.abs(geometry.wrap_deg(trace.aod_az[..., 0] - az_deg))[is_los].max() < 0.1
    assert np.abs(trace.aod_el[..., 0] - el_deg)[is_los].max() < 0.1
    env = gym.make("MmwSel-v0", trace="munich", num_ues=200)
    rss_dbm = env.reset(seed=0)[0]["rss"]
    excess_db = rss_dbm.max(axis=2) - env.unwrapped.channel.predicted_rss_dbm().max(axis=2)
    assert 0 < np.median(excess_db[is_los]) < 3  # reflections add a little to the direct ray


def test_the_full_file_replays_like_the_bundled_cut():
    sources = "munich", shared("data/sionna_munich.npz")
    cut, full = (gym.make("MmwSel-v0", trace=source).reset(seed=2)[0] for source in sources)
    assert np.array_equal(cut["rss"], full["rss"])


@pytest.mark.filterwarnings("ignore:an episode of")
def test_a_time_axis_plays_in_order_and_loops(tmp_path):
    rss_dbm = np.random.default_rng(0).uniform(-90, -50, (3, 2, 5, 4)).astype(np.float32)
    np.save(tmp_path / "walk.npy", rss_dbm)
    env = gym.make("MmwSel-v0", trace=tmp_path / "walk.npy", trace_points=[4, 1])
    seen = [env.reset(seed=0)[0], *(env.step([0, 0, 1, 0])[0] for _ in range(4))]
    assert np.array_equal([step["rss"] for step in seen], rss_dbm[[0, 1, 2, 0, 1]][:, :, [1, 4]])

    env = gym.make("MmwSel-v0", trace=Trace(rss_dbm), random_start=True)
    firsts = {env.reset(seed=seed)[0]["rss"][0, 0, 0] for seed in range(30)}
    assert firsts == set(rss_dbm[:, 0, 0, 0])

    env = gym.make("MmwSel-v0", trace=rss_dbm, independent_drops=True)
    env.reset(seed=0)
    assert {env.step([0, 0, 1, 0])[0]["rss"][0, 0, 0] for _ in range(30)} == firsts


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"num_aps": 4}, "the trace has 9"),
        ({"carrier_ghz": 60}, "the trace has 28"),
        ({"num_ues": 201}, "200 points"),
        ({"trace_points": [200]}, "0 to 199"),
        ({"ap_spacing_m": 30}, "no effect with a trace"),
        ({"trace": "berlin"}, "munich"),
        ({"trace": np.zeros((2, 2))}, "shape"),
        ({"trace": np.full((2, 2, 2), np.nan)}, "NaN"),
        ({"trace": np.full((2, 2, 2), -60), "tx_power_dbm": 20}, "built in"),
    ],
)
def test_a_wrong_trace_argument_is_explained(arguments, cause):
    with pytest.raises((ValueError, FileNotFoundError), match=cause):
        gym.make("MmwSel-v0", **{"trace": "munich", **arguments})


def test_a_damaged_trace_is_explained(tmp_path):
    whole = BUNDLED["munich"].read_bytes()
    flipped = whole[:9000] + bytes([whole[9000] ^ 1]) + whole[9001:]
    for number, content in enumerate([b"", whole[:100_000], flipped]):
        (tmp_path / f"{number}.npz").write_bytes(content)
        with pytest.raises(InputError, match=f"{number}.npz"):
            gym.make("MmwSel-v0", trace=tmp_path / f"{number}.npz")
