import gymnasium as gym
import numpy as np
import pytest

from mmw_gym.env import weights


@pytest.mark.parametrize("rule", weights.WEIGHT_RULES)
def test_built_in_rules_have_mean_one(rule):
    env = gym.make("MmwSel-4x10-v0", weights=rule)
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(50):
        assert env.step(env.action_space.sample())[0]["weights"].mean() == pytest.approx(1)


def test_proportional_fairness_shares_time_equally_and_ignores_a_dead_ue():
    rule, peak_bps = weights.ProportionalFair(1e9), np.array([1e9, 8e9, 0])
    current, turns = rule.reset(3, None), np.zeros(3)
    for _ in range(5000):
        chosen = np.argmax(current * peak_bps)
        turns[chosen] += 1
        current = rule.update(peak_bps * (np.arange(3) == chosen))
    assert turns / 5000 == pytest.approx([0.5, 0.5, 0], abs=0.02)
    assert current[0] / current[1] == pytest.approx(8, rel=0.05)
    assert current[0] / current[2] == pytest.approx(0.02, rel=0.05)


def test_queues_conserve_bits_and_time_their_waits():
    rule = weights.Queues(arrival_bps=100, packet_bits=10, buffer_bits=200, step_s=0.5)
    rule.reset(3, np.random.default_rng(0))
    totals = {"delivered_bits": 0, "dropped_bits": 0}
    for _ in range(4000):
        current, info = rule.update(np.array([1e6, 40.0, 0.0])), rule.info()
        totals = {name: total + info[name] for name, total in totals.items()}
        assert (info["backlog_bits"] <= 200).all()
    assert sum(totals.values()) / 2000 == pytest.approx([100] * 3, rel=0.03)
    assert totals["delivered_bits"] / 2000 == pytest.approx([100, 40, 0], rel=0.03)
    assert totals["dropped_bits"][0] == 0
    # Served at once, a bit waits one step; behind a full buffer, 200 bits at 40 bit/s.
    assert info["delay_s"][:2] == pytest.approx([0.5, 5], rel=0.02)
    assert current == pytest.approx(info["backlog_bits"] / info["backlog_bits"].mean())
