"""The tables in an Excel workbook, read by its own epoch and number formats."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from drsr_zipline.console import guard_warning_filters
from drsr_zipline.data.reading import capacity
from drsr_zipline.data.reading.cell_table import NoTableError, Table, fit_row
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.data.reading.sources.data_start import TOP_ROWS, first_data_row
from drsr_zipline.data.reading.sources.frames import cell_text
from drsr_zipline.data.reading.vocabulary import clean
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_LazySheet: TypeAlias = Iterable[Iterable[tuple[Any, str]]]  # rows of values, each with its number format
_TextSheet: TypeAlias = list[list[str]]

_GENERIC_TITLE = re.compile(r"(?i)(sheet|tabelle|feuil|hoja|data|prices) ?\d*")  # these are no tickers
_FORMAT_DECORATION = re.compile(
    r"""
      "[^"]*"        # literal text
    | [_*\\].        # a character that pads, fills or is escaped
    | \[[^]]*\]      # a colour, a condition or a locale
    """,
    re.VERBOSE,
)
# Empty cells take time to read but no memory to keep, so the limit on all cells is this many times higher.
_CELLS_READ_PER_CELL_KEPT = 4


def read_workbook(data: bytes, name: str, stem: str, context: ReadContext) -> Iterator[Table]:
    """Yield the table on a workbook's one sheet of prices, or on each that the caller asked for."""
    sheets, epoch = read_sheets(data, name, context)
    for title, data_start in _find_price_sheets(sheets, name, context).items():
        rows = sheets[title]
        width = max(map(len, rows))
        capacity.check_cells(len(rows) * width, name)
        title_is_ticker = bool(context.sheet) and not _GENERIC_TITLE.fullmatch(title)
        yield Table(
            name=f"{name} [{title}]",
            stem=title if title_is_ticker else stem,
            head_rows=[fit_row(_clean_row(row), width) for row in rows[:data_start] if any(row)],
            columns=_to_columns(rows[data_start:], width),
            lines=np.arange(data_start, len(rows)) + 1,
            header_line=data_start,
            unit="row",
            epoch=epoch,
        )


def _find_price_sheets(sheets: dict[str, _TextSheet], name: str, context: ReadContext) -> dict[str, int]:
    """Return by title the first row of data on each sheet that has prices. Raise if the choice is open."""
    data_starts = {}
    for title, rows in sheets.items():
        data_start = first_data_row([_clean_row(row) for row in rows[:TOP_ROWS]])
        if data_start is not None:
            data_starts[title] = data_start

    if not data_starts:
        raise NoTableError(
            f"{name} has no row with a date and a price. A sheet has a header, then a row for each day."
        )
    if len(data_starts) > 1 and context.sheet != "*":
        raise InputError(
            f"{name} has prices on the sheets {first_few(data_starts, most=10)}. "
            f"Pass {flag('sheet', 'NAME', '*')}."
        )
    for title, rows in sheets.items():
        if title not in data_starts and any(map(any, rows)):
            context.note("Skipped sheets with no prices", f"{name} [{title}]")
    return data_starts


def _clean_row(row: list[str]) -> list[str]:
    return [clean(cell) for cell in row]


def _to_columns(rows: _TextSheet, width: int) -> list[pa.ChunkedArray]:
    """Return rows of any length as `width` columns."""
    full_row = [""] * width  # added so that there are that many columns, and then dropped from each
    columns = itertools.zip_longest(*rows, full_row, fillvalue="")
    return [pa.chunked_array([column[:-1]], pa.string()) for column in columns]


def read_sheets(data: bytes, name: str, context: ReadContext) -> tuple[dict[str, _TextSheet], int]:
    """Return by title the rows of the sheets that were asked for, and the workbook's epoch: 1900 or 1904."""
    wanted_title = str(context.sheet or "*").casefold()
    try:
        with guard_warning_filters():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions, which do not matter
            book, epoch = _open_xlsx(data, name, context) if data.startswith(b"PK") else _open_xls(data)
            wanted = {
                title: sheet for title, sheet in book.items() if wanted_title in ("*", title.casefold())
            }
            sheets = _load_sheets(wanted, name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # neither library has one class for its errors
        raise InputError(
            f"{name} is a damaged or encrypted workbook ({error}). Save it again, with no password."
        ) from None
    if not sheets:
        raise InputError(
            f"{name} has no sheet {context.sheet!r}, only {first_few(book, most=10)}. "
            f"Pass {flag('sheet', 'NAME')}."
        )
    return sheets, epoch


def _load_sheets(lazy_sheets: dict[str, _LazySheet], name: str) -> dict[str, _TextSheet]:
    """Return sheets as text, and raise as soon as they pass the limit.

    One formatted cell far from the data makes a sheet that large. So the empty cells at the end of a row, and
    the empty rows at the end of a sheet, are left out.
    """
    sheets = {}
    cells_read = 0
    cells_kept = 0
    for title, lazy_sheet in lazy_sheets.items():
        rows: _TextSheet = []
        pending_empty_rows = 0
        for cells in lazy_sheet:
            row = [_shown_text(value, number_format) for value, number_format in cells]
            cells_read += len(row)
            while row and not row[-1]:
                row.pop()
            cells_kept += len(row)
            if row:
                rows.extend(itertools.repeat([], pending_empty_rows))  # later rows keep their numbers
                rows.append(row)
                pending_empty_rows = 0
            else:
                pending_empty_rows += 1
            size = max(cells_kept, cells_read // _CELLS_READ_PER_CELL_KEPT, pending_empty_rows)
            capacity.check_cells(size, name)
        sheets[title] = rows
    return sheets


def _open_xlsx(data: bytes, name: str, context: ReadContext) -> tuple[dict[str, _LazySheet], int]:
    """Return the sheets of an xlsx file by title, and its epoch."""
    import openpyxl

    def read_rows(sheet: Any) -> _LazySheet:
        sheet.reset_dimensions()  # some writers record a wrong size
        for row in sheet.iter_rows():
            yield ((cell.value, cell.number_format) for cell in row)

    capacity.count_workbook_bytes(zipfile.ZipFile(io.BytesIO(data)), name, context)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    epoch = max(book.epoch.year, 1900)  # openpyxl gives the usual one as 30 December 1899
    return {sheet.title: read_rows(sheet) for sheet in book.worksheets}, epoch


def _open_xls(data: bytes) -> tuple[dict[str, _LazySheet], int]:
    """Return the sheets of an xls file by title, and its epoch."""
    import xlrd

    unread_log = io.StringIO()  # xlrd would print its remarks
    book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=unread_log)

    def read_cell(cell: Any) -> tuple[Any, str]:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode), ""
        format_key = book.xf_list[cell.xf_index].format_key
        number_format = book.format_map[format_key].format_str
        if cell.ctype == xlrd.XL_CELL_ERROR:  # its value is the error's code, which would pass for a price
            return "#N/A", number_format
        return cell.value, number_format

    def read_rows(sheet: Any) -> _LazySheet:
        for row in sheet.get_rows():
            yield map(read_cell, row)

    epoch = 1904 if book.datemode else 1900
    return {sheet.name: read_rows(sheet) for sheet in book.sheets()}, epoch


def _shown_text(value: Any, number_format: str) -> str:
    """Return a cell as text, with what its format adds to its meaning: a percent sign, or 0005's zeros."""
    if not isinstance(value, int | float):
        return cell_text(value)
    if "%" in _FORMAT_DECORATION.sub("", number_format):
        return f"{100 * value:.12g}%"
    is_only_zeros = not number_format.strip("0")
    if is_only_zeros:
        return cell_text(value).zfill(len(number_format))
    return cell_text(value)
