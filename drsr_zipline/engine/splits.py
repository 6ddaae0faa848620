"""The settlement of splits, in place of zipline's.

zipline pays for what a split leaves over at the position's cost basis, and can lose a share to rounding.
Here a part of a share is sold at the last close, and an open order is rounded as its position is.

A bundle may store an asset in lots of many shares, and a change of lot as a split. A part of a lot is real
shares, which the holder has not sold, but which a position cannot hold. So its value goes to cash, and
follows the price until the position closes or a later split makes it whole.

As in zipline, a ratio multiplies the price and divides the shares: a 2-for-1 split has a ratio of 0.5.
"""

import math
from typing import NamedTuple

from zipline import TradingAlgorithm
from zipline.assets import Equity
from zipline.finance.position import Position
from zipline.utils.math_utils import round_if_near_integer

from drsr_zipline.engine.cash_flows import cash_flows
from drsr_zipline.engine.internals import PrivateLedger

# In floating point 33 / 1.1 is 29.999..., which rounding toward 0 makes 29. Both constants make it 30. They
# are above the error of a division, and far too small to move a true fraction of a share.
_WHOLE_SHARE_TOLERANCE = 1e-9  # a position this near to a whole number is that number
_ORDER_RATIO_FACTOR = 1 - 1e-12  # zipline rounds an order itself, so it is given a slightly smaller ratio


class _PartLot(NamedTuple):
    """A part of a lot that is held as cash.

    Attributes
    ----------
    position
        The position that it was left over from, which has the latest price.
    amount
        The fraction of a lot. It is negative for a short position.
    price
        The price of a lot at which the account's cash now stands for it.
    """

    position: Position
    amount: float
    price: float


class SplitSettlement:
    """The handler of one algorithm's splits. It has no effect until `install` is called."""

    def __init__(self, algorithm: TradingAlgorithm, sids_in_lots: set[int]) -> None:
        self._algorithm = algorithm
        self._sids_in_lots = sids_in_lots
        self._ledger = PrivateLedger(algorithm)
        self._cash_flows = cash_flows(algorithm)
        self._blotter = algorithm.blotter
        self._part_lots: dict[Equity, _PartLot] = {}

        # These are zipline's own methods, which `install` replaces.
        self._zipline_split_orders = algorithm.blotter.process_splits
        self._zipline_order = algorithm.order

    def install(self) -> None:
        """Take over the algorithm's splits."""
        # zipline splits the orders first and the positions next. To tell which orders close a position, both
        # must be seen before either changes. So the first step does nothing, and the second does both.
        self._blotter.process_splits = lambda splits: None
        self._algorithm.metrics_tracker.handle_splits = self._settle

        self._ledger.after_marking(self._mark_part_lots)
        if self._sids_in_lots:
            self._algorithm.order = self._order

    def _settle(self, splits: list[tuple[Equity, float]]) -> None:
        """Apply a session's splits to the open orders and the positions."""
        for asset, ratio in splits:
            position = self._ledger.positions.get(asset)
            if position is None:
                self._split_orders(asset, ratio)
                continue

            open_orders = self._blotter.open_orders.get(asset, ())
            closing_orders = [order for order in open_orders if order.open_amount == -position.amount]
            self._split_orders(asset, ratio)
            self._split_position(position, ratio)

            # An order that was to close the position must still do so, however each of them was rounded.
            for order in closing_orders:
                order.amount = order.filled - position.amount

    def _split_orders(self, asset: Equity, ratio: float) -> None:
        self._zipline_split_orders([(asset, ratio * _ORDER_RATIO_FACTOR)])

    def _split_position(self, position: Position, ratio: float) -> None:
        """Restate a position in the new shares or lots, and pay for the part of one that is left over."""
        asset = position.asset
        old_price = position.last_sale_price
        old_part_lot = self._part_lots.pop(asset, None)
        old_fraction = 0.0 if old_part_lot is None else old_part_lot.amount

        exact_amount = round_if_near_integer((position.amount + old_fraction) / ratio, _WHOLE_SHARE_TOLERANCE)
        whole_amount = math.trunc(exact_amount)
        new_fraction = exact_amount - whole_amount

        position.amount = whole_amount
        position.cost_basis *= ratio
        position.last_sale_price *= ratio
        self._ledger.invalidate_exposures()

        # The old fraction was in cash and has now joined the position, so its value is taken back.
        self._cash_flows.pay(asset, (new_fraction * ratio - old_fraction) * old_price)

        if asset.sid in self._sids_in_lots and new_fraction != 0:
            # The position stays even if it has no whole lot, so that zipline goes on marking its price.
            self._part_lots[asset] = _PartLot(position, new_fraction, old_price * ratio)
        elif whole_amount == 0:
            self._ledger.remove_position(asset)

    def _mark_part_lots(self) -> None:
        """Pay each part of a lot its gain or loss since it was last marked."""
        for asset, part_lot in list(self._part_lots.items()):
            price = part_lot.position.last_sale_price
            self._cash_flows.pay(asset, part_lot.amount * (price - part_lot.price))
            self._part_lots[asset] = part_lot._replace(price=price)

            # Once the position has been closed the part is sold with it, even if a new one has been opened.
            if self._ledger.positions.get(asset) is not part_lot.position:
                del self._part_lots[asset]

    def _order(self, asset: Equity, amount: float, *args: object, **kwargs: object) -> str | None:
        """Place an order. If only a part of a lot is held, any order but a purchase of lots sells that part.

        `order_target(asset, 0)` then orders nothing, and there would be no fill to close the position.
        """
        part_lot = self._part_lots.get(asset)
        if part_lot is not None and amount < 1 and part_lot.position.amount == 0:
            del self._part_lots[asset]
            self._ledger.remove_position(asset)
        return self._zipline_order(asset, amount, *args, **kwargs)
