"""From target weights to orders that the cash can pay for."""

from collections.abc import Iterable, Mapping

from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.protocol import BarData

from drsr_zipline.trading.account.book import Book, read_book
from drsr_zipline.trading.account.sleeves import Sleeve
from drsr_zipline.warning import WarningMessage
from drsr_zipline.wording import listing

OVERDRAFT = 0.005  # borrowed cash, as a share of the portfolio, that is not worth a round of orders
NOTABLE = 0.01  # a share of capital that is worth a warning when it cannot be invested as the weights say


def _loan(weights: Mapping[Asset, float]) -> float:
    """The share of capital that the weights borrow on purpose, by adding up to more than 1."""
    return max(sum(weights.values()) - 1, 0.0)


def plan_trades(
    book: Book, weights: Mapping[Asset, float], cash_reserve: float, min_trade: float
) -> tuple[dict[Asset, int], bool]:
    """The shares to trade, sales first, and whether some purchases must wait for slow sales."""
    reserve, smallest = (cash_reserve - _loan(weights)) * book.capital, min_trade * book.capital
    stuck = sum(value for asset, value in book.values.items() if asset not in book.quotes)
    wanted = sum(weights.get(asset, 0.0) for asset in book.quotes)
    capital = book.capital
    if wanted > 0:
        capital = min(capital, max(book.capital - reserve - stuck, 0.0) / wanted)

    sales, purchases = {}, {}
    budget, cost, slow = book.cash - reserve, 0.0, False
    for asset, quote in book.quotes.items():
        target = int(weights.get(asset, 0.0) * capital / quote.price)
        change = target - book.shares.get(asset, 0)
        if change == 0 == target and asset in book.shares:
            sales[asset] = 0  # which sells a part of a lot
        if change == 0 or (target != 0 and abs(change) * quote.price < smallest):
            continue
        if change < 0:
            sales[asset] = change
            budget += min(-change, quote.depth) * quote.price
            slow |= -change > quote.depth
        else:
            purchases[asset] = change
            cost += change * quote.price

    if not purchases or cost <= budget:
        return sales | purchases, False
    funded = {asset: int(change * max(budget, 0.0) / cost) for asset, change in purchases.items()}
    return sales | {a: n for a, n in funded.items() if n > 0 and n * book.quotes[a].price >= smallest}, slow


def _shortfalls(book: Book, weights: Mapping[Asset, float], min_trade: float) -> list[WarningMessage]:
    """Warnings of weights that whole shares or `min_trade` keep the rule from holding."""
    dear, small = {}, {}
    for asset, quote in book.quotes.items():
        weight, share = abs(weights.get(asset, 0.0)), quote.price / book.capital
        if weight % share > min(weight / 4, NOTABLE):
            dear[asset] = weight % share
        elif weight < min_trade and asset not in book.shares and weight:
            small[asset] = weight
    return [
        *_doubt("dear", "shares too dear for their weights", dear, "Raise the capital.", NOTABLE),
        *_doubt("small", "weights under min_trade, not bought", small, "Lower min_trade.", NOTABLE),
    ]


def _doubt(
    kind: str, what: str, missed: Mapping[Asset, float], remedy: str, least: float
) -> list[WarningMessage]:
    if (total := sum(missed.values())) <= least:
        return []
    tickers = [asset.symbol for asset in sorted(missed, key=missed.__getitem__, reverse=True)]
    return [WarningMessage(kind, f"{what}: {listing(tickers)}, {total:.1%} of the capital. {remedy}")]


class Trader:
    """Sends a rule's orders and sees them through. It touches no order that it did not send."""

    def __init__(self, algorithm: TradingAlgorithm, sleeve: Sleeve) -> None:
        self._algorithm, self._sleeve, self._universe = algorithm, sleeve, sleeve.universe
        self._margins = 0.0, 0.0  # the cash reserve and the least trade of the last rebalance
        self._orders: list[str] = []
        self._sizes: dict[str, float] = {}  # of the last orders sent, as shares of the capital
        self._weights: Mapping[Asset, float] | None = None
        self._waiting = False

    @property
    def busy(self) -> bool:
        return bool(self._orders)

    def unfilled(self) -> list[WarningMessage]:
        """A warning of the last orders that have had a bar to fill in, and have not."""
        now, missed = self._algorithm.get_datetime(), {}
        for order in map(self._algorithm.blotter.orders.get, self._sizes):
            if order.created < now and order.filled != order.amount:
                missed[order.asset] = self._sizes[order.id] * (1 - order.filled / order.amount)
        remedy = "A halt or thin volume held them back."
        return _doubt("unfilled", "earlier orders left unfilled", missed, remedy, NOTABLE / 10)

    def cancel(self) -> None:
        """Cancel whatever is unfilled, so that partial fills never pile up."""
        for order in self._orders:
            self._algorithm.cancel_order(order)
        self._orders, self._sizes = [], {}

    def trade(
        self, book: Book, weights: Mapping[Asset, float], cash_reserve: float, min_trade: float
    ) -> list[WarningMessage]:
        """Order towards `weights`, under zipline's trading controls. Gives what cannot be reached."""
        trades, self._waiting = plan_trades(book, weights, cash_reserve, min_trade)
        self._weights, self._margins = weights, (cash_reserve, min_trade)
        self._send(book, trades)
        return _shortfalls(book, weights, min_trade)

    def close(self, book: Book, kept: Iterable[Asset]) -> None:
        """Close the positions that can be traded, but for those to be `kept`."""
        self._weights, self._waiting, leaving = None, False, book.quotes.keys() - set(kept)
        self._send(book, {asset: -shares for asset, shares in book.shares.items() if asset in leaving})

    def follow_up(self, data: BarData) -> None:
        """Between rebalances: spend what slow sales have brought in, or repay what the fills overdrew."""
        if not self._orders:
            return
        portfolio, weights = self._algorithm.portfolio, self._weights
        cash, value, allotted = portfolio.cash, portfolio.portfolio_value, None
        if self._sleeve.share:
            value = allotted = self._sleeve.earnings.value()
            held = (each for asset, each in portfolio.positions.items() if asset in self._universe)
            cash = value - sum(position.amount * position.last_sale_price for position in held)
        if weights is not None and (self._waiting or cash < -(OVERDRAFT + _loan(weights)) * value):
            self.cancel()
            book = read_book(self._algorithm, data, self._universe, weights, allotted)
            if book.capital > 0:
                self.trade(book, weights, *self._margins)
        else:
            self._orders = [order for order in self._orders if self._algorithm.blotter.orders[order].open]
        self._universe.release()

    def _send(self, book: Book, trades: Mapping[Asset, int]) -> None:
        self._universe.own(trades)
        self._sizes = {
            order: abs(amount) * book.quotes[asset].price / max(book.capital, 1)
            for asset, amount in trades.items()
            if (order := self._algorithm.order(asset, amount)) is not None
        }
        self._orders = list(self._sizes)
        self._sleeve.orders.update(self._orders)
