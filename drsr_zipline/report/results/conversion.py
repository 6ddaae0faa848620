"""Converting a walk-forward or a Series of returns to the frame that a zipline backtest saves.

The rest of the report then has only one form of results to read.
"""

import math
from types import SimpleNamespace
from typing import cast

import pandas as pd

from drsr_zipline.backtest.result import WalkForward
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import label_days
from drsr_zipline.report import records
from drsr_zipline.risk.sample import read_sample
from drsr_zipline.typing import Record, SolutionLike

_RULE_NAME = "drsr"  # a walk-forward is recorded as a Rebalancer with the default name would be


def convert_returns(returns: pd.Series) -> pd.DataFrame:
    """Return a frame with the `returns` column alone. Raise if they look like prices or percentages."""
    read_sample(returns.dropna(), payoffs=False)  # called only for its checks
    return _returns_frame(returns)


def convert_walk_forward(result: WalkForward) -> pd.DataFrame:
    """Return a frame with the columns of a rule. A decision before the first return has a return of NaN."""
    # This is called only for its checks. These returns were computed, so their size is no sign of a mistaken
    # unit, and `payoffs` leaves out the check of that.
    read_sample(result.returns.dropna(), payoffs=True)
    returns = _returns_frame(result.returns)
    info = _build_info(result)

    decision_days = _require_dates(result.rebalances.index)
    decisions = pd.DataFrame(_decision_rows(result), index=decision_days)
    perf = returns.join(decisions, how="outer")
    perf[f"{_RULE_NAME}_info"] = [info] * len(perf)

    traded = _traded_by_day(result.turnover, decision_days, return_days=returns.index)
    traded = traded.reindex(perf.index, fill_value=0.0)
    cost_rate = info["settings"].get("cost", math.nan)
    # A walk-forward counts purchases plus sales, where saved results count turnover one way.
    daily = pd.DataFrame({"turnover": traded / 2, "costs": traded * cost_rate})
    records.store_trading(perf, _RULE_NAME, daily)
    return perf


def _returns_frame(returns: pd.Series) -> pd.DataFrame:
    """Return a frame by date with the one column `returns`."""
    days = _require_dates(returns.index)
    return pd.DataFrame({"returns": returns.astype(float).set_axis(days)})


def _build_info(result: WalkForward) -> Record:
    """Return the run's `info`. The result keeps the optimizer's risk, but not the optimizer."""
    optimizer_stand_in = SimpleNamespace(risk=result._risk)
    info = records.info(_RULE_NAME, optimizer_stand_in)[f"{_RULE_NAME}_info"]
    if result._info:
        return info | result._info
    return info | {"optimizer": ""}  # so that the stand-in's repr is not shown


def _decision_rows(result: WalkForward) -> list[Record]:
    """Return the columns that a rule would have recorded at each decision."""
    rows = []
    for position, decision in enumerate(result.rebalances.to_dict("records")):
        solution = None
        if decision["path"]:  # only a decision that gave a solution has a solve path
            limits = result._limits[position] if result._limits else {}
            stand_in = SimpleNamespace(**decision, weights=result.weights.iloc[position], limits=limits)
            solution = cast(SolutionLike, stand_in)
        row = records.columns(_RULE_NAME, solution, decision["status"], decision["note"])
        row[f"{_RULE_NAME}_parts"] = result._parts[position] if result._parts else ["own"]
        rows.append(row)
    return rows


def _traded_by_day(
    turnover: pd.Series, decision_days: pd.DatetimeIndex, return_days: pd.DatetimeIndex
) -> pd.Series:
    """Return the decisions' purchases plus sales, each moved to the first day with a return from then on.

    The report drops the days before the first return, and would lose the first purchase with them.
    """
    rows = return_days.searchsorted(decision_days).clip(max=len(return_days) - 1)
    return turnover.set_axis(decision_days).groupby(return_days[rows]).sum()


def _require_dates(labels: pd.Index) -> pd.DatetimeIndex:
    """Return the labels as dates. Raise if they are not dates."""
    days = label_days(labels)
    if days is None:
        raise InputError("A report needs dates, and these returns have none. Index them by date.")
    return days
