"""Two corrections to zipline's accounts, and the checks of a bundle as a backtest starts on it.

They apply to any algorithm on a bundle made here, and to one with a `Rebalancer` on any bundle.
"""

import functools
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from zipline import TradingAlgorithm
from zipline.assets import Equity

from drsr_zipline.console import logger
from drsr_zipline.data import lots, registry
from drsr_zipline.data.splits import Splits
from drsr_zipline.errors import InputError

_prepared: WeakKeyDictionary[TradingAlgorithm, dict[str, str]] = WeakKeyDictionary()


def install() -> None:
    """Have zipline `prepare` every algorithm that starts on a bundle made here. Safe to repeat."""
    initialize = TradingAlgorithm.initialize
    if hasattr(initialize, "drsr_hooked"):
        return

    @functools.wraps(initialize)
    def prepared(algorithm: TradingAlgorithm, *args: Any, **kwargs: Any) -> None:
        if algorithm.data_portal is not None and _manifest(algorithm):
            prepare(algorithm)
        initialize(algorithm, *args, **kwargs)

    prepared.drsr_hooked = True  # type: ignore[attr-defined]
    TradingAlgorithm.initialize = prepared


def prepare(algorithm: TradingAlgorithm) -> dict[str, str]:
    """Correct an algorithm's accounts and warn of its bundle, once. Return the warnings by kind."""
    if algorithm not in _prepared:
        stored = _manifest(algorithm)
        Splits(algorithm, set(stored.get("in_lots", ())))
        _keep_digits(algorithm.data_portal._history_loader)
        found = {"calendar": _other_calendar(algorithm), "lots": _dear_lots(stored)}
        _prepared[algorithm] = {kind: text for kind, text in found.items() if text}
        for text in _prepared[algorithm].values():
            logger.warning(text)
    return _prepared[algorithm]


def _keep_digits(loader: Any) -> None:
    """zipline rounds adjusted history to thousandths, and so loses the prices before a large split."""
    if "_decimal_places_for_asset" not in vars(loader):
        rounded = loader._decimal_places_for_asset
        loader._decimal_places_for_asset = lambda asset, day: (
            None if isinstance(asset, Equity) else rounded(asset, day)
        )
        loader._window_blocks["close"]._cache.clear()


def _other_calendar(algorithm: TradingAlgorithm) -> str:
    reader = algorithm.data_portal._get_pricing_reader("daily")._readers.get(Equity)
    if (own := getattr(reader, "_reader", None)) is None:  # zipline wraps a reader whose calendar differs
        return ""
    stored, run = own.sessions, algorithm.trading_calendar
    span = slice(stored[0], min(stored[-1], algorithm.sim_params.end_session))
    ours, theirs = (days[days.slice_indexer(span.start, span.stop)] for days in (stored, run.sessions))
    if ours[ours >= run.sessions[0]].equals(theirs):
        return ""
    name = own.trading_calendar.name
    return (
        f"The bundle's calendar is {name}, and this run's is {run.name}. Days of prices skipped: "
        f"{len(ours.difference(theirs)):,}; days with none: {len(theirs.difference(ours)):,}. "
        f"Pass --trading-calendar {name}, or trading_calendar=zipline.get_calendar({name!r})."
    )


def _dear_lots(stored: dict[str, Any]) -> str:
    if "in_lots" in stored or not (tickers := lots.grown(stored.get("repairs", ()))):
        return ""
    return (
        f"The profit on {', '.join(tickers[:6])}{' and others' * (len(tickers) > 6)} can be wrong: an "
        "earlier release stored a change to a larger lot, which sells up to 10,000 of a position. "
        "Ingest the bundle again, with `drsr ingest NAME PATH`."
    )


def _manifest(algorithm: TradingAlgorithm) -> dict[str, Any]:
    """Empty for a bundle that was not made here."""
    with suppress(InputError, AttributeError, TypeError):
        return registry.manifest(Path(algorithm.asset_finder.engine.url.database).parent)
    return {}
