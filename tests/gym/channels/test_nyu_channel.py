"""The model on a map: geometry, spatial consistency and blockage."""

import gymnasium as gym
import numpy as np
import pytest

from mmw_gym.channels.mobility import RandomWalk
from mmw_gym.channels.nyu import blockage, pathloss
from mmw_gym.channels.scenarios import SCENARIOS
from mmw_gym.codebooks import DftArray, Horn
from mmw_gym.codebooks.combine import beam_gains
from mmw_gym.core import geometry
from mmw_gym.support import streams


def channel_of(seed=0, **arguments):
    channel = gym.make("MmwSel-v0", **arguments).unwrapped.channel
    return channel, channel.reset(np.random.default_rng(seed))


def plain_rss_dbm(channel, ap, ue, orientation_deg):
    paths = channel.multipath(ap, ue)
    gain = paths.share @ channel.codebook.gain(paths.aod_az_deg - orientation_deg, paths.aod_el_deg)
    return channel.antennas.tx_power_dbm - channel.path_loss_db[ap, ue] + 10 * np.log10(gain)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_rss_is_the_sum_over_subpaths(scenario):
    facing_deg = [0, 45, -100, 200]
    channel, rss_dbm = channel_of(scenario=scenario, num_aps=4, ap_orientation_deg=facing_deg)
    links = list(np.ndindex(4, 25))

    def errors_db(rss_dbm):
        return np.abs(
            [rss_dbm[a, u] - plain_rss_dbm(channel, a, u, facing_deg[a]) for a, u in links]
        )

    assert errors_db(rss_dbm).max() < 0.005
    for _ in range(300):
        rss_dbm = channel.advance()
    # Gains may lag the UE by one degree, which is 1.9 dB on the steepest flank of a beam.
    assert errors_db(rss_dbm).max() < 2.0
    assert errors_db(rss_dbm).mean() < 0.2


@pytest.mark.parametrize(
    "beams", [{"beamwidth_deg": 2}, {"beamwidth_deg": 7}, {"codebook": "ula:64"}]
)
def test_narrow_beams_follow_a_ue_as_closely_as_wide_ones(beams):
    channel, _ = channel_of(num_aps=2, num_ues=5, **beams)
    errors_db = []
    for _ in range(60):
        rss_dbm = channel.advance()
        errors_db += [
            rss_dbm[a, u].max() - plain_rss_dbm(channel, a, u, 0).max() for a, u in np.ndindex(2, 5)
        ]
    assert np.abs(errors_db).mean() < 0.15


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_in_los_the_first_path_leaves_toward_the_ue(scenario):
    channel, _ = channel_of(scenario=scenario)
    assert channel.is_los.sum() > 5
    for ap, ue in np.argwhere(channel.is_los):
        paths, offset_m = channel.multipath(ap, ue), channel.ue_pos_m[ue] - channel.ap_pos_m[ap]
        for sign, az_deg, el_deg in (
            (1, paths.aod_az_deg, paths.aod_el_deg),
            (-1, paths.aoa_az_deg, paths.aoa_el_deg),
        ):
            az, el = np.radians([az_deg[0], el_deg[0]])
            ray = np.array([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)])
            assert sign * ray * paths.delay_ns[0] * 0.3 == pytest.approx(offset_m)
        assert paths.share[0] == paths.share[paths.cluster == 0].max()


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("slots", [0, 40])
def test_los_share_and_shadowing_follow_the_model_at_all_times(scenario, slots):
    channel, _ = channel_of(scenario=scenario, num_aps=4, num_ues=1000, num_beams=1, slot_s=3)
    for _ in range(slots):
        channel.advance()
    _, el_deg, distance_m = geometry.directions(channel.ap_pos_m, channel.ue_pos_m)
    ground_m = (distance_m * np.cos(np.radians(el_deg))).ravel()
    chance = np.array(
        [pathloss.los_probability(SCENARIOS[scenario].kind, r, 1.5) for r in ground_m]
    )
    assert abs(channel.is_los.sum() - chance.sum()) < 4 * np.sqrt(chance @ (1 - chance))
    for state, model in enumerate(channel.models):
        chosen = channel.is_los == state
        mean_db = [pathloss.mean_path_loss_db(model, length) for length in distance_m[chosen]]
        shadow = (channel.path_loss_db[chosen] - mean_db) / model["shadow_db"]
        assert (shadow.mean(), shadow.std()) == pytest.approx((0, 1), abs=4 / np.sqrt(len(shadow)))


def test_a_ue_that_stands_still_keeps_its_rss():
    channel, rss_dbm = channel_of(ue_speed_mps=0)
    assert all(np.array_equal(channel.advance(), rss_dbm) for _ in range(20))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_ten_centimetres_nearly_always_keep_the_best_beam(scenario):
    channel, rss_dbm = channel_of(scenario=scenario)
    best = np.array(
        [rss_dbm.argmax(axis=2), *(channel.advance().argmax(axis=2) for _ in range(600))]
    )
    assert (best[1:] == best[:-1]).mean() > 0.97
    assert (best[-1] == best[0]).mean() < 0.5


def test_shadowing_and_multipath_last_a_correlation_distance():
    channel, _ = channel_of(num_ues=400, num_beams=1, slot_s=5)
    before = channel.links.copy()
    channel.advance()
    assert (channel.links["seed"] != before["seed"]).mean() == pytest.approx(0.5, abs=0.04)
    stayed = (before["is_los"] == 0) & (channel.links["is_los"] == 0)
    correlation = np.corrcoef(before["shadow"][stayed], channel.links["shadow"][stayed])[0, 1]
    assert correlation == pytest.approx(np.exp(-5 / 13), abs=0.04)


@pytest.mark.parametrize("speed_mps", [1, 777])
def test_walkers_stay_inside_and_uniform(speed_mps):
    walk, area_m = RandomWalk(speed_mps), np.array([[-5.0, 0], [15, 10]])
    path_m = [walk.reset(2000, area_m, np.random.default_rng(0)).copy()]
    path_m += [walk.advance(0.1).copy() for _ in range(300)]
    assert (np.clip(path_m, *area_m) == path_m).all()
    assert path_m[-1].std(axis=0) == pytest.approx(np.array([20, 10]) / np.sqrt(12), rel=0.05)
    if speed_mps == 1:
        assert np.median(np.linalg.norm(np.diff(path_m, axis=0), axis=2)) == pytest.approx(0.1)


class Orbit:
    def reset(self, num_ues, area_m, rng):
        self.angle_rad = 0.0
        return self.advance(0)

    def advance(self, slot_s):
        self.angle_rad += slot_s * np.pi / 2
        return 20 * np.array([[np.cos(self.angle_rad), np.sin(self.angle_rad)]])


def test_the_predicted_beam_follows_a_users_own_mobility():
    channel, _ = channel_of(ap_positions_m=[[0, 0]], num_ues=1, mobility=Orbit(), slot_s=1)
    channel.advance()
    predicted_dbm = channel.predicted_rss_dbm()[0, 0]
    assert predicted_dbm.argmax() == 9
    distance_m, off_deg = np.hypot(20, 8.5), np.degrees(np.arctan(8.5 / 20)) - 10
    loss_db = 68.005 + 20 * np.log10(distance_m) + 0.014417 * distance_m
    assert predicted_dbm[9] == pytest.approx(
        48.585 - 12.041 * (off_deg / 20) ** 2 - loss_db, abs=0.01
    )


def test_horn_figures():
    gain_db = 10 * np.log10(Horn().gain(np.array([0, 350, 0, 180]), np.array([0, 0, 10, 0]))[:, 0])
    assert gain_db == pytest.approx(18.585 - np.array([0, 3.01, 3.01, 30]), abs=1e-3)


class SlowHorn(Horn):
    """Takes the path of any other codebook."""


def test_the_compiled_horn_equals_the_plain_one():
    rng = np.random.default_rng(0)
    for _ in range(200):
        shape = (
            rng.choice([1, 2, 7, 36, 200]),
            rng.choice([1, 20, 90, 360]),
            rng.uniform(-200, 0),
            8,
        )
        paths = rng.uniform([[0], [-700], [-100]], [[1], [700], [100]], (5, 3, 9)).astype(
            np.float32
        )
        paths[:, 2] *= rng.choice([0.05, 1])
        arguments = paths, rng.integers(0, 10, 5), np.array([3, 0, 4])
        expected = beam_gains(SlowHorn(*shape), *arguments)
        np.testing.assert_allclose(beam_gains(Horn(*shape), *arguments), expected, rtol=1e-4)


class SlowArray(DftArray):
    """Takes the path of any other codebook."""


@pytest.mark.parametrize("element", ["isotropic", "3gpp"])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 16, 16), (4, 8, 32), (3, 2, 15), (2, 300, 8)])
@pytest.mark.parametrize("tilt_deg", [0, 25, -80])
def test_the_compiled_array_equals_the_plain_one(shape, element, tilt_deg):
    rng = np.random.default_rng(0)
    paths = rng.uniform([[0], [-700], [-100]], [[1], [700], [100]], (30, 3, 21)).astype(np.float32)
    paths[20:, 1:] = 30 * np.round(paths[20:, 1:] / 30)  # on the beams' peaks and nulls
    arguments = paths, np.arange(30) % 22, rng.permutation(30)[:28]
    expected = beam_gains(SlowArray(*shape, element, tilt_deg), *arguments)
    gains = beam_gains(DftArray(*shape, element, tilt_deg), *arguments)
    np.testing.assert_allclose(gains, expected, rtol=1e-8, atol=1e-15)


@pytest.mark.parametrize("elapsed_s", [0.0, 7.0])
def test_blocker_time_shares_and_depth(elapsed_s):
    stream, blockers = (
        streams.new_stream(np.random.default_rng(0)),
        np.zeros(20_000, blockage.BLOCKER),
    )
    loss_db = np.empty(len(blockers))
    for index, blocker in enumerate(blockers):
        blockage.start_blocker(stream, blocker, 20.0)
        loss_db[index] = blockage.advance_blocker(stream, blocker, elapsed_s)
    phase = blockers["phase"]
    assert np.bincount(phase) / len(phase) == pytest.approx([0.929, 0.021, 0.022, 0.028], abs=0.005)
    means_db = [loss_db[phase == each].mean() for each in range(4)]
    assert means_db == pytest.approx([0, 12.74 / 2, 12.74, 12.74 / 2], abs=0.6)


def test_skipping_the_links_that_blockage_left_alone_changes_nothing():
    (lazy, _), (eager, _) = (channel_of(ue_speed_mps=3, blockage=True) for _ in range(2))
    attenuate, every_link = eager._blockage.attenuate, np.arange(len(eager.links))
    eager._blockage.attenuate = lambda *given: attenuate(*given[:4], every_link, given[5])
    for _ in range(60):
        np.testing.assert_array_equal(lazy.advance(), eager.advance())


def test_blockage_only_takes_power_away_now_and_then():
    (blocked, _), (_, clear_dbm) = (
        channel_of(scenario="RMa", ue_speed_mps=0, blockage=is_on) for is_on in (True, False)
    )
    loss_db = np.array([clear_dbm - blocked.advance() for _ in range(300)])[..., 0]
    assert loss_db.min() > -1e-3
    # RMa has one lobe pair, crossed by 1 to 5 people who each block 6 to 7 % of the time.
    assert (loss_db > 1e-3).mean() == pytest.approx(1 - np.mean(0.925 ** np.arange(1, 6)), abs=0.03)
    assert 14 < loss_db.max() < 80
