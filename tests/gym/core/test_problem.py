import copy
import pickle

import numpy as np
import pytest
from support import all_schedules, plain_value_bps, solved_cases, tiny_problem

from mmw_gym import InputError, Problem, Schedule

RSS = np.full((2, 3, 2), -60.0)


def test_hand_worked_case():
    # Over the noise: AP 0 gives 6 and 4, AP 1 gives 1 and 35, so the SINRs are 3 and 7.
    rss_dbm = 10 * np.log10([[[6], [4]], [[1], [35]]])
    problem = Problem(rss_dbm, [1, 2], noise_dbm=0, bandwidth_hz=10)
    both = Schedule([0, 1], [0, 0])
    assert problem.sinr(both) == pytest.approx([3, 7])
    assert problem.rates_bps(both) == pytest.approx([20, 30])
    assert problem.weighted_sum_rate(both) == pytest.approx(80)
    assert problem.rates_bps(Schedule([0, -1], [0, -1])) == pytest.approx([10 * np.log2(7), 0])


@pytest.mark.parametrize("name", ["umi_4x10", "umi_9x25", "umi_16x40", "dense_9x25", "munich_9x25"])
def test_values_of_an_independent_solver(name):
    for problem, schedule, value_bps, _ in solved_cases(name):
        assert problem.weighted_sum_rate(schedule) == pytest.approx(value_bps, rel=1e-9)


def test_batch_single_and_plain_agree():
    for seed in range(100):
        problem = tiny_problem(seed)
        ue, beam = (rows[::37] for rows in all_schedules(problem))
        for u, b, value in zip(ue, beam, problem.weighted_sum_rates(ue, beam), strict=True):
            assert value == problem.weighted_sum_rate(Schedule(u, b))
            assert value == pytest.approx(plain_value_bps(problem, u, b), rel=1e-12)


def test_weak_interference_survives_a_huge_signal():
    problem = Problem([[[180.0], [-np.inf]], [[0.0], [0.0]]], noise_dbm=0)
    assert problem.sinr(Schedule([0, 1], [0, 0]))[0] == pytest.approx(1e18 / 2)


def test_power_below_the_threshold_still_interferes():
    rss_dbm = [[[-60.0], [-75.0]], [[-75.0], [-60.0]]]
    schedule = Schedule([0, 1], [0, 0])
    with_threshold = Problem(rss_dbm, rss_threshold_dbm=-70).weighted_sum_rate(schedule)
    assert with_threshold == Problem(rss_dbm).weighted_sum_rate(schedule)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rss_dbm": RSS * np.nan}, "NaN"),
        ({"rss_dbm": RSS * -np.inf}, "is inf"),
        ({"rss_dbm": RSS[0]}, "shape"),
        ({"rss_dbm": RSS[:0]}, "empty"),
        ({"rss_dbm": RSS * 1j}, "real"),
        ({"rss_dbm": np.broadcast_to(0.0, (10**4, 10**4, 64))}, "size limit"),
        ({"weights": [1, -1, 1]}, r"weights\[1\].*negative"),
        ({"weights": [1, 1]}, "one per UE"),
        ({"bandwidth_hz": 0}, "bandwidth_hz"),
        ({"noise_dbm": np.nan}, "noise_dbm"),
    ],
)
def test_bad_problems_name_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Problem(**{"rss_dbm": RSS, **arguments})


@pytest.mark.parametrize(
    ("ue", "beam", "cause"),
    [
        ([1, 1], [0, 0], "UE 1 is served twice"),
        ([3, 1], [0, 0], "UEs are 0 to 2"),
        ([-2, 1], [0, 0], "UEs are 0 to 2"),
        ([0, 1], [0, -1], "beams are 0 to 1"),
        ([0, 1], [0, 1], "below the threshold"),
        ([0], [0], "1 APs"),
        ([0.5, 1], [0, 0], "whole number"),
    ],
)
def test_bad_schedules_name_the_cause(ue, beam, cause):
    problem = Problem(RSS - [0, 40], rss_threshold_dbm=-90)
    with pytest.raises(InputError, match=cause):
        problem.weighted_sum_rate(Schedule(ue, beam))


def test_a_problem_cannot_change_behind_its_cached_values():
    source = RSS.copy()
    problem = Problem(source)
    source[:] = 0
    for twin in (problem, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert (twin.rss_dbm == -60).all()
        with pytest.raises(ValueError, match="read-only"):
            twin.rss_dbm[0] = 0


def test_snr_is_the_linear_power_and_equal_for_equal_links():
    powers_dbm = np.array([-np.inf, -1e300, *np.random.default_rng(0).uniform(-2900, 200, 499)])
    snr = Problem(np.tile(powers_dbm, (37, 1, 1)), noise_dbm=-80).snr
    np.testing.assert_allclose(snr[0, 0], 10 ** ((powers_dbm + 80) / 10), rtol=1e-12, atol=0)
    assert (snr == snr[0]).all()
    assert all(
        Problem([[[x]]], noise_dbm=-80).snr == y for x, y in zip(powers_dbm, snr[0, 0], strict=True)
    )
