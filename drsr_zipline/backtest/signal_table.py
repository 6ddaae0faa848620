"""A table of alphas or targets by date, as both engines read it."""

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import ends_of, is_timed, last_rows, row_name, times_of
from drsr_zipline.inputs.spacing import HOLIDAY_WEEKEND
from drsr_zipline.warning import WarningMessage


class SignalTable:
    """Gives the last row that is known at a decision, and tells when that row has gone stale.

    It is stale when its age is over twice the time that nine in ten of the table's rows wait for the next.
    """

    def __init__(self, table: pd.DataFrame, name: str) -> None:
        if table.empty:
            raise InputError(f"The {name} table is empty. Give it a row for each date and a column an asset.")
        self._table, self._name = table, name
        times = times_of(table.index)
        self.timed = times is not None and is_timed(times)
        self.zone = getattr(table.index, "tz", None)
        self._times = _as_times(table.index)
        self._longest_wait = None  # a table of one row is meant to stand
        if self._times.dtype.kind in "iufM" and self._times.nunique() > 1:
            steps = pd.Series(self._times.unique().sort_values()).diff().dropna()
            self._longest_wait = 2 * steps.quantile(0.9)
            if self._times.dtype.kind == "M":
                self._longest_wait = max(self._longest_wait, HOLIDAY_WEEKEND)

    def positions(self, decisions: pd.Index) -> np.ndarray:
        """Return the position of the row that counts at each decision, or -1 if there is none yet."""
        return last_rows(self._table.index, decisions, f"The {self._name} table")

    def row(self, position: int) -> pd.Series:
        return self._table.iloc[position]

    def staleness(self, position: int, decision: pd.Index) -> list[WarningMessage]:
        """Return a warning if this row is stale at the one label in `decision`."""
        now, then = _as_times(decision)[0], self._times[position]
        if self._longest_wait is None or isinstance(now, pd.Timestamp) != isinstance(then, pd.Timestamp):
            return []
        if now - then <= self._longest_wait:
            return []
        last = row_name(self._table.index[position])
        text = f"the {self._name} table is stale: its row of {last} still counts. Add newer rows."
        return [WarningMessage("stale table", text)]


def _as_times(labels: pd.Index) -> pd.Index:
    """Return when each label ends, or the labels themselves if they are no dates."""
    times = times_of(labels)
    return labels if times is None else ends_of(times)
