"""The return on cash that Sharpe ratios, Sortino ratios and alphas are measured over."""

from typing import get_args

import numpy as np
import pandas as pd

from drsr_zipline.console import logger
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import days_of
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.inputs.spacing import periods_per_year
from drsr_zipline.typing import Labelled, RateUnit

_UNITS = get_args(RateUnit)
_REMEDY = f"State its unit, with risk_free_unit= one of {', '.join(map(repr, _UNITS))}."
# What a Series of no stated unit would come to in a year, as each row's return on cash.
_USUAL = 0.07  # up to here it is taken for that: US bills have paid less in every year since 2000
_BEYOND_BELIEF = 0.2  # from here it is taken for rates a year


class RiskFree:
    """A rate a year or each period's return on cash, as one number or a Series by date.

    Attributes
    ----------
    warning
        If a Series came with no unit, a sentence on how it was read.
    """

    _rates: float | pd.Series

    def __init__(self, given: float | Labelled, unit: RateUnit | None = None) -> None:
        if unit not in (None, *_UNITS):
            raise InputError(f"risk_free_unit cannot be {unit!r}. {_REMEDY}")
        whole = 100 if unit in ("annual percent", "period percent") else 1
        self._yearly = unit not in ("period", "period percent")
        self.warning = ""
        if not isinstance(given, pd.Series):
            name = "The risk-free rate" if unit else "The risk-free rate, a year and with 5% as 0.05,"
            self._rates = check_number(given, name, -whole, whole, strict=True) / whole
            return

        rates = pd.to_numeric(given, errors="coerce").dropna() / whole
        days = days_of(rates.index)
        if days is None or days.has_duplicates or not rates.abs().max() < 1:
            raise InputError(f"risk_free needs one number for each date, with 5% as 0.05. {_REMEDY}")
        self._rates = rates.set_axis(days).sort_index()
        as_returns = rates.abs().mean() * periods_per_year(days.sort_values())
        if unit is None and as_returns > 0:
            self._guess_unit(as_returns)

    def _guess_unit(self, as_returns: float) -> None:
        """Choose a unit and say which: 0.0002 a day is 5% a year, and also a bill's rate a year in 2014."""
        if _USUAL < as_returns <= _BEYOND_BELIEF:
            raise InputError(
                f"risk_free may hold rates a year, or each row's return on cash, which would come to "
                f"{as_returns:.1%} a year. {_REMEDY}"
            )
        self._yearly = as_returns > _BEYOND_BELIEF
        reading = "rates a year" if self._yearly else "each row's return on cash"
        self.warning = f"risk_free was taken for {reading}, with 5% as 0.05. {_REMEDY}"
        logger.warning(self.warning)

    def on(self, days: pd.DatetimeIndex, year: int) -> pd.Series:
        """The return of each of these rows, of which `year` make a year. A rate holds until the next one."""
        if not isinstance(rates := self._rates, pd.Series):
            return pd.Series((1 + rates) ** (1 / year) - 1 if self._yearly else rates, days)
        own = 1 if self._yearly else periods_per_year(rates.index) if len(rates) > 1 else year
        reach = (
            max(1.5 * rates.index.to_series().diff().median(), pd.Timedelta(7, "D"))
            if len(rates) > 1
            else None
        )
        found = rates.reindex(days, method="ffill", tolerance=reach)
        if (holes := days[found.isna()]).size:
            raise InputError(
                f"risk_free has no value for {len(holes):,} of the dates, the first being "
                f"{holes[0]:%Y-%m-%d}. "
                "Give a Series that covers the backtests, or one rate a year."
            )
        return found if abs(np.log(own / year)) < 0.1 else (1 + found) ** (own / year) - 1

    def describe(self, days: pd.DatetimeIndex, year: int) -> str:
        if not isinstance(self._rates, pd.Series):
            if not self._rates:
                return "a risk-free rate of 0"
            return f"a risk-free rate of {100 * self._rates:.4g}% a {'year' if self._yearly else 'row'}"
        mean, kind = (
            (1 + self.on(days, year).mean()) ** year - 1,
            "rates a year" if self._yearly else "returns on cash",
        )
        return f"a risk-free rate from a series of {kind}, {mean:.2%} a year on average"
