"""Whether the limits held: each limit on risk or volatility as it was promised, and as it was realised."""

import math
from dataclasses import dataclass

import empyrical
import numpy as np
import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.inputs.spacing import periods_per_year
from drsr_zipline.report import records
from drsr_zipline.report.results.run_data import Rule, Run
from drsr_zipline.report.stats import significance
from drsr_zipline.report.stats.metrics import BASIS_POINTS, format_number
from drsr_zipline.risk.shortfall import ShortfallRisk

COLUMNS = ["limit", "run", "days", "promised", "realised", "low", "high", "ratio", "annual_return"]

_FEWEST_DAYS = 2  # that a limit must have been in force, since one day has no volatility


@dataclass(frozen=True, eq=False)
class LimitTrack:
    """One limit, on the days that it was in force.

    A risk is that of one row, over cash. A volatility is a year's.

    Attributes
    ----------
    name
        What is limited, such as "volatility".
    calibrated
        Whether the limit followed realised returns.
    levels
        By day, the limit as `promised` and as `in_force`, and the return of its `benchmark`, or 0 with none.
    returns
        By day, the returns of the rule and then of each baseline.
    risk
        The measure of a limit on shortfall risk. None for a limit on volatility.
    rows_per_year
        The number of days in a year.
    """

    name: str
    calibrated: bool
    levels: pd.DataFrame
    returns: pd.DataFrame
    risk: ShortfallRisk | None
    rows_per_year: int

    def rows(self) -> pd.DataFrame:
        """Return a row of `COLUMNS` for the rule and for each baseline."""
        promised = self._mean_promise()
        rows = []
        for label, returns in self.returns.items():
            realised, low, high = self._measure(returns)
            ratio = realised / promised if promised else math.nan
            annual_return = empyrical.annual_return(returns, annualization=self.rows_per_year)
            rows.append([self.name, label, len(returns), promised, realised, low, high, ratio, annual_return])
        return pd.DataFrame(rows, columns=COLUMNS)

    def _mean_promise(self) -> float:
        """Return one figure for a promise that may have changed. Volatilities average by their squares."""
        promised = self.levels["promised"]
        if self.risk:
            return promised.mean()
        return (promised**2).mean() ** 0.5

    def _measure(self, returns: pd.Series) -> significance.Interval:
        """Return what some returns realised, in the limit's units, with its 95% interval."""
        active_returns = (returns - self.levels["benchmark"]).dropna()
        interval = significance.realised_risk(active_returns, self.risk)
        if self.risk:
            return interval
        # The interval is symmetric, so its lower end can be negative, which a volatility cannot.
        annual_volatility = np.maximum(interval, 0) * math.sqrt(self.rows_per_year)
        return significance.Interval(*annual_volatility)


def list_tracks(run: Run, rule: Rule) -> list[LimitTrack]:
    """Return each limit that the rule held for long enough to measure."""
    # For each decision that gave weights, the state of each of its limits by name.
    limit_cells = rule.log["limits"][rule.log["weights"].notna()]
    decisions = [cell if isinstance(cell, dict) else {} for cell in limit_cells]
    names = dict.fromkeys(name for limits in decisions for name in limits)

    # For each day, the position of the decision whose weights were held, or -1 before the first.
    returns = _returns_to_compare(run, rule)
    first_rows = rule.first_earning_rows(limit_cells.index, returns.index)
    decision_by_day = first_rows.searchsorted(np.arange(len(returns)), side="right") - 1

    measurable = []
    for name in names:
        if _is_on_shortfall_risk(name) and rule.risk is None:
            continue  # its loss cannot be rebuilt
        states = pd.DataFrame([limits.get(name, {}) for limits in decisions])
        levels = _daily_levels(states, decision_by_day, returns.index)
        levels = levels[returns[rule.label].notna()].dropna()
        if len(levels) < _FEWEST_DAYS:
            continue
        track = LimitTrack(
            name=name,
            calibrated=states["calibrated"].any(),
            levels=levels,
            returns=returns.loc[levels.index],
            risk=rule.risk if _is_on_shortfall_risk(name) else None,
            rows_per_year=run.rows_per_year or periods_per_year(returns.index),
        )
        measurable.append(track)
    return measurable


def format_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return rows of `COLUMNS` as text, each under the names of its limit and run."""
    headings = []
    rows = []
    for row in table.itertuples():
        interval = "n/a"
        if not math.isnan(row.low):
            interval = f"{_format_amount(row.low, row.limit)} to {_format_amount(row.high, row.limit)}"
        headings.append(f"{row.limit.capitalize()}: {printable(row.run)}")
        rows.append(
            {
                "promised": _format_amount(row.promised, row.limit),
                "realised": _format_amount(row.realised, row.limit),
                "95% interval": interval,
                "over promised": format_number(row.ratio, ".2f"),
                "annual return": format_number(row.annual_return, ".2%"),
            }
        )
    return pd.DataFrame(rows, index=headings)


def _is_on_shortfall_risk(limit_name: str) -> bool:
    """Tell whether a limit is on shortfall risk. Any other is on a volatility, such as tracking error."""
    return limit_name.startswith("shortfall risk")


def _format_amount(amount: float, limit_name: str) -> str:
    """Return an amount as text: in basis points for shortfall risk, and in percent for a volatility."""
    if _is_on_shortfall_risk(limit_name):
        return f"{amount * BASIS_POINTS:z.1f} bp"
    return f"{amount:.2%}"


def _returns_to_compare(run: Run, rule: Rule) -> pd.DataFrame:
    """Return the returns of the rule and then of its stored baselines, by label, on the run's days."""
    # A limit binds the rule's own portfolio, and not whatever else the account held.
    own_returns = rule.returns if run.is_mixed and rule.returns is not None else run.daily["returns"]
    columns = {rule.label: own_returns}
    for key, daily in run.stored_baselines.items():
        # Equal weights have no limit, and a baseline of the run's own key is the run itself.
        if key not in ("equal_weight", run.baseline_key):
            columns.setdefault(records.label(key), daily["returns"])
    return pd.DataFrame(columns).reindex(run.daily.index)


def _daily_levels(states: pd.DataFrame, decision_by_day: np.ndarray, days: pd.DatetimeIndex) -> pd.DataFrame:
    """Return a track's `levels`, from a limit's state at each decision. What is not known is NaN."""
    levels = states[["promised", "in_force"]].reindex(decision_by_day).set_axis(days)

    # Each decision recorded the benchmark's returns since the one before it.
    benchmark_cells = states["benchmark"].dropna()
    if benchmark_cells.empty:
        return levels.assign(benchmark=0.0)
    benchmark_by_date = {}
    for cell in benchmark_cells:
        benchmark_by_date.update(cell)
    return levels.assign(benchmark=days.strftime("%Y-%m-%d").map(benchmark_by_date).astype(float))
