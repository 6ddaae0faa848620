"""Daily prices as read from a user's files."""

from collections import UserDict
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from drsr_zipline.wording import plural

# One ticker's prices without the overhead of a DataFrame: its sorted days, counted from 1970, and its values.
# Those are a vector of closes, or a matrix of whole bars with the columns below.
CompactBars: TypeAlias = tuple[np.ndarray, np.ndarray]

_BAR_COLUMNS = ["open", "high", "low", "close", "volume"]
_CLOSE_COLUMN = _BAR_COLUMNS.index("close")


def action_table(
    size_column: str, rows: list[tuple[str, np.datetime64, float]] | None = None
) -> pd.DataFrame:
    """Return a table of splits or dividends, with the columns ticker, date and `size_column`."""
    frame = pd.DataFrame(rows or [], columns=["ticker", "date", size_column])
    return frame.astype({"ticker": object, "date": "datetime64[ns]", size_column: float})


class Bars(UserDict[str, pd.DataFrame]):
    """Frames of bars by ticker, each kept in its `CompactBars` form until it is first asked for.

    Many uses need only the closes, and a table of closes would grow sixfold as frames of whole bars.
    """

    def __getitem__(self, ticker: str) -> pd.DataFrame:
        stored = self.data[ticker]
        if isinstance(stored, tuple):
            self.data[ticker] = _expand_to_frame(stored)
        return self.data[ticker]


@dataclass(frozen=True, eq=False, repr=False)
class Prices:
    """Daily prices and corporate actions, as `read_prices` returns them.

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
    _traded: dict[str, CompactBars] | None = None  # the closes as traded, of tickers whose bars are adjusted

    @cached_property
    def close(self) -> pd.DataFrame:
        """Closes as traded, dates by tickers. They are adjusted ones where the files have no others."""
        closes = self._compact_closes()
        if self._traded:
            closes.update(self._traded)
        return _join_closes(closes)

    @cached_property
    def adjusted_close(self) -> pd.DataFrame:
        """Total-return closes, dates by tickers, NaN where absent. Each is scaled to end at its last close.

        A dividend is reinvested at the close of its ex-date.
        """
        closes = self._compact_closes()
        for ticker, daily_growth in self._share_growth(closes).items():
            days, unadjusted = closes[ticker]
            shares_held = np.cumprod(daily_growth)
            adjusted = unadjusted * (shares_held / shares_held[-1])
            closes[ticker] = (days, adjusted)
        return _join_closes(closes)

    def account(self) -> str:
        """Return a short text of what was read, repaired and suspected."""
        lines = [f"Read {self._describe_extent()}."]
        lines += [f"  {note}" for note in self.notes]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Prices: {self._describe_extent()}>"

    def _compact_closes(self) -> dict[str, CompactBars]:
        """Return a new dict of the closes in `bars`, without expanding any of them to a frame."""
        stored = self.bars.data if isinstance(self.bars, Bars) else self.bars
        return {ticker: _extract_closes(bars) for ticker, bars in stored.items()}

    def _share_growth(self, closes: dict[str, CompactBars]) -> dict[str, np.ndarray]:
        """Return the shares that one share becomes on each day, for the tickers with a corporate action.

        That is (1 + dividend / close) * split ratio, with the dividend spent on more shares.
        """
        growth: dict[str, np.ndarray] = {}
        # Several actions may fall on one day. A ufunc's `at` applies them all, where `+=` would keep one.
        for ticker, rows, amounts in _locate_actions(self.dividends, "amount", closes):
            days, ticker_closes = closes[ticker]
            growth[ticker] = np.ones(len(days))
            np.add.at(growth[ticker], rows, amounts / ticker_closes[rows])
        for ticker, rows, ratios in _locate_actions(self.splits, "ratio", closes):
            days, _ = closes[ticker]
            growth.setdefault(ticker, np.ones(len(days)))
            np.multiply.at(growth[ticker], rows, ratios)
        return growth

    def _describe_extent(self) -> str:
        """Return a text such as "2 tickers, 500 bars, 1 split, 2021-01-04 to 2021-12-30"."""
        days_of_tickers = [days for days, _ in self._compact_closes().values()]
        if not days_of_tickers:
            return "no prices"
        counts = {
            "ticker": len(days_of_tickers),
            "bar": sum(len(days) for days in days_of_tickers),
            "split": len(self.splits),
            "dividend": len(self.dividends),
        }
        contents = ", ".join(plural(count, noun) for noun, count in counts.items() if count > 0)
        first_day = min(days[0] for days in days_of_tickers)
        last_day = max(days[-1] for days in days_of_tickers)
        first, last = _date_index(np.array([first_day, last_day]))
        return f"{contents}, {first:%Y-%m-%d} to {last:%Y-%m-%d}"


class _LocatedActions(NamedTuple):
    """One ticker's splits or dividends: the row of its closes on which each takes effect, and its size."""

    ticker: str
    rows: np.ndarray
    sizes: np.ndarray


def _locate_actions(
    actions: pd.DataFrame, column: str, closes: dict[str, CompactBars]
) -> Iterator[_LocatedActions]:
    """Yield each ticker's actions, at the first close on or after their dates. Any later one is dropped."""
    priced_actions = actions[actions["ticker"].isin(closes)]
    for ticker, ticker_actions in priced_actions.groupby("ticker"):
        days, _ = closes[ticker]
        action_days = ticker_actions["date"].to_numpy("datetime64[D]").astype(int)
        rows = days.searchsorted(action_days)
        sizes = ticker_actions[column].to_numpy()
        has_close = rows < len(days)
        yield _LocatedActions(ticker, rows[has_close], sizes[has_close])


def _expand_to_frame(compact: CompactBars) -> pd.DataFrame:
    """Return whole bars. A lone close also serves as the open, high and low, with an unknown volume."""
    days, values = compact
    if values.ndim == 1:
        unknown_volumes = values * np.nan
        values = np.column_stack([values, values, values, values, unknown_volumes])
    return pd.DataFrame(values, index=_date_index(days), columns=_BAR_COLUMNS)


def _extract_closes(bars: CompactBars | pd.DataFrame) -> CompactBars:
    """Return the days and closes of one ticker's bars, in whichever form they are."""
    if not isinstance(bars, tuple):
        days = bars.index.to_numpy("datetime64[D]").astype(np.int32)
        return days, bars["close"].to_numpy()
    days, values = bars
    if values.ndim == 1:
        return days, values
    return days, values[:, _CLOSE_COLUMN]


def _join_closes(closes: dict[str, CompactBars]) -> pd.DataFrame:
    """Return the tickers' closes as one table of dates by tickers, NaN where a ticker has none."""
    all_days = np.array([], np.int32)
    for days, _ in closes.values():
        if not np.array_equal(all_days, days):  # tickers often share their days, and a union has to sort
            all_days = np.union1d(all_days, days)

    # pandas keeps each column contiguous, so a row for each ticker becomes the table with no copy.
    table = np.full((len(closes), len(all_days)), np.nan)
    for row, (days, ticker_closes) in zip(table, closes.values(), strict=True):
        row[all_days.searchsorted(days)] = ticker_closes
    return pd.DataFrame(table.T, index=_date_index(all_days), columns=list(closes), copy=False)


def _date_index(days: np.ndarray) -> pd.DatetimeIndex:
    """Return days that are counted from 1970 as an index of naive dates."""
    return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[ns]"), name="date")
