import copy
import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import Notes

from mmw_agents import evaluation, make_policy, make_solver
from mmw_agents.evaluation.studies import suite_sets as suite
from mmw_agents.evaluation.studies.held_out import HeldOut
from mmw_agents.wrappers import ShareOfOptimum
from mmw_gym import EnvConfig, InputError, MmwSelEnv, Schedule

NOISE_DBM = EnvConfig().noise_dbm
TRACK, SPARSE = "MmwSel-Track-v0", "MmwSel-Sparse-v0"
SMALL = {"task": TRACK, "num_aps": 2, "num_ues": 4, "num_slots": 14}
MEASURED_SETS = [name for name, each in suite.ALL_SETS.items() if each.suite == suite.MEASURED_NAME]


class Reads:
    def __init__(self, *beams_dbm):
        self.readings = {"rss": np.array([[beams_dbm]]), "rss_age": np.zeros((1, 3))}

    def reset(self, rss_dbm, rng):
        return self.readings

    def advance(self, rss_dbm):
        return self.readings


def one_link(*readings_dbm):
    """Its beams truly give 2 and 4 bit/s/Hz, and the third lies below the threshold."""
    trace = NOISE_DBM + 10 * np.log10([[[3, 15, 0.015]]])
    return {"trace": trace, "sensor": Reads(*readings_dbm), "num_slots": 5}


class Counter:
    """Notes the steps that it is shown, episode by episode."""

    def __init__(self):
        self.episodes = Notes()

    def attach(self, env):
        self.env = env
        self.episodes.append([])

    def solve(self, problem):
        self.episodes[-1].append(self.env.step_index)
        return Schedule([-1] * problem.num_aps, [-1] * problem.num_aps)


@pytest.mark.parametrize("weights", ["uniform", "proportional_fair"])
@pytest.mark.parametrize(
    ("readings_dbm", "wanted"),
    [((-50, -200, -60), (0.5, 1, 0, 10 * np.log10(5))), ((-60, -200, -50), (0, 0, 0, 30))],
)
def test_agents_choose_on_readings_and_are_scored_on_the_truth(weights, readings_dbm, wanted):
    env = one_link(*readings_dbm) | {"weights": weights}
    agents = {"exact": "exact", "unread": lambda problem: Schedule([0], [1])}
    result = evaluation.compare(agents, env, runs=1, workers=1)
    misled, lucky = (
        [row[key] for key in ("share", "active_aps", "top1_accuracy", "lost_db")]
        for row in result.rows
    )
    assert misled == pytest.approx(wanted, abs=1e-4)
    assert lucky == pytest.approx([1, 1, 1, 0])
    assert result.proven_share == 1


def test_a_proof_on_readings_proves_nothing():
    env = one_link(-60, -50, -200) | {"weights": "proportional_fair"}
    result = evaluation.compare(["exact"], env, runs=1, reference="ngub1", workers=1)
    assert (result.rows[0]["share"], result.proven_share) == (1, 0)


def test_every_reference_solves_the_truth():
    env = MmwSelEnv(**one_link(-50, -200, -60))
    held_out = HeldOut.of_env(env, 2, make_solver("exact"))
    assert held_out.score(make_solver("exact")).share == pytest.approx(0.5)
    env = ShareOfOptimum(env)
    env.reset(seed=0)
    assert env.step(np.array([0, 0]))[-1]["share_of_optimum"] == pytest.approx(0.5)


def test_an_agent_with_memory_sees_every_step_and_no_needless_episode():
    lengths = {"runs": 1, "instances_per_run": 2, "reference": "ngub1", "workers": 1}
    for weights, shared in (("random", []), ("proportional_fair", [list(range(11))])):
        evaluation.compare([counter := Counter()], SMALL | {"weights": weights}, **lengths)
        assert counter.episodes == [*shared, list(range(14))]
    evaluation.run_suite([counter := Counter()], "track_umi", instances=9, workers=1)
    assert counter.episodes == [list(range(48))] * 2


def test_an_agent_shares_no_memory_with_itself_as_the_reference():
    counter, env = Counter(), SMALL | {"weights": "proportional_fair"}
    with pytest.warns(UserWarning, match="no share"):
        evaluation.compare([counter], env, runs=1, reference=counter, workers=1)
    assert counter.episodes == [list(range(13)), list(range(13)), list(range(14))]


def test_shares_of_an_agents_own_episode_are_those_of_the_shared_one():
    agents, lengths = ["ngub1", "bouncenet:variant=credits"], {"runs": 3, "workers": 1}
    rule = MmwSelEnv(**SMALL)._weight_rule  # as an object, it is not known to ignore the past
    own, driven = (
        [row["share"] for row in evaluation.compare(agents, SMALL | each, **lengths).rows]
        for each in ({}, {"weights": rule})
    )
    assert own == driven


def played_shares(agent, seed):
    """By the env's own reward."""
    env, stored = MmwSelEnv(task=TRACK), suite.references(suite.MEASURED_NAME)["track_umi"]
    seen, policy, rewards = env.reset(seed=seed)[0], make_policy(agent, env), []
    for _ in range(48):
        seen, reward, *_ = env.step(policy.predict(seen)[0])
        rewards.append(reward * 1e9)
    return np.divide(rewards[12::5], [each["value_bps"] for each in stored[8 * seed :][:8]])


def test_intervals_are_paired_and_count_episodes():
    agents = {"max_rss": "max_rss", "filtered": "ngub1"}
    result = evaluation.run_suite(agents, ["track_umi"], instances=24, workers=1)
    naive, greedy = ([played_shares(a, seed).mean() for seed in range(3)] for a in agents.values())
    row = result.rows[0]
    for key, values in {"share": naive, "share_diff": np.subtract(naive, greedy)}.items():
        t, skewness = stats.t.ppf(0.975, 2), abs(stats.skew(values, bias=False))
        half = stats.sem(values) * (t + skewness * (2 * t**2 + 1) / (6 * 3**0.5))
        assert (row[key], row[f"{key}_ci95"]) == pytest.approx((np.mean(values), half), 1e-5)
    assert (result.suite, row["baseline"]) == ("mmw-measured-v1", "filtered")


@pytest.mark.parametrize("name", MEASURED_SETS)
def test_the_env_still_builds_the_sets(name):
    assert [each["is_optimal"] for each in suite.references(suite.MEASURED_NAME)[name]] == [
        True
    ] * 320
    assert not suite.has_drifted(name, 40)


@pytest.mark.parametrize(
    "change", [{"measurement_noise_db": 2.2}, {"report_beams": 3}, {"report_delay_slots": 2}]
)
def test_other_readings_of_the_same_truth_are_drift(change, monkeypatch):
    changed = suite.ALL_SETS["track_umi"]._replace(arguments=change)
    monkeypatch.setitem(suite.ALL_SETS, "track_umi", changed)
    assert suite.has_drifted("track_umi", 8)


def test_a_few_flipped_readings_are_no_drift(monkeypatch):
    stored = copy.deepcopy(suite.references(suite.MEASURED_NAME))
    stored["sparse_umi"][1]["readings"][1] += 0.3
    monkeypatch.setattr(suite, "references", lambda name: stored)
    assert not suite.has_drifted("sparse_umi", 5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sets": ["umi_4x10", "track_umi"]}, "one suite at a time"),
        ({"sets": ["track_umi"], "task": SPARSE}, "sparse_umi, sparse_munich"),
        ({"task": "MmwSel-4x10-v0"}, "id with a leaderboard"),
        ({"task": TRACK, "baseline": "search"}, "unknown baseline"),
    ],
)
def test_a_wrong_choice_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        evaluation.run_suite(["ngub1"], **options)


def test_the_command_reaches_a_tasks_leaderboard(mmw):
    flags = "--agents", "ngub1,max_rss", "--instances", 4, "--workers", 1, "--baseline", "max_rss"
    files = "--csv", "r.csv", "--plot", "r.png"
    table = mmw("bench", "--suite", "--env", SPARSE, *flags, *files).out
    with Path("r.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["set"] for row in rows] == ["sparse_umi", "sparse_munich"] * 2
    lead, error = (100 * float(rows[0][key]) for key in ("share_diff", "share_diff_ci95"))
    assert f"{lead:.2f} +- {error:.2f}" in table
    printed = json.loads(mmw("bench", "--sets", "sparse_umi", *flags, "--json").out)
    assert printed["rows"][0]["lost_db"] == float(rows[0]["lost_db"]) > 0


def test_the_commands_length_gives_way_to_a_task_and_a_trace(mmw):
    flags = "bench", "--agents", "ngub1", "--runs", 1, "--num-ues", 2, "--workers", 1
    table, remarks = mmw(*flags, "--env", TRACK, "--trace", "munich-routes")
    assert all(text in table for text in ("of 100 slots", "rotating sweep", "top-1", "dB lost"))
    assert "warning" not in remarks
    assert "of 200 slots" in mmw(*flags, "--env", TRACK, "--num-aps", 1, "--agents", "exact").out
