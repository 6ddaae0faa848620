"""Daily prices as read from a user's files."""

from collections import UserDict
from collections.abc import MutableMapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

Compact: TypeAlias = tuple[np.ndarray, np.ndarray]  # days from 1970, and closes or whole bars


def action_table(value: str, rows: list[tuple[str, np.datetime64, float]] | None = None) -> pd.DataFrame:
    """Splits or dividends, as the columns ticker, date and `value`."""
    frame = pd.DataFrame(rows or [], columns=["ticker", "date", value])
    return frame.astype({"ticker": object, "date": "datetime64[ns]", value: float})


class Bars(UserDict[str, pd.DataFrame]):
    """Frames by ticker, each made when it is first asked for: a table of closes would grow sixfold."""

    def __getitem__(self, ticker: str) -> pd.DataFrame:
        if isinstance(stored := self.data[ticker], tuple):
            days, values = stored
            if values.ndim == 1:
                values = np.column_stack([values] * 4 + [values * np.nan])
            self.data[ticker] = pd.DataFrame(values, _index(days), ["open", "high", "low", "close", "volume"])
        return self.data[ticker]


def _closes_of(bars: Compact | pd.DataFrame) -> Compact:
    if isinstance(bars, tuple):
        return bars[0], bars[1] if bars[1].ndim == 1 else bars[1][:, 3]
    return bars.index.to_numpy("datetime64[D]").astype(np.int32), bars["close"].to_numpy()


def _index(days: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[ns]"), name="date")


def _table(columns: dict[str, Compact]) -> pd.DataFrame:
    days = np.array([], np.int32)
    for own, _ in columns.values():
        days = days if np.array_equal(days, own) else np.union1d(days, own)
    values = np.full((len(columns), len(days)), np.nan)
    for row, (own, closes) in zip(values, columns.values(), strict=True):
        row[days.searchsorted(own)] = closes
    return pd.DataFrame(values.T, _index(days), list(columns), copy=False)


@dataclass(frozen=True, eq=False, repr=False)
class Prices:
    """What `read_prices` returns.

    Attributes
    ----------
    bars
        By ticker: float columns open, high, low, close and volume (NaN if unknown) on sorted naive dates.
        As traded for a ticker that has rows in `splits` or `dividends`, and otherwise adjusted.
    splits
        Columns ticker, date and ratio: new shares for one old, so 2.0 is a 2-for-1.
    dividends
        Columns ticker, date (the ex-date) and amount, for each share as traded that day.
    notes
        Every repair and assumption.
    warnings
        What may be wrong with the data, such as a jump that looks like an unadjusted split.
    """

    bars: MutableMapping[str, pd.DataFrame]
    splits: pd.DataFrame = field(default_factory=lambda: action_table("ratio"))
    dividends: pd.DataFrame = field(default_factory=lambda: action_table("amount"))
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _traded: dict[str, Compact] | None = None  # where the bars are not as traded

    def _closes(self) -> dict[str, Compact]:
        stored = self.bars.data if isinstance(self.bars, Bars) else self.bars
        return {ticker: _closes_of(bars) for ticker, bars in stored.items()}

    @cached_property
    def close(self) -> pd.DataFrame:
        """Closes as traded, dates by tickers. They are adjusted ones where the files have no others."""
        return _table(self._closes() | (self._traded or {}))

    @cached_property
    def adjusted_close(self) -> pd.DataFrame:
        """Total-return closes, dates by tickers, NaN where absent. Each ends at its last close.

        A dividend is reinvested at the close of its ex-date.
        """
        closes, growth = self._closes(), dict[str, np.ndarray]()
        for actions, column in ((self.dividends, "amount"), (self.splits, "ratio")):
            for ticker, rows in actions[actions["ticker"].isin(closes)].groupby("ticker"):
                days, close = closes[ticker]
                at = days.searchsorted(rows["date"].to_numpy("datetime64[D]").astype(int))
                at, values = at[at < len(days)], rows[column].to_numpy()[at < len(days)]
                shares = growth.setdefault(ticker, np.ones(len(days)))  # what one share becomes on each day
                if column == "amount":
                    np.add.at(shares, at, values / close[at])
                else:
                    np.multiply.at(shares, at, values)
        for ticker, shares in growth.items():
            held = np.cumprod(shares)
            closes[ticker] = closes[ticker][0], closes[ticker][1] * (held / held[-1])
        return _table(closes)

    def account(self) -> str:
        """A short text of what was read, repaired and suspected."""
        lines = [f"Read {self._extent()}.", *(f"  {note}" for note in self.notes)]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])

    def __repr__(self) -> str:
        return f"<Prices: {self._extent()}>"

    def _extent(self) -> str:
        frames = [days for days, _ in self._closes().values()]
        counts = {
            "ticker": len(frames),
            "bar": sum(map(len, frames)),
            "split": len(self.splits),
            "dividend": len(self.dividends),
        }
        text = ", ".join(f"{n:,} {noun}{'s' * (n != 1)}" for noun, n in counts.items() if n)
        if not frames:
            return "no prices"
        first, last = _index(np.array([min(days[0] for days in frames), max(days[-1] for days in frames)]))
        return f"{text}, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
