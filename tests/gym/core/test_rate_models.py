import copy
import csv
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import shared

from mmw_gym import EnvConfig, InputError, MmwSelEnv, Problem, Radio, Schedule
from mmw_gym.core.rate_models import RateModel, precise_rate_nats, rate_lost, rate_nats

TABLE = [[0.0, 0.5], [10.0, 2.0], [20.0, 5.0]]


def bits_at(sinr_db, rate_model, mcs=None):
    problem = Problem([[[sinr_db - 78]]], bandwidth_hz=1, rate_model=rate_model)
    return problem.weighted_sum_rate(Schedule([0], [0], mcs and [mcs]))


@pytest.mark.parametrize(
    ("rate_model", "sinr_db", "bits"),
    [
        ("shannon", 0, 1),
        ("truncated", -10.001, 0),
        ("truncated", -10, 0.0825021),
        ("truncated", 0, 0.6),
        ("truncated", 30, 5.9803358),
        ("truncated", 90, 5.9803358),
        ("NR", -6.21, 0),
        ("nr", 10, 2.7305),
        ("nr", 60, 7.4062),
        (TABLE, -np.inf, 0),
        (TABLE, 19.9, 2),
    ],
)
def test_rates_worked_by_hand(rate_model, sinr_db, bits):
    assert bits_at(sinr_db, rate_model) == pytest.approx(bits, abs=1e-7)


def test_a_sinr_on_a_threshold_reaches_it():
    below = 0
    for sinr_db, bits in RateModel.of("nr").mcs_table:
        assert (bits_at(sinr_db - 1e-9, "nr"), bits_at(sinr_db, "nr")) == (below, bits)
        below = bits


def test_the_table_of_nr_is_the_published_one():
    with shared("reference/tr38901/nr_mcs_table2.csv").open() as file:
        rows = [[float(r["gap_rule_db"]), float(r["efficiency"])] for r in csv.DictReader(file)]
    assert RateModel.of("nr").mcs_table.tolist() == rows


@pytest.mark.parametrize("choice", ["shannon", "truncated", "nr", TABLE, TABLE[:1]])
def test_every_form_of_the_rate_agrees(choice):
    model, sinr_db = RateModel.of(choice), np.arange(-15, 40, 0.37)
    sinr, curve = 10 ** (sinr_db / 10), model.planning_curve
    nats = np.log(2) * np.array([bits_at(each, choice) for each in sinr_db])
    for form in (rate_nats, precise_rate_nats):
        assert [form(curve, each) for each in sinr] == pytest.approx(nats)
    assert model.planning_nats(sinr) == pytest.approx(nats)
    lost = [rate_lost(curve, sinr[-1], 1.0, sinr[-1] / each - 1, 0.0) for each in sinr]
    assert lost == pytest.approx(nats[-1] - nats, abs=1e-8)


def test_an_mcs_delivers_its_own_rate_or_nothing():
    assert [bits_at(sinr_db, TABLE, mcs=1) for sinr_db in (9.99, 10, 50)] == [0, 2, 2]
    assert RateModel.of(TABLE).best_mcs([-np.inf, -1, 0, 9.9, 10, 90]).tolist() == [
        0,
        0,
        0,
        0,
        1,
        2,
    ]


def test_a_schedule_keeps_its_mcs():
    schedule = Schedule([1, -1], [2, 2], [3, 3])
    assert repr(schedule) == "Schedule(ue=[1, -1], beam=[2, -1], mcs=[3, -1])"
    assert pickle.loads(pickle.dumps(schedule)) == schedule != Schedule([1, -1], [2, 2])


@pytest.mark.parametrize(
    ("rate_model", "mcs", "cause"),
    [
        (TABLE, [3], r"mcs\[0\] is 3; an MCS is 0 to 2"),
        (TABLE, [-1], "an MCS is 0 to 2"),
        (TABLE, [0.5], "whole number"),
        (TABLE, [0, 0], r"shape \[AP\]"),
        ("truncated", [0], "needs a staircase"),
    ],
)
def test_a_bad_mcs_is_named(rate_model, mcs, cause):
    with pytest.raises(InputError, match=cause):
        Problem([[[-50]]], rate_model=rate_model).rates_bps(Schedule([0], [0], mcs))


@pytest.mark.parametrize(
    ("rate_model", "cause"),
    [
        ([[0, 0.5], [10, 0.4]], r"rate_model\[1\].*must both rise"),
        ([[10, 0.5], [10, 0.6]], "must both rise"),
        ([[0, 0.5], [10, 3.5]], "above Shannon's 3.459"),
        ([[0, np.nan]], r"rate_model\[0, 1\] is NaN"),
        ([[np.inf, 1]], "finite"),
        ([[0, 0]], "a rate above 0"),
        ([[4000, 1]], "within 300 dB"),
        ([], "rows of"),
        ([0, 1], "rows of"),
        (np.ones((10**5, 2)), "1 to 256 rows"),
        ([[0, 1], [2]], "rectangular"),
        ("lte", "choose from shannon, truncated, nr, or give rows"),
    ],
)
def test_a_bad_model_gets_one_line(rate_model, cause):
    for make in (Radio, EnvConfig):
        with pytest.raises(InputError, match=cause) as raised:
            make(rate_model=rate_model)
        assert "\n" not in str(raised.value)


def test_the_model_survives_copies_and_json():
    problem = Problem([[[-60]]], rate_model=np.array(TABLE))
    for other in (copy.deepcopy(problem), replace(problem, weights=[2])):
        assert other.radio == Radio(**json.loads(json.dumps(problem.radio.to_dict())))
    assert problem.radio.to_dict()["rate_model"] == TABLE
    assert "rate_model" not in Radio().to_dict() | MmwSelEnv().config.to_dict()


@pytest.mark.parametrize("rate_model", ["truncated", "nr", TABLE])
def test_the_env_pays_by_the_model(rate_model):
    env = MmwSelEnv(**MmwSelEnv(rate_model=rate_model).config.to_dict())
    env.reset(seed=0)
    problem = env.problem
    ue = np.argsort(problem.rss_dbm.max(axis=2), axis=1)[:, -1]
    action = np.column_stack([ue, problem.strongest_beam[range(9), ue]]).ravel()
    sinr = problem.sinr(env.decode(action))
    bits = [bits_at(10 * np.log10(each), rate_model) if each else 0 for each in sinr]
    assert env.step(action)[4]["rates_bps"] == pytest.approx(800e6 * np.array(bits))
    assert max(bits) > 0
