"""An adjusted close from the columns that research databases have in its place: factors and returns."""

import numpy as np
import pandas as pd

from drsr_zipline.data.reading.assembly.merging import DailyValues
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.vocabulary import AUXILIARY_FIELDS
from drsr_zipline.errors import InputError

_MISSING_RETURN_CODES = (-44, -55, -66, -77, -88, -99)  # CRSP's
_LARGEST_USUAL_RETURN = 0.25  # if half of the returns are larger, they are in percent
_WORST_RETURN = -0.9999  # a total loss has no logarithm
# In logarithms, about a 6-for-5. A smaller step may be a dividend, or hide in a day's move.
_SPLIT_SIZE = 0.18

# What a day's return adds to the move of the price, in logarithms, is called its surplus below.
_LEAST_NOISE = 1e-4  # this much of it is put down to rounding even where prices hardly move
_LEAST_SURPLUS = 1e-5  # the same for a single day, where the other days show no rounding at all
_SURPLUS_IN_NOISES = 10  # a surplus counts only if it is this many times the usual one
_DIVIDEND_SURPLUS = (-0.002, 0.08)  # from a little below nothing, for rounding, to a large dividend


def add_adjusted_close(daily: DailyValues, context: ReadContext) -> None:
    """Derive an adjusted close from an asset's factors or returns, and add it to its values.

    An asset that has an adjusted close, splits or dividends of its own keeps those, which are checked.
    """
    values = daily.values
    if AUXILIARY_FIELDS.isdisjoint(values):
        return
    returns = daily.field_or_nan("return")
    returns = np.where(np.isin(returns, _MISSING_RETURN_CODES), np.nan, returns)
    if "delisting_return" in values and np.nan_to_num(values["delisting_return"]).any():
        context.warn("A return on delisting is listed, and not counted", daily.ticker)

    if "adjusted_close" in values:  # only the warnings are wanted
        _add_surplus_returns(values["adjusted_close"], returns, daily, context, includes_splits=True)
    elif "close" not in values:
        _compound_returns(daily, returns, context)
    elif "split" in values or "dividend" in values:
        if "traded_close" in values and "dividend" in values and _close_includes_dividends(values):
            context.note(
                "The close already includes the dividends, as the unadjusted close shows", daily.ticker
            )
            values["dividend"] = np.zeros(len(daily.days))
            values["split"] = np.zeros(len(daily.days))
    else:
        _adjust_close(daily, returns, context)


def _compound_returns(daily: DailyValues, returns: np.ndarray, context: ReadContext) -> None:
    """Give an asset that has only returns an adjusted close, and a traded close that is unknown."""
    usual_size = np.median(np.abs(np.nan_to_num(returns)))
    if (returns < -1).any() or usual_size > _LARGEST_USUAL_RETURN:
        raise InputError(
            f"The returns of {daily.ticker} look like percentages. Divide them by 100, or give prices."
        )
    context.note("No prices, so the returns were compounded from 100", daily.ticker)
    daily.values["traded_close"] = np.full(len(daily.days), np.nan)
    daily.values["adjusted_close"] = 100 * pd.Series(1 + returns).cumprod().to_numpy()  # pandas skips NaN


def _close_includes_dividends(values: dict[str, np.ndarray]) -> bool:
    """Tell whether the close parts from the traded one on the day of most dividends, or on the next."""
    log_ratio = np.log(_fill_gaps(values["close"] / values["traded_close"]))
    step = np.diff(log_ratio, prepend=log_ratio[0])
    step_that_day_or_next = np.maximum(step, np.roll(step, -1))
    dividend_yield = values["dividend"] / _fill_gaps(values["traded_close"])
    is_paid = dividend_yield > 0
    is_shown = is_paid & (step_that_day_or_next > dividend_yield / 2)
    return 2 * np.sum(is_shown) > np.sum(is_paid)


def _adjust_close(daily: DailyValues, returns: np.ndarray, context: ReadContext) -> None:
    """Add the close, adjusted by any factors and then by any returns, as the adjusted close."""
    close = daily.values["close"]
    has_running_factor = any(field in daily.values for field in ("multiplier", "divisor", "factor"))
    factored = close * _total_factor(daily.values)
    adjusted = _add_surplus_returns(factored, returns, daily, context, includes_splits=has_running_factor)
    if has_running_factor or not np.array_equal(adjusted, close, equal_nan=True):
        context.note("Closes adjusted by the table's factors or returns", daily.ticker)
        daily.values["adjusted_close"] = adjusted


def _total_factor(values: dict[str, np.ndarray]) -> np.ndarray:
    """Return what the table's factors and payouts multiply each close by. On the last day it is 1."""
    close = _fill_gaps(values["close"])
    total = np.ones(len(close))
    for field, known_power in (("multiplier", 1), ("divisor", -1), ("factor", None)):
        if field in values:
            running = _fill_gaps(values[field])
            power = _infer_power(close, running) if known_power is None else known_power
            total *= (running / running[-1]) ** power

    # A multiplier has the payouts in it already, and a divisor the new shares.
    if "payout" in values and "multiplier" not in values:
        total *= _growth_of_holding(_zero_if_missing(values["payout"]) / close)
    if "new_shares" in values and "divisor" not in values:
        total *= _growth_of_holding(_zero_if_missing(values["new_shares"]))
    return total


def _zero_if_missing(amounts: np.ndarray) -> np.ndarray:
    """Return the amounts, with 0 for NaN and for -1 or less, which would leave no shares."""
    return np.where(amounts > -1, amounts, 0)


def _growth_of_holding(new_shares: np.ndarray) -> np.ndarray:
    """Return the shares held on each day that become one by the last, given the new shares for one old."""
    shares = np.cumprod(1 + new_shares)
    return shares / shares[-1]


def _fill_gaps(column: np.ndarray) -> np.ndarray:
    """Return a column with the last positive value in each gap, or else the next, or else 1."""
    positive = pd.Series(np.where(column > 0, column, np.nan))
    return positive.ffill().bfill().fillna(1).to_numpy()


def _infer_power(close: np.ndarray, factor: np.ndarray) -> int:
    """Return 1 if a running factor multiplies the close, -1 if it divides it, and 0 if the close has it."""
    steps = np.diff(np.log(factor))
    is_split = np.abs(steps) > _SPLIT_SIZE
    if is_split.any():
        split_steps = steps[is_split]
        split_moves = np.diff(np.log(close))[is_split]
        if (np.abs(split_moves) < np.abs(split_steps) / 2).all():  # the close has no jump at its splits
            return 0
        direction = -split_steps @ split_moves  # a multiplier steps against the jump, to undo it
    else:
        direction = steps.sum()  # a multiplier grows with each dividend
    return int(np.sign(direction)) or 1


def _add_surplus_returns(
    prices: np.ndarray,
    returns: np.ndarray,
    daily: DailyValues,
    context: ReadContext,
    *,
    includes_splits: bool,
) -> np.ndarray:
    """Return the prices with what the returns add to them: dividends, and any splits that they lack."""
    rows = np.flatnonzero(prices > 0)
    has_return = ~np.isnan(returns[rows[1:]])
    if has_return.sum() < 2:
        return prices
    moves = np.diff(np.log(prices[rows]))

    # The returns may be decimals, percentages or logarithms. The reading nearest to the prices is taken.
    # Summed and then differenced, they cover the days with no price too.
    log_readings = (np.log1p(np.maximum(returns, _WORST_RETURN)), np.log1p(returns / 100), returns)
    surpluses = [np.diff(np.nancumsum(log_returns)[rows]) - moves for log_returns in log_readings]
    surplus = min(surpluses, key=lambda candidate: _usual_size(candidate[has_return]))
    surplus = surplus * has_return

    # Most days have no dividend, so the usual surplus is noise. It must be well below a usual move.
    noise = _usual_size(surplus[has_return])
    if noise > np.abs(moves).mean() / 4 + _LEAST_NOISE:
        context.warn("The returns disagree with the prices, which are used alone", daily.ticker)
        return prices
    surplus[np.abs(surplus) < _SURPLUS_IN_NOISES * noise + _LEAST_SURPLUS] = 0

    is_unexplained = (surplus < _DIVIDEND_SURPLUS[0]) | (surplus > _DIVIDEND_SURPLUS[1])
    if not includes_splits:  # then a large surplus is a split
        is_unexplained &= np.abs(surplus) < _SPLIT_SIZE
    if is_unexplained.any():
        context.warn(
            "A return disagrees with the prices, and counts unless there is an adjusted close",
            daily.place_of(rows[1:][is_unexplained]),
        )

    accrued = np.append(0, surplus.cumsum())
    adjusted = prices.copy()
    adjusted[rows] *= np.exp(accrued - accrued[-1])  # the last price stays as it is
    return adjusted


def _usual_size(values: np.ndarray) -> float:
    return float(np.median(np.abs(values)))
