"""What a rule itself earns, after fills and costs, in an account that may hold more."""

from collections.abc import Iterable

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset

from drsr_zipline.engine.cash_flows import cash_flows
from drsr_zipline.trading.market.universe import Universe


class Earnings:
    """Follows the rule's `capital` from close to close: what it had at its last rebalance, plus its profit.

    The profit is the ledger's own: the cash that the rule's assets bring in, and the change in their value.
    While the rule has the account to itself, its return is the account's.
    """

    def __init__(self, algorithm: TradingAlgorithm, universe: Universe, *, shares_account: bool) -> None:
        self.capital = 0.0
        self._algorithm = algorithm
        self._universe = universe
        self._shares_account = shares_account
        self._tally = cash_flows(algorithm).open_tally(universe.__contains__)
        self._last_closed = pd.NaT
        # When the count of the profit last began:
        self._opening_worth = 0.0  # of the tally and the positions
        self._opening_growth = 1.0  # of the whole account, since the start of the run

    def value(self) -> float:
        """Return the capital now, with the session's profit so far."""
        return self.capital + self._profit()

    def select(self, assets: Iterable[Asset]) -> None:
        """Have the rule manage these assets. A position that it takes over with them is no profit."""
        profit_before = self._profit()
        self._universe.select(assets)
        self._opening_worth += self._profit() - profit_before

    def fund(self, capital: float) -> None:
        """Have this capital now. In a shared account, the session's profit so far is a part of it."""
        self.capital = capital - self._profit() if self._shares_account else capital

    def close(self, session: pd.Timestamp, *, is_counted: bool) -> float | None:
        """Return what a session earned, at its last bar. None if it is not counted, or was closed before."""
        is_repeat = session == self._last_closed
        self._last_closed = session
        if is_repeat or not is_counted:
            return None

        portfolio = self._algorithm.portfolio
        if any(asset not in self._universe for asset in portfolio.positions):
            self._shares_account = True
        if self.capital <= 0:
            earned = 0.0
        elif self._shares_account:
            earned = self._profit() / self.capital
        else:
            earned = (1 + portfolio.returns) / self._opening_growth - 1
        self.capital *= 1 + earned
        self.begin()
        return earned

    def begin(self) -> None:
        """Count the profit from the positions as they are now."""
        self._opening_growth = 1 + self._algorithm.portfolio.returns
        self._opening_worth += self._profit()

    def _profit(self) -> float:
        return self._tally.cash + self._universe.positions_value() - self._opening_worth
