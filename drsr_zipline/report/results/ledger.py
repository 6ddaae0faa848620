"""What zipline's own columns say about an account, whichever algorithm ran it.

`perf` is zipline's frame of results. Its metrics set decides which columns it has, so any may be absent.
"""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from drsr_zipline.report import records
from drsr_zipline.report.encoding import ticker_of
from drsr_zipline.typing import Record

# zipline's `period_open` is a session's first minute bar, so even a whole day spans a little under 24 hours.
_NEARLY_A_DAY = np.timedelta64(24 * 60 - 10, "m")
_DAYS_IN_A_YEAR = 365
_WEEKDAYS_IN_A_YEAR = 261


def sessions_of(perf: pd.DataFrame) -> pd.DatetimeIndex:
    """Return the date of each row's session.

    zipline stamps a row with its close in UTC. That is on the day before on a half day in New Zealand, and on
    the day after in zipline's own 24/7 calendar.
    """
    closes = perf.index.tz_localize(None)
    if "period_close" in perf:
        # A close at midnight belongs to the day that it ends.
        closes -= np.timedelta64(1, "s")
    times_of_day = pd.Series(closes - closes.normalize())
    usual_time = times_of_day.mode().min()
    if perf.index.tz is None or pd.isna(usual_time):
        return closes.normalize()

    # With the usual close moved to noon, one that is some hours early or late stays within its day.
    centred_closes = closes - usual_time + np.timedelta64(12, "h")
    return centred_closes.normalize()


def live_days(perf: pd.DataFrame, name: str | None = None) -> pd.DatetimeIndex:
    """Return the rows after a rule's warm-up: from the day when its first orders can fill."""
    status = records.rebalances(perf, name)["status"]
    decision_days = status.index[~status.isin(records.IDLE)]
    if decision_days.empty:
        return perf.index[:0]

    # With minute bars, orders fill on the day of the decision. With daily bars, they fill on the next.
    first_decision = decision_days[0]
    if "transactions" in perf and len(perf.at[first_decision, "transactions"]) > 0:
        return perf.index[perf.index >= first_decision]
    return perf.index[perf.index > first_decision]


def fill_days(perf: pd.DataFrame) -> pd.DatetimeIndex:
    """Return the days with a trade."""
    if "transactions" not in perf:
        return perf.index[:0]
    return perf.index[perf["transactions"].map(len) > 0]


def read_daily(perf: pd.DataFrame, rule_names: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Return the daily returns, leverage, benchmark returns, turnover and costs, and any caveat on them.

    What the results do not hold is NaN.
    """
    daily = perf.reindex(columns=["returns", "gross_leverage"]).astype(float)
    daily = daily.rename(columns={"gross_leverage": "leverage"})
    daily = daily.assign(benchmark=_benchmark_returns(perf))

    # The costs that a rule stored include slippage, so they are better than zipline's.
    for name in rule_names:
        if f"{name}_turnover" in perf:
            return daily.assign(turnover=perf[f"{name}_turnover"], costs=perf[f"{name}_costs"]), []

    daily = daily.join(turnover_and_commissions(perf))
    caveats = []
    if daily["turnover"].any():
        caveats.append(
            "Its costs are commissions alone. Slippage is in its returns, but zipline does not save it apart."
        )
    return daily, caveats


def turnover_and_commissions(perf: pd.DataFrame) -> pd.DataFrame:
    """Return the daily turnover and commissions over the account's value, or NaN if they were not saved.

    Turnover is one way: half the sum of purchases and sales.
    """
    if not _has_columns(perf, "orders", "transactions", "portfolio_value"):
        return pd.DataFrame(math.nan, index=perf.index, columns=["turnover", "costs"])
    value_traded = perf["transactions"].map(_value_traded)
    commissions = _commissions(perf["orders"])
    account_value = perf["portfolio_value"]
    return pd.DataFrame({"turnover": value_traded / 2 / account_value, "costs": commissions / account_value})


def has_trades_outside(perf: pd.DataFrame, tickers: Collection[str]) -> bool:
    """Tell whether the account traded an asset that is not among `tickers`."""
    assets = {fill["sid"] for fills in perf.get("transactions", ()) for fill in fills}
    # An asset that shares its ticker with another is recorded under its full name.
    return any(ticker_of(asset) not in tickers and str(asset) not in tickers for asset in assets)


def month_end_weights(perf: pd.DataFrame) -> pd.DataFrame | None:
    """Return the weights held on the first day and at each month's end, or None if they were not saved."""
    if not _has_columns(perf, "positions", "portfolio_value"):
        return None
    is_kept = ~perf.index.to_period("M").duplicated(keep="last")
    is_kept[0] = True
    snapshots = zip(perf["positions"][is_kept], perf["portfolio_value"][is_kept], strict=True)
    rows = [_weights_of(positions, account_value) for positions, account_value in snapshots]
    return pd.DataFrame(rows, index=perf.index[is_kept], dtype=float).fillna(0.0)


def sessions_per_year_if_always_open(perf: pd.DataFrame) -> int | None:
    """Return the sessions in a year if the market never closes at night, and otherwise None.

    Such a market has no holidays either, which a few months of dates would not show.
    """
    if not _has_columns(perf, "period_open", "period_close"):
        return None
    shortest_session = (perf["period_close"] - perf["period_open"]).min()
    if shortest_session < _NEARLY_A_DAY:
        return None
    trades_at_weekends = perf.index.dayofweek.nunique() > 5
    return _DAYS_IN_A_YEAR if trades_at_weekends else _WEEKDAYS_IN_A_YEAR


def _has_columns(perf: pd.DataFrame, *columns: str) -> bool:
    return all(column in perf for column in columns)


def _weights_of(positions: list[Record], account_value: float) -> dict[str, float]:
    """Return one day's weights by ticker. Assets that share a ticker are summed."""
    if not account_value:
        return {}
    weights: dict[str, float] = {}
    for position in positions:
        ticker = ticker_of(position["sid"])
        weight = _market_value(position, price_field="last_sale_price") / account_value
        weights[ticker] = weights.get(ticker, 0.0) + weight
    return weights


def _value_traded(fills: list[Record]) -> float:
    """Return one day's purchases plus sales.

    A fill with no order is left out: it only closes a delisted position, and is not a trade.
    """
    trades = (fill for fill in fills if fill["order_id"] is not None)
    return sum(abs(_market_value(trade, price_field="price")) for trade in trades)


def _market_value(entry: Record, price_field: str) -> float:
    """Return the signed value of a fill or a position. That of a futures contract has a multiplier."""
    multiplier = getattr(entry["sid"], "price_multiplier", 1)
    return entry["amount"] * entry[price_field] * multiplier


def _commissions(orders_by_day: pd.Series) -> pd.Series:
    """Return the commission paid on each day.

    zipline lists an order on each day that it changes, with all its commission so far. So a day's part is the
    rise since the order was last listed.
    """
    paid_so_far: dict[str, float] = {}  # by the order's id
    paid_by_day = []
    for orders in orders_by_day:
        rises = [order["commission"] - paid_so_far.get(order["id"], 0.0) for order in orders]
        paid_by_day.append(sum(rises))
        for order in orders:
            paid_so_far[order["id"]] = order["commission"]
    return pd.Series(paid_by_day, index=orders_by_day.index, dtype=float)


def _benchmark_returns(perf: pd.DataFrame) -> pd.Series | float:
    """Return the benchmark's daily returns, or NaN if there was none.

    zipline saves its cumulative return, and saves zeros if there was no benchmark.
    """
    if "benchmark_period_return" not in perf or not perf["benchmark_period_return"].any():
        return math.nan
    wealth = 1 + perf["benchmark_period_return"].astype(float)
    return wealth / wealth.shift(fill_value=1.0) - 1
