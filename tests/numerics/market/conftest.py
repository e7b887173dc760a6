import numpy as np
import pytest

PRICES = ["open", "high", "low", "close"]


class Market:
    """Makes bars whose right reading is known."""

    @staticmethod
    def times(first="2024-03-06", days=6, hours=("09:30", "16:00"), minutes=5, weekends=False):
        import pandas as pd

        dates = pd.date_range(first, periods=days, freq="D" if weekends else "B")
        start, end = (60 * int(text[:2]) + int(text[3:]) for text in hours)
        offsets = pd.to_timedelta(np.arange(start, end, minutes), unit="min")
        return pd.DatetimeIndex((dates.to_numpy()[:, None] + offsets.to_numpy()).ravel()).as_unit("ns")

    @classmethod
    def bars(cls, times=None, seed=0, level=1000.0):
        """A random walk in cents that wanders across 1000, where thousands separators begin."""
        import pandas as pd

        times = cls.times() if times is None else times
        generator = np.random.default_rng(seed)
        steps = generator.normal(0, 4e-4, size=(len(times), 6))
        steps[:, 0] /= 10
        walk = (level * np.exp(np.cumsum(steps).reshape(steps.shape))).round(2)
        frame = pd.DataFrame({"open": walk[:, 0], "high": walk.max(1), "low": walk.min(1), "close": walk[:, -1]})
        return frame.assign(volume=generator.integers(500, 5000, len(times))).set_index(times.rename("time"))

    @staticmethod
    def prices(bars, symbol=0):
        """The bars that were kept, a row each."""
        table = np.stack([getattr(bars, name)[symbol].ravel() for name in PRICES], axis=1)
        return table[np.isfinite(table[:, 0])]

    @classmethod
    def assert_same(cls, bars, frame, symbol=0):
        np.testing.assert_allclose(cls.prices(bars, symbol), frame[PRICES].to_numpy(), rtol=1e-12)


@pytest.fixture(scope="session")
def market():
    return Market
