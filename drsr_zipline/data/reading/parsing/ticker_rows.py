"""One ticker's parsed rows, which the stage `parsing` gives to the stage `assembly`."""

from dataclasses import dataclass

import numpy as np


@dataclass
class TickerRows:
    """One ticker's rows from one table, in the table's order. A day may be among them more than once."""

    ticker: str
    table_name: str
    unit: str  # what `lines` count: "line" or "row"
    lines: np.ndarray
    days: np.ndarray  # from 1970
    values: dict[str, np.ndarray]  # by field, with NaN for a null cell
    is_from_yfinance: bool  # then its close is always adjusted for splits
    is_from_wide_table: bool  # then it has a row for every day of the table, listed or not
    id: str = ""  # a permanent identifier, such as a PERMNO
    series: str = ""  # which of a symbol's securities it is, such as EQ or N1 at India's NSE

    def place_of_line(self, line: int) -> str:
        """Return where a line is, as in "prices.csv, line 7"."""
        return f"{self.table_name}, {self.unit} {line}"
