"""Corrections to the accounts and prices of one running algorithm.

They apply to any algorithm on a bundle made here, and to one with a `Rebalancer` on any bundle.
"""

import functools
from collections.abc import Callable
from pathlib import Path

from zipline import TradingAlgorithm

from drsr_zipline.engine.internals import CashFlows, Splits, keep_digits, keep_sessions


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


def correct(algorithm: TradingAlgorithm, sids_in_lots: set[int]) -> None:
    """Correct an algorithm's splits, its rounding of history, and the sessions that it reads."""
    Splits(algorithm, sids_in_lots, cash_flows(algorithm))
    keep_digits(algorithm)
    keep_sessions(algorithm)


def cash_flows(algorithm: TradingAlgorithm) -> CashFlows:
    """Return the algorithm's one record of cash flows by asset."""
    return vars(algorithm).setdefault("_drsr_cash_flows", CashFlows(algorithm))


def ingestion_folder(algorithm: TradingAlgorithm) -> Path:
    """Return the folder of the algorithm's data. zipline does not tell it, but keeps the assets there."""
    return Path(algorithm.asset_finder.engine.url.database or "").parent
