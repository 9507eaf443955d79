"""Every agent where an AP has several RF chains, which are identical rows of the RSS."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from support import brute_force_bps, plain_value_bps, tiny_problem

from mmw_agents import SOLVER_NAMES, make_policy, make_solver
from mmw_agents.learning import SelectorPolicy
from mmw_agents.learning.networks.selector import decode
from mmw_agents.solvers.baselines.association import associate
from mmw_gym import InputError, MmwSelEnv, Problem, Schedule, TrafficProblem

VARIANTS = ["mdsr:variant=min_interference", "bouncenet:variant=credits"]
SHORT = {"mcmc": "mcmc:iterations=300", "lig": "lig:iterations=300"}


def one_ap(rf_chains, beams, weights):
    """Each UE hears only its one beam, at 28 dB over the noise."""
    row_dbm = np.where(np.eye(4)[beams], -50.0, -150)
    return Problem([row_dbm] * rf_chains, weights)


def served(agent, problem):
    schedule = make_solver(agent).solve(problem).schedule
    return sorted(schedule.ue[schedule.active].tolist())


def drops(count, **arguments):
    env = MmwSelEnv(num_aps=4, weights="random", **arguments)
    for seed in range(5000, 5000 + count):
        env.reset(seed=seed)
        yield env.problem


@pytest.fixture(scope="module")
def tiny_cases():
    problems = [
        replace(problem, rss_dbm=problem.rss_dbm[:num_aps].repeat(4 // num_aps, axis=0))
        for problem in map(tiny_problem, range(30))
        for num_aps in (1, 2)
    ]
    return [(problem, brute_force_bps(problem)) for problem in problems]


@pytest.mark.parametrize("agent", [*SOLVER_NAMES, *VARIANTS])
def test_awkward_problems_get_a_feasible_schedule_and_honest_claims(agent, tiny_cases):
    solver = make_solver(SHORT.get(agent, agent))
    for problem, optimum_bps in tiny_cases:
        solution = solver.solve(problem)
        ue, beam = solution.schedule.ue, solution.schedule.beam
        problem.check(solution.schedule)
        assert solution.value_bps == pytest.approx(plain_value_bps(problem, ue, beam), rel=1e-9)
        assert solution.upper_bound_bps >= optimum_bps * (1 - 1e-9)
        if solution.is_optimal:
            assert solution.value_bps == pytest.approx(optimum_bps, rel=1e-9)


@pytest.mark.parametrize("agent", sorted({*SOLVER_NAMES} - {"random", "max_rss"}))
def test_the_chains_serve_the_best_ues(agent):
    assert served(agent, one_ap(2, [0, 1, 2, 3], [1, 5, 2, 4])) == [1, 3]
    assert served(agent, one_ap(4, [0, 1, 2, 3], [3, 5, 3, 4])) == [0, 1, 2, 3]


@pytest.mark.parametrize("agent", ["mdsr", "bouncenet", "learned", "hysteresis"])
def test_a_ue_in_a_taken_beam_is_passed_over(agent):
    assert served(agent, one_ap(2, [0, 0, 2, 3], [5, 4, 3, 1])) == [0, 2]


@pytest.mark.parametrize("rf_chains", [2, 4])
@pytest.mark.parametrize("task", ["MmwSel-v0", "MmwSel-Track-v0", "MmwSel-Traffic-v0"])
@pytest.mark.parametrize("agent", [*SOLVER_NAMES, *VARIANTS, "pia:variant=pose"])
def test_every_agent_plays_every_kind_of_task(agent, task, rf_chains):
    size = {"num_aps": 4 // rf_chains, "num_ues": 8, "ap_spacing_m": 30}
    env = MmwSelEnv(task=task, **size, rf_chains=rf_chains, num_slots=20)
    agent = "exhaustive:max_estimate_s=100" if agent == "exhaustive" else SHORT.get(agent, agent)
    policy, (seen, _) = make_policy(agent, env), env.reset(seed=5000)
    for _ in range(20):
        seen, _, _, _, info = env.step(policy.predict(seen)[0])
        assert info["num_conflicts"] == 0
        if (env.outcome.schedule.active.reshape(-1, rf_chains).sum(axis=1) > 1).any():
            return
    pytest.fail("no AP ever served two UEs")


def test_a_ue_joins_an_ap_and_is_offered_to_each_of_its_chains():
    rss_dbm = np.array([[-50.0, -50, -51], [-70, -70, -55]])[..., None].repeat(2, axis=0)
    ap, ue = associate(Problem(rss_dbm), "strongest")
    assert (ap.tolist(), ue.tolist()) == ([0, 1] * 3, [0, 0, 1, 1, 2, 2])
    assert associate(Problem(rss_dbm), "balanced")[0].tolist() == [0, 1, 0, 1, 2, 3]
    allowed = np.arange(4)[:, None] != [0, 1, -1]
    assert associate(Problem(rss_dbm, allowed=allowed), "strongest")[0].tolist() == [1, 0, 0]


def test_one_chain_hands_over_while_the_other_serves():
    rss_dbm = np.where(np.eye(2), np.array([[-50.0, -50], [-80, -80]])[..., None], -150)
    problem = TrafficProblem(rss_dbm.repeat(2, axis=0), serving_ap=[0, 1], rf_chains=2)
    assert make_solver("hysteresis").solve(problem).schedule.ue.tolist() == [1, 0, -1, -1]
    with pytest.raises(InputError, match=r"serving_ap.*2 APs"):
        make_solver("balance").solve(replace(problem, serving_ap=[0, 2]))


@pytest.mark.parametrize(("rf_chains", "wanted"), [(1, [0, 1]), (2, [1, 0, -1, -1])])
def test_balance_waits_for_a_busy_ap_only_if_that_would_fall_silent(rf_chains, wanted):
    rss_dbm = np.where(np.eye(2), np.array([[-50.0, -50], [-90, -60]])[..., None], -150)
    state = {"serving_ap": [0, 1], "backlog_bits": [1e8, 1e8], "rf_chains": rf_chains}
    problem = TrafficProblem(rss_dbm.repeat(rf_chains, axis=0), **state)
    assert make_solver("balance").solve(problem).schedule.ue.tolist() == wanted


@pytest.mark.parametrize("rf_chains", [2, 4])
def test_learned_passes_ngub1(rf_chains):
    problems = list(drops(20, rf_chains=rf_chains))
    learned, ngub1 = (
        sum(solver.solve(problem).value_bps for problem in problems)
        for solver in map(make_solver, ("learned", "ngub1"))
    )
    assert learned > ngub1


def test_with_one_chain_learned_is_one_pass():
    learned = make_solver("learned")
    for problem in drops(10):
        arrays = torch.tensor(problem.rss_dbm[None]), torch.tensor(problem.weights[None])
        links = learned.features(*arrays, problem.radio)
        ue, beam = decode(links, learned(links).log_chances[-1])
        assert learned.solve(problem).schedule == Schedule(ue[0], beam[0])


def test_a_batch_that_mixes_counts_of_chains_is_decided_row_by_row():
    env = MmwSelEnv(num_aps=4, num_ues=8)
    model = PPO(SelectorPolicy, env, policy_kwargs=env.config.radio.to_dict(), seed=0)
    model.policy.selector = learned = make_solver("learned")
    problems = [
        replace(problem, rss_dbm=problem.rss_dbm[::count].repeat(count, axis=0))
        for problem, count in zip(drops(3, num_ues=8), (2, 1, 4), strict=True)
    ]
    batch = {"rss": [p.rss_dbm for p in problems], "weights": [p.weights for p in problems]}
    actions, _ = model.predict({k: np.float32(v) for k, v in batch.items()}, deterministic=True)
    assert actions.tolist() == [env.encode(learned.solve(p).schedule).tolist() for p in problems]
