"""A table of cells, which is what every kind of source is turned into."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsr_zipline.data.reading.vocabulary import clean
from drsr_zipline.errors import InputError

QUOTED_LENGTH = 40  # a message shows this many characters of a faulty cell

_CELLS_SAMPLED = 20  # enough to tell what a column holds, and cheap to take from thousands of columns
_NUMBER_SHAPE = re.compile(
    r"""
    \D{0,4}           # a sign or a currency
    \d[\d.,'\ ]*      # digits, with any decimal and thousands marks
    (e[-+]?\d+)?
    \D{0,4}           # a currency or a unit
    """,
    re.IGNORECASE | re.VERBOSE,
)


class NoTableError(InputError):
    """A file holds no dated rows. In a folder it is a stray file, which is skipped."""


class RaggedRow(NamedTuple):
    """A row of a text file that has more or fewer cells than the table has columns."""

    line: int
    cells: list[str]


@dataclass
class Table:
    """Columns of cells, under the rows that may be their headers. A column holds either text or floats."""

    name: str  # as messages give it
    stem: str  # the file's or sheet's bare name, which is the ticker if the table names none
    head_rows: list[list[str]]  # all rows above the data that are not empty: titles, remarks and headers
    columns: list[pa.ChunkedArray]
    lines: np.ndarray  # the number of each row, as the user would count
    header_line: int = 0  # the number of the last head row, or 0 if that has none, as in a DataFrame
    unit: str = "line"  # what those numbers count: "line" or "row"
    separator: str = ""
    guessed_encoding: str = ""  # set only if the text is not UTF-8 and nothing declares its encoding
    epoch: int = 1900  # the year from which a spreadsheet's serial dates count
    title_ticker: str = ""  # the ticker in the title of a block
    ragged_rows: list[RaggedRow] = field(default_factory=list)  # these are not in `columns`

    def place_of_line(self, line: int) -> str:
        """Return where a line is, as in "prices.csv, line 7"."""
        return f"{self.name}, {self.unit} {line}"

    def place_of_row(self, row: int) -> str:
        """Return where a row of `columns` is."""
        return self.place_of_line(self.lines[row])

    def place_of_header(self) -> str:
        """Return where the header is, or only the table's name if the header has no line."""
        return self.place_of_line(self.header_line) if self.header_line else self.name

    def keep_rows(self, is_kept: np.ndarray) -> None:
        """Keep only the rows that `is_kept` marks.

        One column is replaced at a time, so that the table is never held twice.
        """
        if is_kept.all():
            return
        mask = pa.array(is_kept)
        for j, column in enumerate(self.columns):
            self.columns[j] = column.filter(mask)
        self.lines = self.lines[is_kept]


def first_cells(column: pa.ChunkedArray) -> list[str]:
    """Return as text the first few cells that are not empty. There are none only in an empty column."""
    for part in (column[:_CELLS_SAMPLED], column):  # the whole column is searched only if its top is empty
        filled = part.filter(pc.not_equal(part, "")) if part.type == pa.string() else part.drop_null()
        cleaned = [clean(str(value)) for value in filled[:_CELLS_SAMPLED].to_pylist()]
        cells = [cell for cell in cleaned if cell]
        if cells:
            return cells
    return []


def looks_like_number(cell: str) -> bool:
    """Tell whether a cell is shaped like a number under any marks, with or without a currency."""
    return _NUMBER_SHAPE.fullmatch(cell) is not None


def fit_row(row: list[str], width: int) -> list[str]:
    """Return a copy of a row, cut or padded with empty cells to this width."""
    padding = [""] * (width - len(row))
    return row[:width] + padding


def cell_at(row: list[str], column: int) -> str:
    """Return a row's cell in a column, or "" if the row ends before that."""
    return row[column] if column < len(row) else ""


def distinct_cells(column: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Return for each row the index of its cell among the distinct cells, and those cells as text."""
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    cells = encoded.dictionary
    if pa.types.is_floating(cells.type):  # a date or an id must keep all its digits, and gain no ".0"
        texts = [None if number is None else f"{number:.17g}" for number in cells.to_pylist()]
        cells = pa.array(texts, pa.string())
    return encoded.indices.to_numpy(), pc.fill_null(cells.cast(pa.string()), "")
