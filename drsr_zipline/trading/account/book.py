"""What a rule owns in zipline's account at one moment, and what it can trade."""

import math
from collections.abc import Iterable

import numpy as np
from zipline import TradingAlgorithm
from zipline.assets import Asset, Equity
from zipline.protocol import BarData

from drsr_zipline.decision.planner import Book, Quote
from drsr_zipline.trading.market.universe import Universe, value_of
from drsr_zipline.trading.schedule import current_session

_RECENT = 3  # sessions of volume that say how much can be sold in one; no window has fewer closes


def read_book(
    algorithm: TradingAlgorithm,
    data: BarData,
    universe: Universe,
    wanted: Iterable[Asset],
    *,
    allotted: float | None = None,
) -> Book:
    """Return the rule's part of the account, with quotes for what it holds and for the `wanted` assets.

    A sleeve has the capital that is `allotted` to it, and any other rule has all the free cash. Cancel the
    rule's own orders first, or they count as someone else's.
    """
    cash = algorithm.portfolio.cash - _committed_cash(algorithm, data)
    shares = {}
    values = {}
    for asset, position in algorithm.portfolio.positions.items():
        if asset in universe:
            shares[asset] = position.amount
            values[asset] = value_of(position)
        elif position.amount < 0 and isinstance(asset, Equity):
            cash += value_of(position)  # the proceeds of someone else's short sale are not ours to spend
    if allotted is not None:
        cash = allotted - sum(values.values())

    quotes = _quotes(algorithm, data, dict.fromkeys([*wanted, *shares]))
    return Book(cash, shares, values, quotes)


def _committed_cash(algorithm: TradingAlgorithm, data: BarData) -> float:
    """Return the cash that the algorithm's open market orders to buy are about to take."""
    costs = []
    for asset, orders in algorithm.get_open_orders().items():
        for order in orders:
            is_market_purchase = order.amount > 0 and order.limit is None and order.stop is None
            if is_market_purchase and isinstance(asset, Equity):
                costs.append((order.amount - order.filled) * data.current(asset, "price"))
    return float(np.nansum(costs))


def _quotes(algorithm: TradingAlgorithm, data: BarData, assets: Iterable[Asset]) -> dict[Asset, Quote]:
    """Return a quote for each of the assets that has traded today, and is not restricted."""
    session = current_session(algorithm)
    assets = [asset for asset in assets if session <= asset.end_date]  # history past the bundle's end raises
    if not assets:
        return {}
    closes = data.history(assets, "close", _RECENT, "1d").to_numpy()
    volumes = data.history(assets, "volume", _RECENT, "1d").to_numpy()

    prices = closes[-1]
    has_traded = volumes[-1] > 0
    if algorithm.data_frequency == "minute":  # today has only begun: no trade so far is not yet a halt
        prices = np.where(np.isnan(prices), closes[-2], prices)
        has_traded |= volumes[-2] > 0
        volumes = volumes[:-1]
    is_restricted = algorithm.restrictions.is_restricted(assets, algorithm.get_datetime())
    can_trade = has_traded & (prices > 0) & ~np.asarray(is_restricted, dtype=bool)

    # The slippage model fills at most a share of each bar's volume. Expect the thinnest of the recent ones.
    thinnest_volumes = np.where(volumes > 0, volumes, math.inf).min(axis=0)
    volume_share = getattr(algorithm.blotter.slippage_models[Equity], "volume_limit", math.inf)
    return {
        assets[column]: Quote(float(prices[column]), depth=float(volume_share * thinnest_volumes[column]))
        for column in np.flatnonzero(can_trade)
    }
