"""A benchmark's returns on the rows of a window: matched by date, or compounded if its rows are shorter."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import Times, days_of, ends_of, is_intraday, is_timed, row_name, times_of
from drsr_zipline.inputs.spacing import spacing_of

_PERIODS = {52: "W", 12: "M", 4: "Q", 1: "Y"}  # pandas' names, by the rows in a year
_LONG_WEEKEND = pd.Timedelta(4, "D")
_REGULAR = 0.9  # the share of rows that a rule must explain. Holidays move the others.


def on_rows(benchmark: pd.Series, rows: pd.Index, warn: Callable[[str], None] = lambda _: None) -> pd.Series:
    """Return the benchmark's return over each of `rows`, by day if they are dates, or NaN if unknown."""
    labels, days = days_of(benchmark.index), days_of(rows)
    if labels is None or days is None:
        labels, days = benchmark.index, rows
    if not labels.is_unique:
        repeated = row_name(labels[labels.duplicated()][0])
        raise InputError(f"The benchmark has two returns for {repeated}. Keep one.")

    own_times, row_times = times_of(benchmark.index), times_of(rows)
    if own_times is None or row_times is None or benchmark.isna().all():
        return benchmark.set_axis(labels).reindex(days)

    by_end = benchmark.set_axis(_ends(own_times)).sort_index()
    by_end = by_end.loc[by_end.first_valid_index() :]
    row_ends = _ends(row_times)
    distinct = row_ends.unique().sort_values()
    if _has_shorter_rows(by_end.index, distinct):
        _check_nested(by_end.index, distinct)
        return _compounded(by_end, distinct, warn).reindex(row_ends).set_axis(days)
    relabelled = benchmark.set_axis(_as_periods_of(row_times, labels))
    return relabelled.reindex(_as_periods_of(own_times, days)).set_axis(days)


def _ends(times: Times) -> pd.DatetimeIndex:
    """Return the last moment of each row. A day's only row stands for the whole day."""
    if isinstance(times, pd.DatetimeIndex) and is_timed(times) and not is_intraday(times):
        times = times.normalize()
    return ends_of(times)


def _as_periods_of(others: Times, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Move dates that close periods to those periods' first days, if the `others` are labelled by period.

    `days_of` gives a period as its first day, so this is what lets 2020-03-31 match "2020-03".
    """
    if not isinstance(others, pd.PeriodIndex):
        return dates
    periods = dates.to_period(others.freq)
    closing = _weekdays_between(dates, periods.end_time) == 0
    return periods.start_time if periods.is_unique and closing.mean() >= 0.5 else dates


def _weekdays_between(first: pd.DatetimeIndex, last: pd.DatetimeIndex) -> np.ndarray:
    """Count the weekdays after each of `first`, up to and with each of `last`."""
    return np.busday_count(first.to_numpy("datetime64[D]") + 1, last.to_numpy("datetime64[D]") + 1)


def _within(dates: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the `ends` that lie between the first and the last of `dates`."""
    return ends[(ends >= dates[0]) & (ends <= dates[-1])]


def _has_shorter_rows(dates: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> bool:
    """Tell whether most rows span several of the benchmark's `dates`, or it alone trades at weekends."""
    counts = np.diff(dates.searchsorted(ends, side="right"))
    if len(dates) < 2 or not counts.any():
        return False
    weekends = (dates.dayofweek >= 5).mean() > 0.25 and (ends.dayofweek < 5).all()
    daily = np.median(np.diff(dates)) < _LONG_WEEKEND  # a month's last day is often a Sunday too
    return bool(np.median(counts[counts > 0]) > 1 or (weekends and daily))


def _check_nested(dates: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> None:
    """Refuse a benchmark whose rows reach over the ends of the window's, as weeks do over months."""
    if np.median(_weekdays_between(dates[:-1], dates[1:])) <= 1:
        return  # what a daily benchmark lacks at the end of a row is a holiday
    covered = _within(dates, ends)
    last_dates = dates[dates.searchsorted(covered, side="right") - 1]
    straddled = covered[_weekdays_between(last_dates, covered) > 1]
    if straddled.size:
        raise InputError(
            f"A row of the returns ends on {straddled[0].date()}, within one of the benchmark's. "
            "Give the benchmark's daily returns, or its returns over the same rows."
        )


def _compounded(benchmark: pd.Series, ends: pd.DatetimeIndex, warn: Callable[[str], None]) -> pd.Series:
    """Compound the benchmark from the end of each row to the end of the next."""
    dates = benchmark.index
    stops = dates.searchsorted(ends, side="right")  # a row takes the benchmark's returns [start:stop]
    spacing = spacing_of(ends)
    follows_a_row = np.append(False, ~spacing.holes)
    usual_starts = _starts_of_periods(dates, ends, stops, _PERIODS.get(spacing.per_year))
    if usual_starts is None:
        usual_starts = _starts_by_rule(dates, ends, stops, follows_a_row, warn)
    starts = np.where(follows_a_row, np.roll(stops, 1), usual_starts)

    growth = 1 + benchmark.to_numpy(float, na_value=np.nan)
    growth[1:][spacing_of(dates).holes] = np.nan  # the returns within a hole of its own are unknown
    compounded = [
        growth[start:stop].prod() - 1 if 0 <= start < stop else np.nan
        for start, stop in zip(starts, stops, strict=True)
    ]
    # A label such as a month's last day may be no session. If every other label is one, the last must be too.
    on_sessions = _within(dates, ends).isin(dates).all()
    covered_until = dates[-1] if on_sessions else dates[-1] + _LONG_WEEKEND
    return pd.Series(compounded, ends).where(ends <= covered_until)


def _starts_of_periods(
    dates: pd.DatetimeIndex, ends: pd.DatetimeIndex, stops: np.ndarray, period: str | None
) -> np.ndarray | None:
    """Return where each row starts among `dates`, or -1 if before them, if the rows are calendar periods."""
    if period is None:
        return None
    periods = ends.to_period(period)
    firsts = dates.searchsorted(periods.start_time)
    if (stops == dates.searchsorted(periods.end_time, side="right")).all():
        longest_step = max(_LONG_WEEKEND, np.median(np.diff(dates)))  # up to a period's first return
        covered = ends_of(periods - 1) + longest_step >= dates[0].normalize()
        return np.where(covered, firsts, -1)
    if (stops <= firsts + 1).all():
        raise InputError(
            "The benchmark has shorter rows than the returns, whose dates are each the first of a week, "
            "month, quarter or year. A row may start or end there, so compound the benchmark to them."
        )
    return None


def _starts_by_rule(
    dates: pd.DatetimeIndex,
    ends: pd.DatetimeIndex,
    stops: np.ndarray,
    follows_a_row: np.ndarray,
    warn: Callable[[str], None],
) -> np.ndarray:
    """Return where each row starts among `dates`, by the rule that best fits those that follow another row.

    A row may be so many of the benchmark's long, so many days or months, or run between third Fridays.
    """
    counts = np.diff(stops)
    rules = [stops - int(np.median(counts[counts > 0]))]

    step = pd.Series(ends).diff().quantile(0.5, interpolation="lower")
    lengths = [step, pd.DateOffset(months=round(step.days / 30))]
    if len(ends) > 2 and (frequency := pd.infer_freq(ends)):
        lengths.append(pd.tseries.frequencies.to_offset(frequency))
    for length in lengths:
        before = pd.DatetimeIndex([end - length for end in ends])
        covered = before + _LONG_WEEKEND >= dates[0]
        rules.append(np.where(covered, dates.searchsorted(before, side="right"), -1))

    known_starts = np.roll(stops, 1)[follows_a_row]
    fits = [np.mean(starts[follows_a_row] == known_starts) for starts in rules]
    if max(fits) < _REGULAR:
        warn(
            "The rows are uneven, so the benchmark was compounded over a guess at the length of the first. "
            "Give its returns over the same rows."
        )
    return rules[int(np.argmax(fits))]
