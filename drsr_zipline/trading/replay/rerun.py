"""Run a finished backtest's market and account again, and measure what a run traded."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pandas as pd
from zipline.algorithm import TradingAlgorithm
from zipline.finance import metrics

from drsr_zipline.engine.idle_days import IdleDaySkipper
from drsr_zipline.engine.internals import copy_setup
from drsr_zipline.report.results import ledger
from drsr_zipline.trading.replay.baseline_run import BaselineRun
from drsr_zipline.trading.startup import progress
from drsr_zipline.typing import Record


def replay(
    start_baseline: Callable[[TradingAlgorithm], BaselineRun], original: TradingAlgorithm, label: str
) -> pd.DataFrame:
    """Backtest a baseline with the data, capital, fills, costs and controls of the original algorithm.

    Call this in `analyze`: zipline drops the original's data once that returns.
    """

    def initialize(algorithm: IdleDaySkipper) -> None:
        copy_setup(original, algorithm)
        progress.track(algorithm, label)
        algorithm.has_work_at = start_baseline(algorithm).has_work_at

    algorithm = IdleDaySkipper(
        sim_params=original.sim_params,
        data_portal=original.data_portal,
        initialize=initialize,
        blotter_class=type(original.blotter),
        cancel_policy=original.blotter.cancel_policy,
        capital_changes=original.capital_changes,
        benchmark_returns=pd.Series(0.0, original.sim_params.sessions),
        metrics_set={  # only what a summary reads: the default set takes much of a run's time
            metrics.Returns(),
            metrics.Orders(),
            metrics.Transactions(),
            metrics.DailyLedgerField("portfolio.portfolio_value"),
        },
    )
    with _no_warnings_logged():
        perf = algorithm.run()
    return _with_skipped_days(perf, pd.Series(algorithm.skipped_values, dtype=float))


@contextmanager
def _no_warnings_logged() -> Iterator[None]:
    """Silence zipline and the package. The original has warned already, and the summary counts fallbacks."""
    disabled_level = logging.root.manager.disable
    logging.disable(max(disabled_level, logging.WARNING))
    try:
        yield
    finally:
        logging.disable(disabled_level)


def _with_skipped_days(perf: pd.DataFrame, skipped_values: pd.Series) -> pd.DataFrame:
    """Add a row for each day on which the account was only valued."""
    if skipped_values.empty:
        return perf
    perf = perf.reindex(perf.index.union(skipped_values.index))
    values = perf["portfolio_value"].fillna(skipped_values)
    returns_from_values = (values / values.shift() - 1).fillna(0.0)
    perf["portfolio_value"] = values
    perf["returns"] = perf["returns"].fillna(returns_from_values)
    for column in ("orders", "transactions"):
        perf[column] = [day if isinstance(day, list) else [] for day in perf[column]]
    return perf


def daily_results(perf: pd.DataFrame, algorithm: TradingAlgorithm) -> pd.DataFrame:
    """Return a run's daily returns, turnover and costs. The last two are NaN if its metrics left them out.

    Turnover is half of the value bought and sold. Costs are commissions, plus what each fill lost against
    the close of its bar. Both are fractions of the account's value at the end of the day.
    """
    daily = ledger.turnover_and_commissions(perf).assign(returns=perf["returns"])
    if daily["costs"].notna().any():
        slippage = perf["transactions"].map(lambda fills: sum(_slippage(algorithm, fill) for fill in fills))
        daily["costs"] += slippage / perf["portfolio_value"]
    return daily


def _slippage(algorithm: TradingAlgorithm, fill: Record) -> float:
    """Return the money that one fill lost against the close of its bar."""
    if fill["order_id"] is None:  # zipline closed a delisted position: nobody traded
        return 0.0
    bar = fill["dt"]
    if algorithm.data_frequency == "daily":
        bar = algorithm.trading_calendar.minute_to_session(bar)
    asset = fill["sid"]
    close = algorithm.data_portal.get_spot_value(asset, "close", bar, algorithm.data_frequency)
    return fill["amount"] * asset.price_multiplier * (fill["price"] - close)
