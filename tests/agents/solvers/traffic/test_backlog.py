import itertools

import numpy as np
import pytest
from solver_support import random_problem

from mmw_agents import evaluation, make_solver
from mmw_agents.solvers.traffic.choices import association_spaces, ue_spaces
from mmw_agents.solvers.traffic.schedulers import MostDelivered, max_weight
from mmw_agents.wrappers import Associations
from mmw_gym import InputError, MmwSelEnv, Schedule, TrafficProblem

TRAFFIC = {"task": "MmwSel-Traffic-v0", "num_aps": 4, "num_ues": 8, "num_slots": 40}
TRAFFIC |= {"arrival_bps": 2e9, "ap_spacing_m": 20}
LATE = TRAFFIC | {"sweep_every": 4, "sweep": "rotating", "beamwidth_deg": 10}


def delivered_bits(problem, schedule):
    return np.minimum(problem.backlog_bits, problem.rates_bps(schedule) * problem.step_s).sum()


def values(agent, env):
    return evaluation.run_episode(agent, env, seed=1000).values_bps.tolist()


def test_a_link_with_rate_to_spare_gives_way():
    # AP 0 empties its queue on either beam, at 30 or 9 dB, and only the first jams UE 1.
    snr_db = np.array([[[30, 9], [0, -99]], [[-99, -99], [3, -99]]])
    queues = {"backlog_bits": [3e6, 3e6], "serving_ap": [0, 1]}
    problem = TrafficProblem(snr_db - 80, noise_dbm=-80, bandwidth_hz=1e6, step_s=1, **queues)
    assert make_solver("balance").solve(problem).schedule == Schedule([0, 1], [0, 0])
    assert make_solver("backlog").solve(problem).schedule == Schedule([0, 1], [1, 0])
    with pytest.raises(InputError, match="needs step_s"):
        make_solver("backlog").solve(TrafficProblem(snr_db - 80, **queues))


@pytest.mark.parametrize("rate_model", ["shannon", "nr"])
def test_no_single_ap_could_deliver_more(rate_model):
    num_gains = 0
    for seed in range(20):
        plain, rng = random_problem(seed, 3, 5, 4), np.random.default_rng(seed)
        bits = rng.integers(0, 4, 5) * 0.02 * plain.bandwidth_hz
        radio = plain.radio.to_dict() | {"rate_model": rate_model}
        allowed = rng.random((3, 5)) < 0.8
        problem = TrafficProblem(
            plain.rss_dbm, bits, allowed=allowed, backlog_bits=bits, step_s=0.02, **radio
        )
        found = MostDelivered().solve(problem).schedule
        mine = delivered_bits(problem, found)
        usual = delivered_bits(problem, max_weight().solve(problem).schedule)
        assert mine >= 0.995 * usual
        num_gains += mine > 1.01 * usual
        for ap, ue, beam in itertools.product(range(3), range(-1, 5), range(4)):
            ues, beams = found.ue.copy(), found.beam.copy()
            ues[ap], beams[ap] = ue, beam
            if ue < 0 or (problem.usable[ap, ue, beam] and np.sum(ues == ue) == 1):
                assert delivered_bits(problem, Schedule(ues, beams)) <= 1.005 * mine
    assert num_gains


def test_the_step_is_the_envs():
    env = MmwSelEnv(**TRAFFIC | {"slot_s": 0.005, "arrival_bps": 2e10})
    env.reset(seed=0)
    problem, solver = env.observed_problem, make_solver("hysteresis:scheduler=backlog")
    schedule = solver.solve(problem).schedule
    info = env.step(env.encode(schedule))[-1]
    assert info["delivered_bits"].sum() == pytest.approx(delivered_bits(problem, schedule))
    assert info["delivered_bits"].any()


@pytest.mark.parametrize(
    ("agent", "twin", "other", "env"),
    [
        ("balance:scheduler=backlog", "backlog", "balance", TRAFFIC),
        ("hysteresis:scheduler=backlog", "backlog:handover=hysteresis", "hysteresis", TRAFFIC),
        (
            "learned_handover:scheduler=backlog",
            "backlog:handover=learned_handover",
            "learned_handover",
            TRAFFIC,
        ),
        (
            "learned_handover:estimator=predictive",
            "balance:estimator=predictive:handover=learned_handover",
            "learned_handover",
            LATE,
        ),
    ],
)
def test_the_stages_combine(agent, twin, other, env):
    assert values(agent, env) == values(twin, env) != values(other, env)


class Restless:
    """Moves a UE to the strongest other AP if that gives it the higher rate."""

    def __init__(self, spaces):
        self.observation_space, self.action_space = spaces

    def predict(self, observation):
        return (observation[:, 12] > observation[:, 7] - 0.5).astype(int)


@pytest.mark.parametrize("spaces", [ue_spaces(), association_spaces(8)])
def test_a_policy_over_a_scheduler_plays_as_it_does_behind_the_wrapper(spaces):
    policy, env = Restless(spaces), Associations(MmwSelEnv(**TRAFFIC), "backlog")
    seen, total, handovers = env.reset(seed=1000)[0], 0.0, 0
    for _ in range(40):
        seen, reward, _, _, info = env.step(policy.predict(seen))
        total, handovers = total + reward, handovers + info["num_handovers"]
    returns = [
        evaluation.run_episode(make_solver(policy, **stage), TRAFFIC, 1000).planning["return"]
        for stage in ({"scheduler": "backlog"}, {})
    ]
    assert handovers
    assert total == returns[0] != returns[1]


def test_a_policy_for_other_ues_is_refused():
    with pytest.raises(InputError, match="does not fit 8 UEs: it hands over 5"):
        values(Restless(association_spaces(5)), TRAFFIC)
