import numpy as np
from numpy.testing import assert_allclose

from mmw_gym.support.jit import kernel
from mmw_gym.support.series import cos_and_sin, exponentiate, log1p


@kernel
def _exp_of_first(values, count):
    exponentiate(values, count)
    return values


def test_exponentiate_agrees_with_numpy_and_leaves_the_rest():
    logs = np.linspace(-700, 700, 100_003)
    values = _exp_of_first(np.append(logs, [-1e5, -np.inf, 3.0]), len(logs) + 2)
    assert_allclose(values[:-3], np.exp(logs), rtol=1e-13)
    assert values[-3:].tolist() == [0, 0, 3]


def test_the_logarithm_matches_libm():
    values = np.concatenate(
        [[0.0, 2**0.5 - 1], np.logspace(-300, 300, 601), np.linspace(0, 3, 999)]
    )
    assert_allclose([*map(log1p, values)], np.log1p(values), rtol=1e-13)


def test_cos_and_sin_agree_with_numpy():
    turns = np.linspace(-0.5, 0.5, 4097)
    expected = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    for whole in (0, -3, 256):
        assert_allclose([cos_and_sin(whole + x) for x in turns], expected, rtol=0, atol=2e-15)
