"""The return on cash that Sharpe ratios, Sortino ratios and alphas are measured over."""

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.risk.arguments import number
from drsr_zipline.risk.dates import days_of, periods_per_year
from drsr_zipline.typing import Labelled


class RiskFree:
    """A rate a year, or a Series of each row's return on cash. One too large for that holds rates a year."""

    _rates: float | pd.Series

    def __init__(self, given: float | Labelled) -> None:
        if not isinstance(given, pd.Series):
            self._rates, self._yearly = (
                number(given, "The risk-free rate, a year and with 5% as 0.05,", -1, 1, strict=True),
                True,
            )
            return
        rates = pd.to_numeric(given, errors="coerce").dropna()
        days = days_of(rates.index)
        if days is None or days.has_duplicates or not rates.abs().max() < 1:
            raise InputError("risk_free needs one number for each date, with 5% as 0.05.")
        self._rates = rates.set_axis(days).sort_index()
        self._yearly = bool(rates.abs().mean() * periods_per_year(days.sort_values()) > 0.2)

    def on(self, days: pd.DatetimeIndex, year: int) -> pd.Series:
        """The return of each of these rows, of which `year` make a year. A rate holds until the next one."""
        if not isinstance(rates := self._rates, pd.Series):
            return pd.Series((1 + rates) ** (1 / year) - 1, days)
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
            return (
                f"a risk-free rate of {100 * self._rates:.4g}% a year"
                if self._rates
                else "a risk-free rate of 0"
            )
        mean, kind = (
            (1 + self.on(days, year).mean()) ** year - 1,
            "rates a year" if self._yearly else "returns on cash",
        )
        return f"a risk-free rate from a series of {kind}, {mean:.2%} a year on average"
