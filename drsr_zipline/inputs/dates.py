"""The dates behind a table's labels, and which of its rows are known at a given time."""

import datetime
import re
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError

Times: TypeAlias = pd.DatetimeIndex | pd.PeriodIndex

_REST_OF_THE_DAY = pd.Timedelta("23:59:59.999999999").to_timedelta64()
_DATE = re.compile(r"(?=(.*\d){2})(.{6,}|\d{4})")
_TIME = re.compile(r"[ T]\d\d?:\d\d.*")
_QUARTER = re.compile(r"(?i)(\d{4})\W?Q([1-4])")
_QUARTER_FIRST = re.compile(r"(?i)(?:Q([1-4])|([1-4])Q)\W?(\d{4}|\d\d)")
_WEEK = re.compile(r"\d{4}-?W\d\d")
_SPAN = re.compile(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d")  # as pandas writes a week
# With each run of other characters as one dash. Where several forms fit, the first wins a tie.
_FORMS = [
    form.replace("Y", year)
    for year in "Yy"
    for form in (
        *("%Y-%m-%d", "%m-%d-%Y", "%d-%m-%Y", "%Y-%m", "%m-%Y"),
        *(each.replace("b", name) for name in "bB" for each in ("%d-%b-%Y", "%b-%d-%Y", "%Y-%b-%d", "%b-%Y")),
        *("%d%b%Y", "%YM%m", "%Y-%b"),
    )
]


def times_of(labels: pd.Index) -> Times | None:
    """Return the labels as periods if they name weeks, months, quarters or years, or as dates with no zone.

    They may be stamps, periods, text or numbers. The result is None if they are none of those.
    """
    if isinstance(labels, pd.MultiIndex):
        return _from_levels(labels)
    if isinstance(labels, pd.DatetimeIndex):
        return labels if labels.tz is None else labels.tz_localize(None)
    if isinstance(labels, pd.PeriodIndex):
        return labels
    if labels.empty or isinstance(labels, pd.RangeIndex):
        return None
    first = labels[0]
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(first, datetime.date | np.datetime64):
            return pd.DatetimeIndex([pd.Timestamp(label).tz_localize(None) for label in labels])
        if isinstance(first, pd.Period):
            return pd.PeriodIndex(list(labels))
        if isinstance(first, str):
            return _from_text(labels)
        if labels.dtype.kind in "iuf":
            return _from_numbers(labels)
    return None


def dates_of(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Return `times_of` the labels, with each period as its first day."""
    times = times_of(labels)
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times


def days_of(labels: pd.Index) -> pd.DatetimeIndex | None:
    """`dates_of`, with no time of day unless two share a day: zipline stamps a day with its close."""
    dates = dates_of(labels)
    return dates if dates is None or is_intraday(dates) else dates.normalize()


def is_intraday(dates: pd.DatetimeIndex) -> bool:
    """Tell whether some day has rows at two different times."""
    return not dates.is_normalized and dates.normalize().nunique() < dates.nunique()


def is_timed(times: Times) -> bool:
    """Tell whether labels name moments, and not whole days or longer periods."""
    return isinstance(times, pd.DatetimeIndex) and not times.is_normalized


def ends_of(times: Times) -> pd.DatetimeIndex:
    """Return the last moment that each label covers. A value for a month, or a day, may use all of it."""
    if isinstance(times, pd.PeriodIndex):
        return times.end_time
    if is_intraday(times):
        return times  # midnight is then a moment like any other
    moments = times.to_numpy("datetime64[ns]")
    at_midnight = moments == moments.astype("datetime64[D]")
    return pd.DatetimeIndex(np.where(at_midnight, moments + _REST_OF_THE_DAY, moments))


def last_rows(labels: pd.Index, rows: pd.Index, name: str) -> np.ndarray:
    """For each of `rows`, return the position of the last of a table's `labels` that is known then, or -1."""
    if pd.api.types.is_numeric_dtype(labels) and not labels.is_monotonic_increasing and not labels.hasnans:
        order = labels.argsort()  # numbers pass for dates only in order
        among_sorted = last_rows(labels[order], rows, name)
        return np.where(among_sorted < 0, -1, order[among_sorted])

    known, now = _on_one_clock(labels, rows, name)
    order = known.argsort(kind="stable")
    counts = known.to_numpy()[order].searchsorted(now.to_numpy(), side="right")
    return np.append(-1, order)[counts]


def _on_one_clock(labels: pd.Index, rows: pd.Index, name: str) -> tuple[pd.Index, pd.Index]:
    """Return when each of a table's `labels` is known, and when a decision is made on each of `rows`."""
    zones = getattr(labels, "tz", None), getattr(rows, "tz", None)
    table = times_of(labels.tz_convert(zones[1]) if all(zones) else labels)
    decisions = times_of(rows)
    kinds = {each.dtype.kind.replace("f", "i") for each in (labels, rows)}  # floats compare with integers
    if decisions is None and len(kinds) == 1:
        return labels, rows  # rows with no dates go by their labels
    if table is None or decisions is None or any(zones) != all(zones):
        raise InputError(
            f"{name} has labels that cannot be compared with the returns' {rows[-1]!r}. "
            "Index both by dates with no time zone."
        )
    if isinstance(decisions, pd.PeriodIndex):
        return ends_of(table), ends_of(decisions)
    if is_timed(table) and not is_timed(decisions):
        return table, decisions  # the time of the close is unknown, so a day's timed rows count from the next
    if is_timed(table) or is_intraday(decisions):
        return ends_of(table), decisions
    return ends_of(table), ends_of(decisions.normalize())  # a day's only decision is at its close


def _from_levels(labels: pd.MultiIndex) -> Times | None:
    """Read a year and its month or quarter together, or else the first level that holds dates."""
    times = times_of(pd.Index(["-".join(map(str, label)) for label in labels]))
    if isinstance(times, pd.PeriodIndex) and times.freqstr == "M":
        named = any("quarter" in str(name).lower() for name in labels.names)
        if times.month.max() <= 4 and (named or times.year.nunique() > 1):  # years with no May have quarters
            return pd.PeriodIndex([f"{each.year}Q{each.month}" for each in times], freq="Q")
    levels = map(times_of, map(labels.get_level_values, range(labels.nlevels)))
    return next((found for found in (times, *levels) if found is not None), None)


def _from_text(labels: pd.Index) -> Times | None:
    """Where several forms fit every label, take the one that puts neighbouring rows closest."""
    if _QUARTER_FIRST.fullmatch(labels[0]):
        return pd.PeriodIndex(labels.str.replace(_QUARTER_FIRST, r"\1\2Q\3", regex=True), freq="Q")
    if not _DATE.fullmatch(labels[0]):
        return None
    if labels.str.isdigit().all():
        return _from_numbers(labels.astype(int))
    if _QUARTER.fullmatch(labels[0]):
        return pd.PeriodIndex(labels.str.replace(_QUARTER, r"\1Q\2", regex=True), freq="Q")
    if _WEEK.fullmatch(labels[0]):
        mondays = labels.str.replace("-", "") + "1"
        return pd.to_datetime(mondays, format="%GW%V%u").to_period("W")
    if _SPAN.fullmatch(labels[0]):
        return pd.to_datetime(labels.str.split("/").str[1], format="%Y-%m-%d")
    if re.match(r"\d{4}-\d\d-\d\d", labels[0]):
        return pd.to_datetime(labels, format="ISO8601", utc=True).tz_localize(None)
    plain = labels.str.replace(_TIME, "", regex=True).str.replace(r"[^0-9A-Za-z]+", "-", regex=True)
    read = {}
    for form in _FORMS:
        with suppress(ValueError):
            datetime.datetime.strptime(plain[0].strip("-"), form)
            read[form] = pd.to_datetime(plain.str.strip("-"), format=form)
    if not read:
        return None
    form = min(read, key=lambda form: np.abs(np.diff(read[form].to_numpy("datetime64[D]"))).sum())
    return read[form] if "%d" in form else read[form].to_period("M")


def _from_numbers(labels: pd.Index) -> Times | None:
    """20240131, 202401, 2024.01, 2024, 240131, Unix time or serial days. Unsorted numbers are not dates."""
    if not (labels.is_monotonic_increasing or labels.is_monotonic_decreasing):
        return None
    low, high = labels.min(), labels.max()
    if low >= 1900 and high < 2100:
        if (labels == labels.astype(int)).all():
            return pd.to_datetime(labels.astype(int).astype(str), format="%Y").to_period("Y")
        return pd.to_datetime(labels.map("{:.2f}".format), format="%Y.%m").to_period("M")
    with suppress(ValueError):
        if low >= 1900e4 and high < 2100e4:
            return pd.to_datetime(labels.astype(int).astype(str), format="%Y%m%d")
        if low >= 1900e2 and high < 2100e2:
            return pd.to_datetime(labels.astype(int).astype(str), format="%Y%m").to_period("M")
    if low > 1e8:
        return pd.to_datetime(labels, unit=("s", "ms", "us", "ns")[int(np.log10(high) - 8) // 3 % 4])
    if low > 1e5 and high < 4e5:
        return pd.to_datetime(labels.astype(int).astype(str), format="%y%m%d")
    if low > 25_000 and high < 60_000 and len(labels) <= high - low < 32 * len(labels):  # rows skip no number
        return pd.to_datetime(labels, unit="D", origin="1899-12-30")
    return None


def row_name(label: object) -> str:
    """A row's date or number, for a message."""
    return f"row {label}" if isinstance(label, int | np.integer) else str(label).removesuffix(" 00:00:00")
