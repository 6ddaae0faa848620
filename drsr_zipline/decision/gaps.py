"""Days with no return: how they are found, and how they are filled so that no gap looks safe."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from drsr_zipline.optimize.staleness import MAX_MISSING, TICK, stale, ticks_slowly
from drsr_zipline.typing import Array

_CENT = 0.01
_TRADING_SHARE = 0.5  # of the days, on which an asset that trades has a volume that no other day has


def returns_from_closes(closes: pd.DataFrame) -> pd.DataFrame:
    """Return the simple returns that `Policy.decide` takes, from closes with dates down and assets across.

    A day with no close is NaN. The whole move across a gap counts on the day that it ends, as it does for a
    holder.
    """
    prices = closes.to_numpy(float, na_value=np.nan)
    has_close = np.isfinite(prices) & (prices > 0)
    if not has_close.all():
        prices = pd.DataFrame(np.where(has_close, prices, np.nan)).ffill().to_numpy()
    returns = np.where(has_close[1:], prices[1:] / prices[:-1] - 1, np.nan)
    return pd.DataFrame(returns, closes.index[1:], closes.columns)


def still_assets(closes: pd.DataFrame) -> pd.Index:
    """Return the assets whose close never moves. Only their volumes can tell a peg from a stopped feed."""
    prices = closes.to_numpy(float, na_value=np.nan)
    return closes.columns[np.fmax.reduce(prices) == np.fmin.reduce(prices)]


def pegged_assets(closes: pd.DataFrame, volumes: pd.DataFrame) -> list[Hashable]:
    """Return those of the `still_assets`, whose `volumes` are given, that trade and are like cash.

    A stopped feed repeats its volume too. A penny stock may well stand still, but its next cent is no small
    move.
    """
    pegged = []
    for asset in volumes.columns:
        trades = volumes[asset].nunique() > _TRADING_SHARE * len(closes)
        if trades and _CENT / closes[asset].max() < TICK:
            pegged.append(asset)
    return pegged


def find_gaps(returns: Array, is_pegged: np.ndarray) -> np.ndarray:
    """Return a mask of the returns that are missing, or that lie in a run of repeated closes.

    Repeats are real if the price is pegged, or moves too little to tick every day, as a bill fund's does.
    """
    is_stale = stale(returns)
    for column in np.flatnonzero(is_stale.any(axis=0)):
        if is_pegged[column] or ticks_slowly(returns[:, column]):
            is_stale[:, column] = False
    return is_stale | np.isnan(returns)


def most_gaps(row_count: int) -> int:
    """Return how many of a window's returns an asset may lack. One gap is always allowed."""
    return max(int(MAX_MISSING * row_count), 1)


def fill_gaps(returns: Array, gaps: np.ndarray) -> Array:
    """Return a copy in which each gap has one of its asset's own returns. Every day must have some return.

    That return has the rank that the day has for the other assets: their worst day gets its worst return. So
    a gap is as volatile as the asset, and diversifies nothing.
    """
    filled = np.where(gaps, np.nan, returns)
    if not gaps.any():
        return filled
    market_returns = np.nanmean(filled, axis=1)
    ranks = market_returns.argsort().argsort() / (len(filled) - 1)  # from 0 on the worst day to 1 on the best
    for column in np.flatnonzero(gaps.any(axis=0)):
        days = gaps[:, column]
        filled[days, column] = np.quantile(filled[~days, column], ranks[days], method="nearest")
    return filled
