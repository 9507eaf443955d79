"""The suite's own rules. Agents here are ones that nobody would choose by their score."""

import numpy as np
import pytest

from mmw_agents import evaluation, make_solver
from mmw_agents.evaluation.studies import suite_sets, yardstick
from mmw_gym import InputError, MmwSelEnv, Schedule, load_trace
from mmw_gym.channels.traces.storage import BUNDLED, TEST_CITIES

DRIVE = "MmwSel-Drive-v0"
SETS = [name for name, each in suite_sets.ALL_SETS.items() if each.task == DRIVE]


@pytest.mark.parametrize("name", SETS)
def test_each_set_has_its_proven_optima(name):
    stored = suite_sets.references("mmw-drive-v1")[name]
    assert [each["is_optimal"] for each in stored] == [True] * 320
    assert not suite_sets.has_drifted(name, 20)
    for problem, each in zip(evaluation.suite_problems(name, 2), stored, strict=False):
        assert make_solver("search").solve(problem).value_bps <= each["value_bps"] * (1 + 1e-9)


@pytest.mark.parametrize("city", TEST_CITIES)
def test_a_test_city_is_bundled_with_its_credit(city):
    assert load_trace(city).shape == (100, 9, 60, 12)
    assert "OpenStreetMap" in str(np.load(BUNDLED[city])["source"])


def test_the_headline_is_the_mean_over_the_sets_of_agents_that_run_on_all():
    def fussy(problem):
        if problem.rss_age.min() == 3:
            raise InputError("these reports are too late")
        return Schedule([-1] * 9, [-1] * 9)

    fussy.has_memory = False
    with pytest.warns(UserWarning, match="fussy cannot run on drive_scarce.*too late"):
        result = evaluation.run_suite(["random", "max_rss", fussy], task=DRIVE, instances=20)
    assert [row["agent"] for row in result.headlines] == ["random", "max_rss"]
    assert [(row["agent"], row["set"]) for row in result.failures] == [("fussy", "drive_scarce")]
    means = [
        np.mean([r["share"] for r in result.rows if r["agent"] == a]) for a in ("random", "max_rss")
    ]
    headline = result.headlines[1]
    assert (headline["share"], headline["share_diff"]) == pytest.approx(
        (means[1], means[1] - means[0])
    )
    by_seed = np.reshape([r["share"] for r in result.runs if r["agent"] == "max_rss"], (4, 2)).mean(
        0
    )
    assert headline["share_ci95"] == pytest.approx(12.706 * abs(by_seed[0] - by_seed[1]) / 2, 1e-4)
    assert not evaluation.run_suite(["random"], "drive_umi", instances=1, workers=1).headlines


@pytest.mark.parametrize(("name", "delay_slots"), [("drive_scarce", 3), ("track_umi", 1)])
def test_the_yardstick_is_shown_the_same_channel_late(name, delay_slots):
    cases = suite_sets.instances_of(name, 1)
    late, truths = yardstick.yardstick_job(cases, 0).cases, []
    env = MmwSelEnv(**cases.env.make().config.to_dict())
    env.reset(seed=0)
    for _ in range(cases.steps[0] + 1):
        truths.append(env.problem)
        env.step(env.action_space.sample())
    truth, shown = next(iter(late))
    np.testing.assert_array_equal(truth.rss_dbm, truths[-1].rss_dbm)
    np.testing.assert_array_equal(truth.weights, truths[-1].weights)
    np.testing.assert_array_equal(shown.rss_dbm, truths[-1 - delay_slots].rss_dbm)


def test_the_command_marks_the_yardstick_and_ranks_the_headline(mmw):
    printed = mmw("bench", "--suite", "--env", DRIVE, "--agents", "random", "--instances", 1).out
    tables = printed.split("\nFrom mmw-drive-v1, mmw-gym ")[0].split("mmw-drive-v1")[1:]
    assert ["(yardstick)" in table for table in tables] == [True] * 5
    assert "no competitor" in printed
