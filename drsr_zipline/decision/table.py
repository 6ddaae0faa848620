"""The checks of a table of returns that runs over many decisions, and may have gaps."""

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import label_dates
from drsr_zipline.risk.plausibility import TRANSPOSED_MESSAGE
from drsr_zipline.risk.returns_table import check_unique_assets
from drsr_zipline.typing import Array, Returns


def as_table(returns: Returns) -> pd.DataFrame:
    """Return the returns as a DataFrame, each of whose columns has a name of its own."""
    try:
        table = returns if isinstance(returns, pd.DataFrame) else pd.DataFrame(returns)
    except (TypeError, ValueError) as error:
        raise _not_numbers(error) from None
    check_unique_assets(table.columns)
    return table


def as_numbers(table: pd.DataFrame) -> Array:
    """Return a table's values as floats, with NaN for each missing one. They may share its memory."""
    try:
        return table.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise _not_numbers(error) from None


def is_oldest_first(labels: pd.Index) -> bool:
    """Tell whether rows are in order, each once. Text can be sorted and its dates not, so the dates count."""
    dates = label_dates(labels)
    return labels.is_unique and (labels if dates is None else dates).is_monotonic_increasing


def out_of_order(table: pd.DataFrame) -> InputError:
    """Return the error for a table whose rows are not oldest first."""
    if label_dates(table.index) is None and label_dates(table.columns) is not None:
        return InputError(TRANSPOSED_MESSAGE)
    return InputError("The rows must be oldest first, each date once. Use sort_index(), and drop repeats.")


def _not_numbers(error: Exception) -> InputError:
    return InputError(
        f"The returns must be a table of numbers ({error}). Keep dates in the index, a column an asset."
    )
