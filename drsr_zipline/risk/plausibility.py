"""Checks that numbers are what they are passed as: returns, and not prices, percentages or annual figures.

A solve would take any of those and give wrong weights with no sign of it. Each threshold here was chosen, and
trades mistakes that go unnoticed against true data that is questioned. What cannot be right in any window is
an `InputError`. What one odd window of true data could show is a `WindowError`, which a backtest may outlive,
or only a warning.
"""

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError, WindowError
from drsr_zipline.inputs.dates import label_dates
from drsr_zipline.inputs.spacing import periods_per_year
from drsr_zipline.risk.returns_table import ReturnsTable
from drsr_zipline.typing import Array
from drsr_zipline.warning import warn

TRANSPOSED_MESSAGE = "Each column is taken for an asset, but their labels are dates. If so, pass returns.T."

# An asset with no more volatility than this is constant but for rounding.
CONSTANT_VOLATILITY = 1e-10

# A shorter window says too little about what is typical of its returns.
_ROWS_TO_JUDGE = 20

# Nearly every true window has a loss in it and no return this large, and skips the slower checks.
_ORDINARY_RETURN = 0.5

# A column that never falls and has a median above this holds prices, or gross returns, which lie near 1.
_PRICE_LEVEL = 0.75
# One such column among others counts only over this many rows: in fewer it may be a real jump.
_ROWS_TO_JUDGE_ONE_COLUMN = 5

# Prices of a few cents are as small as returns. They are suspected if no value at all is below this.
_LEAST_PENNY_PRICE = 0.005
# A money fund never falls either, so values pass if, read as returns, they earn no more than this in a year.
_MOST_INTEREST_A_YEAR = 0.6
# Rows with no dates are taken for months, which suspects fewer windows than days would.
_MONTHS_A_YEAR = 12

# Most returns are not beyond this, on rows that are a week apart or closer. Most percentages are.
_WILD_RETURN = 0.25
_DAYS_BEYOND_A_WEEK = 8

# A covariance may differ from the window's by these factors. An annual one is 12 times that of months.
_LEAST_VARIANCE_RATIO = 1 / 15
_MOST_VARIANCE_RATIO = 8


def check_finite(table: ReturnsTable) -> None:
    """Raise if a value is NaN or infinite."""
    is_finite = np.isfinite(table.values)
    if not is_finite.all():
        raise InputError(
            f"The returns hold NaN or infinite values, the first being {_describe_first(table, ~is_finite)}. "
            "Drop those rows or assets; after pct_change(), drop the first row."
        )


def check_simple_returns(table: ReturnsTable) -> None:
    """Raise if the values look like anything but finite, simple returns in decimals."""
    lowest = table.values.min()
    highest = table.values.max()
    if -_ORDINARY_RETURN < lowest <= 0 and highest < _ORDINARY_RETURN:
        return  # a NaN would have failed these comparisons

    check_finite(table)
    dates = label_dates(table.row_labels)
    _check_not_prices(table, dates)
    if lowest < -1:
        example = _describe_first(table, table.values < -1)
        raise InputError(
            f"A simple return cannot be below -1, but there is {example}. "
            "If these are percentages, divide by 100; if log returns, apply numpy.expm1."
        )
    if dates is not None and _look_like_percentages(table.values, dates):
        message = "The typical return here is over 25% a day. If these are percentages, divide by 100."
        if isinstance(table.row_labels, pd.DatetimeIndex):
            raise WindowError(message)
        warn("percent", message)  # dates that were read from other labels are less sure


def warn_if_transposed(table: ReturnsTable) -> None:
    """Warn if the columns are labelled by dates and the rows are not. Two labels are too few to tell."""
    if (
        len(table.assets) > 2
        and label_dates(table.assets) is not None
        and label_dates(table.row_labels) is None
    ):
        warn("across", TRANSPOSED_MESSAGE)


def check_covariance_unit(covariance: Array, *, volatility: Array, scale: float, rows: int) -> None:
    """Warn if a covariance is far from that of a window with this volatility, scale and number of rows."""
    # Only the more volatile assets are compared: for one like cash, the ratio divides by nearly 0.
    is_volatile = volatility >= scale
    if not is_volatile.any() or rows < _ROWS_TO_JUDGE:
        return
    ratio = np.median(covariance.diagonal()[is_volatile] / volatility[is_volatile] ** 2)
    if not _LEAST_VARIANCE_RATIO < ratio < _MOST_VARIANCE_RATIO:
        warn(
            "covariance",
            f"The covariance given to Moments is {ratio:.3g} times the window's. It must be that of "
            "one row's returns, as fractions: divide an annual one by the rows in a year.",
        )


def _check_not_prices(table: ReturnsTable, dates: pd.DatetimeIndex | None) -> None:
    """Raise if some columns, or all, look like prices or gross returns."""
    values = table.values
    is_price = values.min(axis=0) > 0  # by column
    if is_price.any():
        is_price &= np.median(values, axis=0) > _PRICE_LEVEL
    has_prices = is_price.all() or (is_price.any() and len(values) >= _ROWS_TO_JUDGE_ONE_COLUMN)

    are_pennies = False
    if _could_be_penny_prices(values):
        if dates is None:
            warn("pennies", "No return is below 0.5%. If these are prices, pass their pct_change().")
        rows_a_year = _MONTHS_A_YEAR if dates is None else periods_per_year(dates.sort_values())
        are_pennies = bool(np.median(values) * rows_a_year > _MOST_INTEREST_A_YEAR)

    if not (has_prices or are_pennies):
        return
    example = _describe_first(table, (values > 0) & (is_price | are_pennies))
    # Real prices can rise on every day of one window, but not by most of their value.
    error_type = InputError if is_price.any() else WindowError
    raise error_type(
        f"These look like prices or gross returns, not simple returns: {example}, "
        "and that asset never falls. Pass prices.pct_change().iloc[1:]."
    )


def _could_be_penny_prices(values: Array) -> bool:
    """Tell whether, over enough rows, every column varies and stays well above 0."""
    if values.min() <= _LEAST_PENNY_PRICE or len(values) < _ROWS_TO_JUDGE:
        return False
    return bool(values.std(axis=0).min() > CONSTANT_VOLATILITY)


def _look_like_percentages(values: Array, dates: pd.DatetimeIndex) -> bool:
    """Tell whether most values are wild, on rows that are too close together for that."""
    if len(values) < _ROWS_TO_JUDGE:
        return False
    wild_values = np.count_nonzero(np.abs(values) > _WILD_RETURN)
    if wild_values <= values.size / 2:
        return False
    days_spanned = np.ptp(dates).days
    return days_spanned < _DAYS_BEYOND_A_WEEK * len(values)


def _describe_first(table: ReturnsTable, is_wrong: np.ndarray) -> str:
    """Return the first wrong value with its asset and row, as in "-3 for 'KO' at row 2020-03-16"."""
    row, column = np.argwhere(is_wrong)[0]
    asset = table.assets.tolist()[column]
    label = str(table.row_labels[row]).removesuffix(" 00:00:00")
    return f"{table.values[row, column]:g} for {asset!r} at row {label}"
