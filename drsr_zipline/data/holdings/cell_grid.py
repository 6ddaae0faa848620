"""A file of holdings as rows of text, whether it is as the broker wrote it or as a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from drsr_zipline.data.holdings.words import find_columns, is_header_of_holdings
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.sources.decoding import to_utf8
from drsr_zipline.data.reading.sources.workbooks import read_sheets
from drsr_zipline.data.reading.vocabulary import clean
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # the first bytes of .xlsx and of .xls
_TEXT_FORMULA = re.compile(r'^="(.*)"$')  # ="0005" keeps its zeros in Excel
_OPENING_QUOTE = re.compile(r'^"|,"')


class CellGrid(NamedTuple):
    """A file's rows, without the empty cells at their ends. A workbook's `separator` is empty."""

    rows: list[list[str]]
    separator: str


def read_grid(path: Path) -> CellGrid:
    """Return the rows of a text file, or of a workbook's one sheet of positions."""
    try:
        data = path.read_bytes()
        if data.startswith(_WORKBOOK_SIGNATURES):
            return _read_workbook(data, path)
        encoded_text, _ = to_utf8(data, str(path), ReadContext())
        return _read_text(encoded_text.decode())
    except (OSError, csv.Error) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Give a CSV file or a workbook.") from None


def _read_workbook(data: bytes, path: Path) -> CellGrid:
    """Return the rows of the one sheet that lists positions."""
    raw_sheets, _ = read_sheets(data, str(path), ReadContext())
    sheets = {name: _tidy_rows(rows) for name, rows in raw_sheets.items() if rows}
    with_table = {name: rows for name, rows in sheets.items() if _has_table(rows)}
    with_positions = {name: rows for name, rows in with_table.items() if _has_table_of_positions(rows)}
    if len(with_positions) > 1:
        raise InputError(
            f"{path} has positions on the sheets {first_few(with_positions)}. Save one of them as a file."
        )

    # If no sheet lists positions, the likeliest one is returned, and later steps say what is wrong with it.
    candidates = with_positions or with_table or sheets
    rows = next(iter(candidates.values()), [])
    return _split_again_if_wrapped(CellGrid(rows, separator=""))


def _read_text(text: str) -> CellGrid:
    """Return a text's rows, split at the separator that reveals a table, or at least several columns."""

    def rank(grid: CellGrid) -> tuple[bool, bool]:
        has_columns = any(len(row) > 1 for row in grid.rows)
        return _has_table(grid.rows), has_columns

    at_semicolons = _split_rows(text, ";")
    # Of those that rank alike the first wins. Commas and spaces come late, as they also occur within cells.
    candidates = [
        _split_rows(text, "\t"),
        at_semicolons,
        _split_rows(text, "|"),
        _split_at_commas(text),
        _split_again_if_wrapped(at_semicolons),
        _split_rows(text, " "),
    ]
    return max(candidates, key=rank)


def _has_table(rows: list[list[str]]) -> bool:
    """Tell whether some row is a header of tickers and quantities."""
    return any(is_header_of_holdings(find_columns(row)) for row in rows)


def _has_table_of_positions(rows: list[list[str]]) -> bool:
    """Tell whether some row is a header of tickers and quantities, with no column that marks trades."""
    headers = filter(is_header_of_holdings, map(find_columns, rows))
    return any("history" not in columns for columns in headers)


def _split_rows(text: str, separator: str) -> CellGrid:
    """Split a text into rows, and those into cells at the separator."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    return CellGrid(_tidy_rows(reader), separator)


def _split_at_commas(text: str) -> CellGrid:
    """Split at commas. A line that a spreadsheet has quoted whole, with its own quotes, is split again."""
    rows = []
    for row in _split_rows(text, ",").rows:
        is_quoted_whole = len(row) == 1 and _OPENING_QUOTE.search(row[0])
        if is_quoted_whole:
            row = _split_rows(row[0], ",").rows[0]
        rows.append(row)
    return CellGrid(rows, ",")


def _split_again_if_wrapped(grid: CellGrid) -> CellGrid:
    """Split at commas too, if a spreadsheet that expected semicolons has put each line in one cell."""
    if _has_table(grid.rows):
        return grid
    original_text = "\n".join(";".join(row) for row in grid.rows)
    unwrapped = _split_at_commas(original_text)
    return unwrapped if _has_table(unwrapped.rows) else grid


def _tidy_rows(rows: Iterable[list[str]]) -> list[list[str]]:
    """Return the rows with their cells cleaned, and without the empty ones that pad them to one width."""
    tidy_rows = []
    for row in rows:
        cells = [_TEXT_FORMULA.sub(r"\1", clean(cell)) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        tidy_rows.append(cells)
    return tidy_rows
