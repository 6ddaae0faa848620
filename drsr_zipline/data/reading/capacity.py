"""How much the reader takes on. Each limit is checked before the data is parsed."""

import zipfile
from typing import IO

from drsr_zipline.data.reading.job import Job
from drsr_zipline.errors import InputError

TOTAL_BYTES = 2_000_000_000  # of all files, decompressed
MOST_COLUMNS = 100_000
WORKBOOK_BYTES = 200_000_000
WORKBOOK_CELLS = 5_000_000
_MOST_PACKED = 200  # price files shrink about 4 times, and sparse ones 30
_SMALL = 50_000_000


def check(size: int, name: str) -> None:
    if size > TOTAL_BYTES:
        raise InputError(
            f"{name} takes the prices past the limit of {TOTAL_BYTES / 1e9:g} GB, decompressed. "
            "Give fewer tickers or years."
        )


def spend(size: int, name: str, job: Job) -> None:
    job.bytes_read += size
    check(job.bytes_read, name)


def unpack(stream: IO[bytes], packed: int, name: str, job: Job) -> bytes:
    """Decompress, and stop as soon as a limit is passed."""
    chunks, size = [], 0
    while chunk := stream.read(1 << 22):
        size += len(chunk)
        check(job.bytes_read + size, name)
        if size > max(_SMALL, _MOST_PACKED * packed):
            raise InputError(
                f"{name} decompresses to over {_MOST_PACKED} times its size, which is the limit. "
                "If it does hold prices, decompress it first."
            )
        chunks.append(chunk)
    return b"".join(chunks)


def check_workbook(archive: zipfile.ZipFile, name: str, job: Job) -> None:
    size = sum(member.file_size for member in archive.infolist())
    if size > WORKBOOK_BYTES:
        raise InputError(
            f"{name} is over a workbook's limit of {WORKBOOK_BYTES / 1e6:g} MB, decompressed. Save it as CSV."
        )
    spend(size, name, job)


def check_columns(columns: int, name: str) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. Split the file."
        )


def check_cells(cells: int, name: str) -> None:
    if cells > WORKBOOK_CELLS:
        raise InputError(f"{name} is over a workbook's limit of {WORKBOOK_CELLS:,} cells. Save it as CSV.")
