"""The performance table: empyrical's statistics, trading and realised shortfall risk."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping

import empyrical
import pandas as pd

from drsr_zipline.console import filters, printable
from drsr_zipline.inputs.spacing import TRADING_DAYS
from drsr_zipline.risk.shortfall import ShortfallRisk

BASIS_POINTS = 1e4
RISK = "Shortfall risk, bp over cash"
GROUPS = {
    "Return": {
        "Annual return": ".2%",
        "Total return": ",.1%",
        "Sharpe ratio": ".2f",
        "Sortino ratio": ".2f",
        "Calmar ratio": ".2f",
        "Omega ratio": ".2f",
        "Annual alpha": ".2%",
        "Beta": ".2f",
    },
    "Risk": {
        RISK: ".1f",
        "Annual volatility": ".2%",
        "Max drawdown": ".2%",
        "Daily VaR 95%": ".2%",
        "Daily CVaR 95%": ".2%",
        "Tail ratio": ".2f",
    },
    "Trading": {
        "Annual turnover, one way": ".0%",
        "Annual costs, bp": ".1f",
        "Mean leverage": ".2f",
        "Largest leverage": ".2f",
    },
}
_FORMATS = {row: form for group in GROUPS.values() for row, form in group.items()}


def table(runs: Mapping[str, pd.DataFrame], risk: ShortfallRisk, year: int = TRADING_DAYS) -> pd.DataFrame:
    """Statistics by run. One that is undefined, such as the Sharpe ratio of cash, is NaN.

    Parameters
    ----------
    runs
        By label, a frame of daily ``returns``, ``turnover`` and ``costs``, and perhaps ``risk_free``.
    risk
        The `ShortfallRisk` whose loss and level measure realised risk.
    year
        The rows in a year.
    """
    return _tabulate(lambda label: _statistics(runs[label], risk, year), runs)


def full_table(
    runs: Mapping[str, pd.DataFrame], risk: ShortfallRisk, years: Mapping[str, int]
) -> pd.DataFrame:
    """A `table` with every row of `GROUPS`. The frames also need ``leverage`` and ``benchmark``."""

    def measure(label: str) -> dict[str, float]:
        return _statistics(runs[label], risk, years[label]) | _further(runs[label], years[label])

    return _tabulate(measure, runs).loc[list(_FORMATS)]


def yearly(returns: pd.DataFrame) -> pd.DataFrame:
    """Compounded returns, calendar years by runs."""
    years = {label: empyrical.aggregate_returns(days.dropna(), "yearly") for label, days in returns.items()}
    return pd.DataFrame(years).sort_index().rename_axis("year")


def formatted(statistics: pd.DataFrame) -> pd.DataFrame:
    """A `table` with its numbers as text."""
    cells = [[number(value, _FORMATS[row]) for value in values] for row, values in statistics.iterrows()]
    return pd.DataFrame(cells, statistics.index, statistics.columns)


def number(value: float, form: str) -> str:
    """The number as text, or n/a."""
    return "n/a" if math.isnan(value) else format(value, form)


def as_text(statistics: pd.DataFrame) -> str:
    """A `table`, laid out for a terminal."""
    return formatted(statistics).rename(columns=printable).rename_axis(None).to_string(col_space=14)


def _tabulate(measure: Callable[[str], dict[str, float]], labels: Iterable[str]) -> pd.DataFrame:
    with filters():
        warnings.simplefilter("ignore", RuntimeWarning)
        found = pd.DataFrame({label: measure(label) for label in labels}, dtype=float)
    return found.replace([math.inf, -math.inf], math.nan)


def _further(daily: pd.DataFrame, year: int) -> dict[str, float]:
    returns, benchmark, cash = daily["returns"], daily["benchmark"], daily.get("risk_free", 0)
    alpha, beta = (
        empyrical.alpha_beta(returns - cash, benchmark - cash, annualization=year)
        if benchmark.notna().any()
        else (math.nan, math.nan)
    )
    return {
        "Total return": empyrical.cum_returns_final(returns),
        "Omega ratio": empyrical.omega_ratio(returns),
        "Annual alpha": alpha,
        "Beta": beta,
        "Daily VaR 95%": empyrical.value_at_risk(returns.to_numpy(), cutoff=0.05),
        "Tail ratio": empyrical.tail_ratio(returns),
        "Mean leverage": daily["leverage"].mean(),
        "Largest leverage": daily["leverage"].max(),
    }


def _statistics(daily: pd.DataFrame, risk: ShortfallRisk, year: int) -> dict[str, float]:
    returns, excess = daily["returns"], daily["returns"] - daily.get("risk_free", 0)
    if returns.nunique() == 1:  # cash: all that would vary is the rate that it is measured over
        excess = excess * math.nan
    return {
        "Annual return": empyrical.annual_return(returns, annualization=year),
        "Annual volatility": empyrical.annual_volatility(returns, annualization=year),
        "Sharpe ratio": empyrical.sharpe_ratio(excess, annualization=year),
        "Sortino ratio": empyrical.sortino_ratio(excess, annualization=year),
        "Calmar ratio": empyrical.calmar_ratio(returns, annualization=year),
        "Max drawdown": empyrical.max_drawdown(returns),
        "Daily CVaR 95%": empyrical.conditional_value_at_risk(returns.to_numpy(), cutoff=0.05),
        RISK: (risk.realised(returns) - risk.cash) * BASIS_POINTS,
        "Annual turnover, one way": daily["turnover"].mean() * year,
        "Annual costs, bp": daily["costs"].mean() * year * BASIS_POINTS,
    }
