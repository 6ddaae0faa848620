"""`dz.orders`: from weights and a broker's holdings to a table of orders in whole shares."""

import numpy as np
import pandas as pd

from drsr_zipline.console import logger
from drsr_zipline.decision.planner import Book, Quote, plan_orders
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import align_to_assets, check_tickers, values_by_ticker
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.optimize.leverage import leverage_warning
from drsr_zipline.typing import Array, ByName, Tickers
from drsr_zipline.wording import listing

_MOST_SHARES = 2.0**53  # beyond which a float cannot count them
_MOST_NET_WEIGHT = 1.005  # weights that were rounded for print may add up to a little over 1
# A weight is named if it is missed by a quarter of itself, kept between these shares of the account.
_LEAST_MISS = 0.001
_MOST_MISS = 0.02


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
        By ticker. A holding that they leave out is closed. A negative weight is a short position.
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
    all_prices = _as_series(prices, "prices", None)
    table = _priced_table(weights, {} if holdings is None else holdings, all_prices)
    held = table["held"].to_numpy()
    price = table["price"].to_numpy()
    cash = check_number(cash, "cash")
    account_value = value_account(cash, held @ price)
    before = held * price / account_value

    frozen = [frozen] if isinstance(frozen, str) else list(frozen)
    check_tickers(frozen, all_prices.index, "frozen")
    is_frozen = table.index.isin(frozen)
    wanted = np.where(is_frozen, before, table["wanted"])
    _check_weights(wanted, frozen_weight=wanted[is_frozen].sum())
    _check_countable(np.maximum(np.abs(wanted), 1) * account_value / price)
    lot_sizes = _read_lot_sizes(lot_size, table.index, all_prices.index)
    _warn_of_parts(table.index[(held % 1 != 0) & (wanted == 0) & ~is_frozen])

    quotes = {
        table.index[row]: Quote(price[row], lot_size=lot_sizes[row]) for row in np.flatnonzero(~is_frozen)
    }
    book = Book(cash, table["held"].to_dict(), (table["held"] * table["price"]).to_dict(), quotes)
    plan = plan_orders(book, dict(zip(table.index, wanted, strict=True)), round_up=True)
    order = np.array([plan.orders.get(ticker, 0) for ticker in table.index], dtype=np.int64)

    result = table[["price", "held"]].assign(
        order=order,
        before=before,
        wanted=wanted,
        after=(held + order) * price / account_value,
        cash_left=cash - order @ price,
    )
    _warn_of_unbought(result)
    return result


def value_account(cash: float, positions_value: float) -> float:
    """Return what the cash and the positions are worth together, if that is anything to invest."""
    value = cash + positions_value
    if value <= 0:
        raise InputError(
            f"The cash and holdings are worth {value:,.2f}. Give `cash` or `holdings` to invest."
        )
    return value


def _priced_table(weights: ByName, holdings: ByName, prices: pd.Series) -> pd.DataFrame:
    """Return the weight `wanted`, the shares `held` and the `price` of each ticker that is wanted or held."""
    wanted = _finite_series(weights, "weights", prices.index)
    held = _finite_series(holdings, "holdings", prices.index)
    tickers = wanted.index.union(held.index, sort=False).rename("ticker")
    table = pd.DataFrame(
        {
            "wanted": wanted.reindex(tickers, fill_value=0.0),
            "held": held.reindex(tickers, fill_value=0.0),
            "price": prices.where(np.isfinite(prices) & (prices > 0)).reindex(tickers),
        }
    )
    needs_price = table[["wanted", "held"]].any(axis=1)
    unpriced = tickers[needs_price & table["price"].isna()].tolist()
    if unpriced:
        raise InputError(
            f"There is no price for {listing(unpriced)}. Give one above 0 for all that is held or wanted."
        )
    return table.dropna()


def _as_series(values: ByName, name: str, known: pd.Index | None) -> pd.Series:
    """Return an argument as floats by ticker, spelt as the `known` ones are."""
    by_ticker = values_by_ticker(values, name, known)
    if by_ticker is None:
        raise InputError(f"{name} must be a Series or a dict by ticker, not a {type(values).__name__}.")
    try:
        return pd.Series(by_ticker, pd.Index(list(by_ticker), dtype=object), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must give one number for each ticker.") from None


def _finite_series(values: ByName, name: str, known: pd.Index) -> pd.Series:
    series = _as_series(values, name, known)
    not_finite = series.index[~np.isfinite(series)].tolist()
    if not_finite:
        raise InputError(f"{name} has no finite number for {listing(not_finite)}. Give one, or leave it out.")
    return series


def _read_lot_sizes(lot_size: ByName, tickers: pd.Index, priced: pd.Index) -> Array:
    sizes = align_to_assets(lot_size, tickers, "lot_size", default=1, absent=priced)
    if not (np.isfinite(sizes) & (sizes >= 1) & (sizes == sizes.round())).all():
        raise InputError("lot_size must be a whole number of shares, at least 1.")
    return sizes


def _check_weights(weights: Array, frozen_weight: float) -> None:
    """Refuse weights that would borrow cash, or are in percent."""
    if weights.sum() > _MOST_NET_WEIGHT:
        frozen = f", with {frozen_weight:.4g} in frozen holdings" if frozen_weight else ""
        raise InputError(
            f"The weights add up to {weights.sum():.4g}{frozen}, which would borrow cash. Scale them to at "
            "most 1, and write 5% as 0.05."
        )
    warning = leverage_warning(weights, "The sum of the weights' sizes")
    if warning:
        logger.warning(warning)


def _check_countable(shares: Array) -> None:
    most = shares.max(initial=0)
    if not most < _MOST_SHARES:
        raise InputError(
            f"The account is worth {most:.3g} shares, too many to count. Check the cash and the holdings."
        )


def _warn_of_parts(tickers: pd.Index) -> None:
    """Name the positions that are to be closed, but hold a part of a share."""
    if len(tickers):
        logger.warning(
            "Orders are whole shares, so a part of a share stays in %s.", listing(tickers.tolist())
        )


def _warn_of_unbought(table: pd.DataFrame) -> None:
    """Name the weights that whole shares fall well short of."""
    wanted_size = table["wanted"].abs()
    missed = wanted_size - table["after"].abs()
    unbought = table[missed > (wanted_size / 4).clip(_LEAST_MISS, _MOST_MISS)]
    if len(unbought):
        weights = ", ".join(
            f"{row.Index!r} ({row.after:.1%} for {row.wanted:.1%})" for row in unbought.itertuples()
        )
        logger.warning(
            "Whole shares fall short of the weight of %s. Add cash, or use a smaller lot size.", weights
        )
