import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from solver_support import plain_snr, random_problem

from mmw_agents import make_policy, make_solver
from mmw_agents.solvers.common.serving import Cells
from mmw_agents.solvers.traffic.candidate_aps import CandidateAps
from mmw_agents.wrappers import Associations, ShareOfOptimum
from mmw_gym import InputError, MmwSelEnv, TrafficProblem

SMALL = {"task": "MmwSel-Traffic-v0", "num_aps": 4, "num_ues": 8, "num_slots": 30}


def cells(peak_dbm, serving_ap, packets):
    """Each UE has a beam of its own at each AP, so links do not interfere."""
    peak_dbm = np.array(peak_dbm, float)
    rss_dbm = np.where(np.eye(peak_dbm.shape[1], dtype=bool), peak_dbm[..., None], -200)
    return TrafficProblem(rss_dbm, serving_ap=serving_ap, backlog_bits=np.array(packets) * 1e8)


def named(agent, problem):
    return make_solver(agent).solve(problem).schedule.ue.tolist()


def test_hysteresis_needs_its_margin():
    problem = cells([[-60, -50], [-54, -70]], [0, 0], [1, 1])
    assert named("hysteresis:margin_db=5", problem) == [1, 0]
    assert named("hysteresis:margin_db=7", problem) == [1, -1]


def test_hysteresis_needs_its_time_without_a_break():
    lead_db = np.array([-1, 9, 9, 0, 9, 9, 9, 9])
    trace = np.stack([np.full(8, -60.0), -60.0 + lead_db], axis=1)[..., None, None]
    env = MmwSelEnv(trace=trace, handover_slots=1, num_slots=8)
    policy = make_policy("hysteresis:margin_db=5:trigger_steps=2", env)
    for _ in range(2):
        seen, counts = env.reset(seed=0)[0], []
        for _ in range(7):
            seen, *_, info = env.step(policy.predict(seen)[0])
            counts.append(info["num_handovers"])
        assert counts == [0, 0, 0, 0, 0, 0, 1]


def test_balance_leaves_a_crowded_ap_while_nothing_waits():
    peak_dbm = [[-54, -54, -54, -90], [-55, -90, -90, -54]]
    agent = "balance:load=0.2:queue=0:margin=0.05:waiting_margin=0.3:busy_margin=0.3"
    assert named(agent, cells(peak_dbm, [0, 0, 0, 1], [0, 0, 0, 0])) == [-1, 0]
    assert named(agent, cells(peak_dbm, [0, 0, 0, 1], [1, 0, 0, 0])) == [0, -1]
    assert named(agent, cells(peak_dbm, [0, 0, 0, 1], [0, 0, 0, 1])) == [-1, 3]


@pytest.mark.parametrize("seed", range(3))
def test_the_figures_of_candidate_aps_equal_their_definition(seed):
    plain, rng = random_problem(seed, 3, 6, 4), np.random.default_rng(seed)
    own, packets = rng.integers(0, 3, 6), rng.integers(0, 3, 6)
    problem = TrafficProblem(plain.rss_dbm, serving_ap=own, backlog_bits=packets * 1e8)
    aps, figures = CandidateAps.of(problem, Cells.of(problem), 3)
    snr, beam = plain_snr(plain), plain.strongest_beam
    peak = snr.max(axis=2)
    for ue in range(6):
        others = [ap for ap in np.argsort(-peak[:, ue]) if ap != own[ue]]
        assert aps[ue].tolist() == [own[ue], *others, -1]
        for ap, row in zip(aps[ue, :3], figures[ue], strict=False):
            mine, theirs, ues = peak[ap, ue], peak[own, range(6)], np.arange(6)
            lost = np.log1p(mine) - np.log1p(mine / (1 + snr[own, ue, beam[own, ues]]))
            lost += np.log1p(theirs) - np.log1p(theirs / (1 + snr[ap, :, beam[ap, ue]]))
            near, far = (own == ap) & (ues != ue), (own != ap) & (ues != ue)
            expected = np.log1p(mine), near.sum(), packets @ near, lost @ far
            assert row == pytest.approx([*expected, lost @ (far & (packets > 0))], rel=1e-5)


@pytest.mark.parametrize("arguments", [{}, {"sweep_every": 4}, {"weights": "random"}])
def test_associations_hand_over_just_whom_they_are_told_to(arguments):
    env = Associations(gym.make("MmwSel-v0", **SMALL | arguments))
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(env, skip_render_check=True)
    env.reset(seed=0)
    infos = [env.step(np.zeros(8, int))[-1] for _ in range(10)]
    assert not any(info["num_handovers"] for info in infos)
    assert any(info["rates_bps"].any() for info in infos)
    before = env.unwrapped.observe()
    expected, peak_dbm = before["serving_ap"], before["rss"][:, 2].max(axis=1)
    peak_dbm[expected[2]] = -np.inf
    expected[2] = peak_dbm.argmax()
    env.step(np.eye(8, dtype=int)[2])
    assert np.array_equal(env.unwrapped.observe()["serving_ap"], expected)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="needs handover_slots"):
        Associations(gym.make("MmwSel-4x10-v0"))
    with pytest.raises(InputError, match="no optimum"):
        ShareOfOptimum(MmwSelEnv(**SMALL))
    env = Associations(MmwSelEnv(**SMALL))
    env.reset(seed=0)
    with pytest.raises(InputError, match="0 to 3 per UE"):
        env.step(np.full(8, 4))
