"""Tell closes that were carried forward from prices that stood still."""

import numpy as np

from drsr_zipline.typing import Array

MAX_MISSING = 0.05  # the share of a window's returns that an asset may lack
STALE = 5  # this many repeats of a close in a row are a stopped feed, not a calm market
TICK = 0.0015  # a cent in 7 dollars: the largest step that a fund which is like cash moves by


def ticks_slowly(returns: Array) -> bool:
    """Whether one asset's moves are tiny or single ticks, so that rounding explains the days between."""
    moves = np.abs(returns[np.abs(returns) > 1e-12])
    if not len(moves):
        return False
    small, usual = np.quantile(moves, [0.25, 0.5])
    return bool(usual < TICK / 5 or usual < min(TICK, 1.5 * small))


def stale(returns: Array) -> np.ndarray:
    """Which returns lie in a run of at least `STALE` zeros."""
    flat = np.abs(returns) < 1e-12
    found = np.zeros_like(flat)
    if len(flat) >= STALE:
        shifts = [slice(lag, len(flat) - STALE + 1 + lag) for lag in range(STALE)]
        starts = np.logical_and.reduce([flat[rows] for rows in shifts])
        for rows in shifts:
            found[rows] |= starts
    return found
