"""The record of which bundles this package made.

Each bundle has an *entry*, a JSON file of its own at `$ZIPLINE_ROOT/drsr-bundles/NAME.json`, so that two
ingests need no lock and one damaged entry hides no other. What belongs to a single ingestion (its *manifest*
and benchmark) is kept in that ingestion's folder, and so appears and disappears together with its prices.

The command line imports this module as it starts, so it must import neither pandas nor zipline.
"""

import json
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from drsr_zipline.data.files import replace_file, zipline_root
from drsr_zipline.errors import InputError

FORMAT = 1  # the version of entries and manifests
MANIFEST = "drsr.json"
BENCHMARK = "benchmark.csv"
NOT_HIDDEN = "[!.]*"  # a glob for the folders that zipline takes for ingestions

# A name becomes that of a file and a folder, so it must be unable to hide them or lead elsewhere.
_VALID_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


def list_names() -> list[str]:
    """Return the names of the registered bundles."""
    return sorted(path.stem for path in _entries_folder().glob("*.json") if _VALID_NAME.fullmatch(path.stem))


def data_folder(name: str) -> Path:
    """Return the folder in which zipline looks for a bundle's ingestions."""
    _check_name(name)
    return zipline_root() / "data" / name


def read_entry(name: str) -> dict[str, Any]:
    """Return a bundle's entry. Raise if it is missing, damaged or in a newer format."""
    return _read_record(_entry_path(name))


def ingestion_folders(name: str) -> list[Path]:
    """Return the folders of the ingestions that this package wrote for a bundle, oldest first."""
    manifest_paths = data_folder(name).glob(f"{NOT_HIDDEN}/{MANIFEST}")
    return sorted(path.parent for path in manifest_paths)  # a folder's name is its time


def read_manifest(ingestion: Path) -> dict[str, Any]:
    """Return the manifest in an ingestion's folder. Raise if it is missing, damaged or in a newer format."""
    return _read_record(ingestion / MANIFEST, required=("calendar", "assets", "first", "last", "sessions"))


def add(name: str) -> None:
    """Register a bundle. Its entry says nothing of its data, so it is right for every ingestion."""
    write_record(_entry_path(name))


def remove(name: str, *, shared: bool = False) -> None:
    """Delete a registered bundle. If its name is `shared` with another bundle, spare that one's data."""
    registered = list_names()
    if name not in registered:
        listed = ", ".join(registered) or "none"
        raise InputError(f"drsr made no bundle named {name!r}. Its bundles: {listed}.")

    folder = data_folder(name)
    for ingestion in ingestion_folders(name):
        # Hide it first, so that zipline never sees a half-deleted ingestion.
        hidden = ingestion.rename(folder / f".{ingestion.name}")
        shutil.rmtree(hidden)
    if not shared:
        if folder.is_symlink():
            folder.unlink()
        elif folder.exists():
            shutil.rmtree(folder)
    _entry_path(name).unlink()


def write_record(path: Path, **fields: object) -> None:
    """Write an entry or a manifest, stamped with the format version."""
    text = json.dumps({"format": FORMAT, **fields}, indent=2) + "\n"
    replace_file(path, text.encode())


def _read_record(path: Path, required: Iterable[str] = ()) -> dict[str, Any]:
    """Return an entry or a manifest. Raise if it is unreadable, too new, or lacks a `required` field."""
    damaged_message = f"{path} is damaged. Ingest the bundle again (`drsr setup` for the example bundle)."
    try:
        record = json.loads(path.read_bytes())
        is_too_new = record["format"] > FORMAT
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(damaged_message) from error
    # The format comes first, since a newer one may rightly have other fields.
    if is_too_new:
        raise InputError(
            f"{path} has format {record['format']}, and this version reads up to {FORMAT}. "
            "Upgrade drsr-zipline."
        )
    if not all(field in record for field in required):
        raise InputError(damaged_message)
    return record


def _entries_folder() -> Path:
    return zipline_root() / "drsr-bundles"


def _entry_path(name: str) -> Path:
    """Return the file that records a bundle. Raise if the name is not a valid one."""
    _check_name(name)
    return _entries_folder() / f"{name}.json"


def _check_name(name: str) -> None:
    """Raise unless a name is valid for a bundle, and so is safe to use as the name of a file."""
    if not _VALID_NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a bundle. Use up to 64 letters, digits, '-' and '_', "
            "starting with a letter or a digit."
        )


def ingestion_time(folder: Path) -> str:
    """Return when an ingestion was made, in ISO form. Its folder has that name, with ; for each colon."""
    return folder.name.replace(";", ":")
