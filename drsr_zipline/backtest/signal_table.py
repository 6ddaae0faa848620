"""A table of alphas or targets by date, as both engines read it."""

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import has_time_of_day, label_times, last_known_rows, last_moments, row_name
from drsr_zipline.inputs.spacing import HOLIDAY_WEEKEND
from drsr_zipline.warning import WarningMessage


class SignalTable:
    """Gives the last row that is known at a decision, and tells when that row has gone stale.

    Attributes
    ----------
    has_time_of_day
        Whether its labels are moments, and not whole days or longer periods.
    zone
        The time zone of its labels, if any.
    """

    def __init__(self, table: pd.DataFrame, name: str) -> None:
        if table.empty:
            raise InputError(f"The {name} table is empty. Give it a row for each date and a column an asset.")
        times = label_times(table.index)
        self.has_time_of_day = times is not None and has_time_of_day(times)
        self.zone = getattr(table.index, "tz", None)
        self._table = table
        self._name = name
        self._known_from = _ends_or_labels(table.index)
        self._stale_after = _stale_age(self._known_from)

    def positions(self, decisions: pd.Index) -> np.ndarray:
        """Return the position of the row that counts at each decision, or -1 if there is none yet."""
        return last_known_rows(self._table.index, decisions, f"The {self._name} table")

    def row(self, position: int) -> pd.Series:
        return self._table.iloc[position]

    def staleness(self, position: int, decision: pd.Index) -> list[WarningMessage]:
        """Return a warning if the row at this position is stale at the one label in `decision`."""
        now = _ends_or_labels(decision)[0]
        known_from = self._known_from[position]
        are_comparable = isinstance(now, pd.Timestamp) == isinstance(known_from, pd.Timestamp)
        if self._stale_after is None or not are_comparable or now - known_from <= self._stale_after:
            return []
        label = row_name(self._table.index[position])
        text = f"the {self._name} table is stale: its row of {label} still counts. Add newer rows."
        return [WarningMessage("stale table", text)]


def _stale_age(times: pd.Index) -> float | pd.Timedelta | None:
    """Return the age at which a row is stale: twice the time that nine rows in ten wait for the next.

    It is None for labels that have no distance, and for a table of one row, which is meant to stand.
    """
    are_dates = times.dtype.kind == "M"
    are_numbers = times.dtype.kind in "iuf"
    if not (are_dates or are_numbers) or times.nunique() < 2:
        return None
    waits = pd.Series(times.unique().sort_values()).diff().dropna()
    age = 2 * waits.quantile(0.9)
    return max(age, HOLIDAY_WEEKEND) if are_dates else age


def _ends_or_labels(labels: pd.Index) -> pd.Index:
    """Return when each label ends, or the labels themselves if they are no dates."""
    times = label_times(labels)
    return labels if times is None else last_moments(times)
