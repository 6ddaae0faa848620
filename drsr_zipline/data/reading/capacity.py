"""The limits on how much the reader takes on. Each is checked before the data is parsed.

They turn an input that would exhaust the memory into a refusal. `docs/guides/prices.md` lists them for users.
"""

import zipfile
from typing import IO

from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.errors import InputError

TOTAL_BYTES = 2_000_000_000  # of all files, decompressed
MOST_COLUMNS = 100_000
# A workbook's limits are lower, since each of its cells becomes a Python object.
WORKBOOK_BYTES = 200_000_000
WORKBOOK_CELLS = 5_000_000

BYTES_PER_CELL = 8  # a cell of a DataFrame or a Parquet file counts as one float

_MOST_COMPRESSION = 200  # price files shrink about 4 times, and sparse ones 30
_HARMLESS_BYTES = 50_000_000  # up to this size, decompressed, any ratio is accepted
_CHUNK_BYTES = 1 << 22  # how far decompression may run past a limit before that is seen


def check_total_bytes(size: int, name: str) -> None:
    """Raise if `size`, the bytes of the file `name` and of all files before it, is over the limit."""
    if size > TOTAL_BYTES:
        raise InputError(
            f"{name} takes the prices past the limit of {TOTAL_BYTES / 1e9:g} GB, decompressed. "
            "Give fewer tickers or years."
        )


def count_bytes(size: int, name: str, context: ReadContext) -> None:
    """Add a file's size to the bytes read so far, and raise if those are then over the limit."""
    context.bytes_read += size
    check_total_bytes(context.bytes_read, name)


def decompress(stream: IO[bytes], compressed_size: int, name: str, context: ReadContext) -> bytes:
    """Return all the bytes of a decompressing stream, or raise as soon as they pass a limit."""
    most_bytes = max(_HARMLESS_BYTES, _MOST_COMPRESSION * compressed_size)
    chunks = []
    size = 0
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        check_total_bytes(context.bytes_read + size, name)
        if size > most_bytes:
            raise InputError(
                f"{name} decompresses to over {_MOST_COMPRESSION} times its size, which is the limit. "
                "If it does hold prices, decompress it first."
            )
        chunks.append(chunk)
    return b"".join(chunks)


def count_workbook_bytes(archive: zipfile.ZipFile, name: str, context: ReadContext) -> None:
    """Count the decompressed size of an xlsx file, and raise if it is over a workbook's own limit."""
    size = sum(member.file_size for member in archive.infolist())
    if size > WORKBOOK_BYTES:
        raise InputError(
            f"{name} is over a workbook's limit of {WORKBOOK_BYTES / 1e6:g} MB, decompressed. Save it as CSV."
        )
    count_bytes(size, name, context)


def check_columns(columns: int, name: str) -> None:
    """Raise if a table has too many columns."""
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. Split the file."
        )


def check_cells(cells: int, name: str) -> None:
    """Raise if a workbook has too many cells."""
    if cells > WORKBOOK_CELLS:
        raise InputError(f"{name} is over a workbook's limit of {WORKBOOK_CELLS:,} cells. Save it as CSV.")
