"""Put every ticker's rows on the sessions of one calendar."""

from collections.abc import Iterable, Mapping

import pandas as pd
from exchange_calendars import ExchangeCalendar
from zipline.assets.asset_writer import split_delimited_symbol

from drsr_zipline.data.bundles.calendars import exchange_code
from drsr_zipline.data.bundles.repairs import Repairs
from drsr_zipline.errors import InputError

MOST_BARS = 20_000_000


def check_size(bars: int) -> None:
    """Refuse more daily bars than a bundle may hold."""
    if bars > MOST_BARS:
        raise InputError(
            f"The bundle would hold {bars:,} daily bars, counting halts, and the limit is {MOST_BARS:,}. "
            "Ingest fewer tickers or years."
        )


def check_tickers(tickers: Iterable[str], repairs: Repairs) -> None:
    """Refuse tickers that zipline cannot tell apart."""
    seen: dict[tuple[str, str], str] = {}
    for ticker in tickers:
        if (other := seen.setdefault(split_delimited_symbol(ticker), ticker)) != ticker:
            raise InputError(
                f"zipline cannot tell {other!r} from {ticker!r}: it ignores letter case, and reads "
                "'.', '/', '-' and '_' alike. Rename one of them."
            )
        if ticker != ticker.upper():
            repairs.add("Tickers put in capitals, as zipline does", ticker.upper())


def on_sessions(
    bars: Mapping[str, pd.DataFrame], calendar: ExchangeCalendar, repairs: Repairs
) -> tuple[dict[str, pd.DataFrame], pd.DatetimeIndex]:
    """Return each ticker's sorted rows that are on a session, and the sessions that all of them span."""
    code, sessions, kept = exchange_code(calendar.name), calendar.sessions, {}
    for ticker, frame in bars.items():
        frame = frame if frame.index.is_monotonic_increasing else frame.sort_index()
        days = frame.index
        if days.has_duplicates:
            raise InputError(f"{ticker} has a second row on {days[days.duplicated()][0]:%Y-%m-%d}. Drop it.")
        if days[-1] > sessions[-1]:
            raise InputError(
                f"{ticker} has a row on {days[-1]:%Y-%m-%d}, and {code}'s sessions are known only to "
                f"{sessions[-1]:%Y-%m-%d}. Correct the date, or upgrade exchange-calendars."
            )
        early, valid = days < sessions[0], sessions[sessions.searchsorted(days)] == days
        start = f"{sessions[0]:%Y-%m-%d}"
        repairs.add_days(f"Rows left out, as {code} cannot be stored before {start}", ticker, days[early])
        repairs.add_days(
            f"Rows left out, on days when {code} was closed (is --calendar right?)",
            ticker,
            days[~valid & ~early],
        )
        if valid.any():
            kept[ticker] = frame if valid.all() else frame[valid]
        else:
            repairs.add("Tickers left out, with no row on a session", ticker)
    if not kept:
        raise InputError(f"{code} has no session on any of the dates since {start}. Give another --calendar.")
    spans = [sessions.searchsorted(frame.index[[0, -1]]) for frame in kept.values()]
    check_size(sum(int(last - first) + 1 for first, last in spans))
    return kept, sessions[min(span[0] for span in spans) : max(span[1] for span in spans) + 1]


def benchmark_returns(levels: pd.Series, sessions: pd.DatetimeIndex, repairs: Repairs) -> pd.Series:
    """Return a benchmark's return on each session."""
    levels = levels.dropna()
    missing = sessions.difference(levels.index)
    repairs.add_days("Sessions with no benchmark price, given a return of zero", str(levels.name), missing)
    closes = levels.reindex(sessions, method="ffill")
    before = levels[levels.index < sessions[0]]
    previous = closes.shift(fill_value=before.iloc[-1] if len(before) else closes.iloc[0])
    return (closes / previous - 1).fillna(0)
