"""The env beside slow rules that share no code with it, and beside its other forms."""

from collections import deque
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from mmw_agents import evaluation, make_policy, make_solver
from mmw_agents.learning import MmwSelVecEnv
from mmw_agents.registry.catalog import CATALOG
from mmw_gym import MmwSelEnv
from mmw_gym.multi_agent import parallel_env

RSS_DBM = np.random.default_rng(0).uniform(-100, -50, (9, 3, 4, 8)).round()  # with ties
CHANNELS = {
    "moving": {"num_aps": 3, "num_beams": 8, "blockage": True},
    "drops": {"num_aps": 3, "num_beams": 8, "independent_drops": True},
    "paths": {"trace": "munich-routes", "num_beams": 8},
    "rss": {"trace": RSS_DBM},
}
MEASUREMENTS = {}, {"sweep_every": 2, "measurement_noise_db": 4, "report_beams": 2}
WEIGHTS = "proportional_fair", "random", "queue", [1, 0, 2, 5]


def plain_step(rss_dbm, action, config, serving, left):
    """Rates `[UE]`, and the counts in `info`. It moves `serving` and `left` `[UE]` on."""
    asked = {row: (ue, beam) for row, (ue, beam) in enumerate(action.reshape(-1, 2)) if ue < 4}
    asked = {row: link for row, link in asked.items() if not left[link[0]]}
    strong = {row: link for row, link in asked.items() if rss_dbm[row][link] >= -90}
    links = {}
    for ue in {ue for ue, _ in strong.values()}:
        rivals = [row for row in strong if strong[row][0] == ue]
        winner = max(rivals, key=lambda row: rss_dbm[row][strong[row]])
        links[winner] = strong[winner]
    counts = {"num_below_threshold": len(asked) - len(strong)}
    counts["num_conflicts"] = len(strong) - len(links)
    if config.has_handovers:
        taking = [row for row, (ue, _) in links.items() if serving[ue] != row // config.rf_chains]
        counts["num_handovers"] = len(taking)
        for row in taking:
            ue = links[row][0]
            serving[ue], left[ue] = row // config.rf_chains, config.handover_slots
            if config.handover_slots:
                del links[row]
        left -= left > 0
    power_mw, rates_bps = 10 ** (rss_dbm / 10), np.zeros(4)
    noise_mw = 1.380649e-20 * 290 * 800e6 * 10**0.7
    for row, (ue, beam) in links.items():
        others_mw = sum(power_mw[other, ue, links[other][1]] for other in links if other != row)
        rates_bps[ue] = 800e6 * np.log2(1 + power_mw[row, ue, beam] / (noise_mw + others_mw))
    return rates_bps, counts


@pytest.mark.parametrize("channel", CHANNELS)
def test_rates_conflicts_handovers_and_rewards(channel):
    rng, totals = np.random.default_rng(0), []
    for seed, (measured, weights, chains, slots) in enumerate(
        product(MEASUREMENTS, WEIGHTS, (1, 2), (None, 0, 2))
    ):
        common = CHANNELS[channel] | {"num_ues": 4, "num_slots": 8}
        env = MmwSelEnv(
            **common, **measured, weights=weights, rf_chains=chains, handover_slots=slots
        )
        truth = MmwSelEnv(**common)
        seen, true = env.reset(seed=seed)[0], truth.reset(seed=seed)[0]
        for step in range(8):
            if step == 0 or channel == "drops":
                serving, left = seen["rss"].max(2).argmax(0) // chains, np.zeros(4, int)
            if slots is not None:
                assert seen["serving_ap"].tolist() == serving.tolist()
                assert seen["interruption_slots"].tolist() == left.tolist()
            rss_dbm = true["rss"].astype(float).repeat(chains, 0) - 10 * np.log10(chains)
            action, shown = rng.integers(env.action_space.nvec), seen["weights"]
            rates_bps, counts = plain_step(rss_dbm, action, env.config, serving, left)
            seen, reward, _, _, info = env.step(action)
            true = truth.step(np.zeros(truth.action_space.shape, int))[0]
            assert info["rates_bps"] == pytest.approx(rates_bps, rel=1e-5)
            assert reward == pytest.approx(shown @ rates_bps / 1e9, rel=1e-5)
            assert {key: info[key] for key in counts} == counts
            totals.append([reward, info.get("num_handovers", 0), *[*counts.values()][:2]])
    assert (np.count_nonzero(totals, axis=0) > 20).all()


@pytest.mark.parametrize("chains", [1, 2])
@pytest.mark.parametrize(
    "task", [f"MmwSel-{name}v0" for name in ("", "Sparse-", "Track-", "Traffic-")]
)
def test_every_form_of_a_task_plays_the_single_envs_episode(task, chains):
    size = {"num_aps": 2, "num_ues": 4, "num_slots": 3, "rf_chains": chains}
    single, apart = gym.make(task, **size), parallel_env("full", task=task, **size)
    sb3 = MmwSelVecEnv(2, "raw", "joint", task=task, **size)
    single.action_space.seed(0), sb3.seed(5)
    actions = [single.action_space.sample() for _ in range(8)]
    single.reset(seed=5), apart.reset(seed=5), sb3.reset()
    for action in actions[:3]:
        seen, reward, _, has_ended, _ = single.step(action)
        ue, beam = action.reshape(2 * chains, -1).T
        joint = 36 * np.minimum(ue, 4) + beam * (ue < 4)
        views, rewards, *_ = apart.step(dict(zip(apart.agents, joint, strict=True)))
        stacked, sb3_rewards, _, infos = sb3.step(np.stack([joint, joint]))
        first = (
            infos[0]["terminal_observation"] if has_ended else {k: v[0] for k, v in stacked.items()}
        )
        np.testing.assert_equal(dict(first), seen)
        np.testing.assert_equal({key: [*views.values()][-1][key] for key in seen}, seen)
        assert [*rewards.values(), sb3_rewards[0]] == pytest.approx([reward] * (2 * chains + 1))

    for mode in AutoresetMode:
        native = gym.make_vec(task, 2, autoreset_mode=mode, **size)
        sync = gym.make_vec(task, 2, "sync", {"autoreset_mode": mode}, **size)
        assert data_equivalence(native.reset(seed=5), sync.reset(seed=5), exact=True)
        for action in actions:
            ours, theirs = (envs.step(np.stack([action, action])) for envs in (native, sync))
            assert data_equivalence(ours, theirs, exact=True)
            if mode is AutoresetMode.DISABLED and ours[3].any():
                again = [
                    envs.reset(options={"reset_mask": ours[3].copy()}) for envs in (native, sync)
                ]
                assert data_equivalence(*again, exact=True)


@pytest.mark.parametrize("agent", CATALOG)
@pytest.mark.filterwarnings("ignore::UserWarning")  # of a trace's unknown beams
def test_what_no_sweep_reads_changes_no_choice(agent):
    spec = f"{agent}:iterations=20" if CATALOG[agent].effort_option == "iterations" else agent
    rng = np.random.default_rng(1)
    rss_dbm = rng.uniform(-85, -50, (5, 2, 4, 36))
    slot, beam = np.arange(5)[:, None, None, None], np.arange(36)
    is_read = (slot == 0) | (beam % 4 == slot % 4) & (slot < 4)  # the last report comes too late
    twin_dbm = np.where(is_read, rss_dbm, rng.uniform(-110, -40, rss_dbm.shape))

    def play(trace):
        env = MmwSelEnv(task="MmwSel-Track-v0", trace=trace)
        policy, notes, rewards = make_policy(spec, env), [env.reset(seed=0)[0]], []
        for _ in range(4):
            action = policy.predict(notes[-1])[0]
            seen, reward, *_ = env.step(action)
            notes += [action, seen]
            rewards.append(reward)
        return notes, rewards

    (notes, rewards), (twin_notes, twin_rewards) = play(rss_dbm), play(twin_dbm)
    np.testing.assert_equal(notes, twin_notes)
    assert rewards != twin_rewards


@pytest.mark.parametrize("buffer_bits", [2e8, 2e9])
def test_delays_and_drops_are_those_of_a_queue_of_packets(buffer_bits):
    arguments = {"task": "MmwSel-Traffic-v0", "num_aps": 2, "num_ues": 6, "num_slots": 60}
    arguments |= {"buffer_bits": buffer_bits, "arrival_bps": 1.5e9}
    env, solver = MmwSelEnv(**arguments), make_solver("max_rss")
    # The arrivals come from a twin whose buffers never fill, and whose APs never transmit.
    twin = MmwSelEnv(**arguments | {"buffer_bits": 1e15})
    offered, rates_bps = [twin.reset(seed=3)[1]["backlog_bits"]], []
    env.reset(seed=3)
    for _ in range(60):
        offered.append(twin.step(np.tile([6, 0], 2))[-1]["backlog_bits"])
        rates_bps.append(env.step(env.encode(solver.solve(env.problem).schedule))[-1]["rates_bps"])
    arrivals = np.rint(np.diff(offered, axis=0, prepend=0) / 1e8).astype(int)

    stays, dropped_bits = [], 0  # the bits, their steps of delay, and their steps of waiting
    for ue in range(6):
        packets = deque()
        for now in range(61):
            for _ in range(arrivals[now, ue]):
                if sum(bits for _, bits in packets) + 1e8 <= buffer_bits:
                    packets.append([now, 1e8])
                else:
                    dropped_bits += 1e8 * (now > 0)
            room_bits = rates_bps[now][ue] * 0.02 if now < 60 else 0
            while packets and room_bits > 0:
                since, sent_bits = packets[0][0], min(room_bits, packets[0][1])
                stays.append((sent_bits, now + 1 - since, now - since))
                room_bits, packets[0][1] = room_bits - sent_bits, packets[0][1] - sent_bits
                if packets[0][1] == 0:
                    packets.popleft()
        stays += [(bits, 60 - since, 60 - since) for since, bits in packets]
    bits, delay, wait = np.transpose(sorted(stays, key=lambda stay: stay[1]))
    expected = {
        "delay_s": 0.02 * np.average(delay, weights=bits),
        "wait_s": 0.02 * np.average(wait, weights=bits),
        "delay_p95_s": 0.02 * delay[bits.cumsum() >= 0.95 * bits.sum()][0],
        "dropped_share": dropped_bits / (dropped_bits + bits.sum()),
    }
    metrics = evaluation.run_episode("max_rss", arguments, seed=3).metrics()
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)
    assert (dropped_bits > 0) == (buffer_bits < 1e9)
