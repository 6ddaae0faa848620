"""Sources whose cells have types: DataFrames, Parquet files and workbooks."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from drsr_zipline.console import filters
from drsr_zipline.data.reading import limits
from drsr_zipline.data.reading.headers import clean, meaning
from drsr_zipline.data.reading.job import Job, NoTableError, flag, some
from drsr_zipline.data.reading.table import TOP, Table, first_data_row, is_date
from drsr_zipline.errors import InputError


def from_frame(frame: pd.DataFrame, name: str, stem: str) -> Table:
    if frame.empty:
        raise NoTableError(f"{name} is empty.")
    levels = frame.columns.nlevels
    head = [[clean(str(label)) for label in frame.columns.get_level_values(i)] for i in range(levels)]
    columns = [_column(frame.iloc[:, i]) for i in range(frame.shape[1])]
    if not isinstance(frame.index, pd.RangeIndex):
        for i in range(frame.index.nlevels):
            values = frame.index.get_level_values(i)
            label = clean(str(values.name or ""))
            if not meaning(label)[0] and is_date(str(values[0])):
                label = "date"
            elif not label and frame.index.nlevels > 1 and values.inferred_type in ("string", "categorical"):
                label = "ticker"
            columns.insert(i, _column(values))
            for level, row in enumerate(head):
                row.insert(i, "" if level else label)
    if levels == 2 and (
        dated := [j for j, cell in enumerate(head[0]) if meaning(cell)[0] == "date" and not head[1][j]]
    ):
        head.append(["date" if j == dated[0] else "" for j in range(len(columns))])  # as pandas writes it
        head[0][dated[0]] = ""
    return Table(name, stem, head, columns, np.arange(1, len(frame) + 1), unit="row")


def _column(values: pd.Series | pd.Index) -> pa.ChunkedArray:
    """Numbers as they are, and all else as text."""
    if values.dtype.kind in "iuf":
        return pa.chunked_array([pa.array(values, from_pandas=True)])
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # lists and the like
        codes, distinct = pd.factorize(values.astype(str))
    texts = pa.array([*map(_text, distinct), ""], pa.string())
    return pa.chunked_array([texts.take(np.where(codes < 0, len(distinct), codes))])


def _text(value: Any) -> str:
    """A cell as text. A fraction gets an exponent, so that its point is never taken for a thousands mark."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, float | np.floating) or type(value).__name__ == "Decimal":
        return str(int(value)) if float(value).is_integer() else f"{float(value):.17e}"
    return str(value)


def read_parquet(data: bytes, name: str, stem: str, job: Job) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.spend(max(stored, 8 * about.num_rows * about.num_columns) - len(data), name, job)
        texts = [field.name for field in file.schema_arrow if field.type in (pa.string(), pa.large_string())]
        frame = pyarrow.parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts).read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Write it again.") from None
    return from_frame(frame, name, stem)


def read_workbook(data: bytes, name: str, stem: str, job: Job) -> Iterator[Table]:
    sheets = _sheets(data, name, job)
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
            f"{name} has prices on the sheets {some(dated, 10)}. Pass {flag('sheet', 'NAME', '*')}."
        )
    for title in [title for title in sheets if title not in dated and any(map(any, sheets[title]))]:
        job.note("Skipped sheets with no prices", f"{name} [{title}]")
    for title, start in dated.items():
        rows = sheets[title]
        limits.check_cells(len(rows) * (width := max(map(len, rows))), name)
        head = [[*map(clean, row), *[""] * (width - len(row))] for row in rows[:start] if any(row)]
        cells = itertools.zip_longest(*rows[start:], [""] * width, fillvalue="")
        columns = [pa.chunked_array([column[:-1]], pa.string()) for column in cells]
        named = job.sheet and not re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja|data|prices) ?\d*", title)
        lines = np.arange(start, len(rows)) + 1
        yield Table(f"{name} [{title}]", title if named else stem, head, columns, lines, start, "row")


def _sheets(data: bytes, name: str, job: Job) -> dict[str, list[list[str]]]:
    import openpyxl

    limits.check_workbook(zipfile.ZipFile(io.BytesIO(data)), name, job)
    sheets: dict[str, list[list[str]]] = {}
    cells = 0
    try:
        with filters():
            warnings.simplefilter("ignore")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if job.sheet in (None, "*") or sheet.title.casefold() == str(job.sheet).casefold():
                    sheet.reset_dimensions()  # some writers record a wrong size
                    rows = sheets[sheet.title] = []
                    for row in sheet.iter_rows():
                        limits.check_cells(cells := cells + len(row) + 1, name)
                        rows.append([_shown(cell) for cell in row])
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own
        raise InputError(f"{name} is a damaged workbook ({error}). Save it again.") from None
    if not sheets:
        raise InputError(
            f"{name} has no sheet {job.sheet!r}, only {some(book.sheetnames, 10)}. "
            f"Pass {flag('sheet', 'NAME')}."
        )
    return sheets


def _shown(cell: Any) -> str:
    """A cell with what its format adds to the meaning: a percent sign, or the zeros of 0005."""
    text = _text(cell.value)
    if isinstance(cell.value, int | float):
        style = cell.number_format
        if style.endswith("%"):
            return f"{100 * cell.value:g}%"
        if not style.strip("0"):
            return text.zfill(len(style))
    return text
