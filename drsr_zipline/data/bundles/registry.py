"""The record of which bundles this package made.

Each bundle has a JSON file of its own, `$ZIPLINE_ROOT/drsr-bundles/NAME.json`, so that two ingests need no
lock and one damaged entry hides no other. What belongs to a single ingestion (its manifest and benchmark) is
kept in that ingestion's folder, and so appears and disappears together with its prices.
"""

import json
import re
import shutil
from pathlib import Path
from typing import Any

from drsr_zipline.data.files import replace_file, zipline_root
from drsr_zipline.errors import InputError

FORMAT = 1
MANIFEST = "drsr.json"
BENCHMARK = "benchmark.csv"

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


def names() -> list[str]:
    """Return the names of the registered bundles."""
    return sorted(path.stem for path in _folder().glob("*.json") if _NAME.fullmatch(path.stem))


def data_folder(name: str) -> Path:
    """Return the folder in which zipline looks for a bundle's ingestions."""
    return zipline_root() / "data" / _checked(name)


def entry(name: str) -> dict[str, Any]:
    """Return a registered bundle's record."""
    return read_record(_entry_path(name))


def ingestions(name: str) -> list[Path]:
    """Return the folders of the ingestions that this package wrote for a bundle, oldest first."""
    return sorted(path.parent for path in data_folder(name).glob(f"[!.]*/{MANIFEST}"))


def manifest(ingestion: Path) -> dict[str, Any]:
    """Return what is recorded of one ingestion."""
    return read_record(ingestion / MANIFEST, "calendar", "assets", "first", "last", "sessions")


def add(name: str) -> None:
    """Register a bundle. Its entry says nothing of its data, so it is right for every ingestion."""
    write_record(_entry_path(name))


def remove(name: str, *, shared: bool = False) -> None:
    """Delete a registered bundle. If its name is `shared` with another bundle, spare that one's data."""
    if name not in names():
        raise InputError(f"drsr made no bundle named {name!r}. Its bundles: {', '.join(names()) or 'none'}.")
    home = data_folder(name)
    for folder in ingestions(name):
        shutil.rmtree(folder.rename(home / f".{folder.name}"))  # hidden first: zipline never sees a part
    if not shared and home.is_symlink():
        home.unlink()
    elif not shared and home.exists():
        shutil.rmtree(home)
    _entry_path(name).unlink()


def write_record(path: Path, **fields: object) -> None:
    """Write a JSON record, stamped with the format version."""
    replace_file(path, (json.dumps({"format": FORMAT, **fields}, indent=2) + "\n").encode())


def read_record(path: Path, *required: str) -> dict[str, Any]:
    """Read a JSON record, refusing one that is damaged or in a format that this version does not know."""
    damaged = f"{path} is damaged. Ingest the bundle again (`drsr setup` for the example bundle)."
    try:
        record = json.loads(path.read_bytes())
        newer = record["format"] > FORMAT
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(damaged) from error
    if newer:
        raise InputError(
            f"{path} has format {record['format']}, and this version reads up to {FORMAT}. "
            "Upgrade drsr-zipline."
        )
    if not all(field in record for field in required):
        raise InputError(damaged)
    return record


def _folder() -> Path:
    return zipline_root() / "drsr-bundles"


def _entry_path(name: str) -> Path:
    return _folder() / f"{_checked(name)}.json"


def _checked(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a bundle. Use up to 64 letters, digits, '-' and '_', "
            "starting with a letter or a digit."
        )
    return name
