"""The dates behind a table's labels, and how many of them make a year."""

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError

TRADING_DAYS = 252
_YEAR = 365.25
_DATE = re.compile(r"(?=(.*\d){2})(.{6,}|\d{4})")
_TIME = re.compile(r"[ T]\d\d?:\d\d.*")
# With each run of other characters as one dash. Where several forms fit, the first wins a tie.
_FORMS = [
    form.replace("Y", year)
    for year in "Yy"
    for form in (
        *("%Y-%m-%d", "%m-%d-%Y", "%d-%m-%Y", "%Y-%m", "%m-%Y"),
        *(each.replace("b", name) for name in "bB" for each in ("%d-%b-%Y", "%b-%d-%Y", "%Y-%b-%d", "%b-%Y")),
        *("%d%b%Y", "%YM%m"),
    )
]


def dates_of(labels: pd.Index) -> pd.DatetimeIndex | None:
    """The labels as dates with no zone, whether they are stamps, periods, text or numbers; else None."""
    if isinstance(labels, pd.MultiIndex):
        joined = pd.Index(["-".join(map(str, label)) for label in labels])  # as in (year, month)
        levels = map(dates_of, [joined, *map(labels.get_level_values, range(labels.nlevels))])
        return next((dates for dates in levels if dates is not None), None)
    if isinstance(labels, pd.DatetimeIndex):
        return labels if labels.tz is None else labels.tz_localize(None)
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if labels.empty or isinstance(labels, pd.RangeIndex):
        return None
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(first := labels[0], datetime.date | np.datetime64):
            return pd.to_datetime(list(labels), utc=True).tz_localize(None)
        if isinstance(first, pd.Period):
            return pd.PeriodIndex(list(labels)).to_timestamp()
        if isinstance(first, str):
            return _from_text(labels) if _DATE.fullmatch(first) else None
        if labels.dtype.kind in "iuf":
            return _from_numbers(labels)
    return None


def days_of(labels: pd.Index) -> pd.DatetimeIndex | None:
    """`dates_of`, with no time of day unless two share a day: zipline stamps a day with its close."""
    dates = dates_of(labels)
    return dates.normalize() if dates is not None and dates.normalize().is_unique else dates


def last_rows(labels: pd.Index, rows: pd.Index, name: str) -> np.ndarray:
    """For each of `rows`, the position of the last of a table's `labels` at or before it, or -1."""
    zones = getattr(labels, "tz", None), getattr(rows, "tz", None)
    ours, theirs = dates_of(labels.tz_convert(zones[1]) if all(zones) else labels), dates_of(rows)
    if ours is None or theirs is None:
        ours, theirs = labels, rows
    elif isinstance(labels, pd.PeriodIndex):
        ours = labels.end_time.normalize()  # a month's value may use all of that month
        theirs = rows.end_time if isinstance(rows, pd.PeriodIndex) else theirs
    if any(zones) != all(zones) or len({each.dtype.kind.replace("f", "i") for each in (ours, theirs)}) > 1:
        raise InputError(
            f"{name} has labels that cannot be compared with the returns' {rows[-1]!r}. "
            "Index both by dates with no time zone."
        )
    order = ours.argsort(kind="stable")
    return np.append(-1, order)[ours.to_numpy()[order].searchsorted(theirs.to_numpy(), side="right")]


def periods_per_year(dates: pd.DatetimeIndex) -> int:
    """How many of these sorted dates make a year.

    Weekdays are taken as the usual 252, unless there are clearly more or fewer holidays than that leaves.
    """
    if len(dates) < 2 or (days := (dates[-1] - dates[0]).days) < len(dates) - 1:
        return TRADING_DAYS
    years, steps = days / _YEAR, len(dates) - 1
    if (usual := float(np.median(np.diff(dates.to_numpy()) / np.timedelta64(1, "D")))) > 4:
        return min((52, 26, 12, 6, 4, 2, 1), key=lambda count: abs(np.log(count * usual / _YEAR)))
    if dates.dayofweek.nunique() <= 5 and days > steps and abs(steps - TRADING_DAYS * years) <= 10 + years:
        return TRADING_DAYS
    return TRADING_DAYS if days == steps and dates.dayofweek.max() < 5 else round(steps / years)


def _from_text(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Where several forms fit every label, take the one that puts neighbouring rows closest."""
    if labels.str.isdigit().all():
        return _from_numbers(labels.astype(int))
    if re.fullmatch(r"\d{4}-?Q\d", labels[0]):
        return pd.PeriodIndex(labels, freq="Q").to_timestamp()
    if re.match(r"\d{4}-\d\d-\d\d", labels[0]):
        return pd.to_datetime(labels, format="ISO8601", utc=True).tz_localize(None)
    plain = labels.str.replace(_TIME, "", regex=True).str.replace(r"[^0-9A-Za-z]+", "-", regex=True)
    read = []
    for form in _FORMS:
        with suppress(ValueError):
            datetime.datetime.strptime(plain[0].strip("-"), form)
            read.append(pd.to_datetime(plain.str.strip("-"), format=form))
    return min(read, key=lambda dates: np.abs(np.diff(dates.to_numpy("datetime64[D]"))).sum(), default=None)


def _from_numbers(labels: pd.Index) -> pd.DatetimeIndex | None:
    """20240131, 202401, 2024, 240131, Unix time or serial days. Numbers in no order are not dates."""
    if not (labels.is_monotonic_increasing or labels.is_monotonic_decreasing):
        return None
    low, high = labels.min(), labels.max()
    for form, digits in (("%Y%m%d", 1e4), ("%Y%m", 1e2), ("%Y", 1)):
        if low >= 1900 * digits and high < 2100 * digits:
            with suppress(ValueError):
                return pd.to_datetime(labels.astype(int).astype(str), format=form)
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
