"""The PIA-, BounceNet- and MDSR-style agents against plain versions of their recipes."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from solver_support import links_of, links_value_bps, plain_snr, random_problem, varied_problems

from mmw_agents import make_policy, make_solver
from mmw_agents.solvers.baselines.association import associate
from mmw_agents.solvers.baselines.conflict_graph import MAX_VERTICES, heavy_independent_set
from mmw_gym import InputError, MmwSelEnv, Problem, Schedule

PROBLEMS = varied_problems(60)
RULES = [("sinr", 0), ("sinr", 15), ("inr", 0)]


def groups(problem, rule):
    return list(zip(*associate(problem, rule), strict=True))


def shortlist(problem, ap, ue):
    rss_dbm = problem.rss_dbm[ap, ue]
    beams = [b for b in np.argsort(-rss_dbm) if problem.usable[ap, ue, b]]
    return [(ap, ue, b) for b in beams[:3] if rss_dbm[b] >= rss_dbm.max() - 6]


def reflections(problem, ap, ue):
    rss_dbm = problem.rss_dbm[ap, ue]
    peaks = (rss_dbm > np.roll(rss_dbm, 1)) & (rss_dbm > np.roll(rss_dbm, -1))
    beams = [b for b in np.argsort(-rss_dbm)[1:] if peaks[b] and problem.usable[ap, ue, b]]
    return [(ap, ue, b) for b in beams[:2]]


def compatibility(problem, conflict, min_sinr_db):
    snr = plain_snr(problem)

    def hurts(source, victim):
        leak = snr[source[0], victim[1], source[2]]
        floor = min(10 ** (min_sinr_db / 10), snr[victim] / 2)
        return leak > 1 if conflict == "inr" else snr[victim] / (1 + leak) < floor

    return lambda x, y: x[0] != y[0] and x[1] != y[1] and not hurts(x, y) and not hurts(y, x)


def heaviest_set(vertices, fit, weight):
    if not vertices:
        return []
    first, *rest = vertices
    with_first = [first, *heaviest_set([v for v in rest if fit(first, v)], fit, weight)]
    return max(with_first, heaviest_set(rest, fit, weight), key=lambda s: sum(map(weight, s)))


def plain_pia(problem, rule):
    snr, weights = plain_snr(problem), problem.weights

    def score(links):
        return sum(
            weights[u]
            * np.log2(
                1 + snr[a, u, b] / (1 + max([0] + [snr[i, u, k] for i, _, k in links if i != a]))
            )
            for a, u, b in links
        )

    direct = sorted(shortlist(problem, *pair)[0] for pair in groups(problem, rule))
    by_ap = itertools.groupby(direct, key=lambda link: link[0])
    links = [max(group, key=lambda link: score([link])) for _, group in by_ap]
    for _, index in itertools.product(range(3), range(len(links))):
        choices = shortlist(problem, *links[index][:2])
        links = max(([*links[:index], link, *links[index + 1 :]] for link in choices), key=score)
    return set(links)


def plain_bouncenet(problem, fit):
    def weight(link):
        return links_value_bps(problem, [link])

    pairs = groups(problem, "balanced")
    direct = heaviest_set([shortlist(problem, *pair)[0] for pair in pairs], fit, weight)
    bounced = [link for pair in pairs for link in reflections(problem, *pair)]
    gaps = [link for link in bounced if all(fit(link, other) for other in direct)]
    return {*direct, *heaviest_set(gaps, fit, weight)}


def plain_mdsr(problem, fit, variant):
    snr, chosen = plain_snr(problem), []
    left = [link for pair in groups(problem, "balanced_sinr") for link in shortlist(problem, *pair)]

    def merit(link):
        if variant == "weighted":
            return links_value_bps(problem, [*chosen, link]) - links_value_bps(problem, chosen)
        if not chosen:
            return problem.weights[link[1]]
        return -sum(snr[a, link[1], b] + snr[link[0], u, link[2]] for a, u, b in chosen)

    while left and (variant != "weighted" or max(map(merit, left)) > 0):
        chosen.append(max(left, key=merit))
        left = [link for link in left if fit(link, chosen[-1])]
    return set(chosen)


@pytest.mark.parametrize("rule", ["strongest", "balanced", "balanced_sinr"])
def test_association_is_the_best_assignment_with_leftovers_at_their_strongest_ap(rule):
    for problem in PROBLEMS:
        snr = plain_snr(problem)
        power = (snr * problem.usable).max(axis=2)
        others = (1 - np.eye(problem.num_aps)) @ snr.mean(axis=2) * (rule == "balanced_sinr")
        expected = {ue: power[:, ue].argmax() for ue in np.flatnonzero(power.any(axis=0))}
        if rule != "strongest":
            copies = int(np.ceil(problem.num_ues / problem.num_aps))
            score = np.tile(np.log2(1 + power / (1 + others)), (copies, 1))
            rows, ues = linear_sum_assignment(score, maximize=True)
            expected |= {
                u: r % problem.num_aps for r, u in zip(rows, ues, strict=True) if score[r, u]
            }
        assert {ue: ap for ap, ue in groups(problem, rule)} == expected


@pytest.mark.parametrize("rule", ["strongest", "balanced_sinr"])
def test_pia_follows_its_recipe(rule):
    solver = make_solver("pia", association=rule)
    for problem in PROBLEMS:
        assert links_of(solver.solve(problem).schedule) == plain_pia(problem, rule)


@pytest.mark.parametrize(("conflict", "min_sinr_db"), RULES)
def test_bouncenet_follows_its_recipe(conflict, min_sinr_db):
    solver = make_solver(
        "bouncenet:association=balanced", conflict=conflict, min_sinr_db=min_sinr_db
    )
    reflected = 0
    for problem in [*PROBLEMS, *(random_problem(seed, 4, 8, 16) for seed in range(10))]:
        links = links_of(solver.solve(problem).schedule)
        assert links == plain_bouncenet(problem, compatibility(problem, conflict, min_sinr_db))
        reflected += any(b != problem.strongest_beam[a, u] for a, u, b in links)
    assert reflected > 0


@pytest.mark.parametrize("variant", ["weighted", "min_interference"])
@pytest.mark.parametrize(("conflict", "min_sinr_db"), RULES)
def test_mdsr_follows_its_recipe(variant, conflict, min_sinr_db):
    solver = make_solver("mdsr", variant=variant, conflict=conflict, min_sinr_db=min_sinr_db)
    for problem in PROBLEMS:
        expected = plain_mdsr(problem, compatibility(problem, conflict, min_sinr_db), variant)
        assert links_of(solver.solve(problem).schedule) == expected


@pytest.mark.parametrize("count", [0, 1, 15, 40, 41, 60])
def test_independent_sets_are_exact_up_to_40_vertices_and_greedy_beyond(count):
    rng = np.random.default_rng(count)
    edges = rng.random((count, count)) < 0.3
    edges, weights = edges | edges.T | np.eye(count, dtype=bool), rng.random(count)
    left, expected = list(range(count)), []
    if count <= 40:
        expected = heaviest_set(left, lambda x, y: not edges[x, y], weights.item)
    while count > 40 and left:
        expected.append(left[np.argmax(weights[left] / edges[left][:, left].sum(axis=1))])
        left = [vertex for vertex in left if not edges[expected[-1], vertex]]
    assert sorted(heavy_independent_set(edges, weights)) == sorted(expected)


def test_a_conflict_graph_past_the_size_limit_is_refused():
    with pytest.raises(InputError, match="8,001 links is past the limit"):
        make_solver("mdsr:association=strongest").solve(Problem(np.zeros((1, MAX_VERTICES + 1, 1))))


def test_credits_take_turns_ignore_weights_and_refill():
    problem = Problem([[[-50], [-60], [-70]]], weights=[0, 0, 100])
    solver = make_solver("bouncenet:variant=credits")
    served = [solver.solve(problem).schedule.ue[0] for _ in range(102)]
    assert served == [*([0, 1, 2] * 34)[:100], 0, 1]
    solver.attach(None)
    assert solver.solve(problem).schedule.ue[0] == 0


def test_a_ue_with_more_conflicts_pays_more_credits():
    # UE 1 conflicts with both others, which get along: it pays 3 for a turn, they pay 2 each.
    rss_dbm = np.array([[-50, -70, -99], [-99, -50, -99], [-99, -70, -50]])[..., None]
    solver = make_solver("bouncenet:variant=credits")
    served = np.array([solver.solve(Problem(rss_dbm)).schedule.active for _ in range(60)])
    assert (served[:, 0] != served[:, 1]).all()
    # Its turn comes once 2 (100 - 2 x) <= 100 - 3 y, after x turns of theirs and y of its own.
    assert served[:, 1].argmax() == 25
    assert served[:, 1].sum() == 20


def test_pose_schedules_on_the_prediction_and_is_scored_on_the_truth():
    predicted_dbm = np.array([[[-50, -70], [-99, -99]], [[-99, -99], [-70, -50]]])
    true_dbm = [[[-65, -40], [-99, -99]], [[-99, -99], [-60, -95]]]
    solver = make_solver("pia:variant=pose")
    problem = Problem(true_dbm, rss_threshold_dbm=-90)
    with pytest.raises(InputError, match="needs the positions"):
        solver.solve(problem)
    solver.attach(SimpleNamespace(channel=SimpleNamespace(predicted_rss_dbm=lambda: predicted_dbm)))
    assert solver.solve(problem).schedule == Schedule([0, -1], [0, -1])
    with pytest.raises(InputError, match="attached to an env of shape"):
        solver.solve(random_problem(0))


@pytest.mark.parametrize("agent", ["pia:variant=pose", "bouncenet:variant=credits"])
def test_variants_that_follow_the_env_run_as_policies(agent):
    env = MmwSelEnv(num_aps=4, num_ues=10)
    policy, (observation, _) = make_policy(agent, env), env.reset(seed=0)
    for _ in range(3):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        assert reward > 0
