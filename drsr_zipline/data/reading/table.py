"""A table of cells from any source, and the search for its first row of data."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsr_zipline.data.reading.headers import clean, meaning
from drsr_zipline.data.reading.spellings import spelling

TOP = 200  # rows in which the data must begin
_NUMBER = re.compile(r"\D{0,4}\d[\d.,' ]*(e[-+]?\d+)?\D{0,4}", re.IGNORECASE)


@dataclass
class Table:
    """Columns of cells, under the rows that may be their headers."""

    name: str
    stem: str  # where a ticker comes from if the table names none
    head: list[list[str]]
    columns: list[pa.ChunkedArray]
    lines: np.ndarray  # of each row, as the user would count
    head_line: int = 0
    unit: str = "line"
    separator: str = ""
    guessed_encoding: str = ""
    epoch: int = 1900  # the year from which serial dates count
    ticker: str = ""  # from a title
    ragged: list[tuple[int, list[str]]] = field(default_factory=list)  # rows of another width, by line

    def at(self, row: int) -> str:
        return f"{self.name}, {self.unit} {self.lines[row]}"

    def at_header(self) -> str:
        return f"{self.name}, {self.unit} {self.head_line}" if self.head_line else self.name

    def keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            mask = pa.array(rows)
            for i, column in enumerate(self.columns):
                self.columns[i] = column.filter(mask)
            self.lines = self.lines[rows]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    """Whether a cell is spelled as a date, and not as a mere number."""
    found = spelling(cell)
    return found is not None and found.kind in ("fixed", "open")


def first_data_row(rows: list[list[str]]) -> int | None:
    """Where the data begins, below any titles and headers. A faulty first row counts as data."""
    found = _dated_row(rows)
    if found is None:
        return None
    start, column = found
    for i in range(start - 1, -1, -1):
        row = rows[i]
        cell = row[column] if column < len(row) else ""
        if not any(row):
            continue
        if meaning(cell)[0] in ("date", "ticker") or re.search(r"(?i)\d \w\w equity$", cell):
            break
        fractions = sum(bool(re.fullmatch(r"-?\d+[.,]\d+(e.\d+)?", c)) for c in row)
        if not (re.search(r"\d\d", cell) or 2 * fractions >= len(row)):
            break
        start = i
    return start


def _dated_row(rows: list[list[str]]) -> tuple[int, int] | None:
    """The first row with a date and a number, and the date's column."""
    named: list[int] = []  # columns under a header such as Date, where a mere number can be one
    lone = None
    for i, row in enumerate(rows):
        dates = [j for j in named if j < len(row) and spelling(row[j])]
        under_header = bool(dates)
        dates = dates or [j for j, cell in enumerate(row) if is_date(cell)]
        if not dates:
            named = [j for j, cell in enumerate(row) if meaning(cell)[0] == "date"] or named
        elif under_header or (
            not named and any(is_number(c) and not is_date(c) for c in row) and _runs(rows, i, dates[0])
        ):
            return i, dates[0]
        elif len(row) > 1 and _runs(rows, i, dates[0]):
            lone = lone or (i, dates[0])
    return lone or next(((i, 0) for i, row in enumerate(rows) if len(row) > 1 and spelling(row[0])), None)


def _runs(rows: list[list[str]], i: int, column: int) -> bool:
    """Whether the next row goes on in the same way, as it does not after a line of export details."""
    after = next((row for row in rows[i + 1 :] if any(row)), rows[i])
    return column < len(after) and is_date(after[column])


def sample(column: pa.ChunkedArray) -> list[str]:
    """The first few cells that are not empty."""
    for part in (column[:20], column):
        part = part.filter(pc.not_equal(part, "")) if part.type == pa.string() else part.drop_null()
        if cells := [cell for value in part[:20].to_pylist() if (cell := clean(str(value)))]:
            return cells
    return []
