"""Faster reading of daily prices, which changes no number."""

from functools import cache

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.data.bar_reader import NoDataOnDate

from drsr_zipline.engine.internals import daily_reader, prefetch_history

# How far each load of history reads ahead: about four years. More means fewer loads, and more memory.
_PREFETCHED_SESSIONS = 1000


def read_ahead(algorithm: TradingAlgorithm) -> None:
    """Have a daily algorithm read its prices in long runs. Safe to repeat.

    zipline looks up each position's close alone at each session, which is a third of a day's work.
    """
    portal = algorithm.data_portal
    is_patched = "get_scalar_asset_spot_value" in vars(portal)
    if algorithm.data_frequency != "daily" or is_patched:
        return
    prefetch_history(portal, _PREFETCHED_SESSIONS)
    _cache_closes(algorithm)


def _cache_closes(algorithm: TradingAlgorithm) -> None:
    """Have the portal answer for an asset's price at a close from one read of all the run's closes."""
    portal = algorithm.data_portal
    sessions = algorithm.sim_params.sessions
    close_times = algorithm.trading_calendar.closes[sessions]
    row_by_close_time = {close_time.value: row for row, close_time in enumerate(close_times)}
    reader = daily_reader(portal)
    zipline_spot_value = portal.get_scalar_asset_spot_value

    @cache
    def closes_of(asset: Asset) -> np.ndarray:
        try:
            (closes,) = reader.load_raw_arrays(["close"], sessions[0], sessions[-1], [asset.sid])
        except NoDataOnDate:  # the run is longer than the bundle
            return np.full(len(sessions), np.nan)
        return closes[:, 0]

    def spot_value(asset: Asset, field: str, dt: pd.Timestamp, data_frequency: str) -> float:
        row = row_by_close_time.get(dt.value)
        if field == "price" and row is not None:
            close = closes_of(asset)[row]
            # A missing close is NaN. It is left to zipline, which looks back for the last one and adjusts it.
            if close > 0:
                return close
        return zipline_spot_value(asset, field, dt, data_frequency)

    portal.get_scalar_asset_spot_value = spot_value
