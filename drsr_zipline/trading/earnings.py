"""What a rule itself earns, after fills and costs, in an account that may hold more."""

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.protocol import BarData

from drsr_zipline.data.bundles.internals import session_trades
from drsr_zipline.trading.universe import Universe


class Earnings:
    """Follows the rule's `capital` from close to close: what it had at its last rebalance, plus its profit.

    While the rule has the account to itself, its return is the account's.
    """

    def __init__(self, algorithm: TradingAlgorithm, universe: Universe, shared: bool) -> None:
        self._algorithm, self._universe, self._shared = algorithm, universe, shared
        self.capital = 0.0
        self._values: dict[Asset, float] = {}
        self._paid: dict[str, float] = {}  # the commission on each order so far
        self._growth, self._marked = 1.0, pd.NaT

    @property
    def _session(self) -> pd.Timestamp:
        return self._algorithm.trading_calendar.minute_to_session(self._algorithm.get_datetime())

    def value(self, data: BarData) -> float:
        """The capital now, with the session's profit so far."""
        return self.capital + (0.0 if self._session == self._marked else self._profit(data, self._session))

    def fund(self, data: BarData, capital: float) -> None:
        """Have this capital now."""
        if self._session == self._marked:
            self.begin()
        self.capital += capital - (self.value(data) if self._shared else self.capital)

    def close(self, data: BarData, session: pd.Timestamp, counted: bool) -> float | None:
        """The return of `session`, at its last bar. None if it is not `counted`, or was given before."""
        repeated, self._marked = session == self._marked, session
        if repeated or not counted:
            return None
        portfolio = self._algorithm.portfolio
        self._shared |= any(asset not in self._universe for asset in portfolio.positions)
        if self.capital <= 0:
            earned = 0.0
        elif self._shared:
            earned = self._profit(data, session) / self.capital
        else:
            earned = (1 + portfolio.returns) / self._growth - 1
        self.capital *= 1 + earned
        self._paid |= {order["id"]: order["commission"] for order in session_trades(self._algorithm)[1]}
        self.begin()
        return earned

    def begin(self) -> None:
        """Count from the positions as they are now."""
        portfolio = self._algorithm.portfolio
        self._growth = 1 + portfolio.returns
        self._values = {
            asset: position.amount * position.last_sale_price
            for asset, position in portfolio.positions.items()
            if asset in self._universe
        }

    def _profit(self, data: BarData, session: pd.Timestamp) -> float:
        """The move in adjusted prices, which counts a dividend on its ex-date, less what trading lost."""
        fills, orders = (
            [each for each in entries if each["sid"] in self._universe or each["sid"] in self._values]
            for entries in session_trades(self._algorithm)
        )
        profit = -sum(order["commission"] - self._paid.get(order["id"], 0.0) for order in orders)
        assets = [a for a in {*self._values, *(fill["sid"] for fill in fills)} if session <= a.end_date]
        if not assets:
            return profit
        before, now = data.history(assets, "price", 2, "1d").to_numpy()
        close, held = dict(zip(assets, now, strict=True)), [self._values.get(asset, 0.0) for asset in assets]
        traded = [fill["amount"] * (close.get(fill["sid"], np.nan) - fill["price"]) for fill in fills]
        return profit + float(np.nansum(held * (now / before - 1)) + np.nansum(traded))
