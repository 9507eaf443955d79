import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest

from mmw_gym import InputError, ObservedProblem, Trace
from mmw_gym.env.sensing import NEVER_SWEPT, SweepSensor
from mmw_gym.multi_agent import parallel_env
from mmw_gym.support.streams import new_stream, normal
from mmw_gym.wrappers import CompactObservation, ScaledObservation

MEASURED = ["MmwSel-Sparse-v0", "MmwSel-Track-v0"]
SMALL = {"num_aps": 2, "num_ues": 3}
OFF = dict.fromkeys(
    ["sweep_every", "sweep", "measurement_noise_db", "report_beams", "report_delay_slots"]
)


def play(env, seed, steps):
    """The observations, and the true RSS behind each."""
    observations, truths = [env.reset(seed=seed)[0]], [env.unwrapped.problem.rss_dbm]
    for _ in range(steps):
        observations.append(env.step(env.action_space.sample())[0])
        truths.append(env.unwrapped.problem.rss_dbm)
    return observations, truths


def plain_readings(truths, stream, every, is_rotating, noise_db, count, delay, noise_dbm):
    """All sweeps first, and then for each slot those that have arrived."""
    cycle = every if is_rotating else 1
    sweeps = []
    for slot, offset in [(0, o) for o in range(cycle)] + [
        (slot, slot % cycle) for slot in range(1, len(truths))
    ]:
        swept = truths[slot][..., offset::every].astype(float)
        heard = swept + noise_db * np.reshape([normal(stream) for _ in swept.flat], swept.shape)
        rank = np.argsort(np.argsort(-heard, kind="stable"), kind="stable")
        is_reported = (rank < count) & (heard.round() >= noise_dbm - 10)
        sweeps.append((slot, offset, np.where(is_reported, heard.round(), -200)))
    for now, truth in enumerate(truths):
        rss, age = np.full(truth.shape, -200.0), np.full(truth[:, 0].shape, NEVER_SWEPT)
        for slot, offset, report in sweeps:
            if slot == 0 or slot + delay <= now:
                rss[..., offset::every], age[:, offset::every] = report, now - slot
        yield rss, age


@pytest.mark.parametrize("seed", range(40))
def test_reports_match_a_plain_twin(seed):
    rng = np.random.default_rng(seed)
    num_beams = int(rng.integers(1, 12 if seed % 2 else 60))
    every, count = map(int, rng.integers(1, num_beams + 1, 2))
    noise_db, delay = float(rng.choice([0, 2])), int(rng.integers(4))
    settings = every, bool(rng.integers(2)), noise_db, count, delay, -78.0
    truths = rng.integers(-190, -150, (9, 2, 3, num_beams)).astype(np.float32) / 2
    sensor = SweepSensor(*settings)
    twin = plain_readings(truths, new_stream(np.random.default_rng(seed)), *settings)
    for slot, (truth, (rss, age)) in enumerate(zip(truths, twin, strict=True)):
        seen = sensor.advance(truth) if slot else sensor.reset(truth, np.random.default_rng(seed))
        assert np.array_equal(seen["rss"], rss)
        assert np.array_equal(seen["rss_age"], age)


def test_a_full_clean_sweep_reads_the_truth_rounded():
    env = gym.make("MmwSel-v0", sweep_every=1, **SMALL)
    for seen, truth in zip(*play(env, 0, 3), strict=True):
        assert np.array_equal(seen["rss"], np.where(truth.round() >= -87, truth.round(), -200))
        assert (seen["rss"] > -200).any()
        assert not seen["rss_age"].any()


def test_the_noise_is_as_large_as_asked():
    env = gym.make("MmwSel-v0", trace=np.full((4, 25, 36), -50.3), measurement_noise_db=2)
    errors_db = np.array([seen["rss"] for seen in play(env, 0, 10)[0]]) + 50.3
    assert errors_db.mean() == pytest.approx(0, abs=0.04)
    assert errors_db.std() == pytest.approx(np.sqrt(4 + 1 / 12), abs=0.03)


@pytest.mark.parametrize("env_id", MEASURED)
def test_measuring_changes_neither_the_channel_nor_the_reward(env_id):
    measured, exact, again = (gym.make(env_id, **SMALL, **extra) for extra in ({}, OFF, {}))
    for seed in (7, None):
        for env in (measured, exact, again):
            env.reset(seed=seed)
        for _ in range(8):
            problem = exact.unwrapped.problem
            action = np.ravel([(ap, problem.strongest_beam[ap, ap]) for ap in range(2)])
            (seen, reward, *_), (truth, true_reward, *_) = measured.step(action), exact.step(action)
            assert reward == true_reward
            assert np.array_equal(measured.unwrapped.problem.rss_dbm, truth["rss"])
            assert np.array_equal(again.step(again.action_space.sample())[0]["rss"], seen["rss"])
    assert "rss_age" not in truth
    assert exact.unwrapped.observed_problem is exact.unwrapped.problem


def test_the_observed_problem_holds_the_observation_through_copies():
    env = gym.make("MmwSel-Track-v0", **SMALL)
    seen = play(env, 0, 6)[0][-1]
    assert seen["rss_age"][0, :5].tolist() == [2, 1, 4, 3, 2]
    problem = env.unwrapped.observed_problem
    for twin in (problem, copy.copy(problem), pickle.loads(pickle.dumps(problem))):
        assert isinstance(twin, ObservedProblem)
        assert np.array_equal(twin.rss_dbm, seen["rss"])
        assert np.array_equal(twin.rss_age, seen["rss_age"])


def test_ages_pass_through_the_views():
    arguments = {"task": "MmwSel-Track-v0", **SMALL}
    raw, scaled, compact = (
        play(wrap(gym.make("MmwSel-v0", **arguments)), 0, 6)[0][-1]
        for wrap in (lambda env: env, ScaledObservation, CompactObservation)
    )
    assert np.allclose(scaled["rss_age"], raw["rss_age"] / 10)
    assert compact["rss_age"][1, 2] == scaled["rss_age"][1, raw["rss"][1, 2].argmax()]
    for observation in ("raw", "scaled", "compact"):
        env = parallel_env(observation=observation, **arguments)
        seen = env.reset(seed=0)[0]["ap_1"]
        assert "rss_age" in seen
        assert seen in env.observation_space("ap_1")
        assert env.state() in env.state_space


class Halving:
    def reset(self, rss_dbm, rng):
        return self.advance(rss_dbm)

    def advance(self, rss_dbm):
        rss_dbm[..., 1] = -np.inf
        return {"rss": rss_dbm - 3, "rss_age": np.full((1, 2), np.inf)}


def test_a_users_sensor_replaces_the_presets_and_cannot_touch_the_truth():
    env = gym.make("MmwSel-Track-v0", trace=np.array([[[-50, -60]]]), sensor=Halving())
    (_, seen), (_, truth) = play(env, 0, 1)
    assert (seen["rss"].tolist(), truth.tolist()) == ([[[-53, -200]]], [[[-50, -60]]])
    assert seen in env.observation_space
    with pytest.raises(InputError, match="shapes"):
        gym.make("MmwSel-v0", sensor=Halving(), **SMALL).reset()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"sweep_every": 37}, "sweep_every .at most num_beams"),
        ({"num_beams": 3}, "sweep_every"),
        ({"sweep": "spiral"}, "fixed, rotating"),
        ({"report_beams": 0}, "report_beams"),
        ({"report_beams": 37}, "report_beams"),
        ({"report_delay_slots": -1}, "report_delay_slots"),
        ({"report_delay_slots": 997}, "cannot tell from never"),
        ({"measurement_noise_db": -1}, "measurement_noise_db"),
        ({"sensor": Halving(), "sweep_every": 2}, "sensor of your own"),
        ({"trace": "munich", "ue_speed_mps": 3}, "no effect with a trace"),
        ({"trace": "munich-routes", "slot_s": 0.1}, "the trace has 0.04"),
        ({"task": "MmwSel-Trak-v0"}, "did you mean MmwSel-Track-v0"),
    ],
)
def test_impossible_settings_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("MmwSel-Track-v0", **arguments)


@pytest.mark.parametrize("env_id", MEASURED)
@pytest.mark.parametrize(
    "arguments",
    [
        {"trace": "munich"},
        {"trace": "munich-routes"},
        {"trace": np.full((5, 2, 3, 8), -60.0)},
        {"trace": np.full((2, 3, 1), -60.0)},
        {"codebook": "ula:16", **SMALL},
        {"independent_drops": True, **SMALL},
    ],
)
def test_presets_give_way_without_a_word(env_id, arguments):
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "the trace has no time axis")
        env = gym.make(env_id, **arguments)
        twin = gym.make("MmwSel-v0", **env.unwrapped.config.to_dict())
    assert np.array_equal(play(env, 0, 2)[0][-1]["rss"], play(twin, 0, 2)[0][-1]["rss"])


def test_an_episode_fits_into_a_timed_trace_or_says_that_it_does_not():
    rss_dbm = np.arange(-60.0, -55).reshape(5, 1, 1, 1)
    timed = Trace(rss_dbm=rss_dbm, slot_s=0.5)
    env = gym.make("MmwSel-v0", trace=timed)
    assert (env.unwrapped.config.num_slots, env.unwrapped.config.slot_s) == (5, 0.5)
    assert np.ravel(play(env, 0, 5)[1]).tolist() == [-60, -59, -58, -57, -56, -56]
    env = gym.make("MmwSel-v0", trace=timed, num_slots=3, random_start=True)
    assert {env.reset(seed=seed)[0]["rss"].item() for seed in range(30)} == {-60, -59, -58}
    for arguments in ({"trace": timed, "num_slots": 6}, {"trace": rss_dbm}):
        with pytest.warns(UserWarning, match="past the end of the trace's 5"):
            env = gym.make("MmwSel-v0", **arguments)
        assert play(env, 0, 5)[1][-1].item() == -60
