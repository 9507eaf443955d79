import numpy as np
import pytest

from mmw_agents import evaluation, make_solver
from mmw_agents.solvers.measured.tracking import Settings
from mmw_gym import InputError, ObservedProblem

NONE = -200
PLAIN = dict.fromkeys(Settings._fields, 0) | {"fill_weight": 1, "jump_db": 100, "lobe_db": 30}


def estimate(latest_dbm, age, earlier_dbm=None, **settings):
    earlier = np.full((3, 1, 1, len(age)), np.nan, np.float32)
    earlier[0] = np.nan if earlier_dbm is None else earlier_dbm
    problem = ObservedProblem([[latest_dbm]], rss_age=[age], earlier_rss_dbm=earlier)
    return np.reshape(make_solver("tracking", **PLAIN | settings).observe(problem), (2, -1))


def test_an_unreported_beam_lies_between_the_weakest_report_and_the_side_lobes():
    signal_dbm, feared_dbm = estimate([-50, NONE, -60], [1] * 3, fill_db=2, scarce_share=2)
    assert feared_dbm == pytest.approx([-50, (-62 - 80) / 2, -60])
    assert signal_dbm == pytest.approx(feared_dbm)


def test_sweeps_are_averaged_and_the_doubt_hedges_both_ways():
    settings = {"memory_slots": 1 / np.log(2), "drift_db": 0.5, "doubt": 2, "fear": 1}
    signal_dbm, feared_dbm = estimate([-50], [2], [-56], **settings)
    assert (signal_dbm[0], feared_dbm[0]) == pytest.approx((-54, -51), abs=1e-3)


def test_a_fall_in_the_newest_sweep_carries_over_to_the_older_beams():
    assert estimate([-70, -55], [1, 2], [-60, -55], level_gain=0.5)[0] == pytest.approx([-70, -60])


@pytest.mark.parametrize(
    "reports",
    [
        {"report_beams": 1, "report_delay_slots": 3},
        {"report_beams": "all", "measurement_noise_db": 0, "sweep_every": 1},
        {"sweep": "fixed", "beamwidth_deg": 30},
        {"sweep_every": 12, "report_beams": 2},
    ],
)
def test_it_never_falls_far_below_a_plain_search(reports):
    env = {"task": "MmwSel-Track-v0", "num_aps": 4, "num_ues": 10, "num_slots": 30} | reports
    ours, plain = (evaluation.run_episode(a, env, 1000).values_bps for a in ("tracking", "search"))
    assert ours.mean() > 0.93 * plain.mean()


def test_an_unknown_option_is_named():
    with pytest.raises(InputError, match="memory_slots"):
        make_solver("tracking:memory=3")
