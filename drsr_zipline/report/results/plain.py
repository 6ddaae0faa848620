"""Results that did not come from zipline, in the form of those that did."""

from types import SimpleNamespace
from typing import Any

import pandas as pd

from drsr_zipline.backtest.result import WalkForward
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import days_of
from drsr_zipline.report import records
from drsr_zipline.risk.sample import read_sample

_NAME = "drsr"


def is_plain(result: object) -> bool:
    return isinstance(result, pd.Series | WalkForward)


def as_results(result: Any) -> pd.DataFrame:
    """A frame by date. A row before the first return has NaN."""
    returns = result if isinstance(result, pd.Series) else result.returns
    read_sample(returns.dropna(), payoffs=returns is not result)  # refuses prices and percentages
    perf = pd.DataFrame({"returns": returns.astype(float).set_axis(_days(returns.index))})
    if returns is result:
        return perf
    info = records.info(_NAME, SimpleNamespace(risk=result._risk))[f"{_NAME}_info"] | (
        result._info or {"optimizer": ""}
    )
    rows, days = [], _days(result.rebalances.index)
    for at, row in enumerate(result.rebalances.to_dict("records")):
        limits = result._limits[at] if result._limits else {}
        solution: Any = (
            SimpleNamespace(**row, weights=result.weights.iloc[at], limits=limits) if row["path"] else None
        )
        parts = {f"{_NAME}_parts": result._parts[at] if result._parts else ["own"]}
        rows.append(records.columns(_NAME, solution, row["status"], row["note"]) | parts)
    traded = (
        result.turnover.set_axis(days)
        .groupby(perf.index[perf.index.searchsorted(days).clip(max=len(perf) - 1)])
        .sum()
    )
    perf = perf.join(pd.DataFrame(rows, days), how="outer").assign(
        **{f"{_NAME}_info": lambda frame: [info] * len(frame)}
    )
    traded = traded.reindex(perf.index, fill_value=0.0)
    daily = pd.DataFrame(
        {"turnover": traded / 2, "costs": traded * info["settings"].get("cost", float("nan"))}
    )
    records.store_trading(perf, _NAME, daily)
    return perf


def _days(labels: pd.Index) -> pd.DatetimeIndex:
    if (days := days_of(labels)) is None:
        raise InputError("A report needs dates, and these returns have none. Index them by date.")
    return days
