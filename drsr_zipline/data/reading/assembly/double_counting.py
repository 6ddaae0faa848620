"""Whether an asset's listed splits and dividends are still to be counted, so that none counts twice.

Some vendors list them beside a close as traded, and others beside a close that includes them already. A split
shows which it is: the traded close drops by its ratio, and an adjusted one does not.
"""

from typing import NamedTuple

import numpy as np

from drsr_zipline.data.reading.assembly.actions import BarActions
from drsr_zipline.data.reading.assembly.close_pair import ClosePair
from drsr_zipline.data.reading.assembly.merging import DailyValues
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.errors import InputError

_CLEAR_SPLIT = np.log(1.2)  # a smaller split can hide in a day's move

# An adjusted close may stray from the listed actions by the sum of these, since vendors round and differ in
# the price at which they reinvest a dividend.
_TOLERANCE = 1e-3
_TOLERANCE_PER_DIVIDEND = 0.2
_CENT = 0.01  # only if it is rounded to cents


class _SplitEvidence(NamedTuple):
    """How the close behaves at each listed split."""

    rows: np.ndarray
    size: np.ndarray  # the logarithm of the ratio
    is_clear: np.ndarray  # it is too large to hide in a day's move
    is_included: np.ndarray  # the close does not drop by it
    is_inverted: np.ndarray  # the close rises by it


def uncounted_actions(
    actions: BarActions, closes: ClosePair, daily: DailyValues, context: ReadContext
) -> BarActions | None:
    """Return the splits and dividends that the close does not include, or None to use adjusted prices."""
    if (actions.split_ratio == 1).all() and not actions.dividend.any():
        return None

    if context.close_is:
        context.note(f"Took the close to be {context.close_is}, as asked", daily.ticker)
        if context.close_is == "raw":
            return actions
        if context.close_is == "split-adjusted":
            return actions._replace(split_ratio=np.ones_like(actions.split_ratio))
        return None

    splits = _examine_splits(actions.split_ratio, closes)
    if closes.adjusted is None:
        are_uncounted = _judge_by_close(actions, splits, daily, context)
    else:
        are_uncounted = _judge_by_adjusted_close(
            actions, splits, close=closes.close, adjusted=closes.adjusted, daily=daily, context=context
        )
    return actions if are_uncounted else None


def _examine_splits(split_ratio: np.ndarray, closes: ClosePair) -> _SplitEvidence:
    """Return, for each listed split, whether the close drops by it, ignores it, or rises by it."""
    close, adjusted = closes
    rows = np.flatnonzero(split_ratio != 1)
    size = np.log(split_ratio[rows])
    is_clear = np.abs(size) > _CLEAR_SPLIT
    drop = np.log(close[rows - 1] / close[rows])
    if adjusted is not None:  # it shows the day's own move, and without that even a small split can be seen
        drop += np.where(is_clear, 0, _log_moves(adjusted, rows))
    return _SplitEvidence(
        rows=rows,
        size=size,
        is_clear=is_clear,
        is_included=np.abs(drop) < np.abs(drop - size),
        is_inverted=is_clear & _is_minus_split_size(drop, size),
    )


def _log_moves(prices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the change in the logarithm of the prices on each of these rows."""
    return np.log(prices[rows] / prices[rows - 1])


def _is_minus_split_size(change: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Tell for each split whether a change is minus its size, give or take a quarter for the day's move."""
    return np.abs(change + size) < np.abs(size) / 4


def _judge_by_close(
    actions: BarActions, splits: _SplitEvidence, daily: DailyValues, context: ReadContext
) -> bool:
    """Tell whether the actions are still to be counted, where the close is all there is to go by."""
    if splits.is_inverted.any():
        raise InputError(
            f"{daily.table_name}: the price moves against the split of "
            f"{daily.place_of(splits.rows[splits.is_inverted])}, which seems to give old shares for one new. "
            "Write a 2-for-1 as 2."
        )

    # With no clear split, both of these hold.
    includes_every_split = splits.is_included[splits.is_clear].all()
    includes_no_split = not splits.is_included[splits.is_clear].any()
    if daily.is_from_yfinance and includes_every_split:
        context.note(
            "The close is taken to include the listed splits and dividends, as yfinance's does", daily.ticker
        )
        return False
    if includes_no_split:
        context.note(
            "The close is taken to be as traded, and the listed splits and dividends are counted",
            daily.ticker,
        )
        return True
    if includes_every_split and not actions.dividend.any():
        context.note(
            "The close already includes the listed splits, which are not counted again", daily.ticker
        )
        return False

    # A dividend hides in a day's move, so nothing shows whether it is included too.
    included_rows = splits.rows[splits.is_included & splits.is_clear]
    raise InputError(
        f"{daily.table_name}: the close already includes the split of {daily.place_of(included_rows)}, "
        "and may include the other splits and dividends too. "
        f"Say which with {flag('close_is', 'raw', 'split-adjusted', 'adjusted')}."
    )


def _judge_by_adjusted_close(
    actions: BarActions,
    splits: _SplitEvidence,
    *,
    close: np.ndarray,
    adjusted: np.ndarray,
    daily: DailyValues,
    context: ReadContext,
) -> bool:
    """Tell whether to use the close with the actions, rather than the adjusted close alone."""
    if splits.is_included.any():
        context.note(
            "The close already includes the listed splits, so the adjusted close is used alone", daily.ticker
        )
        return False

    disagreeing_rows = _find_disagreements(close, adjusted, actions)
    if not disagreeing_rows.size:
        return True

    adjusted_drops_too = _is_minus_split_size(_log_moves(adjusted, splits.rows), splits.size)
    if (adjusted_drops_too & splits.is_clear).any():
        context.warn(
            "The adjusted close misses a listed split, so the splits and dividends are used", daily.ticker
        )
        return True

    context.warn(
        "The adjusted close disagrees with the splits and dividends, and is used alone; to use them "
        f"instead, pass {flag('close_is', 'raw')}",
        daily.place_of(disagreeing_rows),
    )
    return False


def _find_disagreements(close: np.ndarray, adjusted: np.ndarray, actions: BarActions) -> np.ndarray:
    """Return the rows on which the adjusted close does not move as the actions say.

    From one day to the next, adjusted / close should grow by split_ratio * (1 + dividend / close).
    """
    implied_yield = np.diff(np.log(adjusted / close)) - np.log(actions.split_ratio[1:])
    listed_yield = np.log1p(actions.dividend / close)[1:]

    tolerance = _TOLERANCE + _TOLERANCE_PER_DIVIDEND * listed_yield
    is_in_cents = np.allclose(adjusted, adjusted.round(2), rtol=0, atol=1e-9)
    if is_in_cents:
        tolerance = tolerance + _CENT / adjusted[1:]
    disagrees = np.abs(implied_yield - listed_yield) > tolerance

    # Dividends may each be within the tolerance, and yet together be plainly absent from the adjusted close.
    is_paid = listed_yield > 0
    if implied_yield[is_paid].sum() < listed_yield.sum() / 2:
        disagrees |= is_paid
    return np.flatnonzero(disagrees) + 1
