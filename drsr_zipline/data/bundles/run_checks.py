"""What happens as a backtest starts on a bundle: the engine is corrected, and the bundle is checked."""

from weakref import WeakKeyDictionary

from zipline import TradingAlgorithm

from drsr_zipline.console import logger
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.bundles.writing.lot_sizes import tickers_with_growing_lots
from drsr_zipline.engine.corrections import apply_corrections, before_every_initialize, ingestion_folder
from drsr_zipline.engine.internals import foreign_reader
from drsr_zipline.errors import InputError
from drsr_zipline.typing import Record

_TICKERS_SHOWN = 6  # keeps a warning short

# Both the hook and each `Rebalancer` ask to prepare an algorithm, which must be corrected only once.
_warnings_of_prepared: WeakKeyDictionary[TradingAlgorithm, dict[str, str]] = WeakKeyDictionary()


def install() -> None:
    """Make zipline call `prepare_algorithm` for each run on a bundle made here. Safe to repeat."""
    before_every_initialize(_prepare_if_made_here)


def _prepare_if_made_here(algorithm: TradingAlgorithm) -> None:
    """Call `prepare_algorithm` if the algorithm's data has this package's manifest."""
    if algorithm.data_portal is not None and _read_manifest(algorithm):
        prepare_algorithm(algorithm)


def prepare_algorithm(algorithm: TradingAlgorithm) -> dict[str, str]:
    """Apply the engine's corrections and warn of faults in the bundle, once. Return the warnings by kind."""
    if algorithm in _warnings_of_prepared:
        return _warnings_of_prepared[algorithm]

    manifest = _read_manifest(algorithm)
    sids_in_lots = set(manifest.get("in_lots", ()))
    apply_corrections(algorithm, sids_in_lots)

    texts = {"calendar": _calendar_warning(algorithm), "lots": _growing_lots_warning(manifest)}
    warnings = {kind: text for kind, text in texts.items() if text is not None}
    _warnings_of_prepared[algorithm] = warnings
    for text in warnings.values():
        logger.warning(text)
    return warnings


def _read_manifest(algorithm: TradingAlgorithm) -> Record:
    """Return the manifest of an algorithm's data, or an empty one if the bundle was not made here."""
    try:
        return registry.read_manifest(ingestion_folder(algorithm))
    except (InputError, AttributeError):  # the second if its assets come from no database
        return {}


def _calendar_warning(algorithm: TradingAlgorithm) -> str | None:
    """Return a warning if the run's sessions are not the bundle's. Another name alone does no harm."""
    bundle_reader = foreign_reader(algorithm)
    if bundle_reader is None:
        return None

    # Sessions before the run's start are compared too, since a window of history reaches them.
    run_calendar = algorithm.trading_calendar
    first = bundle_reader.sessions[0]
    last = min(bundle_reader.sessions[-1], algorithm.sim_params.end_session)
    bundle_sessions = bundle_reader.sessions[bundle_reader.sessions.slice_indexer(first, last)]
    run_sessions = run_calendar.sessions[run_calendar.sessions.slice_indexer(first, last)]
    # The bundle's calendar may be a copy of the run's that only starts earlier.
    reachable_sessions = bundle_sessions[bundle_sessions >= run_calendar.sessions[0]]
    if reachable_sessions.equals(run_sessions):
        return None

    name = bundle_reader.trading_calendar.name
    skipped_days = bundle_sessions.difference(run_sessions)
    unpriced_days = run_sessions.difference(bundle_sessions)
    return (
        f"The bundle's calendar is {name}, and this run's is {run_calendar.name}. Days of prices skipped: "
        f"{len(skipped_days):,}; days with none: {len(unpriced_days):,}. "
        f"Pass --trading-calendar {name}, or trading_calendar=zipline.get_calendar({name!r})."
    )


def _growing_lots_warning(manifest: Record) -> str | None:
    """Return a warning if a change to a larger lot will sell a part of a position.

    The engine keeps that part only for the assets that the manifest lists as `in_lots`. A manifest from the
    first release has no such list, and tells of its lots only in the text of its repairs.
    """
    if "in_lots" in manifest:
        return None
    tickers = tickers_with_growing_lots(manifest.get("repairs", ()))
    if not tickers:
        return None

    shown = ", ".join(tickers[:_TICKERS_SHOWN])
    if len(tickers) > _TICKERS_SHOWN:
        shown += " and others"
    return (
        f"The profit on {shown} can be wrong: an earlier release stored a change to a larger lot, which "
        "sells up to 10,000 of a position. Ingest the bundle again, with `drsr ingest NAME PATH`."
    )
