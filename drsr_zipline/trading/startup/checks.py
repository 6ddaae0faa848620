"""What a rule checks and records as it starts: `run_algorithm` lets by much that `zipline run` refuses."""

from zipline import TradingAlgorithm

from drsr_zipline.console import logger
from drsr_zipline.data.bundles.run_checks import prepare
from drsr_zipline.engine.corrections import ingestion_folder
from drsr_zipline.engine.internals import has_minutes
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.spacing import sessions_per_year
from drsr_zipline.trading.market.universe import Universe
from drsr_zipline.trading.startup.parameters import command_line_parameters
from drsr_zipline.typing import Record

_DECADE = 2520  # sessions, over which a calendar's year is measured


def check_run(algorithm: TradingAlgorithm, universe: Universe, name: str) -> None:
    """Refuse minute mode without minute bars. Warn of a run past the data."""
    if algorithm.data_frequency == "minute" and not any(has_minutes(algorithm, a) for a in universe.assets):
        raise InputError("The bundle has no minute bars for the rule's assets. Run it in daily mode.")
    if universe.last_session < algorithm.sim_params.end_session:
        logger.warning(
            "%s: the data ends on %s, before the run does. Later days earn nothing: end the run there.",
            name,
            universe.last_session.date(),
        )


def describe_run(algorithm: TradingAlgorithm) -> Record:
    """What zipline knows of a run, for its saved results."""
    sessions, dates = algorithm.trading_calendar.sessions, algorithm.sim_params
    first, last = sessions.searchsorted([dates.start_session, dates.end_session])
    folder = ingestion_folder(algorithm)
    known = folder.parent.parent.name == "data"
    return {
        "parameters": command_line_parameters(),
        "bundle": folder.parent.name if known else None,
        "ingested": folder.name.replace(";", ":") if known else None,
        "periods_per_year": sessions_per_year(sessions[max(first - _DECADE, 0) : max(last, _DECADE)]),
        "warnings": dict(prepare(algorithm)),
    }
