"""The lot sizes that fit any price into zipline's store, which holds whole thousandths up to 4,294,967.

An asset whose prices would be rounded or overflow is stored in lots: one stored share is 10^k real ones.
Where no one exponent k suits its whole life, k changes on the way, and the change is stored as a split. In a
backtest, `engine.internals.Splits` lets a holder keep the part of a lot that such a change leaves over.
"""

import re
from collections.abc import Iterable

import numpy as np

from drsr_zipline.data.bundles.writing.repairs import Repairs

TICK = 0.001  # zipline stores a price as a whole number of these

_ROUNDING_TOLERANCE = 1e-4  # the largest relative error of a stored price: one basis point
_HIGHEST_STORED_PRICE = 4.29e6  # just under 2^32 ticks, which is all that zipline's integers hold
_HIGHEST_LOT_PRICE = 500  # above this, trading whole lots would distort a portfolio's weights

# Stored manifests have a line that starts so, which `tickers_with_growing_lots` reads back.
_REPAIR_START = "Stored in lots"
_CHANGING_LOTS = re.compile(
    r"[:,] "  # each case follows the colon or a comma
    r"(?P<ticker>[^:,]+?) "
    r"(?P<sizes>x\S+(?: then x[^\s,]*\d)+)"  # two or more, as in "x1 then x100"
)


def lot_exponents(prices: np.ndarray) -> np.ndarray:
    """Return each day's exponent k, as near 0 and as constant as it can be.

    `prices` has a row for each day, with its open, high, low and close.
    """
    least, most = _exponent_bounds(prices)
    exponents = np.empty(len(prices))
    start = 0
    while start < len(prices):
        lot_must_grow = start > 0 and least[start] > exponents[start - 1]
        if lot_must_grow:
            # Grow it no more than is needed, since a part of a lot cannot be ordered.
            most[start] = least[start]

        # One k suits the days from `start` for as long as their ranges all overlap.
        common_least = np.maximum.accumulate(least[start:])
        common_most = np.minimum.accumulate(most[start:])
        length = int(np.count_nonzero(common_least <= common_most))
        nearest_to_zero = np.clip(0, common_least[length - 1], common_most[length - 1])
        exponents[start : start + length] = nearest_to_zero
        start += length
    return exponents


def _exponent_bounds(prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the most that each day's exponent may be."""
    lowest = prices.min(axis=1)
    highest = prices.max(axis=1)

    # Rounding moves a price by up to half a tick, so k needs  (TICK / 2) / (lowest * 10^k) <= tolerance.
    least = np.ceil(np.log10(TICK / 2 / _ROUNDING_TOLERANCE / lowest))
    # Prices that already lie on ticks, such as 0.37, need no lot however low they are.
    rounded = np.round(prices / TICK) * TICK
    lies_on_ticks = (np.abs(rounded / prices - 1) <= _ROUNDING_TOLERANCE).all(axis=1)
    least = np.where(lies_on_ticks, np.minimum(least, 0), least)

    # A lot may cost more than the limit only if it is a single share, or if precision needs it.
    most_affordable = np.floor(np.log10(_HIGHEST_LOT_PRICE / highest))
    most_wanted = np.maximum(most_affordable, np.maximum(least, 0))
    most_storable = np.floor(np.log10(_HIGHEST_STORED_PRICE / highest))
    most = np.minimum(most_storable, most_wanted)

    # The bounds cross on a day whose low is about a millionth of its high. Precision then gives way.
    return np.minimum(least, most), most


def record_lots(ticker: str, exponents: np.ndarray, repairs: Repairs) -> None:
    """Add a ticker's lot sizes to the repairs, unless it is stored in single shares throughout."""
    if not exponents.any():
        return
    starts_new_size = np.r_[True, np.diff(exponents) != 0]
    sizes = " then ".join(f"x{10.0**exponent:g}" for exponent in exponents[starts_new_size])
    repairs.add(
        f"{_REPAIR_START}, as zipline would round or lose the prices "
        "(returns are the same; a commission per share is charged per lot)",
        f"{ticker} {sizes}",
    )


def tickers_with_growing_lots(repair_lines: Iterable[str]) -> list[str]:
    """Return the tickers whose lot ever becomes larger, by the lines of repairs in a manifest."""
    tickers = []
    for line in repair_lines:
        if not line.startswith(_REPAIR_START):
            continue
        for case in _CHANGING_LOTS.finditer(line):
            sizes = [float(size.removeprefix("x")) for size in case["sizes"].split(" then ")]
            only_shrinks = sizes == sorted(sizes, reverse=True)
            if not only_shrinks:
                tickers.append(case["ticker"])
    return tickers
