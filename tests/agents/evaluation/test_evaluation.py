import copy
import dataclasses

import numpy as np
import pytest

from mmw_agents import SOLVER_NAMES, evaluation
from mmw_agents.evaluation.pipeline.runner import Job
from mmw_agents.evaluation.plots import style as plotting
from mmw_agents.evaluation.studies import suite_sets as suite
from mmw_gym import InputError, MmwSelEnv, Problem, Schedule

NOISE_DBM = -77.94428735428107
# One AP, and two UEs that would get 2 and 4 bit/s/Hz.
TWO_UES = {"trace": NOISE_DBM + 10 * np.log10([[[3], [15]]]), "num_slots": 10}


def serve_first(problem):
    return Schedule([0], [0])


def serve_first_if_usable(problem):
    return Schedule([0 if problem.usable.any() else -1], [0])


def test_a_comparison_worked_by_hand():
    env = TWO_UES | {"weights": "uniform"}
    with pytest.warns(UserWarning, match="all 2 runs are the same"):
        result = evaluation.compare([serve_first, "ngub1"], env, runs=2, workers=1)
    first, greedy = result.rows
    assert (result.num_instances, result.proven_share) == (1, 1)
    assert (first["agent"], first["jain_index"], first["active_aps"]) == ("serve_first", 0.5, 1)
    assert (first["share"], greedy["share"]) == pytest.approx((0.5, 1))
    assert (first["throughput_bps"], greedy["throughput_bps"]) == pytest.approx((0.8e9, 1.6e9))
    assert first["sum_log_mbps"] == pytest.approx(np.log(1600))


def test_an_agent_that_beats_the_reference_sets_the_best_value():
    env = TWO_UES | {"weights": "uniform"}
    result = evaluation.compare(["ngub1"], env, runs=1, reference=serve_first, workers=1)
    assert (result.rows[0]["share"], result.proven_share) == (1, 0)


def test_instances_where_nothing_can_be_earned_have_no_share():
    slots = np.stack([TWO_UES["trace"], np.full((1, 2, 1), -120.0)] * 2)
    env = {"trace": slots, "num_slots": 4, "weights": "uniform"}
    with pytest.warns(UserWarning, match="2 of 4 .*rss_threshold_dbm=-90"):
        result = evaluation.compare([serve_first_if_usable], env, runs=1, workers=1)
    assert (result.num_instances, result.proven_share) == (1, 1)  # the other two are one problem
    assert result.rows[0]["share"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: evaluation.run_episode("ngub1", seed=-1), "seed must be"),
        (lambda: evaluation.measure_tradeoff("ngub1", [Problem([[[0]]])], seed=-1), "seed must be"),
        (lambda: evaluation.compare("ngub1", "MmwSel-v9"), "MmwSel-Track-v0"),
        (lambda: evaluation.compare("ngub1", MmwSelEnv()), "dict of the env's arguments"),
        (lambda: evaluation.compare(serve_first), r"as in \[serve_first\]"),
        (lambda: evaluation.latex_table([]), "result.rows"),
        (lambda: evaluation.plot_sweep(evaluation.Sweep({}, [], [], [])), "result.rows"),
        (lambda: evaluation.plot_paper_figure("seventh", []), "unknown figure"),
        (lambda: evaluation.plot_training({"ppo": "nowhere"}), "nowhere has no whole run.json"),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_queues_count_delivered_bits_only():
    env = TWO_UES | {"weights": "queue", "arrival_bps": 1e9, "num_slots": 2000}
    episode = evaluation.run_episode(serve_first, env)
    assert episode.throughput_bps == pytest.approx([1e9, 0], rel=0.03)
    assert episode.queues["dropped_share"] == pytest.approx(0.495, abs=0.01)
    assert episode.queues["backlog_bits"] == pytest.approx((1e8 + 2e9) / 2, rel=0.02)


def test_workers_change_nothing_but_the_times():
    env = {"num_aps": 2, "num_ues": 4, "num_slots": 6}
    agents = {"dice": "random", "idle": lambda problem: Schedule([-1, -1], [-1, -1])}
    one, two = (evaluation.compare(agents, env, runs=2, workers=count).rows for count in (1, 2))
    for row in one + two:
        for name in [name for name in row if name.startswith("decision_s")]:
            del row[name]
    assert one == two
    assert one[0]["throughput_bps_std"] > 0 == one[1]["share"]


@pytest.mark.parametrize("name", evaluation.SUITE_SETS)
def test_the_env_still_builds_the_suites_instances(name):
    assert len(suite.references()[name]) == suite.SUITE_SIZE
    assert not suite.has_drifted(name)


def test_the_suite_scores_against_the_stored_optima():
    result = evaluation.run_suite(["exhaustive", "max_rss"], ["UMI_4x10"], instances=4, workers=1)
    best, naive = result.rows
    assert (best["share"], best["share_of_bound"]) == pytest.approx((1, 1))
    assert 0.3 < naive["share"] < 0.99
    assert result.proven_share == {"umi_4x10": 1}
    assert naive["share_diff"] == pytest.approx(naive["share"] - 1)
    assert np.mean([run["share"] for run in result.runs[4:]]) == pytest.approx(naive["share"])


def test_the_fingerprint_tolerates_rounding_and_little_else():
    (problem,) = evaluation.suite_problems("umi_16x40", 1)
    rss_dbm, weights = problem.rss_dbm, problem.weights

    def moved(other_dbm, other_weights=weights):
        pair = Problem(rss_dbm, weights), Problem(other_dbm, other_weights)
        return np.abs(np.subtract(*map(suite.fingerprint, pair))).max() > 1e-4

    assert not moved(np.nextafter(rss_dbm.astype(np.float32), np.float32(0)))
    assert not moved(np.round(rss_dbm, 5))
    one_link = np.zeros_like(rss_dbm)
    one_link[3, 7] = 0.05
    assert moved(rss_dbm + one_link)
    assert moved(rss_dbm + 0.001)
    assert moved(np.roll(rss_dbm, 1, axis=2))
    assert moved(rss_dbm, weights[::-1])


@pytest.mark.parametrize("key", ["fingerprint", "value_bps"])
def test_drift_is_reported_and_never_scored(key, monkeypatch, mmw):
    stored = copy.deepcopy(suite.references())
    stored["umi_4x10"][1][key] = np.multiply(stored["umi_4x10"][1][key], 1.001)
    monkeypatch.setattr(suite, "references", lambda name: stored)
    flags = "--sets", "umi_4x10,umi_9x25", "--agents", "ngub1", "--instances", 2
    printed = mmw("bench", "--suite", *flags, fails=True)
    assert "not scored: umi_4x10" in printed.err
    assert "umi_9x25" in printed.out
    assert "umi_4x10" not in printed.out


def test_reproduce_resumes_where_it_was_stopped(tmp_path, monkeypatch):
    options = {"runs": 2, "slots": 3, "workers": 1}
    whole = evaluation.reproduce(["carriers"], **options)

    def interrupt(done, total):
        if done == 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        evaluation.reproduce(["carriers"], **options, cache=tmp_path, progress=interrupt)
    ran, run = [], Job.run
    monkeypatch.setattr(Job, "run", lambda job: ran.append(job) or run(job))
    assert evaluation.reproduce(["carriers"], **options, cache=tmp_path) == whole
    assert len(ran) == 3 * 5 * 2 - 12

    row = next(r for r in whole["carriers"] if (r["group"], r["agent"]) == ("73 GHz", "pia"))
    episodes = [
        evaluation.run_episode("pia", {"carrier_ghz": 73, "num_slots": 3}, s) for s in (0, 1)
    ]
    assert row["throughput_gbps"] == pytest.approx(
        np.mean([e.throughput_bps for e in episodes]) / 1e9
    )
    anchor = [
        evaluation.run_episode("ngub1", {"carrier_ghz": 73, "num_slots": 3}, s) for s in (0, 1)
    ]
    anchor_gbps = np.mean([e.throughput_bps for e in anchor]) / 1e9
    assert row["ratio"] == pytest.approx(row["throughput_gbps"] / anchor_gbps)


def test_plots_draw_the_numbers():
    result = evaluation.compare(["ngub1", "random"], TWO_UES, runs=2, workers=1)
    result = dataclasses.replace(result, rows=[result.rows[0] | {"agent": "$a^$"}, result.rows[1]])
    figure = evaluation.plot_comparison(result)
    figure.draw_without_rendering()
    drawn = [points[0].get_xdata()[0] for points in figure.axes[2].containers]
    assert drawn == pytest.approx([row["throughput_bps"] / 1e9 for row in result.rows])


def test_only_the_bar_of_a_difference_reaches_below_zero():
    row = {"throughput_p5_bps": 1e9, "throughput_p5_bps_ci95": 3e9}
    row |= {"throughput_p5_bps_diff": 1e9, "throughput_p5_bps_diff_ci95": 3e9}
    rows = [{"num_ues": 5, "agent": "a", "baseline": "a", **row}]
    for paired, ends in (False, [0, 4]), (True, [-2, 4]):
        (axes,) = evaluation.plot_sweep(rows, paired=paired).axes
        assert axes.collections[0].get_segments()[0][:, 1] == pytest.approx(ends)


def test_plots_for_print_fit_a_column():
    agents = ["ngub1", "random"]
    compared = evaluation.compare(agents, TWO_UES, runs=2, workers=1)
    scored = evaluation.run_suite(agents, "umi_4x10", instances=2, workers=1)
    rows = evaluation.reproduce(["sizes"], runs=2, slots=1, workers=1)["sizes"]
    for figure in (
        evaluation.plot_comparison(compared, width_in=3.5),
        evaluation.plot_suite(scored, width_in=3.5),
        evaluation.plot_paper_figure("sizes", rows, width_in=3.5),
    ):
        figure.draw_without_rendering()
        drawn = figure.get_tightbbox()
        assert 0 <= drawn.x0 < drawn.x1 <= figure.get_figwidth() == 3.5


def test_a_metric_that_only_a_later_point_has_can_be_tabled():
    rows = [{"weights": "random", "agent": "a"}, {"weights": "queue", "agent": "a", "wait_s": 0.02}]
    assert "$20.0$" in evaluation.latex_table(rows, "wait_s")


def test_agents_keep_their_colours_but_never_share_one_in_a_legend():
    colors = plotting.legend_colors(["search", "search:iterations=5", *"abcde", "ngub1"])
    assert len(set(colors.values())) == 8
    assert len(set(map(plotting.agent_color, SOLVER_NAMES))) == len(SOLVER_NAMES)
    assert colors["ngub1"] == plotting.agent_color("NGUB1:iterations=0")
