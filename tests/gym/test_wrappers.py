import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import brute_force_bps

from mmw_agents import make_policy
from mmw_agents.wrappers import ShareOfOptimum
from mmw_gym import InputError, Trace
from mmw_gym.env.views import View
from mmw_gym.wrappers import (
    ActionMasks,
    CompactObservation,
    JointActions,
    ScaledObservation,
    UeActions,
)

SMALL = {"num_aps": 3, "num_ues": 4, "num_beams": 3, "weights": "random", "num_slots": 5}
RSS_DBM = [
    [[-58, -38], [-120, -95], [-200, -200]],
    [[-91, -99], [-90, -100], [30, -130]],
]


def by_hand(weights=(2, 4, 0), **arguments):
    trace = Trace(rss_dbm=np.array([RSS_DBM], np.float32))
    return gym.make("MmwSel-v0", trace=trace, weights=list(weights), **arguments)


def test_scaled_and_compact_observations_by_hand():
    scaled, compact = (w(by_hand()).reset()[0] for w in (ScaledObservation, CompactObservation))
    # The noise is -77.94 dBm.
    np.testing.assert_allclose(scaled["snr"][0], [[1, 2], [-1, -0.85], [-1, -1]], atol=0.005)
    np.testing.assert_allclose(compact["snr"], [[2, -0.85, -1], [-0.65, -0.6, 4]], atol=0.005)
    np.testing.assert_allclose(scaled["weights"], [1, 2, 0])


@pytest.mark.parametrize("weights", [(0, 0, 0), (0, 1e7, 0), (1e-40, 0, 0)])
def test_scaled_weights_stay_in_their_space(weights):
    env = ScaledObservation(by_hand(weights))
    assert env.reset()[0] in env.observation_space


@pytest.mark.parametrize(
    ("wrapper", "action", "meant"),
    [
        (UeActions, [0, 2], [0, 1, 2, 0]),
        (UeActions, [3, 1], [3, 0, 1, 0]),
        (JointActions, [0, 5], [0, 0, 2, 1]),
        (JointActions, [1, 6], [0, 1, 3, 0]),
    ],
)
def test_actions_by_hand(wrapper, action, meant):
    wrapped, plain = wrapper(by_hand((2, 4, 1))), by_hand((2, 4, 1))
    wrapped.reset(), plain.reset()
    assert wrapped.step(action)[1] == plain.step(meant)[1] > 0


@pytest.mark.parametrize("arguments", [{}, {"rf_chains": 2}, {"sidelobe_db": 0}])
def test_ue_actions_equal_those_of_the_view_that_saved_models_use(arguments):
    env = UeActions(gym.make("MmwSel-v0", num_aps=4, num_ues=5, **arguments))
    view, rng = View.of(env.unwrapped.config, action="ue"), np.random.default_rng(0)
    for seed, dtype in enumerate([np.int64, np.int32, np.uint8, np.uint64] * 3):
        rss_dbm = env.reset(seed=seed)[0]["rss"]
        ue = rng.integers(6, size=len(rss_dbm)).astype(dtype)
        assert env.action(ue).tolist() == view.to_env_action(ue, rss_dbm).tolist()


def test_ue_actions_follow_the_channel():
    arguments = {"num_aps": 1, "num_ues": 2, "independent_drops": True, "weights": "uniform"}
    env = UeActions(gym.make("MmwSel-v0", rss_threshold_dbm=None, **arguments))
    seen, _ = env.reset(seed=0)
    for _ in range(5):
        snr_db = seen["rss"][0, 1].max() - env.unwrapped.config.noise_dbm
        seen, reward, *_ = env.step([1])
        assert reward == pytest.approx(0.8 * np.log2(1 + 10 ** (snr_db / 10)), rel=1e-5)


@pytest.mark.parametrize(
    ("wrapper", "expected"),
    [
        (lambda env: env, "1001 11 0111 10"),
        (UeActions, "1001 0111"),
        (JointActions, "1100001 0010101"),
    ],
)
def test_masks_by_hand(wrapper, expected):
    env = ActionMasks(CompactObservation(wrapper(by_hand())))
    env.reset()
    assert env.action_masks().tolist() == [bit == "1" for bit in expected.replace(" ", "")]


def test_no_head_is_ever_fully_masked():
    env = ActionMasks(by_hand(rss_threshold_dbm=100))
    env.reset()
    assert env.action_masks().tolist() == [False, False, False, True, True, True] * 2


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("seeing", [ScaledObservation, CompactObservation])
@pytest.mark.parametrize("acting", [UeActions, JointActions])
def test_stacks_pass_the_checker_and_are_rebuilt_from_their_spec(seeing, acting):
    env = ActionMasks(seeing(acting(gym.make("MmwSel-v0", **SMALL))))
    check_env(env, skip_render_check=True)
    rebuilt = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert rebuilt.observation_space == env.observation_space
    assert rebuilt.action_space == env.action_space


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: UeActions(gym.make("CartPole-v1")), "MmwSel-v0"),
        (lambda: UeActions(JointActions(by_hand())), "own action"),
        (lambda: CompactObservation(ScaledObservation(by_hand())), "own observation"),
    ],
)
def test_a_stack_that_cannot_work_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("wrapper", [UeActions, JointActions])
@pytest.mark.parametrize("action", [[0, -1], [0, 7], [0], [0.0, 1.0]])
def test_an_action_outside_the_space_is_refused(wrapper, action):
    env = wrapper(by_hand())
    env.reset()
    with pytest.raises(InputError, match="AP"):
        env.step(action)


def test_share_of_optimum_against_brute_force():
    doubled = gym.wrappers.TransformReward(gym.make("MmwSel-v0", **SMALL), lambda r: 2 * r)
    env = ShareOfOptimum(doubled)
    policy, shares = make_policy("random", env), []
    seen, _ = env.reset(seed=3)
    for _ in range(4):
        best_gbps = brute_force_bps(env.unwrapped.problem) / 1e9
        seen, reward, _, _, info = env.step(policy.predict(seen)[0])
        assert info["is_optimal"]
        assert info["optimum_gbps"] == pytest.approx(best_gbps)
        assert info["share_of_optimum"] == pytest.approx(reward / 2 / best_gbps)
        shares.append(info["share_of_optimum"])
    assert min(shares) < 0.9


def test_there_is_no_share_where_nothing_can_be_earned_nor_at_a_reset():
    env = ShareOfOptimum(by_hand((0, 0, 0)), "search")
    _, first = env.reset()
    with pytest.warns(UserWarning, match="rss_threshold_dbm"):
        info = env.step([0, 0, 1, 0])[4]
    assert {key: type(first[key]) for key in first} == {key: type(info[key]) for key in info}
    assert np.isnan([first["share_of_optimum"], info["share_of_optimum"]]).all()


@pytest.mark.parametrize(
    ("threshold_dbm", "serving"),
    [
        (None, [0, 1, 1, 1, 1]),
        (-300, [0, 1, 1, 1, 1]),
        (-90, [0, 0, 1, 1, 1]),
        (-89.9, [0, 0, 0, 0, 1]),
    ],
)
def test_the_mask_the_env_and_the_problem_agree_on_what_may_serve(threshold_dbm, serving):
    # As float32, -89.9 lies just below that threshold.
    rss_dbm = np.array([[[-np.inf, -199, -90, -89.9, -60]]])
    env = ActionMasks(
        JointActions(gym.make("MmwSel-v0", trace=rss_dbm, rss_threshold_dbm=threshold_dbm))
    )
    env.reset()
    assert (
        env.action_masks()[:-1].tolist() == env.unwrapped.problem.usable[0, 0].tolist() == serving
    )
    assert [1 - env.step([beam])[4]["num_below_threshold"] for beam in range(5)] == serving


@pytest.mark.parametrize("seeing", [lambda env: env, CompactObservation])
def test_wrappers_know_only_what_the_observation_shows(seeing):
    def hide_beam_1(observation):
        return observation | {"rss": np.where([True, False], observation["rss"], np.float32(-200))}

    plain = by_hand()
    hidden = gym.wrappers.TransformObservation(by_hand(), hide_beam_1, plain.observation_space)
    env = ActionMasks(UeActions(seeing(hidden)))
    env.reset(), plain.reset()
    assert env.step([0, 3])[1] == plain.step([0, 0, 3, 0])[1] < plain.step([0, 1, 3, 0])[1]


def test_masks_inside_an_action_wrapper_are_named():
    with pytest.raises(InputError, match=r"ActionMasks\(UeActions\(env\)\)"):
        UeActions(ActionMasks(by_hand()))
