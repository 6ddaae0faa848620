"""The table of returns that `walk_forward` runs on, and the halts and delistings that its NaNs stand for."""

import numpy as np
import pandas as pd

from drsr_zipline.console import logger
from drsr_zipline.decision.table import as_numbers, as_table, is_oldest_first, out_of_order
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import label_dates, row_name
from drsr_zipline.inputs.spacing import RAGGED_END_SESSIONS
from drsr_zipline.risk.returns_table import MAX_VALUES
from drsr_zipline.risk.sample import read_sample
from drsr_zipline.typing import Returns

_NEVER = -1  # as the row of a delisting


class Market:
    """A checked table of returns, oldest first.

    Attributes
    ----------
    returns
        With NaN where the user's table has none.
    price_moves
        The same as an array, with 0 for each NaN: how a position's value changes.
    is_missing
        Where those NaNs are.
    has_halts
        Whether a NaN means that the asset cannot trade, as under `on_missing="fill"`.
    """

    def __init__(self, returns: Returns, on_missing: str) -> None:
        if on_missing not in ("raise", "exclude", "fill"):
            raise InputError(f"on_missing must be 'raise', 'exclude' or 'fill', not {on_missing!r}.")
        table = _sorted_by_date(as_table(returns))
        values = np.array(as_numbers(table), order="C")  # a copy, and quick to read by rows
        self.returns = pd.DataFrame(values, table.index, table.columns)
        self.is_missing = np.isnan(values)
        self.has_halts = on_missing == "fill"

        self.price_moves = values
        if self.is_missing.any():
            if on_missing == "raise":
                raise self._missing_error()
            self.price_moves = np.where(self.is_missing, 0.0, values)
        self._check_values()

        self._no_assets = np.zeros(values.shape[1], dtype=bool)
        # As in a bundle, the data's end tells a delisting from a halt. That uses later rows, and stands for
        # the notice that a holder would have had.
        rows_since_last_return = np.argmin(self.is_missing[::-1], axis=0)
        is_delisted = rows_since_last_return > RAGGED_END_SESSIONS
        self._delisting_rows = np.where(is_delisted, len(values) - rows_since_last_return, _NEVER)

    def history(self, row: int, lookback: int) -> pd.DataFrame:
        """Return the rows that a decision on this row needs, and no later one."""
        # To tell a gap from a new listing takes the rows before the window too.
        first_row = 0 if self.has_halts else max(row + 1 - lookback, 0)
        return self.returns.iloc[first_row : row + 1]

    def halted(self, row: int) -> np.ndarray:
        """Return which assets cannot trade on this row."""
        return self.is_missing[row] if self.has_halts else self._no_assets

    def delisted(self, row: int) -> np.ndarray:
        """Return which assets had their last return on the row before, and are paid out at this close."""
        return self._delisting_rows == row if self.has_halts else self._no_assets

    def _missing_error(self) -> InputError:
        row, column = np.argwhere(self.is_missing)[0]
        return InputError(
            f"The returns hold NaN, first for {self.returns.columns.tolist()[column]!r} on "
            f"{row_name(self.returns.index[row])}. After pct_change(), drop the first row. For assets that "
            "come and go, pass on_missing='exclude', or 'fill' to bridge gaps and halts as zipline does."
        )

    def _check_values(self) -> None:
        """Refuse prices and percentages at once, and not window by window."""
        table = pd.DataFrame(self.price_moves, self.returns.index, self.returns.columns)
        block_count = 1 + 2 * table.size // MAX_VALUES  # each small enough to pass for a window
        for rows in np.array_split(np.arange(len(table)), block_count):
            read_sample(table.iloc[rows])


def _sorted_by_date(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table oldest first. Only rows that were sorted as text, by mistake, are put in order."""
    labels = table.index
    if is_oldest_first(labels):
        return table
    dates = label_dates(labels)
    if dates is None or not (labels.is_unique and labels.is_monotonic_increasing):
        raise out_of_order(table)
    logger.warning("walk_forward: the rows were sorted as text, and have been put oldest first")
    return table.iloc[dates.argsort(kind="stable")]
