"""The cash that each group of assets brings into an account. zipline keeps only the account's total."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.finance.transaction import Transaction

from drsr_zipline.engine.internals import PrivateLedger
from drsr_zipline.typing import Record

_ATTRIBUTE = "_drsr_cash_flows"  # where an algorithm keeps its `CashFlows`


@dataclass
class CashTally:
    """The cash that a group of assets has brought in so far.

    Attributes
    ----------
    owns
        Returns whether an asset is in the group. It is asked at each cash flow, so the group may change.
    cash
        Sales and dividends, less purchases and commissions.
    dividends_due
        The dividends that have been earned and not yet paid, by pay date.
    """

    owns: Callable[[Asset], bool]
    cash: float = 0.0
    dividends_due: defaultdict[pd.Timestamp, float] = field(default_factory=lambda: defaultdict(float))


class CashFlows:
    """A second record of the ledger's cash flows, which credits each to the tallies that own its asset."""

    def __init__(self, algorithm: TradingAlgorithm) -> None:
        self._ledger = PrivateLedger(algorithm)
        self._tallies: list[CashTally] = []

    def open_tally(self, owns: Callable[[Asset], bool]) -> CashTally:
        """Return a tally for the fills, commissions, dividends and splits of the assets that it `owns`."""
        # The hooks wait for the first tally, so that a run with none does not pay for them at every fill.
        if not self._tallies:
            self._ledger.before_fill(self._record_fill)
            self._ledger.before_commission(self._record_commission)
            self._ledger.before_earning_dividends(self._record_earned_dividends)
            self._ledger.before_paying_dividends(self._record_paid_dividends)
        tally = CashTally(owns)
        self._tallies.append(tally)
        return tally

    def pay(self, asset: Asset, amount: float) -> None:
        """Pay the account some cash that comes from an asset, and credit the tallies that own it."""
        self._ledger.add_cash(amount)
        self._credit(asset, amount)

    def _credit(self, asset: Asset, amount: float) -> None:
        """Add an amount to each tally that owns the asset."""
        for tally in self._tallies:
            if tally.owns(asset):
                tally.cash += amount

    def _record_fill(self, fill: Transaction) -> None:
        self._credit(fill.asset, -fill.amount * fill.price)

    def _record_commission(self, commission: Record) -> None:
        self._credit(commission["asset"], -commission["cost"])

    def _record_earned_dividends(self, cash_dividends: Iterable[Any], stock_dividends: object) -> None:
        """Note each cash dividend for the tallies that own its asset now, on the ex-date.

        By the pay date the shares may have been sold, and zipline then knows only the day's total.
        """
        for dividend in cash_dividends:
            for tally in self._tallies:
                if tally.owns(dividend.asset):
                    shares = self._ledger.positions[dividend.asset].amount
                    tally.dividends_due[dividend.pay_date] += dividend.amount * shares

    def _record_paid_dividends(self, session: pd.Timestamp) -> None:
        """Add to each tally the dividends that are due to it on this session."""
        for tally in self._tallies:
            tally.cash += tally.dividends_due.pop(session, 0.0)


def cash_flows(algorithm: TradingAlgorithm) -> CashFlows:
    """Return the algorithm's one record of cash flows by asset, which the first call makes."""
    attributes = vars(algorithm)
    if _ATTRIBUTE not in attributes:
        attributes[_ATTRIBUTE] = CashFlows(algorithm)
    return attributes[_ATTRIBUTE]
