"""Sending a rule's orders to zipline, and seeing them through."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.protocol import BarData

from drsr_zipline.decision.planner import Book, intended_loan, plan_orders
from drsr_zipline.trading.account.book import read_book
from drsr_zipline.trading.account.sleeves import Sleeve
from drsr_zipline.warning import WarningMessage
from drsr_zipline.wording import listing

# As shares of the capital:
_OVERDRAFT = 0.005  # borrowed cash that is not worth a round of orders
_NOTABLE_MISS = 0.01  # weights that cannot be bought, and are worth a warning
_NOTABLE_UNFILLED = 0.001  # orders that did not fill, and are worth one


class Goal(NamedTuple):
    """The weights that a rule is trading toward, and the settings of the rebalance that chose them."""

    weights: Mapping[Asset, float]
    cash_reserve: float
    min_trade: float


class Trader:
    """Sends a rule's orders and sees them through. It touches no order that it did not send."""

    def __init__(self, algorithm: TradingAlgorithm, sleeve: Sleeve) -> None:
        self._algorithm = algorithm
        self._sleeve = sleeve
        self._universe = sleeve.universe
        self._goal: Goal | None = None
        self._awaits_sales = False
        self._open_orders: list[str] = []
        self._order_sizes: dict[str, float] = {}  # of the last orders sent, as shares of the capital

    @property
    def is_busy(self) -> bool:
        """Whether any of its orders may still be open."""
        return bool(self._open_orders)

    def unfilled(self) -> list[WarningMessage]:
        """Return a warning of the last orders that have had a bar to fill in, and have not."""
        now = self._algorithm.get_datetime()
        missed = {}
        for order_id, size in self._order_sizes.items():
            order = self._algorithm.blotter.orders[order_id]
            if order.created < now and order.filled != order.amount:
                missed[order.asset] = size * (1 - order.filled / order.amount)
        if sum(missed.values()) <= _NOTABLE_UNFILLED:
            return []
        text = f"earlier orders left unfilled: {_describe(missed)} A halt or thin volume held them back."
        return [WarningMessage("unfilled", text)]

    def cancel(self) -> None:
        """Cancel whatever is unfilled, so that partial fills never pile up."""
        for order_id in self._open_orders:
            self._algorithm.cancel_order(order_id)
        self._open_orders = []
        self._order_sizes = {}

    def trade(self, book: Book, goal: Goal) -> list[WarningMessage]:
        """Order toward a goal, under zipline's trading controls. Return warnings of what cannot be bought."""
        plan = plan_orders(book, goal.weights, cash_reserve=goal.cash_reserve, min_trade=goal.min_trade)
        self._goal = goal
        self._awaits_sales = plan.awaits_sales
        self._send(book, plan.orders)
        return _out_of_reach(book, goal)

    def close_all_but(self, book: Book, kept: Collection[Asset]) -> None:
        """Close the positions that can be traded and are not to be `kept`. Leave the others as they are."""
        self._goal = None
        self._awaits_sales = False
        closable = [asset for asset in book.shares if asset in book.quotes and asset not in kept]
        self._send(book, {asset: -int(book.shares[asset]) for asset in closable})

    def follow_up(self, data: BarData) -> None:
        """Between rebalances, spend what slow sales have brought in, or repay what the fills overdrew."""
        if not self._open_orders:
            return
        goal = self._goal
        if goal is not None and (self._awaits_sales or self._is_overdrawn(goal)):
            allotted = self._sleeve.earnings.value() if self._sleeve.share else None
            self.cancel()
            book = read_book(self._algorithm, data, self._universe, goal.weights, allotted=allotted)
            if book.capital > 0:
                self.trade(book, goal)
        else:
            orders = self._algorithm.blotter.orders
            self._open_orders = [order_id for order_id in self._open_orders if orders[order_id].open]
        self._universe.release()

    def _is_overdrawn(self, goal: Goal) -> bool:
        """Tell whether the rule has borrowed notably more than its weights mean to."""
        if self._sleeve.share:
            capital = self._sleeve.earnings.value()
            cash = capital - self._universe.positions_value()
        else:
            portfolio = self._algorithm.portfolio
            capital = portfolio.portfolio_value
            cash = portfolio.cash
        return cash < -(_OVERDRAFT + intended_loan(goal.weights)) * capital

    def _send(self, book: Book, orders: Mapping[Asset, int]) -> None:
        self._universe.own(orders)
        capital = max(book.capital, 1)  # a rule with no capital may still close positions
        self._order_sizes = {}
        for asset, shares in orders.items():
            order_id = self._algorithm.order(asset, shares)
            if order_id is not None:
                self._order_sizes[order_id] = abs(shares) * book.quotes[asset].price / capital
        self._open_orders = list(self._order_sizes)
        self._sleeve.orders.update(self._open_orders)


def _out_of_reach(book: Book, goal: Goal) -> list[WarningMessage]:
    """Return warnings of the weights that whole shares, or `min_trade`, keep the rule from holding."""
    capital = book.capital
    too_dear = {}
    too_small = {}
    for asset, quote in book.quotes.items():
        weight = abs(goal.weights.get(asset, 0.0))
        lost_to_rounding = weight % (quote.price / capital)
        if lost_to_rounding > min(weight / 4, _NOTABLE_MISS):
            too_dear[asset] = lost_to_rounding
        elif 0 < weight < goal.min_trade and asset not in book.shares:
            too_small[asset] = weight

    warnings = []
    if sum(too_dear.values()) > _NOTABLE_MISS:
        text = f"shares too dear for their weights: {_describe(too_dear)} Raise the capital."
        warnings.append(WarningMessage("dear", text))
    if sum(too_small.values()) > _NOTABLE_MISS:
        text = f"weights under min_trade, not bought: {_describe(too_small)} Lower min_trade."
        warnings.append(WarningMessage("small", text))
    return warnings


def _describe(missed: Mapping[Asset, float]) -> str:
    """Name the assets, the largest miss first, and say what share of the capital they come to."""
    largest_first = sorted(missed, key=missed.__getitem__, reverse=True)
    return f"{listing(asset.symbol for asset in largest_first)}, {sum(missed.values()):.1%} of the capital."
