"""How far apart a table's rows are, and how many of them make a year.

Every annual figure depends on that number, so it must not move when rows are missing: daily returns with a
year cut out are still daily. A "step" here is the distance from one row's date to the next.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

TRADING_DAYS = 252
HOLIDAY_WEEKEND = pd.Timedelta(5, "D")  # from close to close, with a holiday on each side
RAGGED_END_SESSIONS = 3  # files saved on different days may end this far apart, with no delisting

_DAYS_A_YEAR = 365.25
_DAYS_A_WEEK = 7
_WEEKEND_DAYS = 2
_USUAL_WEEK = 5  # sessions

# For daily rows.
_LONGEST_HOLIDAY = 11  # days from close to close: Golden Week in 2019, and the lunar New Year
_USUAL_YEAR_BY_WEEK_LENGTH = {4: 202, 5: TRADING_DAYS, 6: 302, 7: 365}  # both in sessions
_FEWEST_SESSIONS = 0.95  # of the usual year. Shanghai has 0.96, so with fewer than this rows are missing.
_RARE_WEEKDAY = 0.25  # of the commonest weekday's rows. A day with no more has only special sessions.
_SHORTEST_WEEK = 4  # sessions
_ROWS_TO_SHOW_A_SHORT_WEEK = 16  # four such weeks. In fewer rows, holidays may explain a missing weekday.
# The sessions by which a market may differ from `TRADING_DAYS` a year and still be given that number. The
# first is for holidays that bunch within the window. More would hide a calendar's own year.
_SLACK_SESSIONS = 10
_SLACK_SESSIONS_A_YEAR = 1

# For rows that are further apart.
_CALENDAR_PERIODS = (52, 26, 12, 6, 4, 2, 1)  # a year: from weeks to whole years
_NEAR_A_PERIOD = 0.06  # as a log ratio, so that five sessions pass for a week, and 21 for a month
_HOLE_IN_STEPS = 1.5  # halfway between the usual step and the double one that a missing row leaves

# For telling holidays from uneven rows.
_MOST_HOLIDAYS = 0.12  # of the steps. No exchange has a holiday after 8% of its days.
_HOLIDAYS_IN_A_SEASON = 7  # that a short window may have, whatever their share


class Spacing(NamedTuple):
    """The time that a row spans, as its dates show it.

    Attributes
    ----------
    per_year
        The rows that would make a year, if none were missing.
    holes
        For each step from a row to the next, whether it is too long for one row.
    uneven
        Whether irregular steps are so common that `per_year` may be wrong.
    """

    per_year: int
    holes: np.ndarray
    uneven: bool = False


def spacing_of(dates: pd.DatetimeIndex) -> Spacing:
    """Return the spacing of sorted dates. A row after a hole is taken to span no more than any other."""
    days = dates.to_numpy("datetime64[D]")
    day_steps = np.diff(days).astype(int)
    has_several_rows_a_day = day_steps.sum() < len(day_steps)
    if len(day_steps) == 0 or has_several_rows_a_day:
        # Such dates show no spacing in days, so the rows are taken to be daily.
        return Spacing(TRADING_DAYS, holes=np.zeros(len(day_steps), dtype=bool))

    # From Friday to Monday is one session, unless the market also trades at weekends.
    has_weekdays_only = np.is_busday(days).all()
    session_steps = np.busday_count(days[:-1], days[1:]) if has_weekdays_only else day_steps
    commonest_step = np.bincount(session_steps).argmax()
    if commonest_step <= 1:
        return _daily_spacing(dates, day_steps, session_steps)
    return _longer_spacing(day_steps)


def periods_per_year(dates: pd.DatetimeIndex) -> int:
    """Return how many rows with the spacing of these sorted dates make a year."""
    return spacing_of(dates).per_year


def sessions_per_year(sessions: pd.DatetimeIndex) -> int:
    """Return the length of a year on a trading calendar. No session may be missing from `sessions`."""
    day_steps = np.diff(sessions.to_numpy("datetime64[D]")).astype(int)
    return _count_sessions_a_year(day_steps, _week_length(sessions))


def _daily_spacing(dates: pd.DatetimeIndex, day_steps: np.ndarray, session_steps: np.ndarray) -> Spacing:
    """Return the spacing of rows that are most often one session apart."""
    holes = day_steps > _LONGEST_HOLIDAY
    week_length = _week_length(dates)
    per_year = _count_sessions_a_year(day_steps[~holes], week_length)

    # Single missing rows leave no hole, but they show as a year that is shorter than any exchange's.
    usual_year = _USUAL_YEAR_BY_WEEK_LENGTH[week_length]
    if per_year < _FEWEST_SESSIONS * usual_year:
        per_year = usual_year

    longest_regular_step = 1
    steps_include_weekends = (session_steps == day_steps).all()
    if steps_include_weekends:
        longest_regular_step += _DAYS_A_WEEK - week_length
    return Spacing(per_year, holes, uneven=_is_uneven(session_steps > longest_regular_step))


def _longer_spacing(day_steps: np.ndarray) -> Spacing:
    """Return the spacing of rows that are several sessions apart, such as weekly or monthly ones."""
    # Any step may be longer or shorter than the usual one by a weekend.
    usual_step = np.median(day_steps)
    holes = day_steps > _HOLE_IN_STEPS * usual_step + _WEEKEND_DAYS
    too_short = day_steps < usual_step / 2 - _WEEKEND_DAYS

    per_year = _DAYS_A_YEAR / day_steps[~holes].mean()
    nearest_period = min(_CALENDAR_PERIODS, key=lambda count: abs(np.log(count / per_year)))
    if abs(np.log(nearest_period / per_year)) < _NEAR_A_PERIOD:
        per_year = nearest_period
    return Spacing(max(round(per_year), 1), holes, uneven=_is_uneven(holes | too_short))


def _week_length(dates: pd.DatetimeIndex) -> int:
    """Return how many days of the week the market trades on. A rare special session does not count."""
    rows_by_weekday = np.bincount(dates.dayofweek)
    is_trading_day = rows_by_weekday > _RARE_WEEKDAY * rows_by_weekday.max()
    shortest_week = _SHORTEST_WEEK if len(dates) >= _ROWS_TO_SHOW_A_SHORT_WEEK else _USUAL_WEEK
    return max(int(is_trading_day.sum()), shortest_week)


def _count_sessions_a_year(day_steps: np.ndarray, week_length: int) -> int:
    """Return the sessions a year. Five a week are 252, unless they have clearly more or fewer holidays."""
    session_count = len(day_steps)
    years = day_steps.sum() / _DAYS_A_YEAR
    if years == 0:
        return TRADING_DAYS
    slack = _SLACK_SESSIONS + _SLACK_SESSIONS_A_YEAR * years
    if week_length == _USUAL_WEEK and abs(session_count - TRADING_DAYS * years) <= slack:
        return TRADING_DAYS
    return round(session_count / years)


def _is_uneven(is_irregular_step: np.ndarray) -> bool:
    """Tell whether more steps are irregular than holidays explain."""
    most_holidays = max(_MOST_HOLIDAYS * len(is_irregular_step), _HOLIDAYS_IN_A_SEASON)
    return bool(is_irregular_step.sum() > most_holidays)
