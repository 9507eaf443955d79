"""The formulas and the random fields of the TR 38.901 channel, by hand and by plain twins."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from mmw_gym import MmwSelEnv
from mmw_gym.channels.scenarios import INH, SCENARIOS, UMA, UMI
from mmw_gym.channels.tr38901 import clusters, fields, pathloss
from mmw_gym.channels.tr38901.buildings import wall_losses_db
from mmw_gym.channels.tr38901.parameters import LOS, NLOS, model_parameters


def loss_db(scenario, state, carrier_ghz, ground_m, ue_height_m=1.5):
    models = model_parameters("19.2", scenario, carrier_ghz, SCENARIOS[scenario].ap_height_m)
    return pathloss.mean_path_loss_db(models[state], float(ground_m), ue_height_m)


def test_path_loss_by_hand():
    # At 10 GHz, with a UE as high as the AP, 100 m away.
    assert loss_db("UMi", LOS, 10, 100, 10.0) == pytest.approx(32.4 + 42 + 20)
    assert loss_db("UMi", NLOS, 10, 100, 10.0) == pytest.approx(22.4 + 70.6 + 21.3 - 2.55)
    assert loss_db("InH", LOS, 10, 100, 3.0) == pytest.approx(32.4 + 34.6 + 20)
    assert loss_db("InH", NLOS, 10, 100, 3.0) == pytest.approx(17.3 + 76.6 + 24.9)
    assert loss_db("InH", NLOS, 10, 1, 3.0) == pytest.approx(32.4 + 20)  # never less than LOS
    # At 1 GHz the breakpoints are 60 and 160 m.
    far_db = 32.4 + 20 * np.log10(1000**2 + 8.5**2) - 9.5 * np.log10(60**2 + 8.5**2)
    assert loss_db("UMi", LOS, 1, 1000) == pytest.approx(far_db)
    far_db = 28 + 20 * np.log10(1000**2 + 23.5**2) - 9 * np.log10(160**2 + 23.5**2)
    assert loss_db("UMa", LOS, 1, 1000) == pytest.approx(far_db)


@pytest.mark.parametrize(("carrier_ghz", "db"), [(52, 0), (56.5, 8.15), (60, 15), (68, 0)])
def test_oxygen_over_a_kilometre(carrier_ghz, db):
    plain_db = 32.4 + 63 + 20 * np.log10(carrier_ghz)
    assert loss_db("UMi", LOS, carrier_ghz, 1000, 10.0) == pytest.approx(plain_db + db)


def test_the_loss_is_flat_within_the_least_distance():
    for scenario in ("UMi", "UMa"):
        at_10_m = loss_db(scenario, LOS, 28, 10)
        assert loss_db(scenario, LOS, 28, 0) == at_10_m < loss_db(scenario, LOS, 28, 11)
    assert loss_db("InH", LOS, 10, 0, 3.0) == pytest.approx(32.4 + 20)


def test_los_probability_by_hand():
    for kind, ground_m, height_m, chance in (
        (UMI, 18.0, 1.5, 1),
        (UMI, 36.0, 1.5, 0.5 + 0.5 / np.e),
        (UMA, 63.0, 13.0, 2 / 7 + 5 / 7 / np.e),
        (UMA, 100.0, 23.0, (0.18 + 0.82 * np.exp(-100 / 63)) * (1 + 1.25 * np.exp(-2 / 3))),
        (INH, 3.0, 1.0, 1),
        (INH, 40.4, 1.0, np.exp(-0.5)),
        (INH, 260.7, 1.0, 0.54 / np.e),
    ):
        assert pathloss.los_probability(kind, ground_m, height_m) == pytest.approx(chance)


def test_walls_by_hand():
    # Concrete passes next to nothing at 30 GHz, so the glass and its share of the wall decide.
    assert wall_losses_db("19.2", 30) == pytest.approx([5 + 8 + 5.229, 5 + 28.7 + 1.549], abs=1e-3)
    assert wall_losses_db("16.1", 30) == pytest.approx([5 + 8 + 5.229, 5 + 32 + 1.549], abs=1e-3)


@pytest.mark.parametrize("distance", [0.01, 0.1, 0.5, 1, 2, 4])
def test_a_field_is_normal_and_correlates_exponentially(distance):
    rng, table = np.random.default_rng(0), fields.normal_table()
    values = np.empty((1000, 2, 64))
    for pair in values:
        key, start = rng.integers(2**64, dtype=np.uint64), complex(*rng.uniform(-50, 50, 2))
        end = start + distance * np.exp(2j * np.pi * rng.random())
        for place, row in zip((start, end), pair, strict=True):
            fields.fill_fields(table, key, place.real, place.imag, row)
        assert fields.field(table, key, end.real, end.imag, fields.NUM_LAYERS) == pytest.approx(
            row[0]
        )
    here, there = values[:, 0].ravel(), values[:, 1].ravel()
    assert stats.kstest(here, "norm").statistic < 0.015
    assert np.corrcoef(here, there)[0, 1] == pytest.approx(np.exp(-distance), abs=0.04)
    assert np.var(here - there) == pytest.approx(2 - 2 * np.exp(-distance), rel=0.1)
    assert abs(np.corrcoef(here[1:], here[:-1])[0, 1]) < 0.02  # the fields are independent


def direction(zenith, azimuth):
    """The unit vectors r, theta and phi of the standard's spherical coordinates."""
    sin, cos = np.sin(zenith), np.cos(zenith)
    level = np.array([np.cos(azimuth), np.sin(azimuth)])
    return np.array([[*sin * level, cos], [*cos * level, -sin], [-level[1], level[0], 0]])


def procedure_a(state, mirror, is_los, step_m):
    """Equations 7.6-9 to 7.6-14 as the standard has them, for one cluster and a still AP."""
    length_m, aod, zod, aoa, zoa = state

    def about(axis, angle):
        return Rotation.from_euler(axis, angle).as_matrix()

    to_departure = about("z", aod + np.pi) @ about("y", np.pi / 2 - zod)
    from_arrival = about("y", np.pi / 2 - zoa) @ about("z", -aoa)
    seen_m = step_m if is_los else to_departure @ np.diag([1, mirror, 1]) @ from_arrival @ step_m
    _, down_m, left_m = direction(zod, aod) @ seen_m
    nearer_m, arrival_down_m, arrival_left_m = direction(zoa, aoa) @ -step_m
    turns_m = left_m / np.sin(zod), down_m, arrival_left_m / np.sin(zoa), arrival_down_m
    return state + np.array([nearer_m, *np.array(turns_m) / length_m])


class Straight:
    STEP_M = np.array([0.003, -0.004, 0.0])

    def reset(self, num_ues, area_m, rng):
        self.xy_m = rng.uniform(30, 60, (num_ues, 2))
        return self.xy_m

    def advance(self, slot_s):
        self.xy_m = self.xy_m + self.STEP_M[:2]
        return self.xy_m


def test_clusters_move_by_procedure_a():
    channel = MmwSelEnv(
        channel_model="tr38901", ap_positions_m=[[0, 0]], num_ues=12, mobility=Straight()
    ).channel

    def states():
        own = channel.clusters[0, :, :, :12].swapaxes(0, 1)
        x_m, y_m, z_m = own[[clusters.SOURCE_X, clusters.SOURCE_Y, clusters.SOURCE_Z]]
        departure = np.radians([own[clusters.AZIMUTH], 90 - own[clusters.ELEVATION]])
        arrival = np.arctan2(y_m, x_m), np.arctan2(np.hypot(x_m, y_m), z_m)
        return np.stack([own[clusters.LENGTH], *departure, *arrival], axis=-1)

    channel.reset(np.random.default_rng(0))
    before, is_los = states(), channel.is_los[0]
    channel.advance()
    after, mirrors = states(), channel.clusters[0, :, clusters.MIRROR]
    assert (channel.is_los[0] == is_los).all()
    assert 0 < is_los.mean() < 1
    for ue, cluster in np.ndindex(before.shape[:2]):
        start = before[ue, cluster]
        change = procedure_a(start, mirrors[ue, cluster], is_los[ue], Straight.STEP_M) - start
        # The equations are of the first order in the step.
        assert after[ue, cluster, 0] - start[0] == pytest.approx(change[0], abs=1e-6)
        assert after[ue, cluster, 1:] - start[1:] == pytest.approx(change[1:], abs=2e-7)
