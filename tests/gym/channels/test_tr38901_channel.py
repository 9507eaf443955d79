"""The TR 38.901 channel as an env uses it."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

from mmw_gym import ENV_IDS, MmwSelEnv, plots
from mmw_gym.channels.tr38901 import clusters
from mmw_gym.codebooks import Horn
from mmw_gym.support.errors import InputError


def make(seed=0, **arguments):
    env = MmwSelEnv(**{"channel_model": "tr38901", "carrier_ghz": 28} | arguments)
    env.reset(seed=seed)
    return env


class Route:
    """Puts the UEs at `xy_m` `[slot, UE, 2]`."""

    def __init__(self, xy_m):
        self.xy_m = np.array(xy_m, float)

    def reset(self, num_ues, area_m, rng):
        self.slot = 0
        return self.xy_m[0]

    def advance(self, slot_s):
        self.slot += 1
        return self.xy_m[self.slot]


def on_route(xy_m, num_sites=1, **arguments):
    """A channel with independent sites that all stand within a millimetre of the origin."""
    sites_m = np.linspace(0, 1e-3, num_sites)[:, None] * [1, 0]
    return make(
        ap_positions_m=sites_m, num_ues=len(xy_m[0]), mobility=Route(xy_m), **arguments
    ).channel


class OwnHorn(Horn):
    """Takes the path of a user's codebook."""


@pytest.mark.parametrize(
    "codebook",
    ["horn", "ula:16", "upa:4x8:element=3gpp", OwnHorn()],
    ids=lambda each: each if isinstance(each, str) else "own",
)
@pytest.mark.parametrize("scenario", ["UMi", "UMa", "InH"])
def test_rss_is_the_sum_over_the_rays(scenario, codebook):
    facing_deg, indoor_share = [0, 70, -200, 33], 0 if scenario == "InH" else 0.3
    channel = make(
        scenario=scenario,
        codebook=codebook,
        num_aps=4,
        num_ues=70,
        ap_orientation_deg=facing_deg,
        indoor_share=indoor_share,
        carrier_ghz=60,
    ).channel
    rss_dbm = channel.advance()
    for ap, ue in np.ndindex(4, 70):
        rays = channel.multipath(ap, ue)
        az_deg = (rays.aod_az_deg - facing_deg[ap] + 180) % 360 - 180
        gain_db = 10 * np.log10(rays.share @ channel.codebook.gain(az_deg, rays.aod_el_deg))
        expected_dbm = channel.antennas.tx_power_dbm - channel.path_loss_db[ap, ue] + gain_db
        assert rss_dbm[ap, ue] == pytest.approx(np.maximum(expected_dbm, -200), abs=2e-3)


def test_the_sectors_of_a_site_share_its_rays():
    env = make(ap_positions_m=[[50, 0], [0, 0], [50, 0]], ap_orientation_deg=[0, 0, 120])
    for _ in range(3):
        rss_dbm = env.channel.advance()
        assert rss_dbm[2] == pytest.approx(np.roll(rss_dbm[0], -12, axis=1), abs=1e-3)
        assert np.abs(rss_dbm[1] - rss_dbm[0]).mean() > 5


def test_oxygen_weakens_each_cluster_by_its_detour():
    channel = make(carrier_ghz=60).channel
    dry = copy.deepcopy(channel)
    dry.models["oxygen_db_per_m"] = 0
    channel.reset(np.random.default_rng(0)), dry.reset(np.random.default_rng(0))
    for ue in range(25):
        rays, dry_rays = channel.multipath(4, ue), dry.multipath(4, ue)
        extra_db = channel.path_loss_db[4, ue] - dry.path_loss_db[4, ue]
        extra_db += 10 * np.log10(dry_rays.share / rays.share)
        assert extra_db == pytest.approx(0.015 * 0.3 * rays.delay_ns, abs=1e-3)


@pytest.mark.parametrize("indoor_share", [0, 0.5])
def test_a_ue_that_stands_still_keeps_its_rss(indoor_share):
    env = make(ue_speed_mps=0, indoor_share=indoor_share)
    first_dbm = env.problem.rss_dbm.copy()
    for _ in range(3):
        assert (env.channel.advance() == first_dbm).all()


@pytest.mark.parametrize("scenario", ["UMi", "UMa", "InH"])
def test_the_best_beam_stays_at_tracks_speed(scenario):
    channel = make(task="MmwSel-Track-v0", scenario=scenario).channel
    best, is_los = map(
        np.array,
        zip(*[(channel.advance().argmax(2), channel.is_los) for _ in range(100)], strict=True),
    )
    assert 0.85 < (best[1:] == best[:-1]).mean() < 0.995
    assert 0 < (is_los[1:] != is_los[:-1]).mean() < 0.04


def test_state_and_shadowing_belong_to_the_place():
    there_and_back = [[[x_m, 20], [130 - x_m, 20]] for x_m in range(30, 101)]
    channel = on_route(there_and_back, num_sites=20)
    slots = [(channel.is_los, channel.path_loss_db)]
    for _ in range(70):
        channel.advance()
        slots.append((channel.is_los, channel.path_loss_db))
    is_los, loss_db = map(np.array, zip(*slots, strict=True))
    assert (is_los[0] != is_los[-1]).any()
    assert (is_los[:, :, 0] == is_los[::-1, :, 1]).all()
    assert (loss_db[:, :, 0] == loss_db[::-1, :, 1]).all()


def test_neighbours_share_a_channel_and_distant_ues_do_not():
    angles = np.array([0, 0, 13, 200]) / 400  # along a circle, at a correlation distance and beyond
    channel = on_route([400 * np.column_stack([np.cos(angles), np.sin(angles)])], num_sites=3000)
    rss_dbm = channel.reset(np.random.default_rng(0))
    assert (rss_dbm[:, 0] == rss_dbm[:, 1]).all()
    correlations = np.corrcoef(channel.path_loss_db[~channel.is_los.any(axis=1)].T)[0, 2:]
    assert correlations == pytest.approx([np.exp(-1), 0], abs=0.07)


def test_the_direct_ray_follows_the_ue():
    channel = make(task="MmwSel-Track-v0").channel
    for _ in range(30):
        channel.advance()
    for ap, ue in np.argwhere(channel.is_los):
        rays, (x_m, y_m, z_m) = (
            channel.multipath(ap, ue),
            channel.ue_pos_m[ue] - channel.ap_pos_m[ap],
        )
        direct = np.abs(
            rays.share - channel.links[channel.site_of_ap[ap], ue]["direct_share"]
        ).argmin()
        expected = np.degrees([np.arctan2(y_m, x_m), np.arctan2(z_m, np.hypot(x_m, y_m))])
        assert (rays.aod_az_deg[direct], rays.aod_el_deg[direct]) == pytest.approx(
            expected, abs=1e-3
        )
        assert 0.3 * rays.delay_ns[direct] == pytest.approx(np.linalg.norm([x_m, y_m, z_m]))


def test_a_long_step_is_taken_metre_by_metre_and_a_leap_is_a_new_drop():
    def end_of(xs_m):
        channel = on_route([[[x_m, 0]] for x_m in xs_m], num_sites=50)
        states = [channel.is_los]
        for _ in xs_m[1:]:
            channel.advance()
            states.append(channel.is_los)
        return channel.clusters[:, 0, clusters.AZIMUTH, :12], ~np.any(states, axis=(0, 2))

    (by_metres_deg, stays_hidden), (at_once_deg, _) = end_of(range(200, 209)), end_of([200, 208])
    assert at_once_deg[stays_hidden] == pytest.approx(by_metres_deg[stays_hidden])
    assert not np.allclose(at_once_deg, end_of([208])[0])
    assert (end_of([1e9, 208])[0] == end_of([208])[0]).all()


@pytest.mark.parametrize("scenario", ["UMi", "UMa", "InH"])
@pytest.mark.parametrize("carrier_ghz", [0.5, 100])
def test_rss_stays_finite_through_the_ap_and_far_from_it(scenario, carrier_ghz):
    route = [[[x_m, 0], [0, 1e5 + x_m]] for x_m in np.arange(-8, 8.5, 0.5)]
    height_m = {"UMi": 10, "UMa": 22.5, "InH": 3}[scenario]
    channel = on_route(route, 20, scenario=scenario, carrier_ghz=carrier_ghz, ue_height_m=height_m)
    rss_dbm = np.array([channel.advance() for _ in route[1:]])
    assert np.isfinite(rss_dbm).all()
    assert rss_dbm.max() < channel.antennas.tx_power_dbm + 10


def test_indoor_ues_are_on_floors_and_behind_walls():
    channel = make(indoor_share=0.8, num_ues=1000, num_aps=1).channel
    inside, heights_m = channel.is_indoor, channel.ue_pos_m[:, 2]
    assert inside.mean() == pytest.approx(0.8, abs=0.04)
    assert set(heights_m[inside]) == set(np.arange(1.5, 23, 3))
    assert set(heights_m[~inside]) == {1.5}
    assert channel.path_loss_db[0, inside].mean() > channel.path_loss_db[0, ~inside].mean() + 20


def test_positions_predict_the_rss_of_a_plain_ray():
    channel = on_route([[[100, 0]]], ue_height_m=10, downtilt_deg=0, carrier_ghz=10)
    peak_db = 10 * np.log10(0.7 * 41253 / 20**2)
    assert channel.predicted_rss_dbm()[0, 0, 0] == pytest.approx(30 + peak_db - (32.4 + 42 + 20))


def test_a_seed_repeats_after_any_history_and_in_a_copy():
    env, fresh = (
        make(seed=5, indoor_share=0.3, ue_speed_mps=20),
        make(indoor_share=0.3, ue_speed_mps=20),
    )
    for _ in range(5):
        env.channel.advance()
    assert not np.allclose(env.problem.rss_dbm, fresh.problem.rss_dbm)
    env.reset(seed=0)
    again = MmwSelEnv(**env.config.to_dict())
    again.reset(seed=0)
    channels = [env.channel, again.channel, pickle.loads(pickle.dumps(env.channel))]
    for _ in range(3):
        expected_dbm = fresh.channel.advance()
        assert all((channel.advance() == expected_dbm).all() for channel in channels)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_task_runs_and_its_vector_env_equals_single_envs(env_id):
    arguments = {"channel_model": "tr38901", "num_slots": 2, "num_aps": 2, "num_ues": 3}
    native = gym.make_vec(env_id, 16, **arguments)
    plain = gym.make_vec(env_id, 16, vectorization_mode="sync", **arguments)
    native.reset(seed=3), plain.reset(seed=3)
    native.action_space.seed(0)
    for _ in range(4):
        action = native.action_space.sample()
        np.testing.assert_equal(native.step(action)[:4], plain.step(action)[:4])


def test_memory_grows_with_the_links():
    def size(**arguments):
        return len(pickle.dumps(make(**arguments).channel))

    assert max(size(num_ues=250), size(num_aps=90)) < 10.5 * size()


def test_it_can_be_drawn():
    env = make(indoor_share=0.5, render_mode="rgb_array")
    assert env.render().std() > 0
    assert len(plots.plot_link(env, 4, 0).axes[0].collections[1].get_offsets()) > 20
    scatters = plots.plot_path_loss({"UMi": env}).axes[0].collections
    assert sum(len(scatter.get_offsets()) for scatter in scatters) == 9 * 25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "RMa"}, "not RMa"),
        ({"carrier_ghz": 0.4}, "carrier_ghz is 0.4, .* 0.5 to 100"),
        ({"carrier_ghz": 140}, "carrier_ghz is 140"),
        ({"ap_height_m": 6}, "ap_height_m is 6, .* UMi for 10 only"),
        ({"scenario": "UMa", "ue_height_m": 30}, "ue_height_m is 30, .* 1.5 to 22.5"),
        ({"ue_height_m": 1}, "ue_height_m is 1,"),
        ({"scenario": "InH", "ap_height_m": 8}, "ap_height_m is 8"),
        ({"scenario": "InH", "indoor_share": 0.5}, "indoor_share has no effect in InH"),
        ({"indoor_share": 80}, "indoor_share"),
        ({"indoor_share": 1, "ue_height_m": 2}, "ue_height_m has no effect"),
        ({"blockage": True}, "blockage has no effect"),
        ({"channel_model": "nyu", "indoor_share": 0.5}, "indoor_share has no effect"),
        ({"channel_model": "38.901"}, "tr38901-v16"),
        ({"trace": "munich"}, "channel_model has no effect with a trace"),
    ],
    ids=str,
)
def test_what_the_model_does_not_cover_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        make(**arguments)
