"""Every use of zipline's private parts, which is why its version is pinned."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC
from functools import cache
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd
import zipline
from zipline import TradingAlgorithm
from zipline.algorithm import _DEFAULT_DOMAINS
from zipline.assets import Asset, Equity
from zipline.data.bar_reader import NoDataForSid, NoDataOnDate
from zipline.data.session_bars import SessionBarReader
from zipline.extensions import Namespace
from zipline.finance.position import Position
from zipline.finance.transaction import Transaction
from zipline.gens.sim_engine import BAR, SESSION_END, SESSION_START
from zipline.pipeline import Classifier, Pipeline
from zipline.pipeline.domain import Domain
from zipline.utils.cache import ExpiringCache
from zipline.utils.math_utils import round_if_near_integer

from drsr_zipline.typing import Record

DEFAULT_DOMAINS: dict[str, Domain] = _DEFAULT_DOMAINS  # Pipeline's, by calendar


@dataclass
class Purse:
    """The cash that some assets have brought in so far, and the dividends that they are owed by pay date."""

    owns: Callable[[Asset], bool]
    cash: float = 0.0
    owed: defaultdict[pd.Timestamp, float] = field(default_factory=lambda: defaultdict(float))


class CashFlows:
    """Repeats each of the ledger's cash flows in the purses that own its asset."""

    def __init__(self, algorithm: TradingAlgorithm) -> None:
        self._ledger = algorithm.metrics_tracker._ledger
        self._book = self._ledger.position_tracker
        self._purses: list[Purse] = []

    def open_purse(self, owns: Callable[[Asset], bool]) -> Purse:
        """Return a purse for the fills, commissions, dividends and splits of the assets that it `owns`."""
        if not self._purses:
            _before(self._ledger, "process_transaction", self._fill)
            _before(self._ledger, "process_commission", self._commission)
            _before(self._book, "earn_dividends", self._earn_dividends)
            _before(self._book, "pay_dividends", self._pay_dividends)
        self._purses.append(Purse(owns))
        return self._purses[-1]

    def pay(self, asset: Asset, amount: float) -> None:
        """Pay the account some cash that comes from an asset."""
        self._ledger._cash_flow(amount)
        self._credit(asset, amount)

    def _credit(self, asset: Asset, amount: float) -> None:
        for purse in self._purses:
            if purse.owns(asset):
                purse.cash += amount

    def _fill(self, fill: Transaction) -> None:
        self._credit(fill.asset, -fill.amount * fill.price)

    def _commission(self, commission: Record) -> None:
        self._credit(commission["asset"], -commission["cost"])

    def _earn_dividends(self, cash_dividends: Iterable[Any], stock_dividends: object) -> None:
        for dividend in cash_dividends:
            for purse in self._purses:
                if purse.owns(dividend.asset):
                    shares = self._book.positions[dividend.asset].amount
                    purse.owed[dividend.pay_date] += dividend.amount * shares

    def _pay_dividends(self, session: pd.Timestamp) -> None:
        for purse in self._purses:
            purse.cash += purse.owed.pop(session, 0.0)


def _before(owner: object, name: str, first: Callable[..., None]) -> None:
    """Have a method of this one object call `first` with its arguments, before it does its own work."""
    method = getattr(owner, name)

    def both(*args: object) -> object:
        first(*args)
        return method(*args)

    setattr(owner, name, both)


class _Part(NamedTuple):
    """A part of a lot, the position that it belongs to, and the price at which cash stands for it."""

    position: Position
    amount: float
    price: float


class Splits:
    """Settles splits in place of zipline, which pays for what one leaves over at its cost.

    A part of a share is sold at the last close. A part of a lot is real shares, which a position cannot
    hold: its value goes to cash, and follows the price until the position closes or a split makes it whole.
    An open order is rounded as the position is, so that one which was to close it still does.
    """

    def __init__(self, algorithm: TradingAlgorithm, in_lots: set[int], flows: CashFlows) -> None:
        tracker = algorithm.metrics_tracker
        self._flows, self._in_lots = flows, in_lots
        self._book = tracker._ledger.position_tracker
        self._blotter = algorithm.blotter
        self._split_orders = self._blotter.process_splits
        self._parts: dict[Equity, _Part] = {}
        self._sync = self._book.sync_last_sale_prices
        self._blotter.process_splits = lambda splits: None  # `_split` does both, and zipline calls it next
        tracker.handle_splits, self._book.sync_last_sale_prices = self._split, self._mark
        if in_lots:
            self._send, algorithm.order = algorithm.order, self._order

    def _order(self, asset: Equity, amount: float, *args: object, **kwargs: object) -> str | None:
        """Whoever holds no whole lot closes the position with an order for none."""
        if asset in self._parts and amount < 1 and not self._parts[asset].position.amount:
            del self._parts[asset]
            self._close(asset)
        return self._send(asset, amount, *args, **kwargs)

    def _close(self, asset: Equity) -> None:
        self._book.positions.pop(asset, None)
        self._book._positions_store.pop(asset, None)

    def _split(self, splits: list[tuple[Equity, float]]) -> None:
        for asset, ratio in splits:
            position = self._book.positions.get(asset)
            orders = self._blotter.open_orders.get(asset, ())
            closing = [order for order in orders if position and order.open_amount == -position.amount]
            # zipline rounds an order toward 0, and 33 / 1.1 is 29.999... A hair off the ratio makes that 30.
            self._split_orders([(asset, ratio * (1 - 1e-12))])
            if position is not None:
                self._split_position(position, ratio)
                for order in closing:
                    order.amount = order.filled - position.amount

    def _split_position(self, position: Position, ratio: float) -> None:
        asset, held, price = position.asset, position.amount, position.last_sale_price
        part = self._parts.pop(asset).amount if asset in self._parts else 0.0
        exact = round_if_near_integer((held + part) / ratio, 1e-9)
        position.amount = whole = math.trunc(exact)
        position.cost_basis *= ratio
        position.last_sale_price *= ratio
        self._book._dirty_stats = True
        self._flows.pay(asset, ((exact - whole) * ratio - part) * price)
        if asset.sid in self._in_lots and exact != whole:
            self._parts[asset] = _Part(position, exact - whole, price * ratio)
        elif not whole:
            self._close(asset)

    def _mark(self, *args: object, **kwargs: object) -> None:
        self._sync(*args, **kwargs)
        for asset, part in list(self._parts.items()):
            price = part.position.last_sale_price
            self._flows.pay(asset, part.amount * (price - part.price))
            self._parts[asset] = part._replace(price=price)
            if self._book.positions.get(asset) is not part.position:
                del self._parts[asset]


def keep_digits(algorithm: TradingAlgorithm) -> None:
    """zipline rounds adjusted history to thousandths, and so loses the prices before a large split."""
    loader = algorithm.data_portal._history_loader
    if "_decimal_places_for_asset" not in vars(loader):
        rounded = loader._decimal_places_for_asset
        loader._decimal_places_for_asset = lambda asset, day: (
            None if isinstance(asset, Equity) else rounded(asset, day)
        )
        loader._window_blocks["close"]._cache.clear()


def keep_sessions(algorithm: TradingAlgorithm) -> None:
    """Make each daily price and history be that of the session it is asked for.

    zipline passes a session's label, which is midnight, as if it were a minute of that session. On a half day
    in New Zealand midnight UTC is after the close, so the next session is read. On the 24/7 and 24/5
    calendars it is the last minute of the session before.
    """
    portal = algorithm.data_portal
    if "minute_to_session" in vars(portal.trading_calendar):  # an earlier run on this portal has done it
        return
    calendar = copy.copy(portal.trading_calendar)  # the original is shared with other runs
    labels = {session.value: session for session in calendar.sessions}
    of_minute = calendar.minute_to_session

    def session_of(moment: pd.Timestamp, *args: object, **kwargs: object) -> pd.Timestamp:
        if moment.tz is None and moment.value in labels:  # the clock's own minutes all have a zone
            return labels[moment.value]
        return of_minute(moment, *args, **kwargs)

    calendar.minute_to_session = session_of
    portal.trading_calendar = calendar


def foreign_reader(algorithm: TradingAlgorithm) -> SessionBarReader | None:
    """The bundle's reader, if its calendar has another name than the run's: zipline then wraps it."""
    return getattr(algorithm.data_portal._get_pricing_reader("daily")._readers.get(Equity), "_reader", None)


def first_day(algorithm: TradingAlgorithm) -> pd.Timestamp | None:
    """The portal refuses windows before this day, which can be later than the first listing."""
    return algorithm.data_portal._first_trading_day


def given_domain(pipeline: Pipeline) -> Domain:
    return pipeline._domain


class Labels(Classifier):
    """A classifier's labels, with None for none. zipline's own output fails on that, or shows a code."""

    window_length = 0

    @staticmethod
    def of(term: Classifier) -> "Labels":
        return Labels(inputs=[term], dtype=term.dtype, missing_value=term.missing_value)

    def _compute(self, arrays: list[np.ndarray], *_: object) -> np.ndarray:
        return arrays[0]

    def postprocess(self, data: Any) -> np.ndarray:
        labels = data.as_string_array() if self.dtype == object else data.astype(object)
        labels[labels == self.missing_value] = None
        return labels


def has_minutes(algorithm: TradingAlgorithm, asset: Asset) -> bool:
    reader = algorithm.data_portal._get_pricing_reader("minute")
    try:
        reader.get_value(asset.sid, algorithm.sim_params.first_open, "close")
    except NoDataForSid:
        return False
    except NoDataOnDate:  # the run starts outside the data, which says nothing of its frequency
        pass
    return True


def read_ahead(algorithm: TradingAlgorithm) -> None:
    """Read prices in long runs. Looking each close up alone is a third of a day's work."""
    portal, sessions = algorithm.data_portal, algorithm.sim_params.sessions
    if algorithm.data_frequency != "daily" or "get_scalar_asset_spot_value" in vars(portal):
        return
    portal._history_loader._prefetch_length = max(portal._history_loader._prefetch_length, 1000)
    rows = {close.value: row for row, close in enumerate(algorithm.trading_calendar.closes[sessions])}
    reader, look_up = portal._get_pricing_reader("daily"), portal.get_scalar_asset_spot_value

    @cache
    def closes(asset: Asset) -> np.ndarray:
        try:
            return reader.load_raw_arrays(["close"], sessions[0], sessions[-1], [asset.sid])[0][:, 0]
        except NoDataOnDate:  # the run is longer than the bundle
            return np.full(len(sessions), np.nan)

    def spot_value(asset: Asset, field: str, dt: pd.Timestamp, data_frequency: str) -> float:
        row = rows.get(dt.value)
        if field == "price" and row is not None and (close := closes(asset)[row]) > 0:
            return close
        return look_up(asset, field, dt, data_frequency)

    portal.get_scalar_asset_spot_value = spot_value


class Skipping(TradingAlgorithm):
    """An algorithm that only values its positions on a day when nothing else can happen.

    It runs zipline's whole day if it has orders, a split, a delisting or a change of capital, or is `needed`
    at that close. `skipped` has the account's value at each other close.
    """

    needed: Callable[[pd.Timestamp], bool]
    skipped: dict[pd.Timestamp, float]

    def _create_clock(self) -> Iterable[tuple[pd.Timestamp, int]]:
        self.skipped = {}
        plain = self.data_frequency == "daily" and self.trading_calendar.name != "us_futures"
        return self._busy_days() if plain and not self.account_controls else super()._create_clock()

    def _busy_days(self) -> Iterator[tuple[pd.Timestamp, int]]:
        sessions, tracker, portal = self.sim_params.sessions, self.metrics_tracker, self.data_portal
        ledger, adjustments, finder = tracker._ledger, portal.adjustment_reader, self.asset_finder

        def rows(dates: Iterable[object]) -> set[int]:
            return set(
                sessions.searchsorted(pd.to_datetime(list(dates), utc=True).tz_localize(None).normalize())
            )

        def listed(table: str, column: str) -> set[int]:
            found = adjustments.conn.execute(f"SELECT DISTINCT {column} FROM {table}") if adjustments else ()
            return rows(
                pd.to_datetime([seconds for (seconds,) in found if seconds and seconds > 0], unit="s")
            )

        ends = (asset.auto_close_date for asset in finder.retrieve_all(finder.equities_sids))
        busy = (
            {0, len(sessions) - 1}
            | listed("splits", "effective_date")
            | rows([*filter(None, ends), *self.capital_changes])
        )
        tables = ("dividend_payouts", "stock_dividend_payouts")
        dividends = set().union(*(listed(table, day) for table in tables for day in ("ex_date", "pay_date")))
        days = zip(
            sessions.tz_localize(UTC), self.trading_calendar.closes[sessions].dt.tz_convert(UTC), strict=True
        )
        for row, (session, close) in enumerate(days):
            if row in busy or self.blotter.open_orders or self.needed(close):
                yield from ((session, SESSION_START), (close, BAR), (close, SESSION_END))
                continue
            if row in dividends:
                ledger.process_dividends(session, finder, adjustments)
            tracker.sync_last_sale_prices(close, portal)
            held = sum(position.amount * position.last_sale_price for position in tracker.positions.values())
            self.skipped[close] = ledger._portfolio.cash + held


def copy_setup(original: TradingAlgorithm, algorithm: TradingAlgorithm) -> None:
    """Give an algorithm the costs, controls and restrictions of a finished one."""
    for name in ("slippage_models", "commission_models"):
        models = {kind: copy.copy(model) for kind, model in getattr(original.blotter, name).items()}
        for model in models.values():
            if hasattr(model, "_window_data_cache"):  # a market-impact model's, which would now be the future
                model._window_data_cache = ExpiringCache()
        setattr(algorithm.blotter, name, models)
    algorithm.trading_controls = [copy.copy(control) for control in original.trading_controls]
    algorithm.account_controls = [copy.copy(control) for control in original.account_controls]
    algorithm.restrictions, algorithm._symbol_lookup_date = (
        original.restrictions,
        original._symbol_lookup_date,
    )


def load_zipline_command() -> click.Group:
    """Return the `zipline` command, to be run within this process."""
    # Only a batch's child process needs this. Imported at the top, it would be loaded by every backtest, and
    # for a second time under `python -m zipline`.
    from zipline.__main__ import main

    return main


def set_extension_args_class(namespace_class: type[Namespace]) -> None:
    """Change the class of `zipline.extension_args`, which holds the values of `-x`.

    The object stays the same one, so the change also reaches code that has already imported it by name.
    """
    zipline.extension_args.__class__ = namespace_class
