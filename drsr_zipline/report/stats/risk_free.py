"""The return on cash that Sharpe ratios, Sortino ratios and alphas are measured over."""

from typing import get_args

import numpy as np
import pandas as pd

from drsr_zipline.console import logger
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import label_days
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.inputs.spacing import periods_per_year
from drsr_zipline.typing import Labelled, RateUnit

_UNITS = get_args(RateUnit)
_REMEDY = f"State its unit, with risk_free_unit= one of {', '.join(map(repr, _UNITS))}."

# A Series with no unit is judged by what it would come to in a year, if it held each row's return on cash.
# Up to the first figure it is taken for that, since US bills have paid less in every year since 2000.
# Above the second it is taken for rates a year. Between them it is refused.
_HIGHEST_USUAL_RETURN = 0.07
_HIGHEST_CREDIBLE_RETURN = 0.2

# A rate holds until the next one, but not across a hole in the Series: for at most this many of its usual
# steps, or for a week if that is longer, so that daily rates reach over weekends and holidays.
_MOST_STEPS_WITHOUT_A_RATE = 1.5
_WEEK = pd.Timedelta(7, "D")

# Rows whose numbers in a year are within about this share of each other are equally long. Daily rates from
# a calendar with other holidays are then used as they are.
_SAME_SPACING_TOLERANCE = 0.1


class RiskFree:
    """A rate a year or each period's return on cash, as one number or a Series by date.

    Attributes
    ----------
    warning
        If a Series came with no unit, a sentence on how it was read. Otherwise it is empty.
    """

    _rates: float | pd.Series  # with 5% as 0.05

    def __init__(self, rates: float | Labelled, unit: RateUnit | None = None) -> None:
        if unit not in (None, *_UNITS):
            raise InputError(f"risk_free_unit cannot be {unit!r}. {_REMEDY}")
        self.warning = ""
        self._is_annual = unit not in ("period", "period percent")
        scale = 100 if unit in ("annual percent", "period percent") else 1

        if isinstance(rates, pd.Series):
            self._rates = _check_series(rates, scale)
            if unit is None:
                self._guess_unit(self._rates)
        else:
            name = "The risk-free rate" if unit else "The risk-free rate, a year and with 5% as 0.05,"
            self._rates = check_number(rates, name, least=-scale, most=scale, strict=True) / scale

    def returns_on(self, days: pd.DatetimeIndex, rows_per_year: int) -> pd.Series:
        """Return what cash earns over each of these rows. A rate r a year gives (1 + r)**(1 / rows) - 1."""
        if isinstance(self._rates, pd.Series):
            return self._returns_from_series(self._rates, days, rows_per_year)
        if self._is_annual:
            return pd.Series((1 + self._rates) ** (1 / rows_per_year) - 1, index=days)
        return pd.Series(self._rates, index=days)

    def describe(self, days: pd.DatetimeIndex, rows_per_year: int) -> str:
        """Return a phrase for the rate on these rows, such as "a risk-free rate of 2% a year"."""
        if isinstance(self._rates, pd.Series):
            mean_return = self.returns_on(days, rows_per_year).mean()
            annual_rate = (1 + mean_return) ** rows_per_year - 1
            contents = "rates a year" if self._is_annual else "returns on cash"
            return f"a risk-free rate from a series of {contents}, {annual_rate:.2%} a year on average"
        if self._rates == 0:
            return "a risk-free rate of 0"
        period = "year" if self._is_annual else "row"
        return f"a risk-free rate of {100 * self._rates:.4g}% a {period}"

    def _guess_unit(self, rates: pd.Series) -> None:
        """Choose the unit of a Series by its size, and warn of the choice.

        No guess is safe: 0.0002 a day is 5% a year, and is also a bill's rate a year in 2014.
        """
        return_in_a_year = rates.abs().mean() * periods_per_year(rates.index)
        if return_in_a_year == 0:
            return  # zero is the same in every unit
        if _HIGHEST_USUAL_RETURN < return_in_a_year <= _HIGHEST_CREDIBLE_RETURN:
            raise InputError(
                f"risk_free may hold rates a year, or each row's return on cash, which would come to "
                f"{return_in_a_year:.1%} a year. {_REMEDY}"
            )
        self._is_annual = return_in_a_year > _HIGHEST_CREDIBLE_RETURN
        reading = "rates a year" if self._is_annual else "each row's return on cash"
        self.warning = f"risk_free was taken for {reading}, with 5% as 0.05. {_REMEDY}"
        logger.warning(self.warning)

    def _returns_from_series(self, rates: pd.Series, days: pd.DatetimeIndex, rows_per_year: int) -> pd.Series:
        """Return the rate in force on each day, compounded from its own period to the length of a row."""
        if self._is_annual:
            rate_periods_per_year = 1
        elif len(rates) > 1:
            rate_periods_per_year = periods_per_year(rates.index)
        else:
            rate_periods_per_year = rows_per_year  # one date shows no spacing

        in_force = _rates_in_force(rates, days)
        rate_periods_per_row = rate_periods_per_year / rows_per_year
        if abs(np.log(rate_periods_per_row)) < _SAME_SPACING_TOLERANCE:
            return in_force
        return (1 + in_force) ** rate_periods_per_row - 1


def _check_series(rates: pd.Series, scale: int) -> pd.Series:
    """Return the rates divided by `scale` and sorted by day, without those that are no numbers."""
    decimals = pd.to_numeric(rates, errors="coerce").dropna() / scale
    days = label_days(decimals.index)
    are_decimals = decimals.abs().max() < 1  # false too if none is left, as the maximum is then NaN
    if days is None or days.has_duplicates or not are_decimals:
        raise InputError(f"risk_free needs one number for each date, with 5% as 0.05. {_REMEDY}")
    return decimals.set_axis(days).sort_index()


def _rates_in_force(rates: pd.Series, days: pd.DatetimeIndex) -> pd.Series:
    """Return the latest rate on each of `days`, and raise if some day has no recent one."""
    oldest_allowed = None
    if len(rates) > 1:
        usual_step = rates.index.to_series().diff().median()
        oldest_allowed = max(_MOST_STEPS_WITHOUT_A_RATE * usual_step, _WEEK)
    in_force = rates.reindex(days, method="ffill", tolerance=oldest_allowed)

    uncovered_days = days[in_force.isna()]
    if len(uncovered_days):
        raise InputError(
            f"risk_free has no value for {len(uncovered_days):,} of the dates, the first being "
            f"{uncovered_days[0]:%Y-%m-%d}. Give a Series that covers the backtests, or one rate a year."
        )
    return in_force
