"""Every use of zipline's private parts, which is why its version is pinned.

Each name here is a thin way to reach or replace one such part. What is done with it is in the other modules,
so this is the one file to check against a new release of zipline.
"""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import click
import numpy as np
import pandas as pd
import zipline
from zipline import TradingAlgorithm
from zipline.algorithm import _DEFAULT_DOMAINS
from zipline.assets import Asset, Equity
from zipline.data.bar_reader import NoDataForSid, NoDataOnDate
from zipline.data.data_portal import DataPortal
from zipline.data.session_bars import SessionBarReader
from zipline.extensions import Namespace
from zipline.finance.position import Position
from zipline.finance.transaction import Transaction
from zipline.pipeline import Classifier, Pipeline
from zipline.pipeline.domain import Domain
from zipline.utils.cache import ExpiringCache

from drsr_zipline.typing import Record

# The account


class PrivateLedger:
    """The ledger of a running algorithm, which has its cash, and the ledger's tracker of positions.

    zipline looks their methods up at each call. So a hook that is set on these two objects takes effect at
    once, and touches no other run.
    """

    def __init__(self, algorithm: TradingAlgorithm) -> None:
        self._ledger = algorithm.metrics_tracker._ledger
        self._tracker = self._ledger.position_tracker

    @property
    def cash(self) -> float:
        """The cash balance. Reading it through `portfolio` would also update the value and the returns."""
        return self._ledger._portfolio.cash

    @property
    def positions(self) -> Mapping[Asset, Position]:
        """The positions themselves. After changing one, call `invalidate_exposures`."""
        return self._tracker.positions

    def add_cash(self, amount: float) -> None:
        """Add to the cash, as a gain and not as a change of capital."""
        self._ledger._cash_flow(amount)

    def remove_position(self, asset: Asset) -> None:
        """Remove a position from the tracker, and from what the algorithm sees as `portfolio.positions`."""
        self._tracker.positions.pop(asset, None)
        self._tracker._positions_store.pop(asset, None)

    def invalidate_exposures(self) -> None:
        """Have zipline compute the values and exposures of the positions again when it next needs them."""
        self._tracker._dirty_stats = True

    def process_dividends(self, session: pd.Timestamp, algorithm: TradingAlgorithm) -> None:
        """Earn the dividends that go ex on a session, and pay those that are due, as its opening does."""
        adjustments = algorithm.data_portal.adjustment_reader
        self._ledger.process_dividends(session, algorithm.asset_finder, adjustments)

    def before_fill(self, hook: Callable[[Transaction], None]) -> None:
        """Call `hook` with each fill, before it is booked."""
        _call_before(self._ledger, "process_transaction", hook)

    def before_commission(self, hook: Callable[[Record], None]) -> None:
        """Call `hook` with each commission, which has an "asset" and a "cost", before it is paid."""
        _call_before(self._ledger, "process_commission", hook)

    def before_earning_dividends(self, hook: Callable[[Iterable[Any], Iterable[Any]], None]) -> None:
        """Call `hook` with the cash and the stock dividends of held assets, on the day that they go ex."""
        _call_before(self._tracker, "earn_dividends", hook)

    def before_paying_dividends(self, hook: Callable[[pd.Timestamp], None]) -> None:
        """Call `hook` with a session, before the dividends that are due on it are paid."""
        _call_before(self._tracker, "pay_dividends", hook)

    def after_marking(self, hook: Callable[[], None]) -> None:
        """Call `hook` whenever the positions have been marked to their latest prices."""
        mark = self._tracker.sync_last_sale_prices

        def mark_then_hook(*args: object, **kwargs: object) -> None:
            mark(*args, **kwargs)
            hook()

        self._tracker.sync_last_sale_prices = mark_then_hook


def _call_before(owner: object, method_name: str, hook: Callable[..., None]) -> None:
    """Have a method of this one object call `hook` with its arguments, before it does its own work."""
    method = getattr(owner, method_name)

    def hook_then_method(*args: object) -> object:
        hook(*args)
        return method(*args)

    setattr(owner, method_name, hook_then_method)


# Prices


def stop_rounding_history(portal: DataPortal) -> None:
    """Have the daily history of equities keep all its digits. Safe to repeat.

    zipline rounds adjusted history to thousandths, and so loses the prices before a large split.
    """
    loader = portal._history_loader
    if "_decimal_places_for_asset" in vars(loader):
        return
    usual_decimal_places = loader._decimal_places_for_asset

    def decimal_places(asset: Asset, day: pd.Timestamp) -> int | None:
        if isinstance(asset, Equity):
            return None
        return usual_decimal_places(asset, day)

    loader._decimal_places_for_asset = decimal_places
    # Any window that is already loaded would go on rounding.
    loader._window_blocks["close"]._cache.clear()


def prefetch_history(portal: DataPortal, sessions: int) -> None:
    """Have each load of daily history read at least this many sessions ahead, for later windows to use."""
    loader = portal._history_loader
    loader._prefetch_length = max(loader._prefetch_length, sessions)


def daily_reader(portal: DataPortal) -> SessionBarReader:
    """Return the reader of the portal's daily bars, which are not adjusted."""
    return portal._get_pricing_reader("daily")


def foreign_reader(algorithm: TradingAlgorithm) -> SessionBarReader | None:
    """Return the bundle's reader of equities if its calendar has another name than the run's, else None.

    Only then does zipline wrap it, in a reader that maps its sessions onto the run's.
    """
    equity_reader = daily_reader(algorithm.data_portal)._readers.get(Equity)
    return getattr(equity_reader, "_reader", None)


def first_history_day(algorithm: TradingAlgorithm) -> pd.Timestamp | None:
    """Return the day before which the portal refuses windows. It can be later than the first listing."""
    return algorithm.data_portal._first_trading_day


def has_minutes(algorithm: TradingAlgorithm, asset: Asset) -> bool:
    """Return whether the bundle has minute bars of an asset."""
    reader = algorithm.data_portal._get_pricing_reader("minute")
    try:
        reader.get_value(asset.sid, algorithm.sim_params.first_open, "close")
    except NoDataForSid:
        return False
    except NoDataOnDate:  # the run starts outside the data, which says nothing of its frequency
        pass
    return True


# Pipeline

# The domain that a Pipeline gets if it names none, by the name of the run's calendar.
DEFAULT_DOMAINS: dict[str, Domain] = _DEFAULT_DOMAINS


def given_domain(pipeline: Pipeline) -> Domain:
    """Return the domain that a Pipeline was made with, which is `GENERIC` if it was given none."""
    return pipeline._domain


class Labels(Classifier):
    """A classifier's labels, with None for an asset that has no label.

    zipline's own output fails on such an asset, or shows the code that stands for a missing value.
    """

    window_length = 0

    @staticmethod
    def from_classifier(term: Classifier) -> "Labels":
        """Return the labels of a classifier, as a term to add to a Pipeline in its place."""
        return Labels(inputs=[term], dtype=term.dtype, missing_value=term.missing_value)

    def _compute(self, arrays: list[np.ndarray], *_: object) -> np.ndarray:
        return arrays[0]

    def postprocess(self, data: Any) -> np.ndarray:
        """Return the computed labels as the plain objects that go into the Pipeline's output."""
        labels = data.as_string_array() if self.dtype == object else data.astype(object)
        labels[labels == self.missing_value] = None
        return labels


# Further runs

# A time, and what zipline does then: `SESSION_START`, `BAR` or `SESSION_END`, for example.
ClockEvent = tuple[pd.Timestamp, int]


class AlgorithmWithOwnClock(TradingAlgorithm):
    """An algorithm whose subclass may choose the events that zipline simulates."""

    def choose_clock_events(self) -> Iterable[ClockEvent] | None:
        """Return the events to simulate, or None for zipline's own. It is called after `initialize`."""
        raise NotImplementedError

    def _create_clock(self) -> Iterable[ClockEvent]:
        """Return the events that zipline simulates. This overrides a private method of zipline's."""
        clock = self.choose_clock_events()
        if clock is None:
            return super()._create_clock()
        return clock


def copy_setup(original: TradingAlgorithm, algorithm: TradingAlgorithm) -> None:
    """Give an algorithm the costs, controls and restrictions of a finished one."""
    algorithm.blotter.slippage_models = _copy_models(original.blotter.slippage_models)
    algorithm.blotter.commission_models = _copy_models(original.blotter.commission_models)
    algorithm.trading_controls = [copy.copy(control) for control in original.trading_controls]
    algorithm.account_controls = [copy.copy(control) for control in original.account_controls]
    algorithm.restrictions = original.restrictions
    algorithm._symbol_lookup_date = original._symbol_lookup_date


def _copy_models(models: Mapping[type[Asset], Any]) -> dict[type[Asset], Any]:
    """Return a copy of the slippage or commission model of each type of asset, for use in another run."""
    copies = {}
    for asset_type, model in models.items():
        model_copy = copy.copy(model)
        # A market-impact model caches its last volume and volatility, which are the future to a new run.
        if hasattr(model_copy, "_window_data_cache"):
            model_copy._window_data_cache = ExpiringCache()
        copies[asset_type] = model_copy
    return copies


# The command line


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
