"""From wanted numbers of shares to whole shares, or whole lots."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.typing import Array

_NEARLY_WHOLE = 1e-9  # of a share or a lot: 99.9999999999 shares are 100
_DUST = 1e-12  # of the account: an overdraft this small is the rounding error of floats
_HALVINGS = 80  # which take any sum of money to well under a cent


@dataclass(frozen=True)
class Rounder:
    """The positions to be rounded, in shares. Every array has an entry for each asset.

    A rounded position is 0, or lies a whole number of lots from the one that is `held`. It keeps to its
    `side`, which is 1 for long, -1 for short, and 0 for a position that is to be closed.
    """

    wanted: Array
    held: Array
    side: Array
    prices: Array
    lot_sizes: Array

    def toward_zero(self) -> Array:
        """Return each position rounded toward 0."""
        below, above = self._neighbours()
        is_short_of_whole = (self.side < 0) & (below < self.wanted - _NEARLY_WHOLE)
        return np.where(is_short_of_whole, above, below)

    def nearest_within(self, money: float) -> Array:
        """Return the positions, each rounded to its nearer side as far as this much money allows."""
        below, above = self._neighbours()
        nearest = np.where(above - self.wanted < self.wanted - below, above, below)
        dust = _DUST * float(np.abs(self.wanted) @ self.prices + abs(money))

        # Start with the longs rounded down. Even that may overdraw, since whole shorts can bring in less than
        # their weights, and the weights may add up to a little over 1.
        shares = np.where(self.side < 0, nearest, below)
        if shares @ self.prices > money + dust:
            shares = self._lowered_to_afford(shares, money)

        # Keep the cash that the weights leave, unless rounding toward 0 would spend that too.
        intended_cost = max(self.wanted @ self.prices, self.toward_zero() @ self.prices)
        trading_budget = min(float(intended_cost), money)

        # Round up while the cash lasts, the most gain for its cost first. A position that is best left as it
        # is comes before those, and may use the cash that the weights leave: with no trade it has no costs.
        is_untraded = nearest == self.held
        loss_per_cost = self.prices * (nearest + shares - 2 * self.wanted)  # the change in the squared miss
        total_cost = float(shares @ self.prices)
        for asset in np.lexsort((loss_per_cost, ~is_untraded)):
            cost = (nearest[asset] - shares[asset]) * self.prices[asset]
            budget = money if is_untraded[asset] else trading_budget
            if cost > 0 and total_cost + cost <= budget + dust:
                shares[asset] = nearest[asset]
                total_cost += cost
        return shares

    def _neighbours(self) -> tuple[Array, Array]:
        """Return the reachable positions just below and just above the wanted ones."""
        lots_to_trade = np.floor((self.wanted - self.held) / self.lot_sizes + _NEARLY_WHOLE)
        below = self.held + self.lot_sizes * lots_to_trade
        return self._on_side(below), self._on_side(below + self.lot_sizes)

    def _on_side(self, shares: Array) -> Array:
        """Return the positions, with 0 for any that is not on its side."""
        return np.where(shares * self.side > 0, shares, 0.0)

    def _lowered_to_afford(self, shares: Array, money: float) -> Array:
        """Take the same sum off every position, which keeps the squared misses least for a saving."""

        def lowered(saving: float) -> Array:
            lots_to_trade = np.round((self.wanted - saving / self.prices - self.held) / self.lot_sizes)
            return np.minimum(shares, self._on_side(self.held + self.lot_sizes * lots_to_trade))

        def is_enough(saving: float) -> bool:
            return float(lowered(saving) @ self.prices) <= money

        everything = float(np.abs(self.wanted) @ self.prices + self.lot_sizes @ self.prices + abs(money))
        if not is_enough(everything):
            raise InputError("Whole shares cannot repay the borrowed cash. Sell the parts of shares first.")
        return lowered(_least(is_enough, everything))


def _least(is_enough: Callable[[float], bool], enough: float) -> float:
    """Return the least sum that is enough, by bisection from one that is."""
    too_little = 0.0
    for _ in range(_HALVINGS):
        middle = (too_little + enough) / 2
        if is_enough(middle):
            enough = middle
        else:
            too_little = middle
    return enough
