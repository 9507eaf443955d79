import copy
import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from support import plain_value_bps

import mmw_gym
from mmw_gym import InputError, MmwSelEnv, Schedule, save_trace
from mmw_gym.core.geometry import grid_m
from mmw_gym.env.weights import LogNormal

VARIANTS = [
    {},
    {"blockage": True, "weights": "queue"},
    {"trace": "munich", "weights": "random"},
    {"task": "MmwSel-Track-v0", "trace": "munich-routes"},
    {"task": "MmwSel-Traffic-v0", "sweep_every": 2},
]


def rollout(env, seed, action_seed=0, steps=30):
    env.action_space.seed(action_seed)
    return [env.reset(seed=seed), *(env.step(env.action_space.sample()) for _ in range(steps))]


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (i, {"scenario": s})
        for i in mmw_gym.ENV_IDS
        for s in ("inh", "UMi", "UMA", "RMa")
        if (i, s) != ("MmwSel-Drive-v0", "RMa")
    ]
    + [("MmwSel-v0", arguments) for arguments in VARIANTS[1:]],
)
def test_gymnasium_checker_has_no_complaint(env_id, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, **arguments).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("arguments", VARIANTS)
def test_a_seed_repeats_and_actions_leave_the_channel_alone(arguments):
    env = gym.make("MmwSel-v0", **arguments)
    first = rollout(env, 3)
    other_seed, other_actions = rollout(env, 4), rollout(env, 3, action_seed=1)
    assert data_equivalence(tuple(first), tuple(rollout(env, 3)), exact=True)
    for (mine, *_), (theirs, *_) in zip(first, other_actions, strict=True):
        assert np.array_equal(mine["rss"], theirs["rss"])
    assert not np.array_equal(first[0][0]["rss"], other_seed[0][0]["rss"])


@pytest.mark.parametrize("arguments", VARIANTS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_alike(arguments, clone):
    env = gym.make("MmwSel-v0", **arguments)
    rollout(env, 0, steps=3)
    twin = clone(env)
    for _ in range(20):
        action = env.action_space.sample()
        assert data_equivalence(env.step(action), twin.step(action), exact=True)


def test_runs_in_worker_processes():
    single = gym.make("MmwSel-4x10-v0", rss_threshold_dbm=None)
    expected, _ = single.reset(seed=1)
    options = {"context": "spawn"}
    envs = gym.make_vec("mmw_gym:MmwSel-4x10-v0", 2, "async", options, rss_threshold_dbm=None)
    try:
        observation, _ = envs.reset(seed=0)
        assert np.array_equal(observation["rss"][1], expected["rss"])
        actions = np.tile([0, 0, 1, 9, 2, 18, 3, 27], (2, 1))
        assert envs.step(actions)[1][1] == single.step(actions[1])[1] > 0
    finally:
        envs.close()


def test_the_reward_follows_from_the_observation():
    env = gym.make("MmwSel-v0", ap_spacing_m=30)
    observation, _ = env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(50):
        action = env.action_space.sample()
        problem, schedule = env.unwrapped.problem, env.unwrapped.decode(action)
        assert np.array_equal(problem.rss_dbm, observation["rss"])
        assert np.array_equal(problem.weights, observation["weights"])
        assert env.unwrapped.decode(env.unwrapped.encode(schedule)) == schedule
        observation, reward, _, _, info = env.step(action)
        assert reward == problem.weighted_sum_rate(schedule) / 1e9
        assert reward * 1e9 == pytest.approx(plain_value_bps(problem, schedule.ue, schedule.beam))
        assert np.array_equal(info["rates_bps"], problem.rates_bps(schedule))
    assert problem.noise_dbm == pytest.approx(-77.94, abs=0.01)


def test_weak_links_and_losers_of_a_conflict_stay_silent():
    rss_dbm = np.array([[-70, -50], [-60, -50], [-60, -50], [-50, -95], [-np.inf, -50]])[..., None]
    env = gym.make("MmwSel-v0", trace=rss_dbm)
    observation, _ = env.reset(seed=0)
    assert observation["rss"][4, 0, 0] == -200
    action = [0, 0, 0, 0, 0, 0, 1, 0, 2, 0]
    assert env.unwrapped.decode(action) == Schedule([-1, 0, -1, -1, -1], [0] * 5)
    _, reward, _, _, info = env.step(action)
    assert (info["num_conflicts"], info["num_below_threshold"]) == (2, 1)
    assert reward == pytest.approx(0.8 * np.log2(1 + 10 ** (17.944 / 10)), rel=1e-4)


def test_slots_hold_their_rss_and_the_episode_is_truncated():
    results = rollout(gym.make("MmwSel-v0", num_slots=2, schedules_per_slot=3), 0, steps=6)
    rss = [result[0]["rss"] for result in results]
    changes = [not np.array_equal(rss[step], rss[step + 1]) for step in range(6)]
    assert changes == [False, False, True] * 2
    assert [result[2:4] for result in results[1:]] == [(False, False)] * 5 + [(False, True)]


def test_independent_drops_move_the_ues_far():
    env = gym.make("MmwSel-v0", independent_drops=True)
    env.reset(seed=0)
    before_m = env.unwrapped.channel.ue_pos_m
    env.step(env.action_space.sample())
    assert np.linalg.norm(env.unwrapped.channel.ue_pos_m - before_m, axis=1).mean() > 100


@pytest.mark.parametrize("arguments", [*VARIANTS, {"rss_threshold_dbm": None, "weights": [1, 2]}])
def test_the_configuration_is_json_and_rebuilds_the_env(arguments):
    env = gym.make("MmwSel-v0", **arguments)
    twin = gym.make("MmwSel-v0", **json.loads(json.dumps(env.unwrapped.config.to_dict())))
    assert twin.unwrapped.config == env.unwrapped.config
    assert data_equivalence(tuple(rollout(env, 0)), tuple(rollout(twin, 0)), exact=True)


@pytest.mark.parametrize(
    ("count", "columns", "rows"), [(1, 1, 1), (6, 3, 2), (9, 3, 3), (10, 4, 3)]
)
def test_aps_stand_on_a_grid(count, columns, rows):
    assert grid_m(count, 50).max(axis=0).tolist() == [50 * (columns - 1), 50 * (rows - 1)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"scenario": "city"}, "choose from InH, UMi, UMa, RMa"),
        ({"num_ue": 3}, "did you mean num_ues"),
        ({"num_aps": 0}, "num_aps must be a whole number of at least 1"),
        ({"num_ues": 2.5}, "whole number"),
        ({"num_slots": None}, "num_slots"),
        ({"carrier_ghz": 5}, "at least 20, at most 100"),
        ({"blockage": "no"}, "true or false"),
        ({"weights": "fair"}, "proportional_fair"),
        ({"weights": [1, 2], "num_ues": 3}, "list of weights has 2"),
        ({"weights": [1, -2]}, "negative"),
        ({"arrival_bps": 1e9}, "unless weights is 'queue'"),
        ({"ap_positions_m": [[0, 0]], "num_aps": 2}, "ap_positions_m has 1"),
        ({"ap_orientation_deg": [0, 90]}, "ap_orientation_deg has 2"),
        ({"scenario": "RMa", "ap_height_m": 3}, "at least 10"),
        ({"num_aps": 10**6, "num_ues": 10**6}, "size limit"),
        ({"num_beams": 10**9}, "size limit"),
        ({"mobility": "walk"}, "reset, advance"),
        ({"weights": LogNormal}, r"is a class.*LogNormal\(\)"),
        ({"mobility": LogNormal}, "is a class"),
        ({"random_start": True}, "without a trace"),
    ],
)
def test_a_wrong_argument_is_explained(arguments, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("MmwSel-v0", **arguments)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ([0] * 7, r"shape \(8,\)"),
        ([0.5] * 8, "integers"),
        ([0, 0, 11, 0, 0, 0, 0, 0], "AP 1 UE 11; UEs are 0 to 9, and 10 is idle"),
        ([-1] + [0] * 7, "10 is idle"),
        ([0] * 7 + [36], "AP 3 beam 36; beams are 0 to 35"),
    ],
)
def test_an_action_outside_the_space_is_explained(action, cause):
    env = gym.make("MmwSel-4x10-v0")
    env.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        env.step(action)


class Ramp:
    shape = (1, 2, 1)

    def reset(self, rng):
        self.level_dbm = -60.0
        return self.advance()

    def advance(self):
        self.level_dbm += 1
        return np.full(self.shape, self.level_dbm if self.level_dbm < -57 else np.nan)


class ServedTwice:
    def reset(self, num_ues, rng):
        return np.ones(num_ues)

    def update(self, rates_bps):
        return 1.0 + (rates_bps > 0)


def test_a_users_channel_and_weight_rule():
    env = gym.make("MmwSel-v0", channel=Ramp(), weights=ServedTwice())
    env.reset(seed=0)
    observation, *_ = env.step([1, 0])
    assert observation["rss"].ravel().tolist() == [-58, -58]
    assert observation["weights"].tolist() == [1, 2]
    with pytest.raises(InputError, match="NaN"):
        env.step([1, 0])


@pytest.mark.parametrize("arguments", [{"num_aps": 2}, {"trace": np.full((2, 3, 4), -60.0)}])
def test_rendering_shows_the_schedule(arguments):
    env = gym.make("MmwSel-v0", render_mode="rgb_array", rss_threshold_dbm=None, **arguments)
    env.reset(seed=0)

    def blue_pixels():
        frame = env.render().astype(int)
        return (frame[..., 2] > frame[..., 0] + 30).sum()

    assert blue_pixels() == 0
    env.step([0, 0, 1, 1])
    assert blue_pixels() > 50
    assert np.array_equal(pickle.loads(pickle.dumps(env)).render(), env.render())


def test_human_rendering_opens_one_window_and_closes_it():
    from matplotlib import pyplot

    before = len(pyplot.get_fignums())
    env = gym.make("MmwSel-4x10-v0", render_mode="human")
    rollout(env, 0, steps=1)
    assert len(pyplot.get_fignums()) == before + 1
    env.close()
    env.close()
    assert len(pyplot.get_fignums()) == before


@pytest.mark.parametrize(
    ("env_id", "pinned"),
    [
        ("MmwSel-v0", (62.0585, -109.5925)),
        ("MmwSel-4x10-v0", (193.0304, -100.5837)),
        ("MmwSel-16x40-v0", (60.6402, -116.1287)),
    ],
)
def test_released_dynamics_are_unchanged(env_id, pinned):
    # Not a reference but a promise: other dynamics need a new id.
    env = gym.make(env_id)
    env.reset(seed=0)
    aps, total = np.arange(env.unwrapped.config.num_aps), 0
    for step in range(200):
        action = np.column_stack([(aps + step) % 10, (7 * aps + step) % 36]).ravel()
        observation, reward, *_ = env.step(action)
        total += reward
    assert (total, observation["rss"].mean(dtype=float)) == pytest.approx(pinned, rel=1e-5)


def test_an_unknown_keyword_is_also_the_type_error_that_torchrl_looks_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        gym.make("MmwSel-v0", frameskip=1)
    assert isinstance(caught.value, ValueError)


def test_a_speed_that_does_nothing_is_warned_of():
    with pytest.warns(UserWarning, match="ue_speed_mps has no effect"):
        gym.make("MmwSel-v0", independent_drops=True, ue_speed_mps=5)
    with warnings.catch_warnings(action="error"):
        settled = gym.make("MmwSel-v0", independent_drops=True).unwrapped.config
        gym.make("MmwSel-v0", **settled.to_dict())


def test_a_wrong_kind_of_object_is_named(tmp_path):
    with pytest.raises(InputError, match="codebook must be an object"):
        gym.make("MmwSel-v0", codebook=np.ones((3, 3)))
    with pytest.raises(InputError, match="encode takes a Schedule"):
        MmwSelEnv(num_aps=1).encode([0, 0])
    with pytest.raises(InputError, match="takes a Trace"):
        save_trace(np.ones((1, 1, 1)), tmp_path / "trace.npz")


@pytest.mark.parametrize("env_id", ["MmwSel-4x10-v0", "MmwSel-16x40-v0"])
def test_preset_sizes_give_way(env_id):
    for given in {"trace": "munich"}, {"weights": [1, 2, 3]}, {"ap_positions_m": [[0, 0]]}:
        wanted = MmwSelEnv(task=env_id, **given).config
        assert gym.make(env_id, **given).unwrapped.config == wanted
        assert gym.make_vec(env_id, 2, **given).config == wanted


def test_a_link_without_signal_radiates_in_a_problem_but_not_in_the_env():
    rss_dbm = np.full((2, 2, 1), -60.0)
    rss_dbm[1, 1] = -np.inf
    env = MmwSelEnv(trace=rss_dbm, rss_threshold_dbm=None, weights="uniform")
    env.reset(seed=0)
    problem, both = env.problem, Schedule([0, 1], [0, 0])
    assert env.decode(env.encode(both)) == Schedule([0, -1], [0, -1])
    alone_bps = plain_value_bps(problem, [0, -1], [0, -1])
    assert env.step(env.encode(both))[1] == pytest.approx(alone_bps / 1e9)
    assert problem.weighted_sum_rate(both) == pytest.approx(
        plain_value_bps(problem, [0, 1], [0, 0])
    )
    assert problem.weighted_sum_rate(both) < alone_bps / 5


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_step_limit_past_the_episode_is_remarked(make):
    with pytest.warns(UserWarning, match="ends after 500 steps; raise num_slots"):
        make("MmwSel-Traffic-v0", max_episode_steps=1000)


@pytest.mark.filterwarnings("error")
def test_the_time_can_be_observed():
    env = gym.make("MmwSel-Traffic-v0", num_slots=3, max_episode_steps=3)
    played = rollout(gym.wrappers.TimeAwareObservation(env, flatten=False), seed=0, steps=3)
    assert [each[0]["time"].item() for each in played] == [0, 1, 2, 3]
    assert [each[3] for each in played[1:]] == [False, False, True]
