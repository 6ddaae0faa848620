"""Corrections to the accounts and prices of one running algorithm.

They apply to any algorithm on a bundle made here, and to one with a `Rebalancer` on any bundle.
`docs/guides/setup.md` lists what they change.
"""

import copy
import functools
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from zipline import TradingAlgorithm
from zipline.data.data_portal import DataPortal

from drsr_zipline.engine.internals import stop_rounding_history
from drsr_zipline.engine.splits import SplitSettlement


def before_every_initialize(prepare: Callable[[TradingAlgorithm], None]) -> None:
    """Have zipline call `prepare` with each algorithm that starts. Only the first call has any effect."""
    initialize = TradingAlgorithm.initialize
    if hasattr(initialize, "drsr_hooked"):
        return

    @functools.wraps(initialize)
    def prepare_and_initialize(algorithm: TradingAlgorithm, *args: object, **kwargs: object) -> None:
        prepare(algorithm)
        initialize(algorithm, *args, **kwargs)

    prepare_and_initialize.drsr_hooked = True  # type: ignore[attr-defined]
    TradingAlgorithm.initialize = prepare_and_initialize


def apply_corrections(algorithm: TradingAlgorithm, sids_in_lots: set[int]) -> None:
    """Correct an algorithm's splits, its rounding of history, and the sessions that it reads.

    Call it once for an algorithm. `sids_in_lots` are the assets that the bundle stores in lots.
    """
    SplitSettlement(algorithm, sids_in_lots).install()
    stop_rounding_history(algorithm.data_portal)
    _correct_session_lookup(algorithm.data_portal)


def _correct_session_lookup(portal: DataPortal) -> None:
    """Make each daily price and history be that of the session it is asked for.

    zipline passes a session's label, which is midnight, as if it were a minute of that session. On a half day
    in New Zealand midnight UTC is after the close, so the next session is read. On the 24/7 and 24/5
    calendars it is the last minute of the session before.
    """
    if "minute_to_session" in vars(portal.trading_calendar):  # an earlier run on this portal has done it
        return
    calendar = copy.copy(portal.trading_calendar)  # the original is shared with other runs
    session_by_label = {session.value: session for session in calendar.sessions}
    session_of_minute = calendar.minute_to_session

    def session_of(moment: pd.Timestamp, *args: object, **kwargs: object) -> pd.Timestamp:
        # The clock's own minutes all have a time zone, so a true minute at midnight is not taken for a label.
        if moment.tz is None and moment.value in session_by_label:
            return session_by_label[moment.value]
        return session_of_minute(moment, *args, **kwargs)

    calendar.minute_to_session = session_of
    portal.trading_calendar = calendar


def ingestion_folder(algorithm: TradingAlgorithm) -> Path:
    """Return the folder of the algorithm's data. zipline does not tell it, but keeps the assets there."""
    asset_database = algorithm.asset_finder.engine.url.database or ""
    return Path(asset_database).parent
