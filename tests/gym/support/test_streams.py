import numpy as np
import pytest
from scipy import stats

from mmw_gym.support import streams


def test_bits_are_the_published_splitmix64_sequence():
    stream = np.array([1234567], np.uint64)
    assert [streams.bits(stream) for _ in range(2)] == [6457827717110365317, 3203168211198807973]


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.MT19937])
def test_a_stream_takes_64_bits_from_any_generator(kind):
    ours, twin = (np.random.Generator(kind(5)) for _ in range(2))
    ours.random(dtype=np.float32), twin.random(dtype=np.float32)  # PCG64 keeps 32 bits in hand
    stream = streams.new_stream(ours)
    assert stream.dtype == np.uint64
    assert stream.tolist() == [twin.integers(2**64, dtype=np.uint64)]
    assert ours.random(dtype=np.float32) == twin.random(dtype=np.float32)


@pytest.mark.parametrize(
    ("draw", "law"),
    [(streams.uniform, "uniform"), (streams.exponential, "expon"), (streams.normal, "norm")],
)
def test_continuous_laws(draw, law):
    stream = streams.new_stream(np.random.default_rng(0))
    assert stats.kstest(np.ravel([draw(stream) for _ in range(20_000)]), law).pvalue > 1e-3


def test_normal_tails():
    stream = streams.new_stream(np.random.default_rng(0))
    draws = np.array([streams.normal(stream) for _ in range(300_000)])
    edges = np.array([-np.inf, -3.7, -3, -2, -1, -0.2, 0, 0.2, 1, 2, 3, 3.7, np.inf])
    expected = len(draws) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 1e-3


def test_poisson_has_equal_mean_and_variance():
    stream = streams.new_stream(np.random.default_rng(0))
    counts = [streams.poisson(stream, 3.6) for _ in range(20_000)]
    assert (np.mean(counts), np.var(counts)) == pytest.approx((3.6, 3.6), rel=0.04)
