"""Datasets of APs with several RF chains."""

import numpy as np
import pytest
from support import brute_force_bps

from mmw_datasets import verify
from mmw_gym import InputError

CHAINS = {"num_aps": 2, "num_ues": 3, "num_beams": 3, "rf_chains": 2}


@pytest.mark.parametrize("measurement", [{}, {"measurement_noise_db": 2}])
def test_each_chain_is_a_row_with_a_label(make, measurement):
    make("a", 2, CHAINS | measurement, labeler="exact")
    dataset = make("a", 4, CHAINS | measurement, labeler="exact")
    assert verify(dataset.path)
    assert "2 APs x 2 chains x 3 UEs" in repr(dataset)
    for record in dataset:
        env = dataset.make_env().unwrapped
        seen, _ = env.reset(seed=int(record.env_seed))
        assert np.array_equal(record.rss_dbm, env.problem.rss_dbm[::2].repeat(2, axis=0))
        assert np.array_equal(record.observed_problem.rss_dbm, seen["rss"][::2].repeat(2, axis=0))
        assert record.value_bps == pytest.approx(brute_force_bps(record.problem))


def test_a_dataset_keeps_its_number_of_chains(make):
    make("a", 2)
    assert len(make("a", 3, {"rf_chains": 1})) == 3
    with pytest.raises(InputError, match=r"other settings \(rf_chains is 1, not 2\)"):
        make("a", 4, {"rf_chains": 2})
    make("b", 2, {"rf_chains": 2})
    with pytest.raises(InputError, match=r"other settings \(rf_chains is 2, not 1\)"):
        make("b", 4)
