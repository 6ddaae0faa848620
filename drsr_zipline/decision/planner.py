"""From weights to orders that the cash can pay for. zipline's rule and `dz.orders` both plan here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drsr_zipline.decision.rounding import Rounder

_DUST = 1e-10  # of the positions' value: a shortfall this small is the rounding error of floats


class Quote(NamedTuple):
    """How an asset can be traded: its price, the shares that should fill in one session, and its lot."""

    price: float
    depth: float = math.inf
    lot_size: float = 1.0


@dataclass(frozen=True)
class Book:
    """An account's cash and positions, by asset. One that is halted, delisted or restricted has no quote."""

    cash: float
    shares: Mapping[Any, float]
    values: Mapping[Any, float]
    quotes: Mapping[Any, Quote]

    @property
    def capital(self) -> float:
        """The cash and the value of the positions."""
        return self.cash + sum(self.values.values())


class OrderPlan(NamedTuple):
    """The shares to trade by asset, sales first, and whether some purchases must wait for slow sales."""

    orders: dict[Any, int]
    awaits_sales: bool


def intended_loan(weights: Mapping[Any, float]) -> float:
    """Return the share of the capital that the weights borrow on purpose, by adding up to more than 1."""
    return max(sum(weights.values()) - 1, 0.0)


def plan_orders(
    book: Book,
    weights: Mapping[Any, float],
    *,
    cash_reserve: float = 0.0,
    min_trade: float = 0.0,
    round_up: bool = False,
) -> OrderPlan:
    """Plan the orders that lead from a book to some weights. An asset with no weight is closed.

    Parameters
    ----------
    cash_reserve
        The share of the capital to keep in cash.
    min_trade
        Trades under this share of the capital are skipped, unless they close a position.
    round_up
        Positions are rounded toward 0. With this, the cash that is left then takes them to the nearer share.
        That suits orders at known prices. One that fills at tomorrow's close may need that cash.
    """
    capital = book.capital
    least_cash = (cash_reserve - intended_loan(weights)) * capital
    least_trade = min_trade * capital
    positions = _rounded_positions(book, weights, _investable(book, weights, least_cash), round_up)

    sales = {}
    purchases = {}
    for asset, position in positions.items():
        order = position - math.trunc(book.shares.get(asset, 0))
        closes_position = position == 0 and asset in book.shares
        is_worth_sending = order != 0 and abs(order) * book.quotes[asset].price >= least_trade
        if not (closes_position or is_worth_sending):
            continue
        if order > 0:
            purchases[asset] = order
        else:
            # This may be 0. In a bundle that is stored in lots, such an order closes a holding of under one.
            sales[asset] = order
    return _fund(book, sales, purchases, budget=book.cash - least_cash, least_trade=least_trade)


def _investable(book: Book, weights: Mapping[Any, float], least_cash: float) -> float:
    """Return the capital to which the weights apply: all of it, unless that leaves too little cash."""
    capital = book.capital
    tradable_weight = sum(weights.get(asset, 0.0) for asset in book.quotes)
    if tradable_weight <= 0:
        return capital
    stuck = sum(value for asset, value in book.values.items() if asset not in book.quotes)
    available = max(capital - least_cash - stuck, 0.0)
    return min(capital, available / tradable_weight)


def _rounded_positions(
    book: Book, weights: Mapping[Any, float], capital: float, round_up: bool
) -> dict[Any, int]:
    """Return the whole shares to hold of each asset that can be traded."""
    assets = list(book.quotes)
    prices = np.array([quote.price for quote in book.quotes.values()])
    wanted_weights = np.array([weights.get(asset, 0.0) for asset in assets])
    held = np.array([book.shares.get(asset, 0) for asset in assets], dtype=float)

    # Orders are whole shares, so a part of a share stays, and counts toward the weight.
    whole_held = np.trunc(held)
    rounder = Rounder(
        wanted=wanted_weights * capital / prices - (held - whole_held),
        held=whole_held,
        side=np.sign(wanted_weights),
        prices=prices,
        lot_sizes=np.array([quote.lot_size for quote in book.quotes.values()]),
    )
    if round_up:
        positions = rounder.nearest_within(money=book.cash + whole_held @ prices)
    else:
        positions = rounder.toward_zero()
    return dict(zip(assets, map(int, positions), strict=True))


def _fund(
    book: Book, sales: dict[Any, int], purchases: dict[Any, int], *, budget: float, least_trade: float
) -> OrderPlan:
    """Cut the purchases to what the budget pays for, with the part of each sale that should fill at once."""
    has_slow_sale = False
    for asset, order in sales.items():
        quote = book.quotes[asset]
        budget += min(-order, quote.depth) * quote.price
        has_slow_sale |= -order > quote.depth

    cost = sum(order * book.quotes[asset].price for asset, order in purchases.items())
    dust = _DUST * (cost + sum(map(abs, book.values.values())))
    if not purchases or cost <= budget + dust:
        return OrderPlan(sales | purchases, awaits_sales=False)

    funded = {}
    for asset, order in purchases.items():
        quote = book.quotes[asset]
        lots = int(order * max(budget, 0.0) / cost / quote.lot_size)
        shares = int(lots * quote.lot_size)
        if shares > 0 and shares * quote.price >= least_trade:
            funded[asset] = shares
    return OrderPlan(sales | funded, awaits_sales=has_slow_sale)
