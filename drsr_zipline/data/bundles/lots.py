"""Fit any price into zipline's store, which holds whole thousandths up to 4,294,967.

An asset whose prices would be rounded or overflow is stored in lots of 10^k shares. Where no one k suits its
whole life, k changes on the way, and the change is stored as a split. A holder then keeps any part
of a lot: see `splits`.
"""

import re
from collections.abc import Iterable

import numpy as np

_TICK = 0.001
_TOLERANCE = 1e-4  # the largest relative rounding error of a stored price
_CEILING = 4.29e6
_DEAREST_LOT = 500  # above this, trading whole lots would distort a portfolio's weights


def lot_exponents(prices: np.ndarray) -> np.ndarray:
    """Return k for each day, as near 0 and as constant as it can be, given prices of shape (n_days, 4)."""
    lowest, highest = prices.min(axis=1), prices.max(axis=1)
    least = np.ceil(np.log10(_TICK / 2 / _TOLERANCE / lowest))
    exact = (np.abs(np.round(prices / _TICK) * _TICK / prices - 1) <= _TOLERANCE).all(axis=1)
    least = np.where(exact, np.minimum(least, 0), least)
    fits = np.floor(np.log10(_CEILING / highest))
    most = np.minimum(fits, np.maximum(np.floor(np.log10(_DEAREST_LOT / highest)), np.maximum(least, 0)))
    least = np.minimum(least, most)  # a day whose low is a millionth of its high

    exponents, start = np.empty(len(prices)), 0
    while start < len(prices):  # each stretch as long as one k allows
        if start and least[start] > exponents[start - 1]:
            most[start] = least[start]  # no larger than it must be, since a part of a lot cannot be ordered
        floor, ceiling = np.maximum.accumulate(least[start:]), np.minimum.accumulate(most[start:])
        length = int((floor <= ceiling).sum())
        exponents[start : start + length] = np.clip(0, floor[length - 1], ceiling[length - 1])
        start += length
    return exponents


def grown(repairs: Iterable[str]) -> list[str]:
    """Return the tickers whose lot becomes larger, from the lines of an ingestion's repairs."""
    found = []
    for line in repairs:
        if line.startswith("Stored in lots"):
            for ticker, steps in re.findall(r"[:,] ([^:,]+?) (x\S+(?: then x[^\s,]*\d)+)", line):
                sizes = [float(step[1:]) for step in steps.split(" then ")]
                found += [ticker] * (sizes != sorted(sizes, reverse=True))
    return found
