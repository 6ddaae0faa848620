"""How far apart a table's rows are, and how many of them make a year."""

from typing import NamedTuple

import numpy as np
import pandas as pd

TRADING_DAYS = 252
HOLIDAY_WEEKEND = pd.Timedelta(5, "D")  # from close to close, with a holiday on each side
_YEAR = 365.25
_LONGEST_HOLIDAY = 11  # days from close to close: Golden Week in 2019, and the lunar New Year
_USUAL_YEAR = {4: 202, 5: TRADING_DAYS, 6: 302, 7: 365}  # sessions, by the days of the week that have any
_FEWEST_SESSIONS = 0.95  # of the usual year. Shanghai has 0.96, so with fewer than this rows are missing.
_CALENDAR_PERIODS = (52, 26, 12, 6, 4, 2, 1)
_NEAR_A_PERIOD = 0.06  # so that five sessions pass for a week, and 21 for a month
_WEEKEND = 2  # days
_HOLE = 1.5  # times the usual step, plus a weekend
_MOST_HOLIDAYS = 0.12  # of the steps. No exchange has a holiday after 8% of its days.
_HOLIDAYS_IN_A_SEASON = 7  # that a short window may have, whatever their share
_FOUR_WEEKS = 16  # rows that show a weekday to be left out


class Spacing(NamedTuple):
    """The time that a row spans, as its dates show it.

    Attributes
    ----------
    per_year
        The rows that would make a year, if none were missing.
    holes
        For each step from a row to the next, whether it is too long for one row.
    uneven
        Whether so many steps are out of line that `per_year` is in doubt.
    """

    per_year: int
    holes: np.ndarray
    uneven: bool = False


def spacing_of(dates: pd.DatetimeIndex) -> Spacing:
    """Return the spacing of sorted dates. A row after a hole is taken to span no more than any other."""
    days = dates.to_numpy("datetime64[D]")
    steps = np.diff(days).astype(int)
    if not len(steps) or steps.sum() < len(steps):  # several rows a day
        return Spacing(TRADING_DAYS, np.zeros(len(steps), dtype=bool))

    weekdays_only = np.is_busday(days).all()
    sessions = np.busday_count(days[:-1], days[1:]) if weekdays_only else steps
    commonest_step = np.bincount(sessions).argmax()
    if commonest_step <= 1:
        return _daily(dates, steps, sessions)

    holes = steps > _HOLE * np.median(steps) + _WEEKEND
    per_year = _YEAR / steps[~holes].mean()
    nearest = min(_CALENDAR_PERIODS, key=lambda count: abs(np.log(count / per_year)))
    if abs(np.log(nearest / per_year)) < _NEAR_A_PERIOD:
        per_year = nearest
    out_of_line = holes | (steps < np.median(steps) / 2 - _WEEKEND)
    return Spacing(max(round(per_year), 1), holes, _too_many(out_of_line))


def periods_per_year(dates: pd.DatetimeIndex) -> int:
    """Return how many rows with the spacing of these sorted dates make a year."""
    return spacing_of(dates).per_year


def sessions_per_year(sessions: pd.DatetimeIndex) -> int:
    """Return the length of a year on a trading calendar, whose `sessions` lack none."""
    return _count_sessions(np.diff(sessions.to_numpy("datetime64[D]")).astype(int), _week_length(sessions))


def _daily(dates: pd.DatetimeIndex, steps: np.ndarray, sessions: np.ndarray) -> Spacing:
    holes = steps > _LONGEST_HOLIDAY
    week = _week_length(dates)
    per_year = _count_sessions(steps[~holes], week)
    usual = _USUAL_YEAR[week]
    if per_year < _FEWEST_SESSIONS * usual:
        per_year = usual
    weekend = 7 - week if (sessions == steps).all() else 0  # where it was counted among the sessions
    return Spacing(per_year, holes, _too_many(sessions > 1 + weekend))


def _week_length(dates: pd.DatetimeIndex) -> int:
    """Return the days of the week that the market trades on. A rare special session does not count."""
    counts = np.bincount(dates.dayofweek)
    fewest = 4 if len(dates) >= _FOUR_WEEKS else 5
    return max(int((counts > counts.max() / 4).sum()), fewest)


def _count_sessions(steps: np.ndarray, week: int) -> int:
    """Return the sessions a year. Five a week are 252, unless they have clearly more or fewer holidays."""
    years = steps.sum() / _YEAR
    if not years:
        return TRADING_DAYS
    if week == 5 and abs(len(steps) - TRADING_DAYS * years) <= 10 + years:
        return TRADING_DAYS
    return round(len(steps) / years)


def _too_many(odd_steps: np.ndarray) -> bool:
    """Tell whether more steps are odd than holidays explain."""
    return bool(odd_steps.sum() > max(_MOST_HOLIDAYS * len(odd_steps), _HOLIDAYS_IN_A_SEASON))
