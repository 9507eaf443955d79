"""Handovers, and the rewards `delay` and `log_utility`."""

import dataclasses
import pickle
from collections import deque

import gymnasium as gym
import numpy as np
import pytest

from mmw_gym import InputError, MmwSelEnv, ObservedProblem, Problem, Schedule, TrafficProblem
from mmw_gym.env.actions import Outcome
from mmw_gym.env.rewards import Delay
from mmw_gym.env.weights import Queues
from mmw_gym.wrappers import ActionMasks, CompactObservation, UeActions

SMALL = {"task": "MmwSel-Traffic-v0", "num_aps": 3, "num_ues": 5, "num_slots": 80}
# AP 0 is the strongest for UEs 0 and 1, and AP 1 for UE 2. AP 1 cannot reach UE 1.
RSS_DBM = np.array([[-50.0, -55, -70], [-60, -95, -52]])[None, :, :, None]
IDLE = 3


def fixed_env(**arguments):
    env = MmwSelEnv(trace=RSS_DBM, weights="uniform", **arguments)
    return env, env.reset(seed=0)[0]


def step(env, first, second):
    observation, _, _, _, info = env.step(np.array([first, 0, second, 0]))
    return observation, info


def test_a_handover_by_hand():
    env, seen = fixed_env(handover_slots=2)
    assert seen["serving_ap"].tolist() == [0, 0, 1]
    alone_bps = env.problem.rates_bps(Schedule([1, -1], [0, 0]))

    seen, info = step(env, 1, 0)  # AP 1 takes UE 0, and so does not disturb UE 1
    assert (info["played_ue"].tolist(), info["num_handovers"]) == ([1, -1], 1)
    assert np.array_equal(info["rates_bps"], alone_bps)
    assert seen["serving_ap"].tolist() == [1, 0, 1]
    assert seen["interruption_slots"].tolist() == [1, 0, 0]
    assert env.problem.allowed.tolist() == [[False, True, True]] * 2

    seen, info = step(env, 0, 0)  # neither AP can serve it, or take it back
    assert (info["played_ue"].tolist(), info["num_handovers"]) == ([-1, -1], 0)
    assert env.problem.allowed is None

    seen, info = step(env, IDLE, 0)
    assert info["played_ue"].tolist() == [-1, 0]
    assert info["rates_bps"][0] > 0


@pytest.mark.parametrize("action", [(IDLE, 1), (0, 0)], ids=["too weak", "outdone"])
def test_a_link_that_would_stay_silent_takes_nothing_over(action):
    seen, info = step(fixed_env(handover_slots=2)[0], *action)
    assert (seen["serving_ap"].tolist(), info["num_handovers"]) == ([0, 0, 1], 0)


@pytest.mark.parametrize(("slots", "per_slot"), [(0, 1), (1, 1), (3, 1), (2, 3)])
def test_an_interruption_lasts_its_slots(slots, per_slot):
    env, _ = fixed_env(handover_slots=slots, schedules_per_slot=per_slot)
    served = [step(env, IDLE, 0)[1]["rates_bps"][0] > 0 for _ in range(8)]
    assert served == [index >= slots * per_slot for index in range(8)]


def test_free_handovers_are_the_plain_env():
    free, plain = (MmwSelEnv(**SMALL, handover_slots=slots) for slots in (0, None))
    free.reset(seed=1), plain.reset(seed=1), free.action_space.seed(0)
    handovers = 0
    for _ in range(40):
        action = free.action_space.sample()
        (_, mine, *_, info), (_, theirs, *_) = free.step(action), plain.step(action)
        assert mine == theirs
        handovers += info["num_handovers"]
    assert handovers > 0


def play(steps=80, **arguments):
    env = UeActions(MmwSelEnv(**SMALL | arguments))
    env.action_space.seed(0)
    first = env.reset(seed=2)[1]
    results = [env.step(env.action_space.sample()) for _ in range(steps)]
    return env.unwrapped.config, first, [r[1] for r in results], [r[-1] for r in results]


@pytest.mark.parametrize(
    "arguments", [{}, {"buffer_bits": 2e8}, {"schedules_per_slot": 2, "num_slots": 40}]
)
def test_the_return_is_the_waiting_of_each_packet_and_bits_are_conserved(arguments):
    config, first, rewards, infos = play(**arguments)
    # The arrivals come from a twin whose buffers never fill, and whose APs never transmit.
    twin = MmwSelEnv(**SMALL | arguments | {"buffer_bits": 1e15})
    offered = [twin.reset(seed=2)[1]["backlog_bits"]]
    offered += [twin.step(np.tile([5, 0], 3))[-1]["backlog_bits"] for _ in infos]
    arrivals = np.rint(np.diff(offered, axis=0, prepend=0) / 1e8).astype(int)
    waited_bit_steps = 0.0
    for ue in range(5):
        packets = deque([[0, 1e8] for _ in range(round(first["backlog_bits"][ue] / 1e8))])
        for now, info in enumerate(infos):
            room_bits = info["rates_bps"][ue] * config.step_s
            while packets and room_bits > 0:
                sent_bits = min(room_bits, packets[0][1])
                waited_bit_steps += sent_bits * (now - packets[0][0])
                room_bits, packets[0][1] = room_bits - sent_bits, packets[0][1] - sent_bits
                if packets[0][1] == 0:
                    packets.popleft()
            for _ in range(arrivals[now + 1, ue]):
                if sum(bits for _, bits in packets) + 1e8 <= config.buffer_bits:
                    packets.append([now + 1, 1e8])
                else:  # as if it stayed to the end, and for a step more
                    waited_bit_steps += 1e8 * (80 - (now + 1) + 1)
            assert info["backlog_bits"][ue] == pytest.approx(sum(b for _, b in packets), abs=1)
        waited_bit_steps += sum(bits * (80 - since) for since, bits in packets)
    assert sum(rewards) == pytest.approx(-waited_bit_steps / 1e9)
    gone = sum(info["delivered_bits"] + info["dropped_bits"] for info in [first, *infos])
    assert gone + infos[-1]["backlog_bits"] == pytest.approx(offered[-1])
    assert any(info["dropped_bits"].any() for info in infos) == ("buffer_bits" in arguments)


def delay_returns(rates_bps, buffer_bits):
    """For each of many queues that meet the same arrivals, given its service `[step, queue]`."""

    class SameForAll:
        rng = np.random.default_rng(0)

        def poisson(self, mean, count):
            return np.full(count, self.rng.poisson(mean))

    queues = Queues(0.9, 1.0, buffer_bits, step_s=1.0)
    reward, count = Delay(queues, len(rates_bps)), rates_bps.shape[1]
    queues.reset(count, SameForAll()), reward.reset(count)
    returns, dropped_bits = np.zeros((2, count))
    for rates in rates_bps:
        queues.update(rates), reward.pay(Outcome.idle(1, count))
        returns += reward.info()["reward_by_ue"] * 1e9
        dropped_bits += queues.dropped_bits
    return returns, dropped_bits


@pytest.mark.parametrize("buffer_bits", [1.0, 2.5, 4.0])
def test_idling_and_dropping_never_pay(buffer_bits):
    rng = np.random.default_rng(0)
    rates_bps = rng.exponential(1.0, (25, 5000))
    full, _ = delay_returns(rates_bps, buffer_bits)
    less, dropped_bits = delay_returns(rates_bps * (rng.random((25, 5000)) > 0.05), buffer_bits)
    assert dropped_bits.mean() > 0.1
    assert (less <= full + 1e-9).all()
    assert (less < full - 1e-9).mean() > 0.3
    # Nor does a smaller buffer, which only drops what the larger one would have kept.
    roomy, _ = delay_returns(rates_bps, 1e6)
    _, dropped_bits = delay_returns(rates_bps, buffer_bits)
    assert (full < roomy)[dropped_bits > 0].all()


@pytest.mark.parametrize("weights", ["queue", "proportional_fair"])
@pytest.mark.parametrize("steps", [7, 80])
def test_the_log_utility_return_is_the_sum_of_log_mean_rates(weights, steps):
    _, _, rewards, infos = play(steps, reward="log_utility", weights=weights)
    rates_bps = [
        i["delivered_bits"] / 0.02 if weights == "queue" else i["rates_bps"] for i in infos
    ]
    mean_mbps = np.mean(rates_bps, axis=0) / 1e6
    assert sum(rewards) == pytest.approx(np.log(mean_mbps[mean_mbps > 1]).sum())


@pytest.mark.parametrize("task", ["MmwSel-v0", "MmwSel-Track-v0", "MmwSel-Sparse-v0"])
def test_the_arguments_work_on_any_task(task):
    env = gym.make(task, num_aps=3, num_ues=5, reward="Delay", handover_slots=3).unwrapped
    seen, _ = env.reset(seed=0)
    assert np.array_equal(seen["serving_ap"], seen["rss"].max(axis=2).argmax(axis=0))
    for _ in range(10):
        seen, reward, *_ = env.step(env.action_space.sample())
        assert seen in env.observation_space
        assert reward < 0
    for problem in env.observed_problem, pickle.loads(pickle.dumps(env.observed_problem)):
        assert isinstance(problem, TrafficProblem)
        assert isinstance(problem, ObservedProblem) == (task != "MmwSel-v0")
        assert np.array_equal(problem.rss_dbm, seen["rss"])
        assert np.array_equal(dataclasses.replace(problem).backlog_bits, seen["backlog_bits"])
    assert MmwSelEnv(**env.config.to_dict()).config == env.config


def test_presets_give_way_and_released_envs_show_nothing_new():
    assert MmwSelEnv(**SMALL, weights="random").config.reward is None
    env = MmwSelEnv(weights="queue", num_aps=2)
    assert env.reset(seed=0)[0].keys() == {"rss", "weights"}
    assert type(env.problem) is Problem


def test_views_show_the_cells_and_masks_rule_out_an_interrupted_ue():
    env = ActionMasks(UeActions(CompactObservation(fixed_env(handover_slots=3)[0])))
    env.reset(seed=0)
    seen = env.step(np.array([IDLE, 0]))[0]
    assert seen in env.observation_space
    assert seen["is_serving"].tolist() == [[0, 1, 0], [1, 0, 1]]
    assert env.action_masks().reshape(2, 4).tolist() == [[0, 1, 1, 1], [0, 0, 1, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reward": "delay", "weights": "random"}, "needs queues"),
        ({"reward": "dealy"}, "did you mean delay"),
        ({"handover_slots": -1}, "handover_slots must be a whole number"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        MmwSelEnv(**arguments)
