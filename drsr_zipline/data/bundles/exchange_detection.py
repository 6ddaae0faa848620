"""The detection of the exchange that some prices come from, by their dates."""

import warnings
from typing import NamedTuple

import exchange_calendars as xc
import numpy as np
import pandas as pd
from exchange_calendars import ExchangeCalendar

from drsr_zipline.console import guard_warning_filters
from drsr_zipline.data.bundles.calendars import EPOCH, NEW_YORK, calendar_type, country_code, exchange_codes
from drsr_zipline.errors import InputError

# Futures exchanges, and venues that keep the holidays of their country's main one.
_NEVER_DETECTED = {"CMES", "IEPA", "XCBF", "XEEE", "XEUR", "us_futures", "XDUS", "XHAM", "XSTU"}

# A halt is common and a price on a holiday is not, so a stray date weighs more and fewer are allowed.
_STRAY_DATE_WEIGHT = 3
_MOST_STRAY_DATES = 0.01  # as a share of the dates
_MOST_UNPRICED_SESSIONS = 0.1  # likewise

# An exchange whose mismatch is within this factor of the least fits about as well. A larger factor asks the
# user more often, and a smaller one guesses more often.
_TIE_FACTOR = 1.25

# An error lists the exchanges that tie, but no fewer or more than these.
_FEWEST_LISTED = 3
_MOST_LISTED = 6


class _CalendarFit(NamedTuple):
    """How far some dates are from an exchange's sessions."""

    code: str
    stray_dates: int  # dates that are no session
    unpriced_sessions: int  # sessions that are not among the dates

    @property
    def mismatch(self) -> int:
        """The two counts as one number, in which a stray date weighs more than a session with no price."""
        return _STRAY_DATE_WEIGHT * self.stray_dates + self.unpriced_sessions


def detect_exchange(dates: pd.DatetimeIndex) -> str:
    """Return the code of the exchange that clearly fits these sorted, distinct dates. New York wins a tie."""
    dates = dates[dates >= EPOCH]  # earlier ones cannot be stored
    if dates.empty:
        return NEW_YORK
    new_york = _measure_fit(NEW_YORK, dates)
    if new_york.mismatch == 0:
        return NEW_YORK

    fits = [_measure_fit(code, dates) for code in exchange_codes() if _is_detectable(code)]
    fits.sort(key=lambda fit: fit.mismatch)
    tied = [fit for fit in fits if fit.mismatch <= _TIE_FACTOR * fits[0].mismatch]
    best = new_york if new_york in tied else fits[0]
    # A tie between countries, as between Paris and Amsterdam, is for the user to settle.
    is_clear = best == new_york or len({_location(fit.code) for fit in tied}) == 1
    if is_clear and _is_close_enough(best, len(dates)):
        return best.code

    listed_count = min(max(len(tied), _FEWEST_LISTED), _MOST_LISTED)
    nearest = "".join(f"\n  {_describe_fit(fit)}" for fit in fits[:listed_count])
    raise InputError(
        f"No one exchange clearly fits the {len(dates):,} dates. Name it, as in --calendar {best.code} "
        f"(calendar= in Python); 24/5 has every weekday and 24/7 every day. The nearest:{nearest}"
    )


def _is_detectable(code: str) -> bool:
    """Tell whether an exchange may be chosen without being named."""
    if code in _NEVER_DETECTED:
        return False
    # A user's own calendar may need its constructor, which `_is_session` does not call.
    try:
        return calendar_type(code).__module__.startswith(xc.__name__)
    except InputError:
        return False


def _location(code: str) -> str:
    """Return an exchange's country. 24/5 and 24/7 have none, and each counts as a place of its own."""
    return code if code.startswith("24/") else country_code(code)


def _is_close_enough(fit: _CalendarFit, date_count: int) -> bool:
    """Tell whether a fit is good enough to take. One stray date is allowed however few the dates are."""
    most_stray = max(_MOST_STRAY_DATES * date_count, 1)
    most_unpriced = _MOST_UNPRICED_SESSIONS * date_count
    return fit.stray_dates <= most_stray and fit.unpriced_sessions <= most_unpriced


def _describe_fit(fit: _CalendarFit) -> str:
    return (
        f"{fit.code}: {fit.stray_dates:,} dates are no session, "
        f"and {fit.unpriced_sessions:,} sessions have no price"
    )


def _measure_fit(code: str, dates: pd.DatetimeIndex) -> _CalendarFit:
    """Compare some dates with an exchange's sessions, from the first of them to the last."""
    days = pd.date_range(dates[0], dates[-1])
    is_session = _is_session(code, days)
    has_price = days.isin(dates)
    return _CalendarFit(
        code,
        stray_dates=int((has_price & ~is_session).sum()),
        unpriced_sessions=int((is_session & ~has_price).sum()),
    )


def _is_session(code: str, days: pd.DatetimeIndex) -> np.ndarray:
    """Tell for each of some consecutive days whether an exchange was open."""
    # The rules are read from a bare instance: building every calendar would take 20 seconds.
    rules = object.__new__(calendar_type(code))
    is_working_day = _is_in_weekmask(days, rules.weekmask)

    # Some exchanges have had another working week for a period, which may be open at either end.
    special_weekmasks = getattr(rules, "special_weekmasks", None) or []
    for start, end, weekmask in special_weekmasks:
        in_period = (days >= (start or days[0])) & (days <= (end or days[-1]))
        is_working_day[in_period] = _is_in_weekmask(days[in_period], weekmask)
    return is_working_day & ~days.isin(_holidays(rules, days[0], days[-1]))


def _holidays(rules: ExchangeCalendar, first: pd.Timestamp, last: pd.Timestamp) -> list[pd.Timestamp]:
    """Return an exchange's one-off holidays, and its regular ones from `first` to `last`, as naive dates."""
    holidays = list(rules.adhoc_holidays)
    with guard_warning_filters():
        warnings.simplefilter("ignore")  # about the rules' own use of pandas
        regular_holidays = rules.regular_holidays
        if regular_holidays is not None:
            holidays += list(regular_holidays.holidays(first, last))
    return [pd.Timestamp(day).tz_localize(None) for day in holidays]


def _is_in_weekmask(days: pd.DatetimeIndex, weekmask: str) -> np.ndarray:
    """Tell for each day whether it is in a working week such as "1111100", which starts on Monday."""
    working_weekdays = [weekday for weekday, flag in enumerate(weekmask) if flag == "1"]
    return days.dayofweek.isin(working_weekdays)
