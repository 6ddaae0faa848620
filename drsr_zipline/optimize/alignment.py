"""A benchmark's returns on the rows of a window: matched by date, or compounded if its rows are shorter."""

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.risk.dates import Times, days_of, ends_of, is_intraday, row_name, times_of
from drsr_zipline.risk.spacing import spacing_of

_PERIODS = {52: "W", 12: "M", 4: "Q", 1: "Y"}  # pandas' names, by the rows in a year
_LONG_WEEKEND = pd.Timedelta(4, "D")


def on_rows(benchmark: pd.Series, rows: pd.Index) -> pd.Series:
    """Return the benchmark's return over each of `rows`, by day if they are dates, or NaN if unknown."""
    labels, days = days_of(benchmark.index), days_of(rows)
    if labels is None or days is None:
        labels, days = benchmark.index, rows
    if not labels.is_unique:
        repeated = row_name(labels[labels.duplicated()][0])
        raise InputError(f"The benchmark has two returns for {repeated}. Keep one.")

    own_times, row_times = times_of(benchmark.index), times_of(rows)
    if own_times is not None and row_times is not None and benchmark.notna().any():
        short = benchmark.set_axis(_ends(own_times)).sort_index()
        short = short.loc[short.first_valid_index() :]
        row_ends = _ends(row_times)
        distinct = row_ends.unique().sort_values()
        if _has_shorter_rows(short.index, distinct):
            return _compounded(short, distinct).reindex(row_ends).set_axis(days)
    return benchmark.set_axis(labels).reindex(days)


def _ends(times: Times) -> pd.DatetimeIndex:
    """Return the last moment of each row. A day's only row stands for the whole day."""
    if isinstance(times, pd.DatetimeIndex) and not is_intraday(times):
        times = times.normalize()
    return ends_of(times)


def _has_shorter_rows(dates: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> bool:
    """Tell whether most rows span several of the benchmark's `dates`, or it alone trades at weekends."""
    counts = np.diff(dates.searchsorted(ends, side="right"))
    if not counts.any():
        return False
    weekends = (dates.dayofweek >= 5).mean() > 0.25 and (ends.dayofweek < 5).all()
    return bool(np.median(counts[counts > 0]) > 1 or weekends)


def _compounded(benchmark: pd.Series, ends: pd.DatetimeIndex) -> pd.Series:
    """Compound the benchmark from the end of each row to the end of the next."""
    dates = benchmark.index
    stops = dates.searchsorted(ends, side="right")
    spacing = spacing_of(ends)
    after_hole = np.append(True, spacing.holes)
    usual_starts = _usual_starts(dates, ends, _PERIODS.get(spacing.per_year))
    starts = np.where(after_hole, usual_starts, np.roll(stops, 1))

    growth = 1 + benchmark.to_numpy(float, na_value=np.nan)
    growth[1:][spacing_of(dates).holes] = np.nan  # the returns within a hole of its own are unknown
    compounded = [
        growth[start:stop].prod() - 1 if 0 <= start < stop else np.nan
        for start, stop in zip(starts, stops, strict=True)
    ]
    # A label such as a month's last day may be no session. If every other label is one, the last must be too.
    on_sessions = ends[(ends >= dates[0]) & (ends <= dates[-1])].isin(dates).all()
    covered_until = dates[-1] if on_sessions else dates[-1] + _LONG_WEEKEND
    return pd.Series(compounded, ends).where(ends <= covered_until)


def _usual_starts(dates: pd.DatetimeIndex, ends: pd.DatetimeIndex, period: str | None) -> np.ndarray:
    """Return where each row would start among `dates`, for one that has no row before it to tell that."""
    stops = dates.searchsorted(ends, side="right")
    if period:
        periods = ends.to_period(period)
        firsts = dates.searchsorted(periods.start_time)
        lasts = dates.searchsorted(periods.end_time, side="right")
        if (stops == lasts).all():
            return np.where(periods.start_time + _LONG_WEEKEND < dates[0], -1, firsts)
        if (stops <= firsts + 1).all():
            raise InputError(
                "The benchmark has shorter rows than the returns, whose dates are each the first of a week, "
                "month, quarter or year. A row may start or end there, so compound the benchmark to them."
            )
    counts = np.diff(stops)
    return stops - int(np.median(counts[counts > 0]))
