from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qhawkes.numerics import Bars, InputError, NoAnswerError, Panel, normalise


def bars_of(returns):
    """Bars whose range extends beyond the open and the close by a third of the return."""
    margin = np.abs(returns) / 3
    high, low = np.maximum(returns, 0) + margin, np.minimum(returns, 0) - margin
    symbols = tuple(f"S{index}" for index in range(len(returns)))
    return Bars(symbols=symbols, open=np.exp(0 * returns), high=np.exp(high), low=np.exp(low), close=np.exp(returns))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 1e-3, size=shape)


def test_rogers_satchell_is_unbiased_for_a_walk_with_drift():
    steps, drift = 500, 1.5
    path = np.cumsum(np.random.default_rng(0).normal(drift / steps, steps**-0.5, size=(4000, steps)), axis=1)
    # A walk of n steps misses the extreme of Brownian motion by 0.5826 / sqrt(n), on average.
    miss = 0.5826 / steps**0.5
    high, low = np.maximum(path.max(1), 0) + miss, np.minimum(path.min(1), 0) - miss
    panel = Panel.from_log_prices(np.zeros(4000), high, low, path[:, -1])
    error = np.std(panel.volatility**2) / 4000**0.5
    assert abs(np.mean(panel.volatility**2) - 1) < 3 * error
    assert np.mean((high - low) ** 2) / np.log(16) - 1 > 10 * error


def test_the_steps_agree_with_the_paper_written_as_loops():
    returns = noise(12, 15, 20) * np.linspace(1, 3, 12)[:, None, None]
    returns[3, 7, 5] = 0.2
    panel = normalise(bars_of(returns))
    expected = np.full(returns.shape, np.nan)
    for symbol in range(12):
        variance = np.sum(returns[symbol, 0] ** 2)
        for day in range(1, 15):
            variance = 0.94 * variance + 0.06 * returns[symbol, day - 1].sum() ** 2
            expected[symbol, day] = returns[symbol, day] / variance**0.5
    expected = np.array([expected[u] / np.mean(np.delete(expected, u, 0) ** 2, 0) ** 0.5 for u in range(12)])
    for values in expected:
        values[np.any(abs(values) > np.nanmean(abs(values)) + 6 * np.nanstd(abs(values)), axis=1)] = np.nan
        values /= np.nanmean(values**2) ** 0.5
    np.testing.assert_allclose(panel.volatility, abs(expected), rtol=1e-6)
    np.testing.assert_allclose(panel.returns, expected - np.nanmean(expected, (1, 2), keepdims=True), atol=1e-9)
    assert np.isnan(panel.returns[3, 7]).all() and np.isfinite(panel.returns[4, 7]).all()
    # Leaving a symbol out of its own pattern is what lets a return exceed sqrt(symbols).
    assert panel.unfiltered.returns[3, 7, 5] > 3 * 12**0.5


@pytest.mark.parametrize("daily", ["open-close", "realised"])
def test_the_daily_model_never_looks_ahead(daily):
    returns = noise(1, 30, 20)
    louder = returns.copy()
    louder[:, 20:] *= 10
    before, after = (normalise(bars_of(r), daily=daily, pattern="none", outlier_sigmas=None) for r in (returns, louder))
    ratio = (after.volatility / before.volatility)[0, :, 0]
    np.testing.assert_allclose(ratio[1:21] / ratio[1], [1] * 19 + [10], rtol=1e-6)
    assert ratio[-1] < 3 * ratio[1]


@pytest.mark.parametrize(("symbols", "kind"), [(1, "time of day"), (3, "time of day"), (20, "cross-section")])
def test_the_intraday_pattern_is_removed(symbols, kind):
    bars = bars_of(noise(symbols, 300, 24) * (1 + 2 * np.linspace(-1, 1, 24) ** 2))

    def unevenness(panel):
        size = np.abs(panel.returns).reshape(-1, 24)
        return np.max(np.abs(np.nanmean(size, 0) - np.nanmean(size))) / (np.nanstd(size) / len(size) ** 0.5)

    panel = normalise(bars)
    assert kind in panel.method[1] and unevenness(panel) < 4 < unevenness(normalise(bars, pattern="none"))


def test_a_small_cross_section_warns_of_its_own_tail():
    bars = bars_of(noise(3, 50, 20))
    assert "fat tail of its own" in normalise(bars, pattern="cross-section").warnings[0]
    assert not normalise(bars).warnings


@given(st.floats(1e-3, 100), st.integers(0, 1000), st.sampled_from([1, 12]))
def test_units_do_not_matter_and_holes_stay(scale, seed, symbols):
    returns = noise(symbols, 12, 30, seed=seed)
    returns[np.random.default_rng(seed).random(returns.shape) < 0.05] = np.nan
    panel = normalise(bars_of(returns))
    np.testing.assert_allclose(normalise(bars_of(scale * returns)).returns, panel.returns, atol=1e-7)
    assert np.isnan(panel.returns[np.isnan(returns)]).all()
    np.testing.assert_allclose(np.nanmean(panel.returns, (1, 2)), 0, atol=1e-12)
    np.testing.assert_allclose(np.nanmean(panel.volatility**2, (1, 2)), 1)


@given(st.lists(st.lists(st.booleans(), min_size=6, max_size=6), min_size=1, max_size=4))
def test_lags_cross_no_hole_and_no_session(present):
    position = np.where(present, np.arange(6) + 100 * np.arange(len(present))[:, None], np.nan)
    values, _, history = Panel.from_returns(position).flat()
    for index, depth in enumerate(history):
        assert values[index - depth] == values[index] - depth and values[index] - depth - 1 not in values


def test_refusals():
    bars = bars_of(noise(1, 20, 20))
    for options in ({"daily": "garch"}, {"pattern": "cross-section"}, {"outlier_sigmas": 0}):
        with pytest.raises(InputError):
            normalise(bars, **options)
    for hopeless in (bars_of(noise(1, 1, 20)), bars_of(np.zeros((1, 20, 20)))):
        with pytest.raises(NoAnswerError, match="too few"):
            normalise(hopeless)
    with pytest.raises(NoAnswerError, match="all zero"):
        normalise(replace(bars, high=np.maximum(bars.close, 1), low=np.minimum(bars.close, 1)))
    with pytest.raises(InputError, match="outside"):
        normalise(replace(bars, high=bars.low))
    for returns in ([], [1, np.inf], [[1, 2], [3]]):
        with pytest.raises(InputError):
            Panel.from_returns(returns)
