"""A benchmark's returns on the rows of a window: matched by date, or compounded if its rows are shorter.

Throughout, `dates` are the ends of the benchmark's rows and `ends` are those of the window's, both sorted.
Row i of the window takes the benchmark's returns `[starts[i]:stops[i]]`. A row starts where the one before
it stopped, so the hard part is the start of the first row, and of any row after a *hole*: a step between two
dates that is so long that rows must be missing.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import (
    Times,
    has_time_of_day,
    is_intraday,
    label_days,
    label_times,
    last_moments,
    row_name,
)
from drsr_zipline.inputs.spacing import spacing_of

_CALENDAR_PERIODS = {52: "W", 12: "M", 4: "Q", 1: "Y"}  # pandas' names, by the rows in a year
_LONG_WEEKEND = pd.Timedelta(4, "D")  # from Friday's close to Tuesday's
_SATURDAY = 5  # as pandas numbers the days of the week
_DAYS_A_MONTH = 30
_NOT_COVERED = -1  # in place of the start of a row that began before the benchmark did

_WEEKEND_SHARE = 0.25  # a market that never closes has 2 in 7 of its dates at weekends, just over this
_REGULAR_SHARE = 0.9  # the share of rows that a rule for their length must explain. Holidays move the others.


def returns_on_rows(
    benchmark: pd.Series, rows: pd.Index, warn: Callable[[str], None] = lambda _: None
) -> pd.Series:
    """Return the benchmark's return over each of `rows`, by day if they are dates, or NaN if unknown.

    `warn` is called with a message if the length of a row had to be guessed.
    """
    benchmark_labels, row_labels = _comparable_labels(benchmark.index, rows)
    benchmark_times = label_times(benchmark.index)
    row_times = label_times(rows)
    if benchmark_times is None or row_times is None or benchmark.isna().all():
        return benchmark.set_axis(benchmark_labels).reindex(row_labels)

    by_end = benchmark.set_axis(_last_moments(benchmark_times)).sort_index()
    by_end = by_end.loc[by_end.first_valid_index() :]  # `pct_change` leaves a NaN at the start
    row_ends = _last_moments(row_times)
    ends = row_ends.unique().sort_values()
    if _has_shorter_rows(by_end.index, ends):
        _check_nested(by_end.index, ends)
        compounded = _compound(by_end, ends, warn)
        return compounded.reindex(row_ends).set_axis(row_labels)

    # The rows are of one length, but one side may name periods, and the other the dates that close them.
    benchmark_keys = _match_periods(benchmark_labels, row_times)
    row_keys = _match_periods(row_labels, benchmark_times)
    return benchmark.set_axis(benchmark_keys).reindex(row_keys).set_axis(row_labels)


def _comparable_labels(benchmark_labels: pd.Index, row_labels: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Return both indexes, as days if both are dates. Raise if the benchmark repeats a label."""
    benchmark_days = label_days(benchmark_labels)
    row_days = label_days(row_labels)
    if benchmark_days is not None and row_days is not None:
        benchmark_labels = benchmark_days
        row_labels = row_days
    if not benchmark_labels.is_unique:
        repeated = benchmark_labels[benchmark_labels.duplicated()][0]
        raise InputError(f"The benchmark has two returns for {row_name(repeated)}. Keep one.")
    return benchmark_labels, row_labels


def _last_moments(times: Times) -> pd.DatetimeIndex:
    """Return the last moment of each row. A day's only row stands for the whole day."""
    if isinstance(times, pd.DatetimeIndex) and has_time_of_day(times) and not is_intraday(times):
        times = times.normalize()
    return last_moments(times)


def _match_periods(days: pd.DatetimeIndex, other_side: Times) -> pd.DatetimeIndex:
    """Move days that close periods to those periods' first days, if the other side is labelled by period.

    `label_days` gives a period as its first day, so this is what lets 2020-03-31 match "2020-03".
    """
    if not isinstance(other_side, pd.PeriodIndex):
        return days
    periods = days.to_period(other_side.freq)
    is_last_weekday = _weekdays_between(days, periods.end_time) == 0
    mostly_close_periods = is_last_weekday.mean() >= 0.5  # not all do, since a period may end on a holiday
    if periods.is_unique and mostly_close_periods:
        return periods.start_time
    return days


def _weekdays_between(first: pd.DatetimeIndex, last: pd.DatetimeIndex) -> np.ndarray:
    """Count the weekdays after each of `first`, up to and including each of `last`."""
    return np.busday_count(first.to_numpy("datetime64[D]") + 1, last.to_numpy("datetime64[D]") + 1)


def _ends_within(dates: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the `ends` that lie between the first and the last of `dates`."""
    return ends[(ends >= dates[0]) & (ends <= dates[-1])]


def _has_shorter_rows(dates: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> bool:
    """Tell whether most rows span several of the benchmark's `dates`, or it alone trades at weekends."""
    dates_per_row = np.diff(dates.searchsorted(ends, side="right"))
    if len(dates) < 2 or not dates_per_row.any():
        return False
    if np.median(dates_per_row[dates_per_row > 0]) > 1:
        return True

    # Most rows span one date, but a Monday must also take the benchmark's weekend if it has one.
    has_weekends = (dates.dayofweek >= _SATURDAY).mean() > _WEEKEND_SHARE
    is_daily = np.median(np.diff(dates)) < _LONG_WEEKEND  # a month's last day is often a Sunday too
    rows_skip_weekends = (ends.dayofweek < _SATURDAY).all()
    return bool(has_weekends and is_daily and rows_skip_weekends)


def _check_nested(dates: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> None:
    """Raise if the benchmark's rows reach over the ends of the window's, as weeks do over months."""
    is_daily = np.median(_weekdays_between(dates[:-1], dates[1:])) <= 1
    if is_daily:
        return  # what a daily benchmark lacks at the end of a row is a holiday
    covered_ends = _ends_within(dates, ends)
    last_dates = dates[dates.searchsorted(covered_ends, side="right") - 1]
    straddled = covered_ends[_weekdays_between(last_dates, covered_ends) > 1]  # one may be a holiday
    if straddled.size:
        raise InputError(
            f"A row of the returns ends on {straddled[0].date()}, within one of the benchmark's. "
            "Give the benchmark's daily returns, or its returns over the same rows."
        )


def _compound(benchmark: pd.Series, ends: pd.DatetimeIndex, warn: Callable[[str], None]) -> pd.Series:
    """Return the benchmark's compounded return over each row, or NaN for a row that it covers in part."""
    dates = benchmark.index
    stops = dates.searchsorted(ends, side="right")
    starts = _find_starts(dates, ends, stops, warn)

    growth = 1 + benchmark.to_numpy(float, na_value=np.nan)
    follows_a_hole = np.append(False, spacing_of(dates).holes)
    growth[follows_a_hole] = np.nan  # the returns within a hole of its own are unknown

    compounded = np.full(len(ends), np.nan)
    for row, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        if _NOT_COVERED < start < stop:
            compounded[row] = growth[start:stop].prod() - 1

    # A label such as a month's last day may be no session. If every other label is one, the last must be too.
    ends_are_sessions = _ends_within(dates, ends).isin(dates).all()
    covered_until = dates[-1] if ends_are_sessions else dates[-1] + _LONG_WEEKEND
    return pd.Series(compounded, ends).where(ends <= covered_until)


def _find_starts(
    dates: pd.DatetimeIndex, ends: pd.DatetimeIndex, stops: np.ndarray, warn: Callable[[str], None]
) -> np.ndarray:
    """Return where each row starts among `dates`. The first, and any after a hole, get the usual length."""
    spacing = spacing_of(ends)
    follows_a_row = np.append(False, ~spacing.holes)
    previous_stops = np.roll(stops, 1)

    usual_starts = _starts_of_periods(dates, ends, stops, _CALENDAR_PERIODS.get(spacing.per_year))
    if usual_starts is None:
        # Take the rule that best predicts the starts that are known.
        candidates = _starts_under_each_rule(dates, ends, stops)
        known_starts = previous_stops[follows_a_row]
        fits = [np.mean(starts[follows_a_row] == known_starts) for starts in candidates]
        usual_starts = candidates[int(np.argmax(fits))]
        if max(fits) < _REGULAR_SHARE:
            warn(
                "The rows are uneven, so the benchmark was compounded over a guess at the length of the "
                "first. Give its returns over the same rows."
            )
    return np.where(follows_a_row, previous_stops, usual_starts)


def _starts_of_periods(
    dates: pd.DatetimeIndex, ends: pd.DatetimeIndex, stops: np.ndarray, period: str | None
) -> np.ndarray | None:
    """Return where each row starts among `dates` if the rows are calendar periods, or else None."""
    if period is None:
        return None
    periods = ends.to_period(period)
    period_starts = dates.searchsorted(periods.start_time)
    period_stops = dates.searchsorted(periods.end_time, side="right")

    if (stops == period_stops).all():
        # The benchmark covers a period if its first return comes within one step of the previous one's end.
        longest_step = max(_LONG_WEEKEND, np.median(np.diff(dates)))
        is_covered = last_moments(periods - 1) + longest_step >= dates[0].normalize()
        return np.where(is_covered, period_starts, _NOT_COVERED)

    are_dated_by_first_day = (stops <= period_starts + 1).all()
    if are_dated_by_first_day:
        raise InputError(
            "The benchmark has shorter rows than the returns, whose dates are each the first of a week, "
            "month, quarter or year. A row may start or end there, so compound the benchmark to them."
        )
    return None


def _starts_under_each_rule(
    dates: pd.DatetimeIndex, ends: pd.DatetimeIndex, stops: np.ndarray
) -> list[np.ndarray]:
    """Return where the rows start among `dates`, under each rule that their length may follow.

    A row may span a fixed number of the benchmark's rows, of days or of months. Or it may follow a calendar
    frequency, such as from one third Friday to the next.
    """
    dates_per_row = np.diff(stops)
    usual_count = int(np.median(dates_per_row[dates_per_row > 0]))
    candidates = [stops - usual_count]

    for length in _likely_lengths(ends):
        previous_ends = pd.DatetimeIndex([end - length for end in ends])
        is_covered = previous_ends + _LONG_WEEKEND >= dates[0]
        starts = dates.searchsorted(previous_ends, side="right")
        candidates.append(np.where(is_covered, starts, _NOT_COVERED))
    return candidates


def _likely_lengths(ends: pd.DatetimeIndex) -> list[pd.Timedelta | pd.DateOffset]:
    """Return the usual step between rows in days and in months, and any frequency that pandas sees."""
    usual_step = pd.Series(ends).diff().quantile(0.5, interpolation="lower")
    lengths = [usual_step, pd.DateOffset(months=round(usual_step.days / _DAYS_A_MONTH))]
    frequency = pd.infer_freq(ends) if len(ends) > 2 else None  # pandas needs three dates
    if frequency:
        lengths.append(pd.tseries.frequencies.to_offset(frequency))
    return lengths
