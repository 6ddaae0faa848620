"""The tables in paths, folders and archives. A file's kind is told by its first bytes, not by its name."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from drsr_zipline.console import progress
from drsr_zipline.data.reading import capacity
from drsr_zipline.data.reading.cell_table import NoTableError, Table
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.sources.delimited import read_delimited
from drsr_zipline.data.reading.sources.frames import read_frame, read_parquet
from drsr_zipline.data.reading.sources.workbooks import read_workbook
from drsr_zipline.errors import InputError

_EXTENSIONS = re.compile(r"(?i)(\.(csv|tsv|tab|txt|dat|prn|parquet|pq|xlsx|xlsm|xls|gz|bz2|xz|zip))+$")

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP_START = b"PK\x03\x04"  # an xlsx file is a zip too
_XLS_START = b"\xd0\xcf\x11\xe0"
_PARQUET_START = b"PAR1"

# zipfile raises RuntimeError for a member that is encrypted.
_DECOMPRESSION_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_MOST_NESTING = 3  # an archive can hold itself, so the unpacking has to stop somewhere
_STRAY_NOTE = "Skipped, as no price file"


class _FileLabel(NamedTuple):
    """What a file, or a member of an archive, is called, and how deep it lies."""

    name: str  # as messages give it
    stem: str  # without folders and extensions
    nesting: int = 0  # how many archives and compressions were around it


def read_tables(source: object, context: ReadContext) -> Iterator[Table]:
    """Yield the tables of a DataFrame, a Series, a path or several paths. One file is read at a time."""
    if isinstance(source, pd.Series):
        source = source.to_frame("close" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        capacity.count_bytes(capacity.BYTES_PER_CELL * source.size, "The DataFrame", context)
        yield read_frame(source, name="The DataFrame", stem="")
        return

    files = _list_files(source, context)
    names_are_distinct = len({path.name for path in files}) == len(files)
    try:
        _check_size_on_disk(files)
        for path, may_be_stray in progress(files.items(), "Reading", "files"):
            name = path.name if names_are_distinct else str(path)
            label = _FileLabel(name, _stem_of(path.name))
            tables = _open_file([_read_bytes(path)], label, context)
            if may_be_stray:
                tables = _skip_if_stray(tables, name, context)
            yield from tables
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None


def _list_files(source: Any, context: ReadContext) -> dict[Path, bool]:
    """Return each file with whether it may be a stray: one that was not named, but only lies in a folder."""
    is_collection = isinstance(source, Iterable) and not isinstance(source, str | dict | io.IOBase)
    items = list(source) if is_collection else [source]
    are_all_paths = all(isinstance(item, str | os.PathLike) and item != "" for item in items)
    if not items or not are_all_paths:
        raise InputError("Give the prices as a path, a list of paths, a folder or a DataFrame.")

    files: dict[Path, bool] = {}
    for item in items:
        path = Path(os.path.expanduser(item))
        if not os.path.exists(path):
            raise InputError(f"There is no file or folder {path}.")
        if path.is_dir():
            for entry in _list_folder(path, context):
                files.setdefault(entry, True)
        else:
            files[path] = False
    return files


def _list_folder(folder: Path, context: ReadContext) -> list[Path]:
    """Return the files of a folder that are named as price files are, and record what else it holds."""
    if not os.access(folder, os.R_OK | os.X_OK):
        raise InputError(f"Cannot read {folder}: permission denied.")
    files = []
    for entry in sorted(folder.iterdir()):
        if entry.is_dir():
            context.warn("Skipped folders within a folder; give them as paths to read them", entry.name)
        elif entry.is_file() and _is_price_file_name(entry.name):
            files.append(entry)
        else:
            context.note(_STRAY_NOTE, entry.name)
    return files


def _is_price_file_name(file_name: str) -> bool:
    """Tell whether a name has the extension of a price file, and is not that of a hidden file."""
    is_hidden = file_name.startswith((".", "~$"))  # Excel keeps ~$book.xlsx beside a workbook that is open
    return _EXTENSIONS.search(file_name) is not None and not is_hidden


def _stem_of(file_name: str) -> str:
    """Return a name without its known extensions. `Path.stem` would cut BRK.B down to BRK."""
    return _EXTENSIONS.sub("", file_name)


def _check_size_on_disk(paths: Iterable[Path]) -> None:
    """Raise before any file is read, if together they are too large even as they are stored."""
    size = 0
    for path in paths:
        size += path.stat().st_size
        capacity.check_total_bytes(size, str(path))


def _read_bytes(path: Path) -> bytes:
    """Return the content of a file or a pipe."""
    if path.is_file():
        return path.read_bytes()
    # A pipe has no size to check beforehand. One byte over the limit is enough to have it refused.
    with path.open("rb") as pipe:
        return pipe.read(capacity.TOTAL_BYTES + 1)


def _skip_if_stray(tables: Iterator[Table], name: str, context: ReadContext) -> Iterator[Table]:
    """Yield a file's tables. If it has none, as a README has not, warn and do not raise."""
    try:
        yield from tables
    except NoTableError:
        context.warn("Skipped files with no dated rows", name)


def _open_file(holder: list[bytes], label: _FileLabel, context: ReadContext) -> Iterator[Table]:
    """Yield the tables in a file.

    Its bytes come as the one item of a list, and are popped from it. As an argument of their own they would
    stay in memory for as long as this generator lives, which is until its table has been parsed.
    """
    name, stem, nesting = label
    if nesting > _MOST_NESTING:
        raise InputError(f"{name} is packed too many times over. Unpack it first.")
    start = holder[0][:8]
    decompressor = next((opener for mark, opener in _DECOMPRESSORS.items() if start.startswith(mark)), None)
    try:
        if decompressor:
            holder.append(_decompress(holder.pop(), decompressor, name, context))
            yield from _open_file(holder, _FileLabel(name, stem, nesting + 1), context)
        elif start.startswith(_ZIP_START):
            yield from _open_zip(holder.pop(), label, context)
        elif start.startswith(_XLS_START):
            yield from read_workbook(holder.pop(), name, stem, context)
        else:
            capacity.count_bytes(len(holder[0]), name, context)
            read = read_parquet if start.startswith(_PARQUET_START) else read_delimited
            yield read(holder.pop(), name, stem, context)
    except _DECOMPRESSION_ERRORS as error:
        raise InputError(f"{name} cannot be decompressed ({error}). Copy or download it again.") from None


def _decompress(data: bytes, decompressor: Callable[..., Any], name: str, context: ReadContext) -> bytes:
    return capacity.decompress(decompressor(io.BytesIO(data)), len(data), name, context)


def _open_zip(data: bytes, label: _FileLabel, context: ReadContext) -> Iterator[Table]:
    """Yield the tables of an xlsx file, or of an archive. One that has several members is like a folder."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "[Content_Types].xml" in archive.namelist():  # every Office file has this member
        yield from read_workbook(data, label.name, label.stem, context)
        return

    members = [member for member in archive.infolist() if not member.is_dir()]
    declared_size = sum(member.file_size for member in members)
    capacity.check_total_bytes(context.bytes_read + declared_size, label.name)
    may_be_stray = len(members) > 1
    for member in members:
        name = f"{label.name}/{member.filename}"
        _, _, file_name = member.filename.rpartition("/")
        if may_be_stray and not _is_price_file_name(file_name):
            context.note(_STRAY_NOTE, name)
            continue
        holder = [capacity.decompress(archive.open(member), member.compress_size, name, context)]
        tables = _open_file(holder, _FileLabel(name, _stem_of(file_name), label.nesting + 1), context)
        if may_be_stray:
            tables = _skip_if_stray(tables, name, context)
        yield from tables
