"""Every use of zipline's private parts, which is why its version is pinned."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.algorithm import _DEFAULT_DOMAINS
from zipline.assets import Asset, Equity
from zipline.data.bar_reader import NoDataForSid, NoDataOnDate
from zipline.data.session_bars import SessionBarReader
from zipline.finance.position import Position
from zipline.gens.sim_engine import BAR, SESSION_END, SESSION_START
from zipline.pipeline import Classifier, Pipeline
from zipline.pipeline.domain import Domain
from zipline.utils.cache import ExpiringCache
from zipline.utils.math_utils import round_if_near_integer

from drsr_zipline.typing import Record

DEFAULT_DOMAINS: dict[str, Domain] = _DEFAULT_DOMAINS  # Pipeline's, by calendar


class _Part(NamedTuple):
    """A part of a lot, the position that it belongs to, and the price at which cash stands for it."""

    position: Position
    amount: float
    price: float


class Splits:
    """Settles splits in place of zipline, which pays for what one leaves over at its cost.

    A part of a share is sold at the last close. A part of a lot is real shares, which a position cannot
    hold: its value goes to cash, and follows the price until the position closes or a split makes it whole.
    """

    def __init__(self, algorithm: TradingAlgorithm, in_lots: set[int]) -> None:
        tracker = algorithm.metrics_tracker
        self._ledger, self._in_lots = tracker._ledger, in_lots
        self._book = self._ledger.position_tracker
        self._parts: dict[Equity, _Part] = {}
        self._sync = self._book.sync_last_sale_prices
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
            if (position := self._book.positions.get(asset)) is None:
                continue
            held, price = position.amount, position.last_sale_price
            part = self._parts.pop(asset).amount if asset in self._parts else 0.0
            exact = round_if_near_integer((held + part) / ratio, 1e-9)
            position.amount = whole = math.trunc(exact)
            position.cost_basis *= ratio
            position.last_sale_price *= ratio
            self._book._dirty_stats = True
            self._ledger._cash_flow(((exact - whole) * ratio - part) * price)
            if asset.sid in self._in_lots and exact != whole:
                self._parts[asset] = _Part(position, exact - whole, price * ratio)
            elif not whole:
                self._close(asset)

    def _mark(self, *args: object, **kwargs: object) -> None:
        self._sync(*args, **kwargs)
        for asset, part in list(self._parts.items()):
            price = part.position.last_sale_price
            self._ledger._cash_flow(part.amount * (price - part.price))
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


def foreign_reader(algorithm: TradingAlgorithm) -> SessionBarReader | None:
    """The bundle's reader, if its calendar has another name than the run's: zipline then wraps it."""
    return getattr(algorithm.data_portal._get_pricing_reader("daily")._readers.get(Equity), "_reader", None)


def first_day(algorithm: TradingAlgorithm) -> pd.Timestamp | None:
    """The portal refuses windows before this day, which can be later than the first listing."""
    return algorithm.data_portal._first_trading_day


def session_trades(algorithm: TradingAlgorithm) -> tuple[list[Record], list[Record]]:
    """The fills of this session so far, and the orders that changed in it."""
    ledger = algorithm.metrics_tracker._ledger
    return ledger.transactions(), ledger.orders()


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
