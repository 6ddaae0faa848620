"""Reading a user's returns and probabilities into arrays, and the limits on their size."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError, WindowError
from drsr_zipline.inputs.by_ticker import align_to_rows
from drsr_zipline.inputs.numbers import check_floats
from drsr_zipline.typing import Array
from drsr_zipline.wording import listing

# These guard memory, not time. A matrix of assets by assets then takes at most 200 MB, and one copy of the
# scenarios 160 MB.
MAX_ASSETS = 5_000
MAX_VALUES = 20_000_000

# Probabilities that were rounded may miss a sum of 1 by this much. Counts and percentages miss it by far.
_SUM_TOLERANCE = 1e-6


class ReturnsTable(NamedTuple):
    """A matrix of returns, rows by assets, with the labels of both."""

    values: Array
    row_labels: pd.Index
    assets: pd.Index


def read_returns_table(returns: Any) -> ReturnsTable:
    """Return a copy of a DataFrame, Series or array as a table, once its shape and labels are checked.

    The rows and columns of an array are numbered from 0.
    """
    if isinstance(returns, pd.Series):
        returns = returns.to_frame()
    is_labelled = isinstance(returns, pd.DataFrame)
    if is_labelled and returns.size > MAX_VALUES:
        raise _too_large_error(returns.shape)  # before the conversion, which may copy it

    values = _to_floats(returns)
    if values.ndim == 1:
        values = values[:, None]
    _check_shape(values)

    if is_labelled:
        row_labels = returns.index
        assets = returns.columns
    else:
        row_labels = pd.RangeIndex(values.shape[0])
        assets = pd.RangeIndex(values.shape[1])
    check_unique_assets(assets)

    # A copy, since a solution reads its window later and the caller may have changed the original.
    return ReturnsTable(np.array(values, order="C"), row_labels, assets)


def read_probabilities(probabilities: object, row_labels: pd.Index) -> Array:
    """Return a probability for each row. They are equal if `probabilities` is None."""
    rows = len(row_labels)
    if probabilities is None:
        return np.full(rows, 1 / rows)
    if isinstance(probabilities, pd.Series):
        probabilities = align_to_rows(probabilities, row_labels)

    mass = check_floats(probabilities, "probabilities")
    if mass.shape != (rows,):
        raise InputError(f"probabilities has shape {mass.shape}. Give one for each of the {rows} rows.")
    if mass.min() < 0 or abs(mass.sum() - 1) > _SUM_TOLERANCE:
        raise InputError(
            f"probabilities must be at least 0 and sum to 1; the least is {mass.min():g} and the sum is "
            f"{mass.sum():g}. Divide counts or weights by their sum."
        )
    return mass / mass.sum()


def check_table_size(rows: int, columns: int, noun: str) -> None:
    """Raise if a table would not fit in memory. `noun` names its columns, such as "groups"."""
    if rows * columns > MAX_VALUES:
        raise InputError(
            f"{rows:,} rows by {columns:,} {noun} is beyond the limit of {MAX_VALUES:,}. Use fewer of either."
        )


def _to_floats(returns: Any) -> Array:
    """Return the values of a DataFrame, or of anything that numpy reads, as floats."""
    try:
        if not isinstance(returns, pd.DataFrame):
            return np.asarray(returns, dtype=float)
        holds_numbers = returns.values.dtype.kind in "fiu"  # floats, integers or unsigned integers
        if not holds_numbers:
            returns = returns.astype(float)  # refuses dates, which to_numpy would turn into numbers
        return returns.to_numpy(dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The returns must be numbers ({error}). Keep dates in the index and one column for each asset."
        ) from None


def check_unique_assets(assets: pd.Index) -> None:
    """Raise if two columns of the returns have one name."""
    if not assets.is_unique:
        repeated = listing(assets[assets.duplicated()].tolist())
        raise InputError(f"The returns have two columns named {repeated}. Give each asset its own name.")


def _check_shape(values: Array) -> None:
    """Raise unless the values are a matrix that is neither empty nor too large."""
    if values.ndim != 2:
        raise InputError(f"The returns must be a table of dates by assets, not of shape {values.shape}.")
    rows, columns = values.shape
    if values.size == 0:
        raise WindowError(
            f"The window is empty ({rows} rows, {columns} assets). Check its dates and tickers."
        )
    if columns > MAX_ASSETS or values.size > MAX_VALUES:
        raise _too_large_error(values.shape)


def _too_large_error(shape: tuple[int, ...]) -> InputError:
    rows, columns = shape
    return InputError(
        f"A window of {rows:,} rows by {columns:,} assets is beyond the limit of {MAX_ASSETS:,} assets "
        f"and {MAX_VALUES:,} values. Use fewer, and check that rows are dates and columns are assets."
    )
