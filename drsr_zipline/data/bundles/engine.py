"""Corrections to zipline's accounts, and the checks of a bundle as a backtest starts on it.

They apply to any algorithm on a bundle made here, and to one with a `Rebalancer` on any bundle.
"""

import functools
from contextlib import suppress
from pathlib import Path
from weakref import WeakKeyDictionary

from zipline import TradingAlgorithm

from drsr_zipline.console import logger
from drsr_zipline.data.bundles import lots, registry
from drsr_zipline.data.bundles.internals import CashFlows, Splits, foreign_reader, keep_digits, keep_sessions
from drsr_zipline.errors import InputError
from drsr_zipline.typing import Record

_prepared: WeakKeyDictionary[TradingAlgorithm, dict[str, str]] = WeakKeyDictionary()


def install() -> None:
    """Have zipline `prepare` every algorithm that starts on a bundle made here. Safe to repeat."""
    initialize = TradingAlgorithm.initialize
    if hasattr(initialize, "drsr_hooked"):
        return

    @functools.wraps(initialize)
    def prepared(algorithm: TradingAlgorithm, *args: object, **kwargs: object) -> None:
        if algorithm.data_portal is not None and _manifest(algorithm):
            prepare(algorithm)
        initialize(algorithm, *args, **kwargs)

    prepared.drsr_hooked = True  # type: ignore[attr-defined]
    TradingAlgorithm.initialize = prepared


def prepare(algorithm: TradingAlgorithm) -> dict[str, str]:
    """Correct an algorithm's accounts and warn of its bundle, once. Return the warnings by kind."""
    if algorithm not in _prepared:
        stored = _manifest(algorithm)
        Splits(algorithm, set(stored.get("in_lots", ())), cash_flows(algorithm))
        keep_digits(algorithm)
        keep_sessions(algorithm)
        found = {"calendar": _other_calendar(algorithm), "lots": _dear_lots(stored)}
        _prepared[algorithm] = {kind: text for kind, text in found.items() if text}
        for text in _prepared[algorithm].values():
            logger.warning(text)
    return _prepared[algorithm]


def cash_flows(algorithm: TradingAlgorithm) -> CashFlows:
    """Return the algorithm's one record of cash flows by asset."""
    return vars(algorithm).setdefault("_drsr_cash_flows", CashFlows(algorithm))


def _other_calendar(algorithm: TradingAlgorithm) -> str:
    if (own := foreign_reader(algorithm)) is None:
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


def _dear_lots(stored: Record) -> str:
    if "in_lots" in stored or not (tickers := lots.grown(stored.get("repairs", ()))):
        return ""
    return (
        f"The profit on {', '.join(tickers[:6])}{' and others' * (len(tickers) > 6)} can be wrong: an "
        "earlier release stored a change to a larger lot, which sells up to 10,000 of a position. "
        "Ingest the bundle again, with `drsr ingest NAME PATH`."
    )


def ingestion(algorithm: TradingAlgorithm) -> Path:
    """The folder of the algorithm's data. zipline does not tell it, but keeps the assets there."""
    return Path(algorithm.asset_finder.engine.url.database or "").parent


def _manifest(algorithm: TradingAlgorithm) -> Record:
    """Empty for a bundle that was not made here."""
    with suppress(InputError, AttributeError):
        return registry.manifest(ingestion(algorithm))
    return {}
