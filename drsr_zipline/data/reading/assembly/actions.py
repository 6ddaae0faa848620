"""The splits and dividends that a table lists for an asset, each on the bar from which it counts."""

from typing import NamedTuple

import numpy as np

from drsr_zipline.data.reading.assembly.merging import DailyValues
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.errors import InputError

# A column is taken for a running factor if it has an action on more than such a share of the bars.
_BARS_PER_SPLIT = 5
_BARS_PER_DIVIDEND = 2
_FEW_ACTIONS = 5  # this many prove nothing, however short the table
_LEAST_STEP_IF_NOT_DAILY = 5  # in days. Weekly and monthly bars may well have a dividend each


class BarActions(NamedTuple):
    """The split and the dividend of each bar."""

    split_ratio: np.ndarray  # new shares for one old, so 1 for no split
    dividend: np.ndarray  # for each share after that split


def no_actions(bar_count: int) -> BarActions:
    """Return the actions of bars that have none."""
    return BarActions(np.ones(bar_count), np.zeros(bar_count))


def listed_actions(daily: DailyValues, has_price: np.ndarray, context: ReadContext) -> BarActions:
    """Return the actions of the days that have a price. Those of a day with none go to the next bar."""
    zeros = np.zeros(len(daily.days))
    split = np.nan_to_num(daily.values.get("split", zeros))
    dividend = np.nan_to_num(daily.values.get("dividend", zeros))
    payout = dividend + np.nan_to_num(daily.values.get("capital_gain", zeros))
    is_negative = (split < 0) | (payout < 0)
    if is_negative.any():
        raise InputError(
            f"{daily.table_name}: a split or dividend is negative, {daily.place_of(is_negative)}. Correct it."
        )
    split[split == 0] = 1  # vendors write either for no split

    bar_count = has_price.sum()
    actions = no_actions(bar_count)
    # The number of bars before a day is the index of its own bar, or if it has none, of the next.
    bar_of_day = np.cumsum(has_price) - has_price
    for i in np.flatnonzero((split != 1) | (payout != 0)).tolist():
        bar = bar_of_day[i]
        if not 0 < bar < bar_count:  # it changes no return between two bars
            context.note(
                "Splits and dividends on or before the first bar or after the last, left out",
                daily.place_of([i]),
            )
            continue
        if not has_price[i]:
            context.note(
                "Splits and dividends of a day with no close, moved to the next bar", daily.place_of([i])
            )
        actions.split_ratio[bar] *= split[i]
        # A dividend that was moved to this bar from an earlier day was paid on the shares before this split.
        actions.dividend[bar] = actions.dividend[bar] / split[i] + payout[i]

    if context.close_is is None:
        _refuse_running_factor(actions, daily)
    return actions


def _refuse_running_factor(actions: BarActions, daily: DailyValues) -> None:
    """Raise if daily bars have so many actions that the column must hold a running factor instead."""
    bar_count = len(actions.split_ratio)
    has_many_splits = (actions.split_ratio != 1).sum() > max(_FEW_ACTIONS, bar_count / _BARS_PER_SPLIT)
    has_many_dividends = (actions.dividend > 0).sum() > max(_FEW_ACTIONS, bar_count / _BARS_PER_DIVIDEND)
    if not (has_many_splits or has_many_dividends):
        return
    if np.median(np.diff(daily.days)) < _LEAST_STEP_IF_NOT_DAILY:
        raise InputError(
            f"{daily.table_name}: {daily.ticker} has a split or dividend on most days, so the column is "
            "probably a running factor. "
            "Ignore it with --column split= or --column dividend= (in Python, columns={'split': ''}), "
            "or count it with --close-is raw (close_is='raw')."
        )
