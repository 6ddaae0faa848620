"""The steps that turn one asset's rows into whole bars, with the splits and dividends that those lack."""

from typing import NamedTuple

import numpy as np

from drsr_zipline.data.reading.assembly.actions import BarActions, listed_actions, no_actions
from drsr_zipline.data.reading.assembly.close_pair import ClosePair, note_days_with_no_price, reconcile_closes
from drsr_zipline.data.reading.assembly.double_counting import uncounted_actions
from drsr_zipline.data.reading.assembly.factors import add_adjusted_close
from drsr_zipline.data.reading.assembly.merging import DailyValues, merge_rows
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.parsing.ticker_rows import TickerRows

_OPEN, _HIGH, _LOW, _CLOSE, _VOLUME = range(5)  # the columns of an array of bars
_PRICES = slice(_OPEN, _VOLUME)

_ROUNDING = 1e-6  # relative. A high or a low that is off by less is mended without a note

# The usual splits, and how near to each a jump must be, in logarithms: a day's move blurs a split. The rarer
# ratios get less room. A jump beyond the largest counts whatever its size.
_USUAL_SPLITS = np.log([1.5, 2, 2.5, 3, 4])
_NEAR_SPLIT = np.array([0.02, 0.07, 0.03, 0.07, 0.07])
_LEAST_JUMP = 0.35  # below the smallest of those, so that the many ordinary days are passed over at once

_LONGEST_DAILY_STEP = 4  # in days: a long weekend
_LEAST_DAYS_FOR_STEP = 4  # with fewer, one gap would decide


class TickerBars(NamedTuple):
    """One asset's finished bars."""

    days: np.ndarray  # from 1970
    prices: np.ndarray  # days by open, high, low, close and volume, or only the closes if that was all
    actions: BarActions  # those that the prices do not include
    traded_close: np.ndarray | None  # None if it is the close of the bars


def build_bars(parts: list[TickerRows], context: ReadContext) -> TickerBars | None:
    """Return an asset's bars, or None if it has no price at all."""
    daily = merge_rows(parts, context)
    add_adjusted_close(daily, context)
    closes = reconcile_closes(daily, context)
    has_price = closes.close > 0
    if not has_price.any():
        context.warn("Left out, with no price at all", daily.ticker)
        return None
    note_days_with_no_price(daily, closes.close, context)
    listed = listed_actions(daily, has_price, context)

    daily = daily.select_days(has_price)
    closes = closes.select_days(has_price)
    bars = _complete_bars(daily, closes.close, context)
    actions = uncounted_actions(listed, closes, daily, context)
    if actions is None:
        actions = no_actions(len(bars))
        _scale_to_adjusted_close(bars, closes, daily, context)
    _warn_of_jumps(bars[:, _CLOSE], actions, daily, context)
    _warn_unless_daily(daily, context)

    traded_close = daily.values.get("traded_close", closes.close)
    has_only_closes = set(daily.values) == {"close"}  # whole bars of those would take five times the memory
    return TickerBars(
        days=daily.days,
        prices=closes.close if has_only_closes else bars,
        actions=actions,
        traded_close=None if np.array_equal(traded_close, bars[:, _CLOSE]) else traded_close,
    )


def _complete_bars(daily: DailyValues, close: np.ndarray, context: ReadContext) -> np.ndarray:
    """Return bars whose prices are all there, and lie between their high and their low."""
    bars = np.column_stack([close, close, close, close, daily.field_or_nan("volume")])

    was_filled = np.zeros(len(bars), bool)
    for column, field in ((_OPEN, "open"), (_HIGH, "high"), (_LOW, "low")):
        if field in daily.values:
            is_given = daily.values[field] > 0
            bars[:, column] = np.where(is_given, daily.values[field], close)
            was_filled |= ~is_given
    if was_filled.any():
        context.note("A missing open, high or low set to the close", daily.place_of(was_filled))

    highest = bars[:, _PRICES].max(axis=1)
    lowest = bars[:, _PRICES].min(axis=1)
    if "high" in daily.values and "low" in daily.values:
        is_above_high = highest > bars[:, _HIGH] * (1 + _ROUNDING)
        is_below_low = lowest < bars[:, _LOW] * (1 - _ROUNDING)
        is_too_narrow = is_above_high | is_below_low
        is_too_narrow &= ~was_filled  # those days have their note
        if is_too_narrow.any():
            context.note("High and low widened to hold the open and close", daily.place_of(is_too_narrow))
    bars[:, _HIGH] = highest
    bars[:, _LOW] = lowest

    if "volume" in daily.values:
        is_unknown = ~(bars[:, _VOLUME] >= 0)  # unlike `< 0`, this is true of NaN
        if is_unknown.any():
            context.note("A missing or negative volume left unknown", daily.place_of(is_unknown))
            bars[is_unknown, _VOLUME] = np.nan
    return bars


def _scale_to_adjusted_close(
    bars: np.ndarray, closes: ClosePair, daily: DailyValues, context: ReadContext
) -> None:
    """Scale the bars in place so that their close is the adjusted one, or note that there is none."""
    close, adjusted = closes
    if adjusted is None:
        if "split" not in daily.values and "dividend" not in daily.values:
            context.note(
                "No adjusted close, splits or dividends, so the close is taken as adjusted", daily.table_name
            )
    elif (adjusted != close).any():
        context.note("Open, high, low and close scaled to the adjusted close; volume as given", daily.ticker)
        bars[:, _PRICES] = bars[:, _PRICES] / close[:, None] * adjusted[:, None]


def _warn_of_jumps(close: np.ndarray, actions: BarActions, daily: DailyValues, context: ReadContext) -> None:
    """Warn of each total return that is the size of a split. It is kept: a real crash looks the same."""
    growth = actions.split_ratio[1:] * (close[1:] + actions.dividend[1:]) / close[:-1]
    sizes = np.abs(np.log(growth))
    for i in np.flatnonzero(sizes > _LEAST_JUMP).tolist():
        is_near_split = (np.abs(sizes[i] - _USUAL_SPLITS) < _NEAR_SPLIT).any()
        if is_near_split or sizes[i] > _USUAL_SPLITS[-1]:
            context.warn(
                "Jumps that look like unadjusted splits, kept as they are",
                f"{daily.place_of([i + 1])} ({growth[i] - 1:+.0%})",
            )


def _warn_unless_daily(daily: DailyValues, context: ReadContext) -> None:
    """Warn if the usual step between an asset's days is too long for daily prices."""
    if len(daily.days) >= _LEAST_DAYS_FOR_STEP and np.median(np.diff(daily.days)) > _LONGEST_DAILY_STEP:
        context.warn("Prices are a week or more apart, not daily", daily.ticker)
