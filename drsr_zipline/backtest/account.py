"""The positions, cash and waiting orders of a frictionless backtest."""

from collections import deque

import numpy as np

from drsr_zipline.typing import Array


class Account:
    """Starts with 1 in cash. Positions are sums of money, and an order is the positions to be reached.

    An order's sums move with prices while it waits, which is to fix its share counts when it is placed.
    """

    def __init__(self, assets: int, cost: float) -> None:
        self.positions, self.cash, self.cost = np.zeros(assets), 1.0, cost
        self.orders: deque[Array] = deque()

    @property
    def wealth(self) -> float:
        return self.cash + float(self.positions.sum())

    @property
    def committed(self) -> Array:
        """The weights, at today's prices, of the shares held once the waiting orders have filled."""
        return (self.orders[-1] if self.orders else self.positions) / (self.wealth or 1.0)

    def grow(self, returns: Array) -> None:
        for sums in (self.positions, *self.orders):
            sums *= 1 + returns

    def order(self, weights: Array) -> None:
        self.orders.append(weights * self.wealth)

    def fill(self) -> float:
        """Fill the oldest order, and give its purchases plus sales as a share of wealth."""
        wealth, target = self.wealth, self.orders.popleft()
        trades = target - self.positions
        traded = float(np.abs(trades).sum())
        self.positions, self.cash = target, self.cash - float(trades.sum()) - self.cost * traded
        return traded / wealth

    def close(self) -> None:
        """Give up everything, after ruin."""
        self.positions, self.cash = np.zeros_like(self.positions), 0.0
        self.orders.clear()
