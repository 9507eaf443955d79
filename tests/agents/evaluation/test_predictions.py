import numpy as np
import pytest

import mmw_datasets
from mmw_agents import Solution, evaluation, make_solver
from mmw_agents.evaluation.pipeline.predictions import count_predictions, prediction_metrics
from mmw_gym import InputError, Problem, Schedule

KEYS = "ue_top1", "ue_top3", "ue_top5", "ue_within_1db", "ue_gap_db"
TRACK = {"task": "MmwSel-Track-v0", "num_aps": 2, "num_ues": 5, "num_slots": 8}


def scores(row):
    return [row[key] for key in KEYS]


def test_a_hand_worked_case():
    true_dbm = np.full((2, 4, 6), -200.0)  # no AP reaches UE 3
    true_dbm[0, 0], true_dbm[1, 0, 0] = [-60, -50, -50, -70, -70, -70], -55
    true_dbm[1, 1] = [-51, -70, -50, -70, -70, -70]
    true_dbm[1, 2] = [-70, -70, -70, -70, -62, -70]
    estimate_dbm = np.full_like(true_dbm, -200)
    estimate_dbm[0, 0, 2] = -80  # one of two best beams
    estimate_dbm[1, 1, [0, 5, 2]] = -40, -41, -42  # 1 dB short, and the best is third
    estimate_dbm[0, 2, 4] = -30  # on the wrong AP, so UE 2 gets beams 0 to 4 in order
    counts = count_predictions(true_dbm, estimate_dbm)
    wanted = [1 / 3, 2 / 3, 1, 2 / 3, (0 + 1 + 8) / 3]
    assert scores(prediction_metrics([counts, (), counts])) == pytest.approx(wanted)
    nobody = count_predictions(true_dbm[:, 3:], estimate_dbm[:, 3:])
    assert np.isnan(scores(prediction_metrics([nobody]))).all()


def mirrored(problem):
    return problem.rss_dbm[..., ::-1]


def idle(problem):
    return Solution.of(problem, Schedule([-1] * 2, [-1] * 2), estimate_dbm=mirrored(problem))


@pytest.mark.parametrize("task", ["MmwSel-Track-v0", "MmwSel-Drive-v0"])
def test_they_judge_the_estimate_and_not_the_schedule(task):
    agents = {name: name for name in ("ngub1", "random", "filtered", "random:estimator=filtered")}
    backoff = {"backoff_db": 3} if "Drive" in task else {}
    agents |= {"staged": make_solver("ngub1", estimator=mirrored, **backoff), "idle": idle}
    result = evaluation.compare(agents, TRACK | {"task": task}, runs=1, seed=1000, workers=1)
    raw, also_raw, filtered, also_filtered, wrong, also_wrong = map(scores, result.rows)
    assert raw == also_raw != filtered == also_filtered
    assert wrong == also_wrong
    assert wrong[0] < 0.2 < raw[0]


def test_a_dataset_is_scored_as_a_plain_loop_would(tmp_path):
    dataset = mmw_datasets.generate(tmp_path / "d", 6, env=TRACK, stride=4, workers=1)
    gaps_db = []
    for row in dataset:
        for ue in range(5):
            ap = row.rss_dbm[:, ue].argmax() // 36
            beams_dbm = row.rss_dbm[ap, ue]
            gaps_db.append(beams_dbm.max() - beams_dbm[row.observed_rss_dbm[ap, ue].argmax()])
    (row,) = mmw_datasets.score(dataset, ["random"], workers=1).rows
    assert row["ue_gap_db"] == pytest.approx(np.mean(gaps_db))
    assert row["ue_top1"] == pytest.approx(np.mean(np.equal(gaps_db, 0)))


@pytest.mark.parametrize(("given", "cause"), [([-50, -60], "shape"), ([[[0, np.nan]]], "NaN")])
def test_a_bad_estimate_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        Solution.of(Problem([[[-50, -60]]]), Schedule([0], [0]), estimate_dbm=given)
