import numpy as np
import pytest
from numba import njit
from scipy import stats

from qhawkes.numerics.simulation import elementary, streams
from qhawkes.numerics.simulation.vectors import load, store

LANES = (0,) * 4


@njit
def evaluate(x):
    values = np.empty((6, len(x)))
    for row in range(len(x) // 4):
        value = load(x, row, LANES)
        store(values[0], row, elementary.minus_log(value))
        store(values[1], row, elementary.expm1(value * 20.0))
        store(values[2], row, elementary.decay(value, value, 5.0)[0])
        store(values[3], row, elementary.slight_decay(value, value * elementary.SLIGHT))
        cosine, sine = elementary.cosine_and_sine(value * 1.57)
        store(values[4], row, cosine)
        store(values[5], row, sine)
    return values


@njit
def drawn(words, count):
    """Rows of uniform, exponential and normal numbers. The first two are of the same words."""
    values, stream = np.empty((4, count)), streams.load_stream(words, streams.ONE_LANE)
    for place in range(count):
        word, stream = streams.draw(stream)
        store(values[0], place, elementary.fraction(word))
        store(values[1], place, elementary.minus_log(elementary.fraction(word)))
    for place in range(count):
        first, second, stream = streams.draw_normals(stream)
        store(values[2], place, first)
        store(values[3], place, second)
    return values


def test_the_elementary_functions_match_numpy():
    x = np.concatenate([np.linspace(1e-3, 1 - 1e-12, 2000), np.geomspace(1e-16, 0.9, 2000)])
    exact = [-np.log(x), np.expm1(20 * x), x * np.exp(-5 * x), x * np.exp(-elementary.SLIGHT * x)]
    values = evaluate(x)
    np.testing.assert_allclose(values[:4], exact, rtol=4e-15)
    np.testing.assert_allclose(values[4:], [np.cos(1.57 * x), np.sin(1.57 * x)], rtol=0, atol=1e-15)


def test_the_stream_is_xoshiro256_plus_plus():
    stream = np.array([1, 2, 3, 4], dtype=np.uint64)
    published = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205, 9973669472204895162]
    assert list(drawn(stream, 6)[0]) == [((word >> 12) + 0.5) / 2**52 for word in published]


def test_a_paths_stream_does_not_depend_on_its_group():
    together = streams.seed_streams(7, 0, 5)
    assert np.array_equal(together[:, 3:], streams.seed_streams(7, 3, 2))
    assert len({*together.flat, *streams.seed_streams(8, 0, 5).flat}) == 40


@pytest.mark.parametrize(("row", "law"), [(1, stats.expon), (2, stats.norm), (3, stats.norm)])
def test_the_draws_have_their_laws(row, law):
    sample = drawn(streams.seed_streams(1, 0, 1).ravel(), 100_000)[row]
    assert stats.kstest(sample, law.cdf).pvalue > 1e-3 > stats.kstest(sample, law(scale=1.05).cdf).pvalue
