"""Sources whose cells have types: DataFrames and Parquet files."""

import io
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from drsr_zipline.data.reading import capacity
from drsr_zipline.data.reading.headers import clean, meaning
from drsr_zipline.data.reading.job import Job, NoTableError
from drsr_zipline.data.reading.table import Table, is_date
from drsr_zipline.errors import InputError


def from_frame(frame: pd.DataFrame, name: str, stem: str) -> Table:
    if frame.empty:
        raise NoTableError(f"{name} is empty.")
    capacity.check_columns(frame.shape[1], name)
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
        return pa.chunked_array([pa.array(values.to_numpy(float, na_value=np.nan), from_pandas=True)])
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # lists and the like
        codes, distinct = pd.factorize(values.astype(str))
    texts = pa.array([*map(as_text, distinct), ""], pa.string())
    return pa.chunked_array([texts.take(np.where(codes < 0, len(distinct), codes))])


def as_text(value: Any) -> str:
    """A cell as text. A fraction gets an exponent, so that its point is never taken for a thousands mark."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating) or type(value).__name__ == "Decimal":
        return str(int(value)) if float(value).is_integer() else f"{float(value):.17e}"
    return str(value)


def read_parquet(data: bytes, name: str, stem: str, job: Job) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        capacity.check_columns(about.num_columns, name)
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        capacity.spend(max(stored, 8 * about.num_rows * about.num_columns) - len(data), name, job)
        texts = [field.name for field in file.schema_arrow if field.type in (pa.string(), pa.large_string())]
        frame = pd.read_parquet(io.BytesIO(data), read_dictionary=texts)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # its notes for pandas may be damaged too
        raise InputError(f"{name} is a damaged Parquet file ({error}). Write it again.") from None
    return from_frame(frame, name, stem)
