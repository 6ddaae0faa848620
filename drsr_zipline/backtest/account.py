"""The positions, cash and waiting orders of `walk_forward`."""

from collections import deque
from typing import NamedTuple

import numpy as np

from drsr_zipline.typing import Array


class _Order(NamedTuple):
    """The positions that a decision wants, and the row from which they may be traded.

    The positions move with prices while the order waits, which is to fix its share counts when it is placed.
    """

    positions: Array
    decision: int
    due_row: int


class Account:
    """Starts with 1 in cash. Positions are sums of money, and each trade pays `cost` times its value.

    Attributes
    ----------
    turnover
        By the number of each decision whose order has filled: purchases plus sales, as a share of wealth.
    """

    def __init__(self, asset_count: int, cost: float) -> None:
        self.positions = np.zeros(asset_count)
        self.cash = 1.0
        self.turnover: dict[int, float] = {}
        self._cost = cost
        self._waiting: deque[_Order] = deque()
        self._held_back: _Order | None = None  # an order that has filled, but for its halted assets

    @property
    def wealth(self) -> float:
        return self.cash + float(self.positions.sum())

    @property
    def committed_weights(self) -> Array:
        """The weights, at today's prices, of the shares that will be held once the waiting orders fill."""
        positions = self._waiting[-1].positions if self._waiting else self.positions
        return positions / (self.wealth or 1.0)

    def grow(self, returns: Array) -> None:
        """Move the positions, and the orders, by one row's returns."""
        growth = 1 + returns
        for positions in self._all_positions():
            positions *= growth

    def order(self, weights: Array, decision: int, due_row: int) -> None:
        """Place an order for these weights of today's wealth."""
        self._waiting.append(_Order(weights * self.wealth, decision, due_row))

    def cancel_held_back(self) -> None:
        """Give up the trades that a halt has held back, as a rule in zipline does when it rebalances."""
        self._held_back = None

    def fill(self, row: int, is_halted: np.ndarray) -> None:
        """Fill the order that is due on this row, or else what is left of the last. Halted assets wait."""
        order = self._held_back
        if self._waiting and self._waiting[0].due_row == row:
            order = self._waiting.popleft()
        if order is None:
            return

        wealth = self.wealth
        reached = np.where(is_halted, self.positions, order.positions)
        trades = reached - self.positions
        traded = float(np.abs(trades).sum())
        self.positions = reached
        self.cash = self.cash - float(trades.sum()) - self._cost * traded
        self.turnover[order.decision] = self.turnover.get(order.decision, 0.0) + traded / wealth
        self._held_back = None if np.array_equal(reached, order.positions) else order

    def cash_out(self, is_delisted: np.ndarray) -> None:
        """Turn some positions into cash, at their last value and at no cost, and drop their orders."""
        self.cash += float(self.positions[is_delisted].sum())
        for positions in self._all_positions():
            positions[is_delisted] = 0.0

    def close(self) -> None:
        """Give up everything, after ruin."""
        self.positions = np.zeros_like(self.positions)
        self.cash = 0.0
        self._waiting.clear()
        self._held_back = None

    def _all_positions(self) -> list[Array]:
        """Return the positions that are held, and those of each order."""
        orders = [*self._waiting, self._held_back]
        return [self.positions, *(order.positions for order in orders if order is not None)]
