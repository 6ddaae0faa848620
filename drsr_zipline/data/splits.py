"""What a split leaves over. zipline pays for it at its cost, which refunds a collapse."""

import math
from typing import Any, NamedTuple

from zipline import TradingAlgorithm
from zipline.assets import Equity
from zipline.utils.math_utils import round_if_near_integer


class _Part(NamedTuple):
    """A part of a lot, the position that it belongs to, and the price at which cash stands for it."""

    position: Any
    amount: float
    price: float


class Splits:
    """Settles splits in place of zipline's metrics tracker.

    A part of a share is sold at the last close. A part of a lot is real shares, which a position cannot
    hold: its value goes to cash, and follows the price until the position closes or a split makes it whole.
    """

    def __init__(self, algorithm: TradingAlgorithm, in_lots: set[int]) -> None:
        tracker = algorithm.metrics_tracker
        self._ledger, self._in_lots = tracker._ledger, in_lots
        self._book = self._ledger.position_tracker
        self._parts: dict[Equity, _Part] = {}
        self._sync = self._book.sync_last_sale_prices
        tracker.handle_splits, self._book.sync_last_sale_prices = self._split, self._mark
        if in_lots:
            self._send, algorithm.order = algorithm.order, self._order

    def _order(self, asset: Equity, amount: float, *args: Any, **kwargs: Any) -> str | None:
        """Whoever holds no whole lot closes the position with an order for none."""
        if asset in self._parts and amount < 1 and not self._parts[asset].position.amount:
            del self._parts[asset]
            self._close(asset)
        return self._send(asset, amount, *args, **kwargs)

    def _close(self, asset: Equity) -> None:
        self._book.positions.pop(asset, None)
        self._book._positions_store.pop(asset, None)

    def _split(self, splits: list[tuple[Equity, float]]) -> None:
        for asset, ratio in splits:
            if (position := self._book.positions.get(asset)) is None:
                continue
            held, price = position.amount, position.last_sale_price
            part = self._parts.pop(asset).amount if asset in self._parts else 0.0
            exact = round_if_near_integer((held + part) / ratio, 1e-9)
            position.amount = whole = math.trunc(exact)
            position.cost_basis *= ratio
            position.last_sale_price *= ratio
            self._book._dirty_stats = True
            self._ledger._cash_flow(((exact - whole) * ratio - part) * price)
            if asset.sid in self._in_lots and exact != whole:
                self._parts[asset] = _Part(position, exact - whole, price * ratio)
            elif not whole:
                self._close(asset)

    def _mark(self, *args: Any, **kwargs: Any) -> None:
        self._sync(*args, **kwargs)
        for asset, part in list(self._parts.items()):
            price = part.position.last_sale_price
            self._ledger._cash_flow(part.amount * (price - part.price))
            self._parts[asset] = part._replace(price=price)
            if self._book.positions.get(asset) is not part.position:
                del self._parts[asset]
