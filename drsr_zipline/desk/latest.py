"""The decision at the last close of some prices: the adapter between price files and `Policy.decide`."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import pandas as pd

from drsr_zipline.data.prices import Prices
from drsr_zipline.decision.facts import Facts
from drsr_zipline.decision.gaps import pegged_assets, returns_from_closes, still_assets
from drsr_zipline.decision.policy import Policy
from drsr_zipline.decision.record import Decision


class LatestMarket:
    """Prices up to one day, as a decision takes them.

    Attributes
    ----------
    closes
        Total-return closes, dates by tickers. The last row is today.
    """

    def __init__(self, prices: Prices, as_of: object = None) -> None:
        self._prices = prices
        self.closes = prices.adjusted_close.loc[:as_of].dropna(axis=1, how="all")  # type: ignore[misc]

    @cached_property
    def halted(self) -> list[Hashable]:
        """The tickers that cannot trade today: they have no close or, as in zipline, no volume."""
        has_close = self.closes.iloc[-1].notna()
        return [ticker for ticker in self.closes if not has_close[ticker] or self._has_no_volume(ticker)]

    def decide(self, policy: Policy, **inputs: Any) -> Decision:
        """Have the policy decide today, with no state. The `inputs` are further arguments of `decide`."""
        window_closes = self.closes.iloc[-policy.lookback - 1 :]
        volumes = pd.DataFrame(
            {ticker: self._volumes(ticker) for ticker in still_assets(window_closes)}, window_closes.index
        )
        facts = Facts(
            halted=self.halted, pegged=pegged_assets(window_closes, volumes), computed_holdings=True
        )
        return policy.decide(returns_from_closes(self.closes), facts=facts, **inputs)

    def _volumes(self, ticker: str) -> pd.Series:
        return self._prices.bars[ticker]["volume"].loc[: self.closes.index[-1]]

    def _has_no_volume(self, ticker: str) -> bool:
        """Tell whether no share traded today. A volume that is always 0, or unknown, says nothing."""
        volumes = self._volumes(ticker).to_numpy()
        return bool(volumes[-1] == 0 and (volumes > 0).any())
