"""Excel workbooks to tables, by each one's own epoch and number formats."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from drsr_zipline.console import filters
from drsr_zipline.data.reading import capacity
from drsr_zipline.data.reading.headers import clean
from drsr_zipline.data.reading.job import Job, NoTableError, flag
from drsr_zipline.data.reading.table import TOP, Table, first_data_row
from drsr_zipline.data.reading.typed import as_text
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

Cells = Iterable[Iterable[tuple[Any, str]]]  # rows of values, each with its number format


def read_workbook(data: bytes, name: str, stem: str, job: Job) -> Iterator[Table]:
    sheets, epoch = read_sheets(data, name, job)
    starts = {
        title: first_data_row([[clean(c) for c in row] for row in rows[:TOP]])
        for title, rows in sheets.items()
    }
    dated = {title: start for title, start in starts.items() if start is not None}
    if not dated:
        raise NoTableError(
            f"{name} has no row with a date and a price. A sheet has a header, then a row for each day."
        )
    if len(dated) > 1 and job.sheet != "*":
        raise InputError(
            f"{name} has prices on the sheets {first_few(dated, 10)}. Pass {flag('sheet', 'NAME', '*')}."
        )
    for title in [title for title in sheets if title not in dated and any(map(any, sheets[title]))]:
        job.note("Skipped sheets with no prices", f"{name} [{title}]")
    for title, start in dated.items():
        rows = sheets[title]
        capacity.check_cells(len(rows) * (width := max(map(len, rows))), name)
        head = [[*map(clean, row), *[""] * (width - len(row))] for row in rows[:start] if any(row)]
        cells = itertools.zip_longest(*rows[start:], [""] * width, fillvalue="")
        columns = [pa.chunked_array([column[:-1]], pa.string()) for column in cells]
        named = job.sheet and not re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja|data|prices) ?\d*", title)
        lines = np.arange(start, len(rows)) + 1
        yield Table(
            f"{name} [{title}]", title if named else stem, head, columns, lines, start, "row", epoch=epoch
        )


def read_sheets(data: bytes, name: str, job: Job) -> tuple[dict[str, list[list[str]]], int]:
    """The rows of the sheets that were asked for, without the empty cells at their ends, and the epoch."""
    sheets: dict[str, list[list[str]]] = {}
    filled = seen = 0
    try:
        with filters():
            warnings.simplefilter("ignore")  # about styles and extensions
            book, epoch = _xlsx(data, name, job) if data.startswith(b"PK") else _xls(data)
            for title in (
                each for each in book if str(job.sheet or "*").casefold() in ("*", each.casefold())
            ):
                rows, blank = sheets.setdefault(title, []), 0
                for cells in book[title]:
                    seen += len(row := [_shown(*cell) for cell in cells])
                    while row and not row[-1]:
                        row.pop()
                    rows += [*[[]] * blank, row] if row else []
                    filled, blank = filled + len(row), 0 if row else blank + 1
                    capacity.check_cells(max(filled, seen // 4, blank), name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # neither library has one class for its errors
        raise InputError(
            f"{name} is a damaged or encrypted workbook ({error}). Save it again, with no password."
        ) from None
    if not sheets:
        raise InputError(
            f"{name} has no sheet {job.sheet!r}, only {first_few(book, 10)}. Pass {flag('sheet', 'NAME')}."
        )
    return sheets, epoch


def _xlsx(data: bytes, name: str, job: Job) -> tuple[dict[str, Cells], int]:
    import openpyxl

    def rows(sheet: Any) -> Cells:
        sheet.reset_dimensions()  # some writers record a wrong size
        for row in sheet.iter_rows():
            yield ((cell.value, cell.number_format) for cell in row)

    capacity.check_workbook(zipfile.ZipFile(io.BytesIO(data)), name, job)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return {sheet.title: rows(sheet) for sheet in book.worksheets}, max(book.epoch.year, 1900)


def _xls(data: bytes) -> tuple[dict[str, Cells], int]:
    import xlrd

    def read(cell: Any) -> tuple[Any, str]:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode), ""
        style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value, style

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return {
        sheet.name: (map(read, row) for row in sheet.get_rows()) for sheet in book.sheets()
    }, 1900 + 4 * book.datemode


def _shown(value: Any, style: str) -> str:
    """A cell with what its format adds to the meaning: a percent sign, or the zeros of 0005."""
    if not isinstance(value, int | float):
        return as_text(value)
    if "%" in re.sub(r'"[^"]*"|[_*\\].|\[[^]]*\]', "", style):  # without literals and padding
        return f"{100 * value:.12g}%"
    return as_text(value).zfill(0 if style.strip("0") else len(style))
