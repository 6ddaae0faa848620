"""The dates behind a table's row labels, and which of its rows are known at a given time.

Four functions read labels, and differ in the moment that they give for each:

==============  ================  ====================
function        for "2021-03"     for 2021-03-05 16:00
==============  ================  ====================
`label_times`   the month itself  2021-03-05 16:00
`label_dates`   2021-03-01        2021-03-05 16:00
`label_days`    2021-03-01        2021-03-05
`last_moments`  2021-03-31 23:59  2021-03-05 16:00
==============  ================  ====================

To decide what was known when, use `last_moments` or `last_known_rows`. A month's first day would look ahead.
"""

import datetime
from contextlib import suppress

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.label_formats import Times, read_number_labels, read_text_labels

_REST_OF_THE_DAY = pd.Timedelta("23:59:59.999999999").to_timedelta64()
_QUARTERS_A_YEAR = 4
_NO_ROW = -1


def label_times(labels: pd.Index) -> Times | None:
    """Return the labels as periods if they name weeks, months, quarters or years, or as dates with no zone.

    They may be stamps, periods, text or numbers. The result is None if they do not name times.

    Examples
    --------
    >>> label_times(pd.Index(["Mar-21", "Apr-21"]))
    PeriodIndex(['2021-03', '2021-04'], dtype='period[M]')
    >>> label_times(pd.Index([20210305]))
    DatetimeIndex(['2021-03-05'], dtype='datetime64[ns]', freq=None)
    >>> label_times(pd.Index(["boom", "bust"])) is None
    True
    """
    if isinstance(labels, pd.MultiIndex):
        return _read_levels(labels)
    if isinstance(labels, pd.DatetimeIndex):
        return labels if labels.tz is None else labels.tz_localize(None)
    if isinstance(labels, pd.PeriodIndex):
        return labels
    if labels.empty or isinstance(labels, pd.RangeIndex):
        return None

    first = labels[0]
    # Rows need not have dates, so labels that fail to parse are no error.
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(first, datetime.date | np.datetime64):
            return pd.DatetimeIndex([pd.Timestamp(label).tz_localize(None) for label in labels])
        if isinstance(first, pd.Period):
            return pd.PeriodIndex(list(labels))
        if isinstance(first, str):
            return read_text_labels(labels)
        if labels.dtype.kind in "iuf":  # integers, unsigned integers or floats
            return read_number_labels(labels)
    return None


def _read_levels(labels: pd.MultiIndex) -> Times | None:
    """Return the times that the levels name together, as (2021, 3) does, or else the first level of times."""
    joined_labels = pd.Index(["-".join(map(str, label)) for label in labels])
    times = label_times(joined_labels)
    if times is not None:
        if _are_quarters_read_as_months(times, labels):
            return pd.PeriodIndex([f"{period.year}Q{period.month}" for period in times], freq="Q")
        return times

    for level in range(labels.nlevels):
        times = label_times(labels.get_level_values(level))
        if times is not None:
            return times
    return None


def _are_quarters_read_as_months(times: Times, labels: pd.MultiIndex) -> bool:
    """Tell whether labels such as (2021, 2), which were read as the months in `times`, mean quarters."""
    are_months = isinstance(times, pd.PeriodIndex) and times.freqstr == "M"
    if not (are_months and times.month.max() <= _QUARTERS_A_YEAR):
        return False
    has_quarter_level = any("quarter" in str(name).lower() for name in labels.names)
    # Months could stop at April within one year, but would hardly pass into the next with no May.
    return has_quarter_level or times.year.nunique() > 1


def label_dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Return the labels as dates, with each period as its first day. Return None if they do not name times.

    Examples
    --------
    >>> label_dates(pd.Index(["2021Q2"]))[0]
    Timestamp('2021-04-01 00:00:00')
    """
    times = label_times(labels)
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    return times


def label_days(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Return the labels as `label_dates` does, but with no time of day, unless some day has several times.

    zipline stamps each day with the time of its close, and such rows must match a table of plain dates.

    Examples
    --------
    >>> label_days(pd.Index(["2021-03-05 21:00", "2021-03-08 21:00"]))[0]
    Timestamp('2021-03-05 00:00:00')
    """
    dates = label_dates(labels)
    if dates is None or is_intraday(dates):
        return dates
    return midnights(dates)


def midnights(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the dates with no time of day."""
    # `normalize` infers a frequency even if it changes nothing, which takes a good part of a small solve.
    return dates if dates.is_normalized else dates.normalize()


def last_moments(times: Times) -> pd.DatetimeIndex:
    """Return the last moment that each of `times`, which come from `label_times`, covers.

    A value for a month, or for a day, may use all of it, and so is known only at its end. A label with a time
    of day is its own end.

    Examples
    --------
    >>> last_moments(label_times(pd.Index(["2021-03"])))[0]
    Timestamp('2021-03-31 23:59:59.999999999')
    """
    if isinstance(times, pd.PeriodIndex):
        return times.end_time
    if is_intraday(times):
        return times  # midnight is then a moment like any other
    moments = times.to_numpy("datetime64[ns]")
    is_whole_day = moments == moments.astype("datetime64[D]")
    return pd.DatetimeIndex(np.where(is_whole_day, moments + _REST_OF_THE_DAY, moments))


def has_time_of_day(times: Times) -> bool:
    """Tell whether any label has a time of day, and so names a moment and not a whole day or a longer period.

    Examples
    --------
    >>> closes = pd.to_datetime(["2021-03-05 16:00", "2021-03-08 16:00"])
    >>> has_time_of_day(closes), is_intraday(closes)
    (True, False)
    """
    return isinstance(times, pd.DatetimeIndex) and not times.is_normalized


def is_intraday(dates: pd.DatetimeIndex) -> bool:
    """Tell whether some day has rows at two different times."""
    if dates.is_normalized:
        return False
    return dates.normalize().nunique() < dates.nunique()


def last_known_rows(labels: pd.Index, rows: pd.Index, name: str) -> np.ndarray:
    """For a decision on each of `rows`, return the position of the latest row of a table that is known then.

    `labels` is the table's index, in any order. The position is -1 where none of its rows is known yet.

    Examples
    --------
    >>> months = pd.Index(["2021-01", "2021-02"])
    >>> last_known_rows(months, pd.to_datetime(["2021-01-15", "2021-02-15", "2021-02-28"]), "The table")
    array([-1,  0,  1])
    """
    if pd.api.types.is_numeric_dtype(labels) and not labels.is_monotonic_increasing and not labels.hasnans:
        order = labels.argsort()  # numbers pass for dates only when they are sorted
        positions_if_sorted = last_known_rows(labels[order], rows, name)
        return np.where(positions_if_sorted == _NO_ROW, _NO_ROW, order[positions_if_sorted])

    known_at, decided_at = _put_on_one_clock(labels, rows, name)
    order = known_at.argsort(kind="stable")
    known_counts = known_at.to_numpy()[order].searchsorted(decided_at.to_numpy(), side="right")
    # When k rows are known, the latest is order[k - 1].
    latest_by_count = np.append(_NO_ROW, order)
    return latest_by_count[known_counts]


def _put_on_one_clock(labels: pd.Index, rows: pd.Index, name: str) -> tuple[pd.Index, pd.Index]:
    """Return when each of a table's `labels` becomes known, and when the decision on each of `rows` falls."""
    table_zone = getattr(labels, "tz", None)
    decision_zone = getattr(rows, "tz", None)
    if table_zone is not None and decision_zone is not None:
        table_times = label_times(labels.tz_convert(decision_zone))
    else:
        table_times = label_times(labels)
    decision_times = label_times(rows)

    if decision_times is None and _comparable_kind(labels) == _comparable_kind(rows):
        return labels, rows  # rows with no dates go by the order of their labels
    only_one_has_a_zone = (table_zone is None) != (decision_zone is None)
    if table_times is None or decision_times is None or only_one_has_a_zone:
        raise InputError(
            f"{name} has labels that cannot be compared with the returns' {rows[-1]!r}. "
            "Index both by dates with no time zone."
        )

    if isinstance(decision_times, pd.PeriodIndex):
        return last_moments(table_times), last_moments(decision_times)
    if has_time_of_day(table_times) and not has_time_of_day(decision_times):
        # The time of the close is unknown, so a row with a time of day counts only from the next day.
        return table_times, decision_times
    if has_time_of_day(table_times) or is_intraday(decision_times):
        return last_moments(table_times), decision_times
    # A day's only decision is made at its close, and may use the table's row for that day.
    return last_moments(table_times), last_moments(decision_times.normalize())


def _comparable_kind(labels: pd.Index) -> str:
    """Return NumPy's letter for the labels' type, with floats as integers, since the two can be compared."""
    kind = labels.dtype.kind
    return "i" if kind == "f" else kind


def row_name(label: object) -> str:
    """Return a row's label as it reads in a message: "2021-03-05" for a date, or "row 7" for a number."""
    if isinstance(label, int | np.integer):
        return f"row {label}"
    return str(label).removesuffix(" 00:00:00")
