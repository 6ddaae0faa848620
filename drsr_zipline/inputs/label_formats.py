"""The ways in which a table's row labels may write dates as text or as numbers.

Both readers return None for labels that do not look like dates, and let pandas raise for labels that look
like dates and are not. `dates.label_times`, their caller, takes the two alike.
"""

import datetime
import re
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd

# Periods for labels that name weeks, months, quarters or years, and otherwise dates with no time zone.
Times: TypeAlias = pd.DatetimeIndex | pd.PeriodIndex

# A quick test, which spares labels such as tickers from being tried in every format.
_COULD_BE_A_DATE = re.compile(
    r"""
    (?=(.*\d){2})      # two digits somewhere,
    (.{6,} | \d{4})    # in text at least as long as Mar-20, or in a bare year
    """,
    re.VERBOSE,
)
_YEAR_THEN_QUARTER = re.compile(r"(?i)(\d{4})\W?Q([1-4])")  # 2021Q2, 2021 Q2
_QUARTER_THEN_YEAR = re.compile(r"(?i)(?:Q([1-4])|([1-4])Q)\W?(\d{4}|\d\d)")  # Q2 2021, 2Q21
_ISO_WEEK = re.compile(r"\d{4}-?W\d\d")  # 2021-W05
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DATE_RANGE = re.compile(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d")  # as pandas writes a week
_TIME_OF_DAY = re.compile(r"[ T]\d\d?:\d\d.*")
_SEPARATORS = r"[^0-9A-Za-z]+"

# The formats of text whose separators have all become dashes. Of two that fit equally well, the earlier wins.
_FULL_YEAR_FORMATS = [
    "%Y-%m-%d",
    "%m-%d-%Y",
    "%d-%m-%Y",
    "%Y-%m",
    "%m-%Y",
    "%d-%b-%Y",  # %b is Mar
    "%b-%d-%Y",
    "%Y-%b-%d",
    "%b-%Y",
    "%d-%B-%Y",  # %B is March
    "%B-%d-%Y",
    "%Y-%B-%d",
    "%B-%Y",
    "%d%b%Y",  # 31MAR2020
    "%YM%m",  # 2020M03
    "%Y-%b",
]
_SHORT_YEAR_FORMATS = [date_format.replace("%Y", "%y") for date_format in _FULL_YEAR_FORMATS]
_FORMATS = _FULL_YEAR_FORMATS + _SHORT_YEAR_FORMATS

# Only their size tells how numbers write dates. Wider ranges would take more numbers that are no dates.
_FIRST_YEAR = 1900
_END_YEAR = 2100
_FIRST_YYMMDD = 10_00_00  # 2010: before it, the number has lost its leading zero
_END_YYMMDD = 40_00_00  # 2040
_FIRST_SERIAL_DAY = 25_000  # in 1968
_END_SERIAL_DAY = 60_000  # in 2064
_SERIAL_DAY_ZERO = "1899-12-30"  # from which spreadsheets count days
_MOST_DAYS_A_ROW = 32  # on average, so that monthly rows pass
_FIRST_UNIX_EXPONENT = 8  # 1e8 seconds is in 1973, and above any YYYYMMDD
_UNIX_UNITS = ("s", "ms", "us", "ns")  # each takes three more digits than the last


def read_text_labels(labels: pd.Index) -> Times | None:
    """Return the dates or periods that text labels name. The first label shows how all are written."""
    first = labels[0]
    if _QUARTER_THEN_YEAR.fullmatch(first):  # ahead of the quick test, for which 2Q21 is too short
        # Only one of the first two groups matches, so this gives 2Q2021 or 2Q21, which pandas reads.
        quarters = labels.str.replace(_QUARTER_THEN_YEAR, r"\1\2Q\3", regex=True)
        return pd.PeriodIndex(quarters, freq="Q")
    if not _COULD_BE_A_DATE.fullmatch(first):
        return None
    if labels.str.isdigit().all():
        return read_number_labels(labels.astype(int))
    if _YEAR_THEN_QUARTER.fullmatch(first):
        quarters = labels.str.replace(_YEAR_THEN_QUARTER, r"\1Q\2", regex=True)
        return pd.PeriodIndex(quarters, freq="Q")
    if _ISO_WEEK.fullmatch(first):
        mondays = labels.str.replace("-", "") + "1"  # a week can be parsed only with one of its days
        return pd.to_datetime(mondays, format="%GW%V%u").to_period("W")
    if _DATE_RANGE.fullmatch(first):
        last_days = labels.str.split("/").str[1]
        return pd.to_datetime(last_days, format="%Y-%m-%d")
    if _ISO_DATE.match(first):
        # Through UTC, since one index cannot hold both the summer's offset and the winter's.
        return pd.to_datetime(labels, format="ISO8601", utc=True).tz_localize(None)
    return _read_in_likeliest_format(labels)


def _read_in_likeliest_format(labels: pd.Index) -> Times | None:
    """Return the labels as days or months, in the format that fits them all and puts neighbours closest.

    01/02/2024 and 02/02/2024 are a day apart if the day comes first, and a month apart if the month does.
    """
    without_times = labels.str.replace(_TIME_OF_DAY, "", regex=True)
    dashed = without_times.str.replace(_SEPARATORS, "-", regex=True).str.strip("-")

    dates_by_format = {}
    for date_format in _FORMATS:
        with suppress(ValueError):
            datetime.datetime.strptime(dashed[0], date_format)  # one label rules out most formats cheaply
            dates_by_format[date_format] = pd.to_datetime(dashed, format=date_format)
    if not dates_by_format:
        return None

    best_format = min(dates_by_format, key=lambda date_format: _total_distance(dates_by_format[date_format]))
    dates = dates_by_format[best_format]
    names_a_day = "%d" in best_format
    return dates if names_a_day else dates.to_period("M")


def _total_distance(dates: pd.DatetimeIndex) -> np.timedelta64:
    """Return the sum of the days from each row to the next, whether forward or back."""
    steps = np.diff(dates.to_numpy("datetime64[D]"))
    return np.abs(steps).sum()


def read_number_labels(labels: pd.Index) -> Times | None:
    """Return the dates or periods that numbers name. Numbers that are not sorted are not taken for dates.

    They may be 2024, 2024.01, 20240131, 202401, 240131, Unix time, or a spreadsheet's serial days.
    """
    if not (labels.is_monotonic_increasing or labels.is_monotonic_decreasing):
        return None
    lowest = labels.min()
    highest = labels.max()

    if lowest >= _FIRST_YEAR and highest < _END_YEAR:
        are_whole_years = (labels == labels.astype(int)).all()
        if are_whole_years:
            return _parse_digits(labels, "%Y").to_period("Y")
        years_and_months = labels.map("{:.2f}".format)  # two decimals, because 2024.1 is October
        return pd.to_datetime(years_and_months, format="%Y.%m").to_period("M")

    # A failure here is not final: 200131 is no month of 2001, but it is 31 January 2020.
    with suppress(ValueError):
        if lowest >= _FIRST_YEAR * 1e4 and highest < _END_YEAR * 1e4:
            return _parse_digits(labels, "%Y%m%d")
        if lowest >= _FIRST_YEAR * 1e2 and highest < _END_YEAR * 1e2:
            return _parse_digits(labels, "%Y%m").to_period("M")

    if lowest > 10.0**_FIRST_UNIX_EXPONENT:
        return pd.to_datetime(labels, unit=_unix_unit(highest))
    if lowest > _FIRST_YYMMDD and highest < _END_YYMMDD:
        return _parse_digits(labels, "%y%m%d")
    if lowest > _FIRST_SERIAL_DAY and highest < _END_SERIAL_DAY:
        # Row numbers can be of this size too, but they skip no number, whereas trading days skip weekends.
        is_spaced_like_dates = len(labels) <= highest - lowest < _MOST_DAYS_A_ROW * len(labels)
        if is_spaced_like_dates:
            return pd.to_datetime(labels, unit="D", origin=_SERIAL_DAY_ZERO)
    return None


def _parse_digits(numbers: pd.Index, date_format: str) -> pd.DatetimeIndex:
    """Return the dates that the digits of whole numbers spell."""
    return pd.to_datetime(numbers.astype(int).astype(str), format=date_format)


def _unix_unit(unix_time: float) -> str:
    """Return the unit of a Unix time, judged by its number of digits."""
    extra_digits = int(np.log10(unix_time) - _FIRST_UNIX_EXPONENT)
    return _UNIX_UNITS[(extra_digits // 3) % len(_UNIX_UNITS)]
