"""What a backtest's results depend on, as fingerprints that can be compared across time and machines.

The names of the fingerprints are shown in messages, and are also part of the key of every saved run.
"""

import hashlib
import sqlite3
import sys
from collections.abc import Iterable
from contextlib import closing
from importlib import metadata
from pathlib import Path

from drsr_zipline.data.bundles.extension_block import extension_path
from drsr_zipline.typing import Record

PACKAGE_FOLDER = Path(__file__).resolve().parents[1]

# The packages whose versions can change the results of any run.
LIBRARIES = (
    "drsr-zipline",
    "zipline-reloaded",
    "exchange-calendars",
    "empyrical-reloaded",
    "cvxpy",
    "clarabel",
    "highspy",
    "numpy",
    "pandas",
    "scipy",
)

# The folders of this package whose code decides what a backtest does. Its version alone would miss an edit
# to a checkout. The other folders are left out, or an edit to a report would discard every saved run.
_BACKTEST_CODE = (
    "inputs",
    "risk",
    "optimize",
    "decision",
    "backtest",
    "engine",
    "trading",
    "batch",
    "data/bundles",
)


def describe_environment(ingestion: Path) -> dict[str, str | None]:
    """Return fingerprints of what all runs on this machine share: the prices and the software."""
    data_files = [path for path in ingestion.rglob("*") if path.is_file() and _affects_daily_runs(path)]
    return {"the bundle's data": _files_digest(data_files, ingestion)} | describe_software()


def _affects_daily_runs(bundle_file: Path) -> bool:
    """Tell whether a file of a bundle can change the results of a daily backtest."""
    if bundle_file.name == "drsr.json":  # this package's manifest, which tells of the ingest itself
        return False
    # Minute bars can be huge, and a daily run opens only their metadata.
    if "minute_equities.bcolz" in bundle_file.parts:
        return bundle_file.name == "metadata.json"
    return True


def describe_software() -> dict[str, str | None]:
    """Return fingerprints of `extension.py`, Python and the packages, which can change during a sweep."""
    fingerprints = {
        "extension.py": file_digest(extension_path()),
        "Python's version": "{}.{}".format(*sys.version_info),
    }
    for library in LIBRARIES:
        fingerprints[f"the version of {library}"] = installed_version(library)

    code_files: list[Path] = []
    for folder in _BACKTEST_CODE:
        code_files.extend((PACKAGE_FOLDER / folder).rglob("*.py"))
    fingerprints["the code of drsr-zipline"] = _files_digest(code_files, PACKAGE_FOLDER)
    return fingerprints


def changed_inputs(inputs: Record) -> list[str]:
    """Return the names of the files and packages that are no longer as a run's `Watcher` found them."""
    files = [name for name, digest in inputs["files"].items() if file_digest(Path(name)) != digest]
    packages = [name for name, version in inputs["packages"].items() if installed_version(name) != version]
    return files + packages


def installed_version(package: str) -> str | None:
    """Return the version of a package, or None if it is not installed."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def file_digest(path: Path) -> str | None:
    """Return the SHA-256 of a file, or None if there is no ordinary file there that can be read."""
    try:
        if not path.is_file():  # reading a pipe would take its content from the algorithm
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _files_digest(paths: Iterable[Path], folder: Path) -> str:
    """Return one digest of the files' contents and their names within `folder`, wherever that lies."""
    digest = hashlib.sha256()
    for path in sorted(paths):
        name = path.relative_to(folder).as_posix()
        content_digest = _database_digest(path) if path.suffix == ".sqlite" else file_digest(path)
        digest.update(f"{name} {content_digest}\n".encode())
    return digest.hexdigest()


def _database_digest(path: Path) -> str | None:
    """Return a digest of the rows of an SQLite database, or of its bytes if it cannot be opened as one.

    Two ingests of the same prices give databases with the same rows, but not the same bytes.
    """
    read_only_uri = f"{path.resolve().as_uri()}?mode=ro"
    try:
        with closing(sqlite3.connect(read_only_uri, uri=True)) as database:
            rows = sorted(line for line in database.iterdump() if line.startswith("INSERT"))
    except sqlite3.Error:
        return file_digest(path)
    return hashlib.sha256("\n".join(rows).encode()).hexdigest()
