import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from mmw_agents.solvers.common.matching import SCRATCH_ROWS, match, match_at_prices


def test_matching_equals_scipy():
    rng = np.random.default_rng(0)
    for trial in range(2000):
        gain = rng.normal(0.5, 1, rng.integers(1, 9, 2))
        if trial % 2:
            gain = np.round(gain)
        ue = np.empty(len(gain), np.int64)
        total = match(gain, ue)
        useful = np.maximum(gain, 0)
        assert total == pytest.approx(useful[linear_sum_assignment(useful, maximize=True)].sum())
        served = ue[ue >= 0]
        assert len(set(served)) == len(served)
        assert (gain[ue >= 0, served] > 0).all()


def test_prices_prove_a_matching_where_idling_has_a_gain():
    rng = np.random.default_rng(1)
    for _ in range(500):
        num_aps, num_ues = rng.integers(1, 8, 2)
        gain, idle_gain = rng.normal(0, 1, (num_aps, num_ues)), rng.choice([0.0, -9.0], num_aps)
        gain[rng.random(gain.shape) < 0.3] = -np.inf
        ue, ap_price, ue_price = np.empty(num_aps, np.int64), np.empty(num_aps), np.empty(num_ues)
        work = np.empty(num_ues), np.empty((SCRATCH_ROWS, num_ues), np.int64)
        match_at_prices(gain, idle_gain, ue, ap_price, ue_price, *work)

        assert len(set(ue[ue >= 0])) == (ue >= 0).sum()
        assert (ue_price >= -1e-12).all()
        assert ap_price == pytest.approx(np.maximum((gain - ue_price).max(axis=1), idle_gain))
        total = np.where(ue >= 0, gain[np.arange(num_aps), ue], idle_gain).sum()
        assert total == pytest.approx(ap_price.sum() + ue_price.sum())
