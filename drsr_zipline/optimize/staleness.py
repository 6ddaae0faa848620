"""Checks that tell a stopped feed, whose closes are carried forward, from a price that stood still."""

import numpy as np

from drsr_zipline.typing import Array

MAX_MISSING = 0.05  # the share of a window's returns that an asset may lack
STALE = 5  # this many repeats of a close in a row are a stopped feed, not a calm market
TICK = 0.0015  # a cent in 7 dollars: the largest step that a fund which is like cash moves by

_NO_MOVE = 1e-12  # a return under this is rounding error


def ticks_slowly(returns: Array) -> bool:
    """Tell whether one asset's moves are tiny or single ticks, so that rounding explains the days between."""
    moves = np.abs(returns[np.abs(returns) > _NO_MOVE])
    if not len(moves):
        return False
    small_move, usual_move = np.quantile(moves, [0.25, 0.5])
    are_tiny = usual_move < TICK / 5
    are_single_ticks = usual_move < min(TICK, 1.5 * small_move)  # most moves are of one size
    return bool(are_tiny or are_single_ticks)


def stale(returns: Array) -> np.ndarray:
    """Return a mask of the returns that lie in a run of at least `STALE` zeros, down each column."""
    is_flat = np.abs(returns) < _NO_MOVE
    is_stale = np.zeros_like(is_flat)
    start_count = len(is_flat) - STALE + 1  # the rows on which such a run could start
    if start_count < 1:
        return is_stale

    days_of_run = [slice(day, start_count + day) for day in range(STALE)]
    starts_run = np.logical_and.reduce([is_flat[rows] for rows in days_of_run])
    for rows in days_of_run:
        is_stale[rows] |= starts_run
    return is_stale
