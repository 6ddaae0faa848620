"""From closes with gaps to a window of returns in which no gap looks safe."""

import numpy as np
import pandas as pd

from drsr_zipline.optimize.staleness import MAX_MISSING, TICK, stale, ticks_slowly
from drsr_zipline.typing import Array
from drsr_zipline.wording import listing


def window_returns(
    closes: pd.DataFrame, volumes: pd.DataFrame | None = None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Simple returns with no NaN from `closes` (dates by assets), and notes on every repair.

    A day with no close, or in a run of `STALE` or more repeated closes, has no return. An asset with over
    `MAX_MISSING` of such days, and more than one, is left out. Otherwise each gets one of the asset's own
    returns, of the rank that the day has for the other assets: their worst day gets its worst return. So a
    gap is as volatile as the asset and diversifies nothing. The whole move across a gap counts on the day
    that it ends, as it does for a holder. A day on which no asset has a return is dropped.

    Repeats are real if the price moves too little to tick every day, as a bill fund's does. For one that
    never moves, only changing `volumes` can show that.
    """
    prices = closes.to_numpy(float, na_value=np.nan)
    known = np.isfinite(prices) & (prices > 0)
    carried = prices if known.all() else pd.DataFrame(np.where(known, prices, np.nan)).ffill().to_numpy()
    returns = np.where(known[1:], carried[1:] / carried[:-1] - 1, np.nan)
    missing = stale(returns)
    for column in np.flatnonzero(missing.any(axis=0)):
        trades = volumes is not None and volumes.iloc[:, column].nunique() > len(closes) / 2
        pegged = trades and not np.nan_to_num(returns[:, column]).any() and 0.01 / carried[-1, column] < TICK
        missing[:, column] &= not (pegged or ticks_slowly(returns[:, column]))
    missing |= np.isnan(returns)
    if not missing.any():
        return pd.DataFrame(returns, closes.index[1:], closes.columns), ()

    kept = missing.sum(axis=0) <= max(MAX_MISSING * len(missing), 1)
    days = ~missing[:, kept].all(axis=1)
    returns = np.where(missing, np.nan, returns)[np.ix_(days, kept)]
    filled = closes.columns[kept][np.isnan(returns).any(axis=0)]
    found = {
        f"left out, over {MAX_MISSING:.0%} of closes missing or stale": closes.columns[~kept].tolist(),
        "missing or stale returns filled by rank": filled.tolist(),
        "days dropped, with no return at all": closes.index[1:][~days & kept.any()].astype(str).tolist(),
    }
    window = pd.DataFrame(_fill(returns), closes.index[1:][days], closes.columns[kept])
    return window, tuple(f"{what}: {listing(names)}" for what, names in found.items() if names)


def _fill(returns: Array) -> Array:
    """Put in each NaN its column's quantile at the rank of its row's mean."""
    missing = np.isnan(returns)
    if missing.any():
        ranks = np.nanmean(returns, axis=1).argsort().argsort() / (len(returns) - 1)
        for column in np.flatnonzero(missing.any(axis=0)):
            gaps = missing[:, column]
            returns[gaps, column] = np.quantile(returns[~gaps, column], ranks[gaps], method="nearest")
    return returns
