"""The dates behind a table's labels, and how many of them make a year."""

import datetime
import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from ..console import filters

TRADING_DAYS = 252
_YEAR = 365.25
_DATE = re.compile(r"(?=.*(19|20)\d\d).{6,}|\d\d?[-/. ]\w+[-/. ]\d\d")


def dates_of(labels: pd.Index) -> pd.DatetimeIndex | None:
    """The labels as dates with no zone, whether they are stamps, periods, text or numbers; else None."""
    if isinstance(labels, pd.MultiIndex):
        levels = (dates_of(labels.get_level_values(level)) for level in range(labels.nlevels))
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
    """Where the day and the month could be swapped, take the reading that puts the rows in an order."""
    with filters():
        warnings.simplefilter("ignore")  # pandas warns of each guess that it has to overrule
        forms = [guess_datetime_format(labels[0], dayfirst=first) or "mixed" for first in (False, True)]
        read = [pd.to_datetime(labels, format=form, errors="coerce", utc=True) for form in forms]
    whole = [dates.tz_localize(None) for dates in read if not dates.hasnans]
    return min(whole, key=lambda dates: np.abs(np.diff(dates.to_numpy("datetime64[D]"))).sum(), default=None)


def _from_numbers(labels: pd.Index) -> pd.DatetimeIndex | None:
    """20240131, 202401, Unix time, or a spreadsheet's serial days, which unlike row numbers skip weekends."""
    low, high = labels.min(), labels.max()
    for form, digits in (("%Y%m%d", 1e4), ("%Y%m", 1e2)):
        if low >= 1800 * digits and high < 2200 * digits:
            return pd.to_datetime(labels.astype(int).astype(str), format=form)
    if low > 1e8:
        return pd.to_datetime(labels, unit=("s", "ms", "us", "ns")[int(np.log10(high) - 8) // 3 % 4])
    if low > 25_000 and high < 60_000 and high - low >= len(labels):
        return pd.to_datetime(labels, unit="D", origin="1899-12-30")
    return None
