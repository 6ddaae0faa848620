"""Several rules in one account, each with its share of the capital and assets of its own."""

from collections.abc import Collection
from dataclasses import replace

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset, Future

from drsr_zipline.console import logger
from drsr_zipline.decision.shortlist import note
from drsr_zipline.errors import InputError
from drsr_zipline.trading.account.earnings import Earnings
from drsr_zipline.trading.market.selection import Selection
from drsr_zipline.trading.market.universe import Universe, value_of
from drsr_zipline.wording import listing


class Sleeve:
    """A rule's place in its account. With no `share`, it takes all the cash that it finds.

    `claims` are its assets, if those are known from the start.
    """

    def __init__(
        self,
        algorithm: TradingAlgorithm,
        universe: Universe,
        *,
        name: str,
        share: float | None,
        claims: Collection[Asset],
    ) -> None:
        self.name = name
        self.share = share
        self.universe = universe
        self.orders: set[str] = set()  # every one that the rule has sent
        self.earnings = Earnings(algorithm, universe, shares_account=share is not None)
        self.earnings.capital = (share or 0.0) * algorithm.sim_params.capital_base
        self._algorithm = algorithm
        self._claims = frozenset(claims)
        self._claimed_at = algorithm.sim_params.first_open - pd.Timedelta(1, "D")  # before any rebalance
        self._check_fits_account()
        sleeves_of(algorithm).append(self)

    @property
    def _partners(self) -> list["Sleeve"]:
        """The other sleeves that it divides the account with. Only rules with a share divide it."""
        if not self.share:
            return []
        return [other for other in sleeves_of(self._algorithm) if other is not self and other.share]

    def claim(self, selection: Selection) -> Selection:
        """Claim the selected assets. Return the selection without those that a partner has yet to give up."""
        now = self._algorithm.get_datetime()
        wanted = frozenset(selection.assets)
        for partner in self._partners:
            self._refuse_overlap(partner, self._contested(partner, wanted, now))
            taken = {asset for asset in wanted if asset in partner.universe or asset in partner._claims}
            if taken:
                free = tuple(asset for asset in selection.assets if asset not in taken)
                tickers = [asset.symbol for asset in sorted(taken)]
                notes = note(f"left out, still in the sleeve {partner.name!r}", tickers)
                selection = replace(selection, assets=free, notes=selection.notes + notes)
        self._claims = wanted
        self._claimed_at = now
        return selection

    def allot(self) -> float | None:
        """Return the capital for a rebalance: its share of the account, as far as the rest leaves room."""
        if self.share is None:
            return None
        portfolio = self._algorithm.portfolio
        sleeves = [self, *self._partners]
        in_partners = sum(partner.earnings.value() for partner in self._partners)
        in_other_positions = 0.0
        for asset, position in portfolio.positions.items():
            is_managed = any(asset in sleeve.universe for sleeve in sleeves)
            if not is_managed and not isinstance(asset, Future):  # a future takes no cash
                in_other_positions += max(value_of(position), 0)
        room = portfolio.portfolio_value - (in_partners + in_other_positions)
        return min(self.share * portfolio.portfolio_value, room)

    def _contested(self, partner: "Sleeve", wanted: frozenset[Asset], now: pd.Timestamp) -> frozenset[Asset]:
        """Return the assets that both sleeves go on choosing. One that merely passes between them is not."""
        in_both = wanted & partner._claims
        if partner._claimed_at == now:
            return in_both
        if partner._claimed_at >= self._claimed_at:
            return in_both & self._claims  # the partner chose them again, after this sleeve had
        return frozenset()  # the partner has not rebalanced since, and may yet give them up

    def _check_fits_account(self) -> None:
        partners = self._partners
        shares = [sleeve.share or 0.0 for sleeve in (*partners, self)]
        if sum(shares) > 1 + 1e-9:
            raise InputError(
                f"The rules' shares of the capital, {' and '.join(f'{share:g}' for share in shares)}, add up "
                f"to {sum(shares):g}. Lower `capital`, so that they add up to at most 1."
            )
        for partner in partners:
            self._refuse_overlap(partner, self._claims & partner._claims)
            if partner.name == self.name:
                raise InputError(f"Two sleeves have the name {self.name!r}. Give each its own `name`.")

        rivals = [other for other in sleeves_of(self._algorithm) if other not in partners]
        if rivals:
            logger.warning(
                "%s: the rule %r runs in this algorithm too, and the first to trade takes all the cash. "
                "Give each its share, with `capital`.",
                self.name,
                rivals[0].name,
            )

    def _refuse_overlap(self, partner: "Sleeve", assets: Collection[Asset]) -> None:
        if assets:
            raise InputError(
                f"The sleeves {partner.name!r} and {self.name!r} both claim "
                f"{listing(asset.symbol for asset in sorted(assets))}. An asset can be in one sleeve only: "
                "give each its own `assets`."
            )


def sleeves_of(algorithm: TradingAlgorithm) -> list[Sleeve]:
    """Return the sleeves of all the rules in an algorithm, as a list that a new rule adds itself to."""
    return vars(algorithm).setdefault("_drsr_sleeves", [])
