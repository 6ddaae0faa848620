"""The window of daily returns behind one decision."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.protocol import BarData

from drsr_zipline.backtest.gaps import window_returns
from drsr_zipline.engine.internals import first_day
from drsr_zipline.trading.market.selection import Selection
from drsr_zipline.trading.market.universe import tickers
from drsr_zipline.wording import listing


@dataclass(frozen=True)
class Window:
    """Simple returns (sessions by tickers), the asset of each column, and what was repaired or left out."""

    assets: tuple[Asset, ...]
    returns: pd.DataFrame
    notes: tuple[str, ...] = ()


def first_full_session(
    algorithm: TradingAlgorithm, first_listing: pd.Timestamp, lookback: int
) -> pd.Timestamp | None:
    """The first session with `lookback` returns behind it, or None if the calendar ends before that."""
    sessions = algorithm.trading_calendar.sessions
    first = max(first_listing, first_day(algorithm) or first_listing)
    position = sessions.searchsorted(first) + lookback
    return sessions[position] if position < len(sessions) else None


def build_window(
    data: BarData, selection: Selection, sessions: pd.DatetimeIndex, session: pd.Timestamp, lookback: int
) -> Window:
    """The last `lookback` returns, up to `session`, of the selected assets that have them."""
    start = sessions[sessions.get_loc(session) - lookback]
    listed = [asset for asset in selection.assets if asset.start_date <= session <= asset.end_date]
    usable = [asset for asset in listed if asset.start_date <= start]
    notes = note("too new for a full window", [asset for asset in listed if asset.start_date > start])
    for reason, assets in selection.left_out.items():
        notes += note(f"left out, {reason}", [asset for asset in usable if asset in assets])
        usable = [asset for asset in usable if asset not in assets]
    if not usable:
        return Window((), pd.DataFrame(), notes)

    named = dict(zip(tickers(usable), usable, strict=True))
    closes = data.history(usable, "close", lookback + 1, "1d")
    still = (closes.max() == closes.min()).any()
    volumes = data.history(usable, "volume", lookback + 1, "1d") if still else None
    returns, repairs = window_returns(closes.set_axis(list(named), axis=1), volumes)
    return Window(tuple(named[ticker] for ticker in returns.columns), returns, notes + repairs)


def note(what: str, assets: Sequence[Asset]) -> tuple[str, ...]:
    """A note that names the first few of `assets`, or none if there are none."""
    return (f"{what}: {listing([asset.symbol for asset in assets])}",) if assets else ()
