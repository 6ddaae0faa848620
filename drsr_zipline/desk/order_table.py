"""From target weights to whole shares."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from drsr_zipline.console import logger
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import by_asset, by_name, check_tickers
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.optimize.leverage import leverage_warning
from drsr_zipline.typing import Array, ByName, Tickers
from drsr_zipline.wording import listing

_MOST_SHARES = 2.0**53  # beyond which a float cannot count them
# A weight is named if it is missed by a quarter of itself, kept between these shares of the account.
_LEAST_MISS, _MOST_MISS = 0.001, 0.02
_HALVINGS = 80  # which take any sum of money to well under a cent


def orders(
    weights: ByName,
    prices: ByName,
    *,
    holdings: ByName | None = None,
    cash: float = 0.0,
    lot_size: ByName = 1,
    frozen: Tickers = (),
) -> pd.DataFrame:
    """The whole shares to trade, to come near the weights without borrowing cash.

    Each position is rounded toward 0, and then to the nearer side while the cash lasts. Costs are not
    counted: to leave room for them, give weights that add up to a little less than 1. A weight that
    whole shares cannot come near is named in a warning.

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
    frozen
        Tickers that cannot trade. They keep their shares, and their weights are taken as they are held.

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
    cash = check_number(cash, "cash")
    if (value := cash + held @ price) <= 0:
        raise InputError(
            f"The cash and holdings are worth {value:,.2f}. Give `cash` or `holdings` to invest."
        )
    frozen = [frozen] if isinstance(frozen, str) else list(frozen)
    check_tickers(frozen, quotes.index, "frozen")
    free = ~table.index.isin(frozen)
    wanted = np.where(free, wanted, held * price / value)
    _check_weights(wanted, wanted[~free].sum())
    _check_countable(np.maximum(np.abs(wanted), 1) * value / price)
    lots = by_asset(lot_size, table.index, "lot_size", 1, quotes.index)
    if not (np.isfinite(lots) & (lots >= 1) & (lots == lots.round())).all():
        raise InputError("lot_size must be a whole number of shares, at least 1.")
    if parts := table.index[(held % 1 != 0) & (wanted == 0) & free].tolist():
        logger.warning("Orders are whole shares, so a part of a share stays in %s.", listing(parts))

    whole = np.trunc(held)
    target = wanted * value / price - (held - whole)
    money = cash + whole[free] @ price[free]
    order = np.zeros(len(held), dtype=np.int64)
    order[free] = (
        _positions(target[free], whole[free], price[free], lots[free], money, np.sign(wanted[free]))
        - whole[free]
    )

    found = table[["price", "held"]].assign(
        order=order,
        before=held * price / value,
        wanted=wanted,
        after=(held + order) * price / value,
        cash_left=cash - order @ price,
    )
    _warn_of_unbought(found)
    return found


def _check_weights(weights: Array, frozen_weight: float) -> None:
    """Refuse weights that would borrow cash, or are in percent."""
    if weights.sum() > 1.005:
        frozen = f", with {frozen_weight:.4g} in frozen holdings" if frozen_weight else ""
        raise InputError(
            f"The weights add up to {weights.sum():.4g}{frozen}, which would borrow cash. Scale them to at "
            "most 1, and write 5% as 0.05."
        )
    if text := leverage_warning(weights, "The sum of the weights' sizes"):
        logger.warning(text)


def _check_countable(shares: Array) -> None:
    most = shares.max(initial=0)
    if not most < _MOST_SHARES:
        raise InputError(
            f"The account is worth {most:.3g} shares, too many to count. Check the cash and the holdings."
        )


def _warn_of_unbought(table: pd.DataFrame) -> None:
    size = table["wanted"].abs()
    missed = size - table["after"].abs()
    unbought = table[missed > (size / 4).clip(_LEAST_MISS, _MOST_MISS)]
    if len(unbought):
        weights = ", ".join(
            f"{row.Index!r} ({row.after:.1%} for {row.wanted:.1%})" for row in unbought.itertuples()
        )
        logger.warning(
            "Whole shares fall short of the weight of %s. Add cash, or use a smaller lot size.", weights
        )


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
    dust = 1e-12 * float(np.abs(target) @ price + abs(money))

    # Whole shorts bring in less than their weights, and the weights may add up to a little over 1.
    if shares @ price > money + dust:

        def lowered(shift: float) -> Array:
            rounded = held + lots * np.round((target - shift / price - held) / lots)
            return np.minimum(shares, np.clip(rounded, floor, ceiling))

        everything = float(np.abs(target) @ price + lots @ price + abs(money))
        shares = lowered(_least_shift(lambda shift: float(lowered(shift) @ price) <= money, everything))

    # Round up while the cash lasts, the most gain for its cost first. A position that is best left as it is
    # comes before those, and may use the cash that the weights leave: no trade needs none for its costs.
    untraded = nearer == held
    total = float(shares @ price)
    for at in np.lexsort((price * (nearer + shares - 2 * target), ~untraded)):
        cost = (nearer[at] - shares[at]) * price[at]
        budget = money if untraded[at] else min(float(spent), money)
        if cost > 0 and total + cost <= budget + dust:
            shares[at] = nearer[at]
            total += cost
    return shares


def _least_shift(affordable: Callable[[float], bool], high: float) -> float:
    """Return the least sum of money to take off every position, by bisection.

    Taking the same sum off each is what keeps the squared misses least, for a given saving.
    """
    if not affordable(high):
        raise InputError("Whole shares cannot repay the borrowed cash. Sell the parts of shares first.")
    low = 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if affordable(middle):
            high = middle
        else:
            low = middle
    return high
