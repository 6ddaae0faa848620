"""What a rule checks and records as a backtest starts.

The checks in `hook` cover only `zipline run`. These also cover `run_algorithm`, which has no hook.
"""

from zipline import TradingAlgorithm

from drsr_zipline.console import logger
from drsr_zipline.data.bundles.registry import ingestion_time
from drsr_zipline.data.bundles.run_checks import prepare_algorithm
from drsr_zipline.engine.corrections import ingestion_folder
from drsr_zipline.engine.internals import has_minutes
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.spacing import sessions_per_year
from drsr_zipline.trading.market.universe import Universe
from drsr_zipline.trading.startup.parameters import command_line_parameters
from drsr_zipline.typing import Record

# A short run's own sessions would have too many holidays or too few to measure a year.
_SESSIONS_IN_A_DECADE = 2520


def check_run(algorithm: TradingAlgorithm, universe: Universe, name: str) -> None:
    """Raise if a run in minute mode has no minute bars. Warn, under the rule's `name`, if data ends early."""
    is_minute_mode = algorithm.data_frequency == "minute"
    if is_minute_mode and not any(has_minutes(algorithm, asset) for asset in universe.assets):
        raise InputError("The bundle has no minute bars for the rule's assets. Run it in daily mode.")

    # Past the end of the data, zipline silently goes on with returns of zero.
    if universe.last_session < algorithm.sim_params.end_session:
        logger.warning(
            "%s: the data ends on %s, before the run does. Later days earn nothing: end the run there.",
            name,
            universe.last_session.date(),
        )


def describe_run(algorithm: TradingAlgorithm) -> Record:
    """Return the facts about a run that are saved with its results."""
    # A bundle's data is in $ZIPLINE_ROOT/data/BUNDLE/TIME, with ; for the : of the time. An algorithm that
    # was given its data in some other way has no bundle to name.
    ingestion = ingestion_folder(algorithm)
    bundle_folder = ingestion.parent
    is_from_bundle = bundle_folder.parent.name == "data"
    return {
        "parameters": command_line_parameters(),
        "bundle": bundle_folder.name if is_from_bundle else None,
        "ingested": ingestion_time(ingestion) if is_from_bundle else None,
        "periods_per_year": _measure_calendar_year(algorithm),
        "warnings": dict(prepare_algorithm(algorithm)),
    }


def _measure_calendar_year(algorithm: TradingAlgorithm) -> int:
    """Return the sessions in a year of the run's calendar, measured over the run and the decade before it."""
    sessions = algorithm.trading_calendar.sessions
    run_dates = [algorithm.sim_params.start_session, algorithm.sim_params.end_session]
    run_start, run_end = sessions.searchsorted(run_dates)
    start = max(run_start - _SESSIONS_IN_A_DECADE, 0)
    # A run early in the calendar has no decade before it, and takes the first one.
    end = max(run_end, _SESSIONS_IN_A_DECADE)
    return sessions_per_year(sessions[start:end])
