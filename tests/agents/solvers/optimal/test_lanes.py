import numba
import numpy as np

from mmw_agents.solvers.optimal.exact import lanes
from mmw_agents.solvers.optimal.exact.losses import log1p_at_least


def use_every_function(values, results):
    for block in range(values.shape[1] // lanes.WIDTH):
        a, b = lanes.load(values, (0, block)), lanes.load(values, (1, block))
        choice, middle = lanes.below(a, b), values[0, 0]
        counts = lanes.count(choice) + 10 * lanes.first_lane(np.uint8(choice | 128))
        for row, result in enumerate(
            (
                (a + b) / (a - 0.5),
                (a - b) * b * 3.0 / 7.0 + 2.0,
                lanes.minimum(a, b),
                lanes.maximum(a, middle),
                lanes.where(choice, a * 2.0, b),
                lanes.where(lanes.below(a, middle), b, 0.0),
                lanes.fill(lanes.least(a)),
                lanes.fill(lanes.greatest(a)),
                lanes.fill(float(counts)),
                lanes.exponent(a),
                lanes.mantissa(a),
            )
        ):
            lanes.store(results, (row, block), result)


def test_the_compiled_functions_equal_their_numpy_twins():
    values = 1.5 ** np.random.default_rng(0).integers(0, 9, (2, 800)).astype(float) ** 3
    compiled, plain = np.zeros((2, 11, 800))
    numba.njit(use_every_function)(values, compiled)
    use_every_function(values, plain)
    np.testing.assert_array_equal(compiled, plain)


def test_the_quick_logarithm_is_close_and_never_too_high():
    powers = 2.0 ** np.arange(1, 300) - 1
    near_powers = [powers, np.nextafter(powers, 0), np.nextafter(powers, np.inf)]
    x = np.concatenate(
        [[0], np.geomspace(1e-300, 1e100, 10**5), np.linspace(0, 4, 10**4), *near_powers]
    )
    quick, true = log1p_at_least(x), np.log1p(x)
    assert (quick <= true * (1 + 1e-15)).all()
    assert (quick >= np.maximum(true - 0.01, 0)).all()
