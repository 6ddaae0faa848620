"""Tell from the dates of some prices which exchange they come from."""

import warnings
from typing import NamedTuple

import exchange_calendars as xc
import pandas as pd

from drsr_zipline.console import filters
from drsr_zipline.data.bundles.calendars import EPOCH, calendar_type, country, exchange_codes
from drsr_zipline.errors import InputError

# Futures exchanges, and venues that keep the holidays of their country's main one.
_ONLY_BY_NAME = {"CMES", "IEPA", "XCBF", "XEEE", "XEUR", "us_futures", "XDUS", "XHAM", "XSTU"}
_MOST_STRAY = 0.01  # the share of dates that may be no session
_MOST_ABSENT = 0.1  # the share of sessions that may have no price


class _Fit(NamedTuple):
    code: str
    stray: int  # dates that are no session
    absent: int  # sessions with no price

    @property
    def cost(self) -> int:
        return 3 * self.stray + self.absent  # a halt is common, and a price on a holiday is not


def detect_exchange(dates: pd.DatetimeIndex) -> str:
    """Return the code of the exchange that clearly fits these sorted, distinct dates. New York wins a tie."""
    dates = dates[dates >= EPOCH]
    if dates.empty or (new_york := _fit("XNYS", dates)).cost == 0:
        return "XNYS"
    codes = [code for code in exchange_codes() if code not in _ONLY_BY_NAME]
    fits = sorted((_fit(code, dates) for code in codes if _is_stock(code)), key=lambda fit: fit.cost)
    close = [fit for fit in fits if fit.cost <= 1.25 * fits[0].cost]
    best = new_york if new_york in close else fits[0]
    clear = best == new_york or len({_place(fit.code) for fit in close}) == 1
    if clear and best.stray <= max(_MOST_STRAY * len(dates), 1) and best.absent <= _MOST_ABSENT * len(dates):
        return best.code
    nearest = "".join(
        f"\n  {fit.code}: {fit.stray:,} dates are no session, and {fit.absent:,} sessions have no price"
        for fit in fits[: min(max(len(close), 3), 6)]
    )
    raise InputError(
        f"No one exchange clearly fits the {len(dates):,} dates. Name it, as in --calendar {best.code} "
        f"(calendar= in Python); 24/5 has every weekday and 24/7 every day. The nearest:{nearest}"
    )


def _is_stock(code: str) -> bool:
    """Tell whether a calendar comes with exchange_calendars: a user's own may need its constructor."""
    try:
        return calendar_type(code).__module__.startswith(xc.__name__)
    except InputError:
        return False


def _place(code: str) -> str:
    return code if code.startswith("24/") else country(code)


def _fit(code: str, dates: pd.DatetimeIndex) -> _Fit:
    # The rules are read from a bare instance: building every calendar would take 20 seconds.
    rules = object.__new__(calendar_type(code))
    holidays = list(rules.adhoc_holidays)
    with filters():
        warnings.simplefilter("ignore")  # the rules' own use of pandas
        if (regular := rules.regular_holidays) is not None:
            holidays += list(regular.holidays(dates[0], dates[-1]))
    days = pd.date_range(dates[0], dates[-1])
    is_open = _on(days, rules.weekmask)
    for start, end, mask in getattr(rules, "special_weekmasks", None) or []:
        period = (days >= (start or days[0])) & (days <= (end or days[-1]))
        is_open[period] = _on(days[period], mask)
    is_open &= ~days.isin([pd.Timestamp(day).tz_localize(None) for day in holidays])
    priced = days.isin(dates)
    return _Fit(code, int((priced & ~is_open).sum()), int((is_open & ~priced).sum()))


def _on(days: pd.DatetimeIndex, weekmask: str) -> pd.Index:
    return days.dayofweek.isin([day for day, flag in enumerate(weekmask) if flag == "1"])
