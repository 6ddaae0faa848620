"""An asset's close and adjusted close, on the same days."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.data.reading.assembly.merging import DailyValues
from drsr_zipline.data.reading.context import ReadContext

_SAME_RATIO_TOLERANCE = 1e-4  # relative: it allows for some rounding, and is below the size of most dividends


class ClosePair(NamedTuple):
    """The close, and the adjusted close if there is one. That is positive wherever the close is."""

    close: np.ndarray
    adjusted: np.ndarray | None

    def select_days(self, is_kept: np.ndarray) -> "ClosePair":
        """Return the closes on only some of the days."""
        if is_kept.all():
            return self
        adjusted = None if self.adjusted is None else self.adjusted[is_kept]
        return ClosePair(self.close[is_kept], adjusted)


def reconcile_closes(daily: DailyValues, context: ReadContext) -> ClosePair:
    """Return an asset's two closes. If it has only the adjusted one, drop its open, high and low."""
    close = daily.values.get("close")
    adjusted = daily.values.get("adjusted_close")
    if adjusted is None or (close is not None and not _has_a_price(adjusted)):
        return ClosePair(daily.values["close"], None)

    if close is None or not _has_a_price(close):
        unscalable_fields = [field for field in ("open", "high", "low") if field in daily.values]
        for field in unscalable_fields:
            del daily.values[field]
        if unscalable_fields:
            context.note("Open, high and low not used: there is no close to scale them by", daily.ticker)
        return ClosePair(adjusted, adjusted)

    return _fill_from_each_other(close, adjusted, daily, context)


def _has_a_price(closes: np.ndarray) -> bool:
    """Tell whether any of the closes is positive. A null cell, which is NaN, is not."""
    return bool((closes > 0).any())


def _fill_from_each_other(
    close: np.ndarray, adjusted: np.ndarray, daily: DailyValues, context: ReadContext
) -> ClosePair:
    """Work out either close where only the other is given, if their ratio is the same before and after.

    If it is not, a split or dividend fell in between, on a day that is unknown. The day is then left out.
    """
    has_close = close > 0
    has_adjusted = adjusted > 0
    has_only_one = has_close != has_adjusted
    if not has_only_one.any():
        return ClosePair(close, adjusted)

    ratio = pd.Series(adjusted / np.where(has_close & has_adjusted, close, np.nan))
    ratio_before = ratio.ffill().to_numpy()
    ratio_after = ratio.bfill().to_numpy()
    is_steady = np.abs(ratio_before / ratio_after - 1) < _SAME_RATIO_TOLERANCE
    is_filled = has_only_one & is_steady
    is_dropped = has_only_one & ~is_steady
    if is_filled.any():
        context.note("A missing close or adjusted close worked out from the other", daily.place_of(is_filled))
    if is_dropped.any():
        context.warn(
            "Days with only one of the close and the adjusted close, left out", daily.place_of(is_dropped)
        )

    close = np.where(is_filled & ~has_close, adjusted / ratio_after, close)
    close[is_dropped] = np.nan
    adjusted = np.where(has_adjusted, adjusted, close * ratio_after)
    return ClosePair(close, adjusted)


def note_days_with_no_price(daily: DailyValues, close: np.ndarray, context: ReadContext) -> None:
    """Note the days that are left out because their close is missing, zero or negative."""
    is_missing = np.isnan(close)
    # A wide table's cells are rightly empty before an asset is listed, and after it is gone.
    if daily.is_from_wide_table:
        has_price = close > 0
        has_begun = np.maximum.accumulate(has_price)
        has_not_ended = np.maximum.accumulate(has_price[::-1])[::-1]
        is_missing &= has_begun & has_not_ended
    if is_missing.any():
        context.note("Days with no close, left out", daily.place_of(is_missing))

    is_not_positive = close <= 0
    if is_not_positive.any():
        context.note("Days with a zero or negative close, left out", daily.place_of(is_not_positive))
