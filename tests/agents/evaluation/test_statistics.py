import numpy as np
import pytest
from scipy import stats

from mmw_agents.evaluation import latex_table
from mmw_agents.evaluation.report import statistics as scores


def test_a_paired_interval_of_symmetric_differences_is_that_of_scipys_paired_test():
    baseline = np.random.default_rng(0).normal(size=7)
    mine = baseline + 1 + np.array([-3, -1, -0.5, 0, 0.5, 1, 3])
    row = scores.paired({"x": mine}, {"x": baseline})
    ends = row["x_diff"] - row["x_diff_ci95"], row["x_diff"] + row["x_diff_ci95"]
    assert ends == pytest.approx(tuple(stats.ttest_rel(mine, baseline).confidence_interval()))


@pytest.mark.parametrize("runs", [4, 10])
def test_intervals_cover_a_known_difference_at_least_95_times_in_100(runs):
    """Channels differ far more than agents do, and are skewed, as in real runs."""
    rng, hits = np.random.default_rng(0), []
    for _ in range(2000):
        baseline = 2 * rng.lognormal(-(0.2**2) / 2, 0.2, runs)
        mine = baseline * rng.normal(1.01, 0.01, runs)
        row = scores.paired({"x": mine}, {"x": baseline})
        ratio, half = scores.ratio(mine, baseline)
        errors = row["x_diff"] - 0.02, mine.mean() - 2.02, ratio - 1.01
        hits.append(np.abs(errors) < (row["x_diff_ci95"], row["x_ci95"], half))
    assert np.mean(hits, axis=0) == pytest.approx([0.97] * 3, abs=0.02)


@pytest.mark.parametrize("runs", [4, 10, 30])
def test_intervals_cover_the_mean_of_values_as_skewed_as_delays(runs):
    samples = np.random.default_rng(0).gamma(2, 0.5, (3000, runs))  # of mean 1 and skewness 1.4
    assert np.mean([abs(each.mean() - 1) < scores.half_interval(each) for each in samples]) > 0.935


def test_the_fifth_percentiles_interval_allows_for_ues_that_share_a_run():
    rng, hits = np.random.default_rng(0), []
    truth = np.exp(stats.norm.ppf(0.05) * np.hypot(0.3, 0.4))
    for _ in range(200):
        rates = rng.lognormal(0, 0.3, (10, 1)) * rng.lognormal(0, 0.4, (10, 25))
        row = scores.fifth_percentile("x", 2 * rates, rates)
        assert row["x_diff"] == pytest.approx(np.percentile(rates, 5))
        hits.append(abs(row["x"] - 2 * truth) < row["x_ci95"])
    assert 0.89 < np.mean(hits) < 0.99


def test_a_latex_table_worked_by_hand():
    runs = {
        name: [scores.Run({"share": share}, [1.0], share) for share in shares]
        for name, shares in {"a_b": (0.5, 0.7), "[50%] \\input{x} & ~\n$": (0.6, 0.8)}.items()
    }
    lines = latex_table(scores.tabulate(runs, [0, 1], "a_b")[0]).splitlines()
    assert lines[3] == r"Agent & Share of the best value & Over a\_b \\"
    # Two runs 20 points apart: a standard error of 10, times Student's 12.706.
    assert lines[6] == r"a\_b & $60.00 \pm 127.06$ & -- \\"
    assert lines[7].startswith(
        r"{[}50\%] \textbackslash{}input\{x\} \& \textasciitilde{} \$ & $70.00 \pm 127.06$ & "
        r"$+10.00 \pm 0.00$"
    )
