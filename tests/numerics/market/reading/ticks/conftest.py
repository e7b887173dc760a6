from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest


@dataclass
class Tape:
    """Trades and quotes whose right reading is known. No two share a millisecond."""

    times: pd.DatetimeIndex
    bid: np.ndarray
    ask: np.ndarray
    price: np.ndarray
    size: np.ndarray
    digits: int

    @classmethod
    def make(cls, rows=400, *, start="2024-03-15 09:30", seconds=1800, level=187.5, digits=2, seed=0):
        random = np.random.default_rng(seed)
        milliseconds = np.sort(random.choice(1000 * seconds, rows, replace=False))
        bid = round(level * 10**digits) + np.cumsum(random.choice([-1, 0, 0, 1], rows))
        ask = bid + random.integers(1, 4, rows)
        prices = (ticks / 10**digits for ticks in (bid, ask, np.where(random.random(rows) < 0.5, bid, ask)))
        times = (pd.Timestamp(start) + pd.to_timedelta(milliseconds, "ms")).as_unit("ns")
        return cls(times, *prices, random.integers(1, 900, rows), digits)

    @property
    def mid(self):
        return ((self.bid + self.ask) / 2).round(self.digits + 1)

    def frame(self, *names):
        return pd.DataFrame({"time": self.times} | {name: getattr(self, name) for name in names})

    def lines(self, template):
        """Fill a template for each row. Beside the columns it may use other forms of the time, and counters."""
        random = np.random.default_rng(1)
        for row, time in enumerate(self.times.to_pydatetime()):
            ns = self.times.asi8[row].item()
            prices = {name: f"{getattr(self, name)[row]:.{self.digits}f}" for name in ("bid", "ask", "price")}
            scaled = {f"{name}_int": round(float(text) * 10**9) for name, text in prices.items()}
            buys = self.price[row] == self.ask[row]
            yield template.format(
                **prices,
                **scaled,
                t=time,
                frac=f"{time.microsecond // 1000:03}",
                s=ns // 10**9,
                ms=ns // 10**6,
                us=ns // 10**3,
                ns=ns,
                late_us=ns // 10**3 + random.integers(100, 900),
                late_ns=ns + random.integers(100_000, 900_000),
                day_ms=ns // 10**6 % 86_400_000,
                size=self.size[row],
                other_size=self.size[row - 1],
                value=f"{self.size[row] * self.price[row]:.4f}",
                row=row,
                id=3_456_789_012 + row,
                gappy_id=1_456_789_012 + 7 * row + random.integers(7),
                side="buy" if buys else "sell",
                letter="B" if buys else "A",
                side_hit="ask" if buys else "bid",
                dotnet=ns // 100 + 621_355_968_000_000_000,
                maker=not buys,
                venue="NPQZ"[random.integers(4)],
                code=random.integers(1, 20),
            )

    def text(self, header, template):
        return "\n".join([*[header] * bool(header), *self.lines(template)]) + "\n"

    def events(self, kind="trade", *, whole_seconds=False):
        """The seconds after midnight at which the price changes, and the changes of its logarithm."""
        seconds = (self.times - self.times[0].normalize()).total_seconds().to_numpy()
        prices = pd.Series(
            getattr(self, "price" if kind == "trade" else kind), seconds // 1 if whole_seconds else seconds
        )
        last = prices.groupby(level=0).last()
        changes = np.diff(np.log(last.to_numpy()), prepend=np.log(prices.iloc[0]))
        return last.index.to_numpy()[changes != 0], changes[changes != 0]

    def assert_read(self, ticks, kind="trade", **options):
        (session,) = ticks.sessions
        times, changes = self.events(kind, **options)
        assert ticks.prices == (kind,)
        np.testing.assert_allclose(session.times, times, rtol=0, atol=2e-6)
        np.testing.assert_allclose(session.changes, changes, rtol=1e-6)


@pytest.fixture(scope="session")
def tapes():
    return Tape


@pytest.fixture(scope="session")
def tape():
    return Tape.make()
