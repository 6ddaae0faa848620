"""What a rule itself earns, after fills and costs, in an account that may hold more."""

from collections.abc import Iterable

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset

from drsr_zipline.engine.corrections import cash_flows
from drsr_zipline.trading.market.universe import Universe


class Earnings:
    """Follows the rule's `capital` from close to close: what it had at its last rebalance, plus its profit.

    The profit is the ledger's own: the cash that the rule's assets bring in, and the change in their value.
    While the rule has the account to itself, its return is the account's.
    """

    def __init__(self, algorithm: TradingAlgorithm, universe: Universe, shared: bool) -> None:
        self._algorithm, self._universe, self._shared = algorithm, universe, shared
        self.capital = 0.0
        self._purse = cash_flows(algorithm).open_purse(universe.__contains__)
        self._opening_worth = 0.0  # of the purse and the positions, when the profit was last counted
        self._growth = 1.0  # of the account, at that time
        self._marked = pd.NaT  # the last session that was closed

    def value(self) -> float:
        """Return the capital now, with the session's profit so far."""
        return self.capital + self._profit()

    def select(self, assets: Iterable[Asset]) -> None:
        """Have the rule manage these assets. A position that it takes over with them is no profit."""
        profit = self._profit()
        self._universe.select(assets)
        self._opening_worth += self._profit() - profit

    def fund(self, capital: float) -> None:
        """Have this capital now."""
        self.capital = capital - self._profit() if self._shared else capital

    def close(self, session: pd.Timestamp, counted: bool) -> float | None:
        """Return what `session` earned, at its last bar. None if it is not `counted`, or was given before."""
        repeated = session == self._marked
        self._marked = session
        if repeated or not counted:
            return None
        portfolio = self._algorithm.portfolio
        self._shared |= any(asset not in self._universe for asset in portfolio.positions)
        if self.capital <= 0:
            earned = 0.0
        elif self._shared:
            earned = self._profit() / self.capital
        else:
            earned = (1 + portfolio.returns) / self._growth - 1
        self.capital *= 1 + earned
        self.begin()
        return earned

    def begin(self) -> None:
        """Count from the positions as they are now."""
        self._growth = 1 + self._algorithm.portfolio.returns
        self._opening_worth += self._profit()

    def _profit(self) -> float:
        positions = self._algorithm.portfolio.positions
        held = sum(
            each.amount * each.last_sale_price for asset, each in positions.items() if asset in self._universe
        )
        return self._purse.cash + held - self._opening_worth
