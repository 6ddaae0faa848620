"""The table in a source whose cells have types: a DataFrame or a Parquet file."""

import io
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from drsr_zipline.data.reading import capacity
from drsr_zipline.data.reading.cell_table import NoTableError, Table
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.date_spellings import is_date
from drsr_zipline.data.reading.vocabulary import clean, field_of
from drsr_zipline.errors import InputError


def read_parquet(data: bytes, name: str, stem: str, context: ReadContext) -> Table:
    """Return the table in the bytes of a Parquet file, which have been counted toward the limit already."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        metadata = file.metadata
        capacity.check_columns(metadata.num_columns, name)
        # A column of repeats is stored in next to no bytes, so the number of cells counts as well.
        stored_size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
        loaded_size = capacity.BYTES_PER_CELL * metadata.num_rows * metadata.num_columns
        capacity.count_bytes(max(stored_size, loaded_size) - len(data), name, context)

        # As a category, a long table's column of tickers takes one string for each ticker, not for each row.
        text_types = (pa.string(), pa.large_string())
        text_columns = [column.name for column in file.schema_arrow if column.type in text_types]
        frame = pd.read_parquet(io.BytesIO(data), read_dictionary=text_columns)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # its metadata for pandas may be damaged too, which can raise anything
        raise InputError(f"{name} is a damaged Parquet file ({error}). Write it again.") from None
    return read_frame(frame, name, stem)


def read_frame(frame: pd.DataFrame, name: str, stem: str) -> Table:
    """Return a DataFrame as its CSV file would be: the index first, and a row for each level of labels."""
    if frame.empty:
        raise NoTableError(f"{name} is empty.")
    capacity.check_columns(frame.shape[1], name)

    head_rows = [
        [clean(str(label)) for label in frame.columns.get_level_values(level)]
        for level in range(frame.columns.nlevels)
    ]
    columns = [_to_column(frame.iloc[:, j]) for j in range(frame.shape[1])]
    if not isinstance(frame.index, pd.RangeIndex):
        for level in range(frame.index.nlevels):
            values = frame.index.get_level_values(level)
            head_rows[0].insert(level, _index_header(values, is_multi_index=frame.index.nlevels > 1))
            for row in head_rows[1:]:
                row.insert(level, "")
            columns.insert(level, _to_column(values))
    if len(head_rows) == 2:
        _move_date_header_to_own_row(head_rows)

    lines = np.arange(1, len(frame) + 1)
    return Table(name=name, stem=stem, head_rows=head_rows, columns=columns, lines=lines, unit="row")


def _index_header(values: pd.Index, *, is_multi_index: bool) -> str:
    """Return the header for a level of the index: its name, or what its values show it to be."""
    name = clean(str(values.name or ""))
    if not field_of(name) and is_date(str(values[0])):
        return "date"
    if not name and is_multi_index and values.inferred_type in ("string", "categorical"):
        return "ticker"
    return name


def _move_date_header_to_own_row(head_rows: list[list[str]]) -> None:
    """Put the date's header in a third row, below the fields and tickers, as `DataFrame.to_csv` does."""
    upper, lower = head_rows
    for j, cell in enumerate(upper):
        if field_of(cell) == "date" and not lower[j]:
            date_row = [""] * len(upper)
            date_row[j] = "date"
            head_rows.append(date_row)
            upper[j] = ""
            return


def _to_column(values: pd.Series | pd.Index) -> pa.ChunkedArray:
    """Return numbers as floats, and all else as text."""
    if values.dtype.kind in "iuf":
        numbers = values.to_numpy(float, na_value=np.nan)
        return pa.chunked_array([pa.array(numbers, from_pandas=True)])

    # Dates and tickers repeat, so each distinct value is turned into text only once.
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # lists and the like cannot be hashed
        codes, distinct = pd.factorize(values.astype(str))
    texts = pa.array([*map(cell_text, distinct), ""], pa.string())
    positions = np.where(codes < 0, len(distinct), codes)  # a missing value takes the "" at the end
    return pa.chunked_array([texts.take(positions)])


def cell_text(value: Any) -> str:
    """Return a value as text. A fraction gets an exponent, lest its point pass for a thousands mark."""
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating | Decimal):
        return str(int(value)) if float(value).is_integer() else f"{float(value):.17e}"
    return str(value)
