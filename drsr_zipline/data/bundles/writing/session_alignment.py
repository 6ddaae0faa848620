"""The alignment of every ticker's rows, and of the benchmark, to the sessions of one calendar.

zipline checks only the number of an asset's rows against the calendar. One missing day and one extra day
would therefore shift its prices onto wrong dates in silence.
"""

from collections.abc import Mapping

import pandas as pd
from exchange_calendars import ExchangeCalendar

from drsr_zipline.data.bundles.calendars import exchange_code
from drsr_zipline.data.bundles.writing.repairs import Repairs
from drsr_zipline.errors import InputError

MOST_BARS = 20_000_000  # bounds the memory of an ingest, which holds all of its bars at once


def check_size(bar_count: int) -> None:
    """Raise if a bundle would hold too many daily bars."""
    if bar_count > MOST_BARS:
        raise InputError(
            f"The bundle would hold {bar_count:,} daily bars, counting halts, and the limit is "
            f"{MOST_BARS:,}. Ingest fewer tickers or years."
        )


def align_to_sessions(
    bars: Mapping[str, pd.DataFrame], calendar: ExchangeCalendar, repairs: Repairs
) -> tuple[dict[str, pd.DataFrame], pd.DatetimeIndex]:
    """Return each ticker's sorted rows that are on a session, and the sessions that all of them span."""
    code = exchange_code(calendar.name)
    sessions = calendar.sessions
    aligned = {}
    for ticker, frame in bars.items():
        rows = _rows_on_sessions(ticker, frame, sessions=sessions, code=code, repairs=repairs)
        if len(rows) > 0:
            aligned[ticker] = rows
        else:
            repairs.add("Tickers left out, with no row on a session", ticker)
    if not aligned:
        raise InputError(
            f"{code} has no session on any of the dates since {sessions[0]:%Y-%m-%d}. "
            "Give another --calendar."
        )

    # Every session between a ticker's first row and its last is stored, even one with no price.
    starts = sessions.searchsorted([frame.index[0] for frame in aligned.values()])
    stops = sessions.searchsorted([frame.index[-1] for frame in aligned.values()]) + 1
    check_size(int((stops - starts).sum()))
    return aligned, sessions[starts.min() : stops.max()]


def _rows_on_sessions(
    ticker: str, frame: pd.DataFrame, *, sessions: pd.DatetimeIndex, code: str, repairs: Repairs
) -> pd.DataFrame:
    """Return one ticker's rows that are on a session of the exchange `code`, sorted by date."""
    if not frame.index.is_monotonic_increasing:
        frame = frame.sort_index()
    days = frame.index
    if days.has_duplicates:
        repeated_day = days[days.duplicated()][0]
        raise InputError(f"{ticker} has a second row on {repeated_day:%Y-%m-%d}. Drop it.")
    if days[-1] > sessions[-1]:
        raise InputError(
            f"{ticker} has a row on {days[-1]:%Y-%m-%d}, and {code}'s sessions are known only to "
            f"{sessions[-1]:%Y-%m-%d}. Correct the date, or upgrade exchange-calendars."
        )

    is_session = sessions[sessions.searchsorted(days)] == days
    is_too_early = days < sessions[0]
    is_closed = ~is_session & ~is_too_early
    repairs.add_days(
        f"Rows left out, as {code} cannot be stored before {sessions[0]:%Y-%m-%d}", ticker, days[is_too_early]
    )
    repairs.add_days(
        f"Rows left out, on days when {code} was closed (is --calendar right?)", ticker, days[is_closed]
    )
    return frame if is_session.all() else frame[is_session]  # the usual case needs no copy


def benchmark_returns(levels: pd.Series, sessions: pd.DatetimeIndex, repairs: Repairs) -> pd.Series:
    """Return a benchmark's return on each session, given its levels by date."""
    levels = levels.dropna()
    missing = sessions.difference(levels.index)
    repairs.add_days("Sessions with no benchmark price, given a return of zero", str(levels.name), missing)
    closes = levels.reindex(sessions, method="ffill")

    # The first session has a return only if the benchmark starts before the bundle does.
    earlier_levels = levels[levels.index < sessions[0]]
    starting_level = earlier_levels.iloc[-1] if len(earlier_levels) else closes.iloc[0]
    previous_closes = closes.shift(fill_value=starting_level)
    return (closes / previous_closes - 1).fillna(0)
