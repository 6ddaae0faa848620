"""Run a finished backtest again with another optimizer, and measure what a run traded."""

import logging
from collections.abc import Callable

import pandas as pd
from zipline.algorithm import TradingAlgorithm
from zipline.finance import metrics

from drsr_zipline.engine.internals import Skipping, copy_setup
from drsr_zipline.report.results import ledger
from drsr_zipline.trading.startup import progress
from drsr_zipline.typing import Record


def replay(
    schedule: Callable[[], Callable[[pd.Timestamp], bool]], original: TradingAlgorithm, label: str
) -> pd.DataFrame:
    """Backtest a rule's twin with the data, capital, fills, costs and controls of the original algorithm.

    `schedule` gives a test of whether the twin has work at a close. Call this in `analyze`:
    zipline drops the original's data once that returns.
    """

    def initialize(algorithm: Skipping) -> None:
        copy_setup(original, algorithm)
        progress.track(algorithm, label)
        algorithm.needed = schedule()

    algorithm = Skipping(
        sim_params=original.sim_params,
        data_portal=original.data_portal,
        initialize=initialize,
        blotter_class=type(original.blotter),
        cancel_policy=original.blotter.cancel_policy,
        capital_changes=original.capital_changes,
        benchmark_returns=pd.Series(0.0, original.sim_params.sessions),
        metrics_set={
            metrics.Returns(),
            metrics.Orders(),
            metrics.Transactions(),
            metrics.DailyLedgerField("portfolio.portfolio_value"),
        },
    )
    # The original has given its warnings already, and the summary counts the twin's fallbacks.
    disabled = logging.root.manager.disable
    logging.disable(max(disabled, logging.WARNING))
    try:
        return _with_skipped(algorithm.run(), pd.Series(algorithm.skipped, dtype=float))
    finally:
        logging.disable(disabled)


def _with_skipped(perf: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    if values.empty:
        return perf
    perf = perf.reindex(perf.index.union(values.index))
    value = perf["portfolio_value"] = perf["portfolio_value"].fillna(values)
    perf["returns"] = perf["returns"].fillna((value / value.shift() - 1).fillna(0.0))
    for column in ("orders", "transactions"):
        perf[column] = [day if isinstance(day, list) else [] for day in perf[column]]
    return perf


def daily_results(perf: pd.DataFrame, algorithm: TradingAlgorithm) -> pd.DataFrame:
    """A run's daily returns, turnover and costs; the last two are NaN if its metrics set left them out.

    Turnover is half of the value bought and sold. Costs are commissions, plus what each fill lost against
    the close of its bar. Both are fractions of the account's value at the end of the day.
    """
    daily = ledger.trading(perf).assign(returns=perf["returns"])
    if daily["costs"].notna().any():
        slippage = perf["transactions"].map(lambda fills: sum(_slippage(algorithm, fill) for fill in fills))
        daily["costs"] += slippage / perf["portfolio_value"]
    return daily


def _slippage(algorithm: TradingAlgorithm, fill: Record) -> float:
    if fill["order_id"] is None:  # zipline closed a delisted position: nobody traded
        return 0.0
    frequency, when = algorithm.data_frequency, fill["dt"]
    if frequency == "daily":
        when = algorithm.trading_calendar.minute_to_session(when)
    close = algorithm.data_portal.get_spot_value(fill["sid"], "close", when, frequency)
    return fill["amount"] * fill["sid"].price_multiplier * (fill["price"] - close)
