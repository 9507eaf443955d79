import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mmw_gym import InputError, MmwSelEnv, Schedule, wrappers
from mmw_gym.vector import MmwSelVectorEnv

TABLE = [[0.0, 0.5], [10.0, 2.0], [20.0, 5.0]]
ADAPTIVE = {"rate_model": "nr", "link_adaptation": "agent"}
SMALL = {"num_aps": 3, "num_ues": 4, "num_slots": 6, **ADAPTIVE}
MIXES = [
    {},
    {"task": "MmwSel-Track-v0", "rf_chains": 2},
    {"task": "MmwSel-Traffic-v0", "measurement_noise_db": 3},
]
NOISE_DBM = MmwSelEnv().config.noise_dbm


class Misreading:
    def __init__(self, error_db):
        self.error_db = np.array(error_db)[..., None]

    def reset(self, rss_dbm, rng):
        return self.advance(rss_dbm)

    def advance(self, rss_dbm):
        return {"rss": rss_dbm + self.error_db, "rss_age": np.zeros_like(rss_dbm[:, 0])}


def started(snr_db, **arguments):
    """Links `[AP, UE]` of one beam."""
    trace = np.array(snr_db, float)[None, ..., None] + NOISE_DBM
    arguments = {"weights": "uniform", "rate_model": TABLE, "link_adaptation": "agent"} | arguments
    env = MmwSelEnv(trace=trace, **arguments)
    assert not env.reset(seed=0)[0]["ack"].any()
    return env


def test_a_link_too_weak_for_its_mcs_delivers_nothing_and_still_interferes():
    env = started([[25, 10, 0], [-30, 25, 0]])  # UE 1 has 25 dB alone, and 14.6 dB beside AP 0
    for action, bits, ack in [
        ([3, 0, 0, 1, 0, 2], [0, 5, 0], [0, 1, 0]),
        ([0, 0, 0, 1, 0, 2], [0.5, 0, 0], [1, -1, 0]),
        ([0, 0, 2, 1, 0, 1], [5, 2, 0], [1, 1, 0]),
        ([2, 0, 2, 1, 0, 2], [0, 0, 0], [0, -1, -1]),
        ([3, 0, 2, 3, 0, 2], [0, 0, 0], [0, 0, 0]),
    ]:
        observation, reward, _, _, info = env.step(action)
        assert (info["rates_bps"] / 800e6).tolist() == bits
        assert reward == pytest.approx(0.8 * sum(bits))
        assert observation["ack"].tolist() == env.observed_problem.ack.tolist() == ack
        assert info["num_failed"] == ack.count(-1)


@pytest.mark.parametrize(("snr_db", "ack", "bits"), [(5, 1, 0.5), (-5, -1, 0), (-40, -1, 0)])
def test_the_stronger_reading_keeps_a_ue_however_weak_it_truly_is(snr_db, ack, bits):
    env = started([[30], [snr_db]], sensor=Misreading([[0], [80]]))
    observation, _, _, _, info = env.step([0, 0, 2, 0, 0, 0])
    assert (observation["ack"][0], info["rates_bps"][0]) == (ack, 800e6 * bits)
    assert (info["num_conflicts"], info["num_below_threshold"]) == (1, snr_db == -40)


def test_the_bits_of_a_failed_link_stay():
    env = started([[15]], weights="queue")
    assert env.step([0, 0, 2])[4]["delivered_bits"] == 0
    assert env.step([0, 0, 1])[4]["delivered_bits"] == 2 * 800e6 * 0.1


def test_a_handover_is_no_link_and_disturbs_none():
    env = started([[25, 20, 9], [20, 10, 0], [0, 0, -40]], handover_slots=2)
    action = env.encode(Schedule([0, 1, -1], [0, 0, 0]))
    assert action[2] == 2
    action[6] = 2
    observation, _, _, _, info = env.step(action)
    assert (info["num_handovers"], info["num_failed"]) == (1, 1)
    assert observation["ack"].tolist() == [1, 0, -1]


def test_a_schedule_without_an_mcs_gets_that_of_the_readings_less_the_back_off():
    env = started([[5]], sensor=Misreading([[17]]))
    assert [env.encode(Schedule([0], [0]), db)[2] for db in (0, 3, 13, 50)] == [2, 1, 0, 0]
    named = Schedule([0], [0], [1])
    assert env.decode(env.encode(named)) == named


@pytest.mark.parametrize("mix", [{}, {"rf_chains": 2}, {"task": "MmwSel-Traffic-v0"}])
def test_on_the_truth_the_fitting_mcs_earns_what_ideal_adaptation_pays(mix):
    ideal, adaptive = MmwSelEnv(rate_model="nr", **mix), MmwSelEnv(**ADAPTIVE, **mix)
    ideal.reset(seed=0), adaptive.reset(seed=0)
    rng, earned = np.random.default_rng(0), 0
    for _ in range(50):
        problem, ap = ideal.problem, np.arange(ideal.config.num_rows)
        ue = (problem.rss_dbm.max(axis=2) + 8 * rng.normal(size=(len(ap), 25))).argmax(axis=1)
        schedule = Schedule(ue, problem.strongest_beam[ap, ue])
        paid, got = (env.step(env.encode(schedule))[4]["rates_bps"] for env in (ideal, adaptive))
        assert paid.tolist() == got.tolist()
        earned += got.sum()
    assert earned > 0


@pytest.mark.parametrize("mix", MIXES)
def test_gymnasium_accepts_it_and_the_vector_env_equals_single_ones(mix):
    check_env(MmwSelEnv(**SMALL, **mix), skip_render_check=True)
    native = MmwSelVectorEnv(2, **SMALL, **mix)
    plain = gym.vector.SyncVectorEnv([lambda: MmwSelEnv(**SMALL, **mix)] * 2)
    native.reset(seed=0), plain.reset(seed=0), native.action_space.seed(0)
    for _ in range(9):
        action = native.action_space.sample()
        np.testing.assert_equal(native.step(action), plain.step(action))


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("view", [wrappers.UeActions, wrappers.JointActions])
def test_action_views_take_an_mcs_and_masks_allow_each(view, mix):
    env = wrappers.ActionMasks(wrappers.CompactObservation(view(MmwSelEnv(**SMALL, **mix))))
    env.reset(seed=0), env.action_space.seed(0)
    for _ in range(6):
        masks = np.split(env.action_masks().astype(np.int8), np.cumsum(env.action_space.nvec)[:-1])
        assert all(mask.all() and len(mask) == 28 for mask in masks[1::2])
        action = env.action_space.sample(tuple(masks))
        observation, played = env.step(action)[0], env.unwrapped.outcome
        assert observation in env.observation_space
        assert (played.mcs == np.where(played.ue < 0, -1, action[1::2])).all()


def test_best_links_backs_off():
    for backoff_db, ack in [(0, -1), (6, 1)]:
        env = wrappers.BestLinks(started([[17]], sensor=Misreading([[5]])), backoff_db)
        env.reset(), env.step([0])
        assert env.unwrapped.outcome.ack == ack


@pytest.mark.filterwarnings("ignore:reset ignores options")
@pytest.mark.parametrize("mix", MIXES)
def test_each_pettingzoo_agent_names_its_mcs(mix):
    parallel_api_test = pytest.importorskip("pettingzoo.test").parallel_api_test
    from mmw_gym.multi_agent import parallel_env

    env = parallel_env(**SMALL, **mix)
    parallel_api_test(env)
    _, infos = env.reset(seed=0)
    twin = wrappers.JointActions(copy.deepcopy(env.env))
    actions = {a: env.action_space(a).sample(infos[a]["action_mask"]) for a in env.agents}
    expected = twin.step(np.concatenate(list(actions.values())))
    observations, rewards, *_ = env.step(actions)
    assert set(rewards.values()) == {expected[1]}
    assert all((seen["ack"] == expected[0]["ack"]).all() for seen in observations.values())
    with pytest.raises(InputError, match="its choice and an MCS"):
        env.step(dict.fromkeys(env.agents, 0))


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: MmwSelEnv(link_adaptation="agent"), "needs a staircase.*'shannon'"),
        (lambda: started([[5]], rate_model="truncated"), "needs a staircase.*'truncated'"),
        (lambda: started([[5]]).step([0, 0, 3]), "gives AP 0 MCS 3; an MCS is 0 to 2"),
        (lambda: started([[5]]).step([0, 0]), "ue_0, beam_0, mcs_0"),
        (lambda: started([[5]]).encode(Schedule([0], [0], [-1])), "an MCS is 0 to 2"),
        (lambda: started([[5]]).encode(Schedule([0], [0]), np.nan), "backoff_db"),
        (lambda: started([[5]]).encode(Schedule([0], [0], [0]), 3), "backoff_db has no effect"),
        (lambda: wrappers.UeActions(started([[5]])).step([0]), "a choice and an MCS"),
        (lambda: MmwSelEnv(num_aps=1).encode(Schedule([0], [0], [0])), "mcs has no effect"),
    ],
)
def test_a_mistake_gets_one_line(mistake, cause):
    with pytest.raises(InputError, match=cause) as raised:
        mistake()
    assert "\n" not in str(raised.value)
