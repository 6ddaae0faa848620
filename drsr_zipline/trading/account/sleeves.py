"""Several rules in one account, each with its share of the capital and assets of its own."""

from collections.abc import Collection
from dataclasses import replace

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset, Future

from drsr_zipline.console import logger
from drsr_zipline.errors import InputError
from drsr_zipline.trading.account.earnings import Earnings
from drsr_zipline.trading.market.selection import Selection
from drsr_zipline.trading.market.universe import Universe
from drsr_zipline.trading.market.window import note
from drsr_zipline.wording import listing


class Sleeve:
    """A rule's place in its account. With no `share`, it takes all the cash that it finds.

    `claims` are its assets, if those are known from the start.
    """

    def __init__(
        self,
        algorithm: TradingAlgorithm,
        name: str,
        share: float | None,
        universe: Universe,
        claims: Collection[Asset],
    ) -> None:
        self.name, self.share, self.universe = name, share, universe
        self.earnings = Earnings(algorithm, universe, shared=share is not None)
        self.earnings.capital = (share or 0.0) * algorithm.sim_params.capital_base
        self._algorithm, self._claims = algorithm, frozenset(claims)
        self._claimed = algorithm.sim_params.first_open - pd.Timedelta(1, "D")
        self._account = sleeves_of(algorithm)
        self.orders: set[str] = set()  # every one that the rule has sent
        self._join()

    @property
    def _others(self) -> list["Sleeve"]:
        return [other for other in self._account if other is not self and other.share and self.share]

    def _join(self) -> None:
        shares = [sleeve.share or 0.0 for sleeve in (*self._others, self)]
        if sum(shares) > 1 + 1e-9:
            raise InputError(
                f"The rules' shares of the capital, {' and '.join(f'{share:g}' for share in shares)}, add up "
                f"to {sum(shares):g}. Lower `capital`, so that they add up to at most 1."
            )
        for other in self._others:
            self._refuse(other, self._claims & other._claims)
            if other.name == self.name:
                raise InputError(f"Two sleeves have the name {self.name!r}. Give each its own `name`.")
        if rivals := [other.name for other in self._account if other not in self._others]:
            logger.warning(
                "%s: the rule %r runs in this algorithm too, and the first to trade takes all the cash. "
                "Give each its share, with `capital`.",
                self.name,
                rivals[0],
            )
        self._account.append(self)

    def claim(self, selection: Selection) -> Selection:
        """Without what another sleeve has yet to give up. An asset that both go on choosing is an error."""
        now, wanted = self._algorithm.get_datetime(), frozenset(selection.assets)
        for other in self._others:
            both = wanted & other._claims
            if other._claimed != now:
                both &= self._claims if other._claimed >= self._claimed else frozenset()
            self._refuse(other, both)
            if taken := frozenset(
                asset for asset in wanted if asset in other.universe or asset in other._claims
            ):
                free = tuple(asset for asset in selection.assets if asset not in taken)
                notes = note(f"left out, still in the sleeve {other.name!r}", sorted(taken))
                selection = replace(selection, assets=free, notes=selection.notes + notes)
        self._claims, self._claimed = wanted, now
        return selection

    def allot(self) -> float | None:
        """The capital for a rebalance: the share of the account, as far as the rest of it leaves room."""
        if self.share is None:
            return None
        portfolio, others = self._algorithm.portfolio, self._others
        taken = sum(other.earnings.value() for other in others) + sum(
            max(position.amount * position.last_sale_price, 0)
            for asset, position in portfolio.positions.items()
            if not isinstance(asset, Future)  # which takes no cash
            and not any(asset in sleeve.universe for sleeve in (self, *others))
        )
        return min(self.share * portfolio.portfolio_value, portfolio.portfolio_value - taken)

    def _refuse(self, other: "Sleeve", both: Collection[Asset]) -> None:
        if both:
            raise InputError(
                f"The sleeves {other.name!r} and {self.name!r} both claim "
                f"{listing([asset.symbol for asset in sorted(both)])}. An asset can be in one sleeve only: "
                "give each its own `assets`."
            )


def sleeves_of(algorithm: TradingAlgorithm) -> list[Sleeve]:
    """Return the sleeves of all the rules in an algorithm, as a list that a new rule adds itself to."""
    return vars(algorithm).setdefault("_drsr_sleeves", [])
