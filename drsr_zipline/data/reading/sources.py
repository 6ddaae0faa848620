"""Paths, folders and archives to tables. A file's kind is told by its content."""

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
from typing import Any

import pandas as pd

from drsr_zipline.console import progress
from drsr_zipline.data.reading import capacity
from drsr_zipline.data.reading.job import Job, NoTableError
from drsr_zipline.data.reading.table import Table
from drsr_zipline.data.reading.text import read_text
from drsr_zipline.data.reading.typed import from_frame, read_parquet
from drsr_zipline.data.reading.workbooks import read_workbook
from drsr_zipline.errors import InputError

_ENDING = re.compile(r"(?i)(\.(csv|tsv|tab|txt|dat|prn|parquet|pq|xlsx|xlsm|xls|gz|bz2|xz|zip))+$")
_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_STRAY = "Skipped, as no price file"


def tables(source: object, job: Job) -> Iterator[Table]:
    if isinstance(source, pd.Series):
        source = source.to_frame("close" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        capacity.spend(8 * source.size, "The DataFrame", job)
        yield from_frame(source, "The DataFrame", "")
        return
    files = _files(source, job)
    names = [path.name for path in files]
    distinct = len(set(names)) == len(names)
    try:
        size = 0
        for path in files:
            capacity.check(size := size + path.stat().st_size, str(path))
        for path, in_folder in progress(files.items(), "Reading", "files"):
            name = path.name if distinct else str(path)
            yield from _unless_stray(_open([_read(path)], name, path.name, job), name, in_folder, job)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None


def _read(path: Path) -> bytes:
    if path.is_file():
        return path.read_bytes()
    with path.open("rb") as pipe:
        return pipe.read(capacity.TOTAL_BYTES + 1)


def _files(source: Any, job: Job) -> dict[Path, bool]:
    """Each file, and whether it was only found in a folder."""
    given = (
        list(source)
        if isinstance(source, Iterable) and not isinstance(source, str | dict | io.IOBase)
        else [source]
    )
    if not given or not all(isinstance(item, str | os.PathLike) and item != "" for item in given):
        raise InputError("Give the prices as a path, a list of paths, a folder or a DataFrame.")
    files = {}
    for path in (Path(os.path.expanduser(item)) for item in given):
        if not os.path.exists(path):
            raise InputError(f"There is no file or folder {path}.")
        if not path.is_dir():
            files[path] = False
            continue
        if not os.access(path, os.R_OK | os.X_OK):
            raise InputError(f"Cannot read {path}: permission denied.")
        for entry in sorted(path.iterdir()):
            if entry.is_dir():
                job.warn("Skipped folders within a folder; give them as paths to read them", entry.name)
            elif entry.is_file() and _wanted(entry.name):
                files.setdefault(entry, True)
            else:
                job.note(_STRAY, entry.name)
    return files


def _wanted(name: str) -> bool:
    return bool(_ENDING.search(name)) and not name.startswith((".", "~$"))


def _unless_stray(found: Iterator[Table], name: str, in_folder: bool, job: Job) -> Iterator[Table]:
    try:
        yield from found
    except NoTableError:
        if not in_folder:
            raise
        job.warn("Skipped files with no dated rows", name)


def _open(held: list[bytes], name: str, file_name: str, job: Job, depth: int = 0) -> Iterator[Table]:
    """The tables in a file. Its bytes come in a list, which is emptied so that they are freed once parsed."""
    stem, magic = _ENDING.sub("", file_name), held[0][:8]
    unpack = next((opener for mark, opener in _PACKED.items() if magic.startswith(mark)), None)
    if depth > 3:
        raise InputError(f"{name} is packed too many times over. Unpack it first.")
    try:
        if unpack:
            held.append(capacity.unpack(unpack(io.BytesIO(held[0])), len(held.pop()), name, job))
            yield from _open(held, name, file_name, job, depth + 1)
        elif magic.startswith(b"PK\x03\x04"):
            yield from _archive(held.pop(), name, stem, job, depth)
        elif magic.startswith(b"\xd0\xcf\x11\xe0"):
            yield from read_workbook(held.pop(), name, stem, job)
        else:
            capacity.spend(len(held[0]), name, job)
            yield (read_parquet if magic.startswith(b"PAR1") else read_text)(held.pop(), name, stem, job)
    except _DAMAGED as error:
        raise InputError(f"{name} cannot be decompressed ({error}). Copy or download it again.") from None


def _archive(data: bytes, name: str, stem: str, job: Job, depth: int) -> Iterator[Table]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "[Content_Types].xml" in archive.namelist():
        yield from read_workbook(data, name, stem, job)
        return
    members = [member for member in archive.infolist() if not member.is_dir()]
    capacity.check(job.bytes_read + sum(member.file_size for member in members), name)
    for member in members:
        inner, file_name = f"{name}/{member.filename}", member.filename.rpartition("/")[2]
        if len(members) > 1 and not _wanted(file_name):
            job.note(_STRAY, inner)
            continue
        held = [capacity.unpack(archive.open(member), member.compress_size, inner, job)]
        yield from _unless_stray(_open(held, inner, file_name, job, depth + 1), inner, len(members) > 1, job)
