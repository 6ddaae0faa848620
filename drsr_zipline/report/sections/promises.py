"""Whether the limits held: each limit on risk or volatility as it was promised, and as it was realised."""

import math
from dataclasses import dataclass

import empyrical
import numpy as np
import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.inputs.spacing import periods_per_year
from drsr_zipline.optimize.certificate import without_certificate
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

    def realised_over_promised(self) -> significance.Interval:
        """Return what the rule itself realised, as a multiple of its promise."""
        promised = self._mean_promise()
        return self._measure(self.returns.iloc[:, 0]).scaled(1 / promised if promised else math.nan)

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


def list_tracks(run: Run, rule: Rule, span: slice) -> list[LimitTrack]:
    """Return each limit that the rule held for long enough to measure, within a span of dates."""
    # For each decision that gave weights, the state of each of its limits by name.
    limit_cells = rule.log["limits"][rule.log["weights"].notna()]
    decisions = [without_certificate(cell) if isinstance(cell, dict) else {} for cell in limit_cells]
    names = dict.fromkeys(name for limits in decisions for name in limits)

    returns = _returns_to_compare(run, rule)
    decision_by_day = rule.decision_held_on(returns.index, limit_cells.index)

    measurable = []
    for name in names:
        if _is_on_shortfall_risk(name) and rule.risk is None:
            continue  # its loss cannot be rebuilt
        states = pd.DataFrame([limits.get(name, {}) for limits in decisions])
        levels = states[["promised", "in_force"]].reindex(decision_by_day).set_axis(returns.index)
        benchmark = rule.benchmark_returns(name, returns.index)
        levels["benchmark"] = 0.0 if benchmark is None else benchmark
        levels = levels[returns[rule.label].notna()].dropna().loc[span]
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
                "days": f"{row.days:,}",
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
    columns = {rule.label: run.returns_of(rule)}
    for key, daily in run.stored_baselines.items():
        # Equal weights have no limit, and a baseline of the run's own key is the run itself.
        if key not in ("equal_weight", run.baseline_key):
            columns.setdefault(records.label(key), daily["returns"])
    return pd.DataFrame(columns).reindex(run.daily.index)
