"""What zipline's own columns say about an account, whichever algorithm ran it."""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from drsr_zipline.report import records
from drsr_zipline.typing import Record


def sessions_of(perf: pd.DataFrame) -> pd.DatetimeIndex:
    """The date of each row. zipline stamps it with its close in UTC, which on a half day in New Zealand is
    on the day before, and on its own 24/7 calendar on the day after.
    """
    closes = perf.index.tz_localize(None)
    if "period_close" in perf:
        closes -= np.timedelta64(1, "s")
    usual = pd.Series(closes - closes.normalize()).mode().min()
    if perf.index.tz is None or pd.isna(usual):
        return closes.normalize()
    return (closes - usual + np.timedelta64(12, "h")).normalize()


def daily(perf: pd.DataFrame, rules: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Daily returns, turnover, costs, leverage and benchmark returns (NaN if unknown), and caveats."""
    found = perf.reindex(columns=["returns", "gross_leverage"]).astype(float)
    found = found.rename(columns={"gross_leverage": "leverage"}).assign(benchmark=_benchmark(perf))
    for name in rules:
        if f"{name}_turnover" in perf:
            return found.assign(turnover=perf[f"{name}_turnover"], costs=perf[f"{name}_costs"]), []
    found = found.join(trading(perf))
    caveat = (
        "Its costs are commissions alone. Slippage is in its returns, but zipline does not save it apart."
    )
    return found, [caveat] if found["turnover"].any() else []


def trading(perf: pd.DataFrame) -> pd.DataFrame:
    """Daily turnover and commissions over the account's value; NaN if the metrics set left them out."""
    if not {"orders", "transactions", "portfolio_value"} <= set(perf.columns):
        return pd.DataFrame(math.nan, perf.index, ["turnover", "costs"])
    traded = perf["transactions"].map(
        lambda fills: sum(abs(_value(fill, "price")) for fill in fills if fill["order_id"] is not None)
    )
    value = perf["portfolio_value"]
    return pd.DataFrame({"turnover": traded / 2 / value, "costs": _commissions(perf["orders"]) / value})


def fill_days(perf: pd.DataFrame) -> pd.DatetimeIndex:
    """The days with a trade."""
    return perf.index[perf["transactions"].map(len) > 0] if "transactions" in perf else perf.index[:0]


def traded_outside(perf: pd.DataFrame, tickers: Collection[str]) -> bool:
    """Whether the account traded an asset that is not among `tickers`."""
    assets = {fill["sid"] for fills in perf.get("transactions", ()) for fill in fills}
    return any(_ticker(asset) not in tickers and str(asset) not in tickers for asset in assets)


def month_end_weights(perf: pd.DataFrame) -> pd.DataFrame | None:
    """The weights held on the first day and at each month's end, by ticker."""
    if not {"positions", "portfolio_value"} <= set(perf.columns):
        return None
    ends = ~perf.index.to_period("M").duplicated(keep="last")
    ends[0] = True
    rows = []
    for positions, value in zip(perf["positions"][ends], perf["portfolio_value"][ends], strict=True):
        row: dict[str, float] = {}
        for position in positions if value else ():
            ticker = _ticker(position["sid"])
            row[ticker] = row.get(ticker, 0.0) + _value(position, "last_sale_price") / value
        rows.append(row)
    return pd.DataFrame(rows, perf.index[ends], dtype=float).fillna(0.0)


def _ticker(asset: object) -> str:
    return str(getattr(asset, "symbol", asset))


def _value(entry: Record, price: str) -> float:
    return entry["amount"] * entry[price] * getattr(entry["sid"], "price_multiplier", 1)


def _commissions(orders: pd.Series) -> pd.Series:
    paid, charged = [], dict[str, float]()
    for changed in orders:  # an order shows its commission so far, again on each day that it changes
        paid.append(sum(order["commission"] - charged.get(order["id"], 0.0) for order in changed))
        charged |= {order["id"]: order["commission"] for order in changed}
    return pd.Series(paid, orders.index, dtype=float)


def _benchmark(perf: pd.DataFrame) -> pd.Series | float:
    """Zipline saves the benchmark's cumulative return, and zeros if there was none."""
    if "benchmark_period_return" not in perf or not perf["benchmark_period_return"].any():
        return math.nan
    wealth = 1 + perf["benchmark_period_return"].astype(float)
    return wealth / wealth.shift(fill_value=1.0) - 1


def live_days(perf: pd.DataFrame, name: str | None = None) -> pd.DatetimeIndex:
    """The rows of `perf` after the warm-up: from the day when the first full window's orders can fill."""
    status = records.rebalances(perf, name)["status"]
    decided = status.index[~status.isin(records.IDLE)]
    if decided.empty:
        return perf.index[:0]
    first = decided[0]
    filled_at_once = "transactions" in perf and len(perf.at[first, "transactions"]) > 0  # minute bars
    return perf.index[perf.index >= first if filled_at_once else perf.index > first]
