"""What happens as a backtest starts on a bundle: the engine is corrected, and the bundle is checked."""

from contextlib import suppress
from weakref import WeakKeyDictionary

from zipline import TradingAlgorithm

from drsr_zipline.console import logger
from drsr_zipline.data.bundles import lots, registry
from drsr_zipline.engine.corrections import before_every_initialize, correct, ingestion_folder
from drsr_zipline.engine.internals import foreign_reader
from drsr_zipline.errors import InputError
from drsr_zipline.typing import Record

_prepared: WeakKeyDictionary[TradingAlgorithm, dict[str, str]] = WeakKeyDictionary()


def install() -> None:
    """Have zipline `prepare` every algorithm that starts on a bundle made here. Safe to repeat."""
    before_every_initialize(_prepare_if_made_here)


def _prepare_if_made_here(algorithm: TradingAlgorithm) -> None:
    if algorithm.data_portal is not None and _manifest(algorithm):
        prepare(algorithm)


def prepare(algorithm: TradingAlgorithm) -> dict[str, str]:
    """Correct an algorithm's accounts and warn of its bundle, once. Return the warnings by kind."""
    if algorithm not in _prepared:
        stored = _manifest(algorithm)
        correct(algorithm, set(stored.get("in_lots", ())))
        found = {"calendar": _other_calendar(algorithm), "lots": _dear_lots(stored)}
        _prepared[algorithm] = {kind: text for kind, text in found.items() if text}
        for text in _prepared[algorithm].values():
            logger.warning(text)
    return _prepared[algorithm]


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


def _manifest(algorithm: TradingAlgorithm) -> Record:
    """Empty for a bundle that was not made here."""
    with suppress(InputError, AttributeError):
        return registry.manifest(ingestion_folder(algorithm))
    return {}
