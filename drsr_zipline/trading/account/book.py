"""What a rule owns at one moment, and what it can trade."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from zipline import TradingAlgorithm
from zipline.assets import Asset, Equity
from zipline.protocol import BarData

from drsr_zipline.trading.market.universe import Universe

RECENT = 3  # sessions of volume that say how much can be sold in one; no window has fewer closes


@dataclass(frozen=True)
class Quote:
    """The price of an asset that can be traded, and the shares that should fill within one session."""

    price: float
    depth: float


@dataclass(frozen=True)
class Book:
    """The rule's cash and positions, with a quote for each asset that is not halted, delisted or restricted.

    `capital` is the cash and the positions, except those that can be neither sold nor modelled.
    """

    cash: float
    capital: float
    shares: dict[Asset, int]
    values: dict[Asset, float]
    quotes: dict[Asset, Quote]


def read_book(
    algorithm: TradingAlgorithm,
    data: BarData,
    universe: Universe,
    assets: Iterable[Asset],
    allotted: float | None = None,
) -> Book:
    """Value the rule's part of the portfolio, for trading into `assets`. Cancel its own orders first.

    A sleeve has what is `allotted` to it, and any other rule has all the free cash.
    """
    modelled = dict.fromkeys(assets)
    cash = algorithm.portfolio.cash - _committed(algorithm, data)
    shares, values = {}, {}
    for asset, position in algorithm.portfolio.positions.items():
        value = position.amount * position.last_sale_price
        if asset in universe:
            shares[asset], values[asset] = position.amount, value
        elif value < 0 and isinstance(asset, Equity):
            cash += value  # the proceeds of someone else's short sale are not ours to spend
    if allotted is not None:
        cash = allotted - sum(values.values())
    quotes = _quotes(algorithm, data, list(modelled | dict.fromkeys(shares)))
    values = {asset: value for asset, value in values.items() if asset in quotes or asset in modelled}
    return Book(cash, cash + sum(values.values()), shares, values, quotes)


def _committed(algorithm: TradingAlgorithm, data: BarData) -> float:
    """The cash that the algorithm's open market orders to buy are about to take."""
    costs = [
        (order.amount - order.filled) * data.current(asset, "price")
        for asset, orders in algorithm.get_open_orders().items()
        for order in orders
        if isinstance(asset, Equity) and order.amount > 0 and order.limit is None and order.stop is None
    ]
    return float(np.nansum(costs))


def _quotes(algorithm: TradingAlgorithm, data: BarData, assets: list[Asset]) -> dict[Asset, Quote]:
    session = algorithm.trading_calendar.minute_to_session(algorithm.get_datetime())
    assets = [asset for asset in assets if session <= asset.end_date]  # history past the bundle's end raises
    if not assets:
        return {}
    closes = data.history(assets, "close", RECENT, "1d").to_numpy()
    volumes = data.history(assets, "volume", RECENT, "1d").to_numpy()
    prices, traded = closes[-1], volumes[-1] > 0
    if algorithm.data_frequency == "minute":  # today has only begun: no trade so far is not yet a halt
        prices = np.where(np.isnan(prices), closes[-2], prices)
        traded |= volumes[-2] > 0
        volumes = volumes[:-1]
    restricted = np.asarray(
        algorithm.restrictions.is_restricted(assets, algorithm.get_datetime()), dtype=bool
    )
    thinnest = np.where(volumes > 0, volumes, math.inf).min(axis=0)
    limit = getattr(algorithm.blotter.slippage_models[Equity], "volume_limit", math.inf)
    return {
        assets[i]: Quote(float(prices[i]), float(limit * thinnest[i]))
        for i in np.flatnonzero(traded & (prices > 0) & ~restricted)
    }
