"""From target weights to whole shares."""

import numpy as np
import pandas as pd

from drsr_zipline.console import logger
from drsr_zipline.errors import InputError
from drsr_zipline.risk.arguments import by_asset, by_name, listing, number
from drsr_zipline.typing import Array, ByName


def orders(
    weights: ByName,
    prices: ByName,
    *,
    holdings: ByName | None = None,
    cash: float = 0.0,
    lot_size: ByName = 1,
) -> pd.DataFrame:
    """The whole shares to trade, to come near the weights without borrowing cash.

    Each position is rounded toward 0, and then to the nearer side while the cash lasts. Costs are not
    counted: to leave room for them, give weights that add up to a little less than 1.

    Parameters
    ----------
    weights
        The target, by ticker. A holding that it leaves out is closed. A negative weight is a short position.
    prices
        By ticker, as traded.
    holdings
        Shares by ticker, negative for a short position.
    cash
        In the currency of the prices. It includes the proceeds of earlier short sales.
    lot_size
        Orders are multiples of this, unless they close a position: one number, or one for some tickers.

    Returns
    -------
    DataFrame
        By ticker: `price`, `held` and `order` in shares, where a negative order sells; the weights `before`,
        `wanted` and `after`; and `cash_left` after all the orders, the same in each row.
    """
    quotes = _named(prices, "prices", None)
    given = {"wanted": _named(weights, "weights", quotes.index)}
    given["held"] = _named({} if holdings is None else holdings, "holdings", quotes.index)
    for name, values in zip(("weights", "holdings"), given.values(), strict=True):
        if bad := values.index[~np.isfinite(values)].tolist():
            raise InputError(f"{name} has no finite number for {listing(bad)}. Give one, or leave it out.")
    tickers = given["wanted"].index.union(given["held"].index, sort=False).rename("ticker")
    table = pd.DataFrame({name: values.reindex(tickers, fill_value=0.0) for name, values in given.items()})
    table["price"] = quotes.where(np.isfinite(quotes) & (quotes > 0)).reindex(tickers)
    if unpriced := tickers[table["price"].isna() & table[list(given)].any(axis=1)].tolist():
        raise InputError(
            f"There is no price for {listing(unpriced)}. Give one above 0 for all that is held or wanted."
        )
    table = table.dropna()
    wanted, held, price = table.to_numpy().T
    cash = number(cash, "cash")
    if (value := cash + held @ price) <= 0:
        raise InputError(
            f"The cash and holdings are worth {value:,.2f}. Give `cash` or `holdings` to invest."
        )
    if wanted.sum() > 1.005:
        raise InputError(
            f"The weights add up to {wanted.sum():.4g}, which would borrow cash. Scale them to at most 1, "
            "and write 5% as 0.05."
        )
    lots = by_asset(lot_size, table.index, "lot_size", 1, quotes.index)
    if not (np.isfinite(lots) & (lots >= 1) & (lots == lots.round())).all():
        raise InputError("lot_size must be a whole number of shares, at least 1.")
    if parts := table.index[(held % 1 != 0) & (wanted == 0)].tolist():
        logger.warning("Orders are whole shares, so a part of a share stays in %s.", listing(parts))

    whole = np.trunc(held)
    order = (
        _positions(
            wanted * value / price - (held - whole), whole, price, lots, cash + whole @ price, np.sign(wanted)
        )
        - whole
    )
    found = table[["price", "held"]].assign(
        order=order.astype(np.int64), before=held * price / value, wanted=wanted
    )
    return found.assign(after=(held + order) * price / value, cash_left=cash - order @ price)


def _named(values: ByName, name: str, known: pd.Index | None) -> pd.Series:
    if (found := by_name(values, name, known)) is None:
        raise InputError(f"{name} must be a Series or a dict by ticker, not a {type(values).__name__}.")
    try:
        return pd.Series(found, pd.Index(list(found), dtype=object), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must give one number for each ticker.") from None


def _positions(target: Array, held: Array, price: Array, lots: Array, money: float, side: Array) -> Array:
    """Shares near `target` and on its `side`, that cost at most `money`: 0, or whole lots from `held`."""
    floor, ceiling = np.where(side < 0, -np.inf, 0), np.where(side > 0, np.inf, 0)
    below = held + lots * np.floor((target - held) / lots + 1e-9)
    low, high = np.clip(below, floor, ceiling), np.clip(below + lots, floor, ceiling)
    nearer = np.where(high - target < target - low, high, low)
    shares = np.where(side < 0, nearer, low)
    # Keep the cash that the weights leave, unless rounding toward 0 would spend that too.
    spent = np.maximum(target @ price, np.where((side < 0) & (low < target - 1e-9), high, low) @ price)
    while (lack := shares @ price - money) > 1e-12 * abs(money):  # whole short positions bring in less
        less = np.clip(held + lots * (np.ceil((shares - held) / lots) - 1), floor, ceiling)
        if not (less < shares).any():
            raise InputError("Whole shares cannot repay the borrowed cash. Sell the parts of shares first.")
        harm = price**2 * ((less - target) ** 2 - (shares - target) ** 2)
        at = np.where(less < shares, harm / np.clip((shares - less) * price, 1e-12, lack), np.inf).argmin()
        shares[at] = less[at]
    spare = min(float(spent), money) - float(shares @ price)
    for at in np.argsort(
        price * (nearer + shares - 2 * target), kind="stable"
    ):  # the most gain for its cost first
        if 0 < (cost := (nearer[at] - shares[at]) * price[at]) <= spare:
            shares[at], spare = nearer[at], spare - cost
    return shares
