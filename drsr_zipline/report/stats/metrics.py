"""The performance table: empyrical's statistics, trading, and realised shortfall risk.

The usual statistics are left to empyrical, so that they agree with zipline's and pyfolio's.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import empyrical
import pandas as pd

from drsr_zipline.console import guard_warning_filters, printable
from drsr_zipline.inputs.spacing import TRADING_DAYS
from drsr_zipline.risk.shortfall import ShortfallRisk

BASIS_POINTS = 1e4  # in a return of 1
RISK = "Shortfall risk, bp over cash"

# The statistics as the page groups and orders them, each with the format of its numbers.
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
        "Annual volatility": ".2%",
        "Max drawdown": ".2%",
        "Daily VaR 95%": ".2%",
        "Daily CVaR 95%": ".2%",
        "Tail ratio": ".2f",
        RISK: "z.1f",
    },
    "Trading": {
        "Annual turnover, one way": ".0%",
        "Annual costs, bp": ".1f",
        "Mean leverage": ".2f",
        "Largest leverage": ".2f",
    },
}
_FORMATS = GROUPS["Return"] | GROUPS["Risk"] | GROUPS["Trading"]
_TAIL = 0.05  # the share of days beyond the 95% of VaR and CVaR
_COLUMN_WIDTH = 14  # the fewest characters of a run's column in a terminal


def table(
    runs: Mapping[str, pd.DataFrame], risk: ShortfallRisk, rows_per_year: int = TRADING_DAYS
) -> pd.DataFrame:
    """Return the main statistics, a column for each run. One that is undefined is NaN.

    Parameters
    ----------
    runs
        By label, a frame of daily ``returns``, ``turnover`` and ``costs``, and perhaps ``risk_free``.
    risk
        The `ShortfallRisk` whose loss and level measure realised risk.
    rows_per_year
        The number of rows in a year.
    """
    with _allowing_undefined_statistics():
        columns = {label: _main_statistics(daily, risk, rows_per_year) for label, daily in runs.items()}
    return _to_frame(columns)


def full_table(
    runs: Mapping[str, pd.DataFrame], risk: ShortfallRisk, rows_per_year: Mapping[str, int]
) -> pd.DataFrame:
    """Return a `table` with every statistic of `GROUPS`.

    The frames also need ``leverage`` and ``benchmark``. `rows_per_year` is by label, as `runs` is.
    """
    columns = {}
    with _allowing_undefined_statistics():
        for label, daily in runs.items():
            main = _main_statistics(daily, risk, rows_per_year[label])
            further = _further_statistics(daily, rows_per_year[label])
            columns[label] = main | further
    return _to_frame(columns).loc[list(_FORMATS)]


def yearly_returns(returns: pd.DataFrame) -> pd.DataFrame:
    """Return the compounded returns, calendar years by runs."""
    columns = {label: empyrical.aggregate_returns(run.dropna(), "yearly") for label, run in returns.items()}
    return pd.DataFrame(columns).sort_index().rename_axis("year")


def format_number(value: float, number_format: str) -> str:
    """Return the number as text, or "n/a" for NaN."""
    return "n/a" if math.isnan(value) else format(value, number_format)


def format_table(statistics: pd.DataFrame) -> pd.DataFrame:
    """Return a `table` with its numbers as text."""
    rows = []
    for statistic, values in statistics.iterrows():
        rows.append([format_number(value, _FORMATS[statistic]) for value in values])
    return pd.DataFrame(rows, index=statistics.index, columns=statistics.columns)


def as_text(statistics: pd.DataFrame) -> str:
    """Return a `table` laid out for a terminal."""
    cells = format_table(statistics).rename(columns=printable).rename_axis(None)
    return cells.to_string(col_space=_COLUMN_WIDTH)


@contextmanager
def _allowing_undefined_statistics() -> Iterator[None]:
    """Silence numpy's warnings of a division by zero, such as in the Sharpe ratio of cash."""
    with guard_warning_filters():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def _to_frame(columns: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    """Return the statistics as a frame. An infinite ratio had a denominator of 0, so it is undefined too."""
    return pd.DataFrame(columns, dtype=float).replace([math.inf, -math.inf], math.nan)


def _main_statistics(daily: pd.DataFrame, risk: ShortfallRisk, rows_per_year: int) -> dict[str, float]:
    """Return by name the statistics of one run that `table` shows."""
    returns = daily["returns"]
    excess_returns = returns - daily.get("risk_free", 0)
    if returns.nunique() == 1:
        # This is cash. Only the risk-free rate would vary in its excess returns, so they have no ratios.
        excess_returns = pd.Series(math.nan, index=returns.index)
    return {
        "Annual return": empyrical.annual_return(returns, annualization=rows_per_year),
        "Annual volatility": empyrical.annual_volatility(returns, annualization=rows_per_year),
        "Sharpe ratio": empyrical.sharpe_ratio(excess_returns, annualization=rows_per_year),
        "Sortino ratio": empyrical.sortino_ratio(excess_returns, annualization=rows_per_year),
        "Calmar ratio": empyrical.calmar_ratio(returns, annualization=rows_per_year),
        "Max drawdown": empyrical.max_drawdown(returns),
        "Daily CVaR 95%": empyrical.conditional_value_at_risk(returns.to_numpy(), cutoff=_TAIL),
        RISK: (risk.realised(returns) - risk.cash) * BASIS_POINTS,
        "Annual turnover, one way": daily["turnover"].mean() * rows_per_year,
        "Annual costs, bp": daily["costs"].mean() * rows_per_year * BASIS_POINTS,
    }


def _further_statistics(daily: pd.DataFrame, rows_per_year: int) -> dict[str, float]:
    """Return by name the statistics of one run that only `full_table` shows."""
    returns = daily["returns"]
    alpha, beta = _alpha_and_beta(daily, rows_per_year)
    return {
        "Total return": empyrical.cum_returns_final(returns),
        "Omega ratio": empyrical.omega_ratio(returns),
        "Annual alpha": alpha,
        "Beta": beta,
        "Daily VaR 95%": empyrical.value_at_risk(returns.to_numpy(), cutoff=_TAIL),
        "Tail ratio": empyrical.tail_ratio(returns),
        "Mean leverage": daily["leverage"].mean(),
        "Largest leverage": daily["leverage"].max(),
    }


def _alpha_and_beta(daily: pd.DataFrame, rows_per_year: int) -> tuple[float, float]:
    """Regress the excess returns on the benchmark's. Both results are NaN if no benchmark was saved."""
    if daily["benchmark"].isna().all():
        return math.nan, math.nan
    risk_free = daily.get("risk_free", 0)
    excess_returns = daily["returns"] - risk_free
    benchmark_excess_returns = daily["benchmark"] - risk_free
    return empyrical.alpha_beta(excess_returns, benchmark_excess_returns, annualization=rows_per_year)
