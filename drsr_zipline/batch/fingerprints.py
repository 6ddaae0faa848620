"""What a backtest's results depend on, as fingerprints that can be compared across time and machines."""

import hashlib
import os
import site
import sqlite3
import sys
from collections.abc import Iterable
from contextlib import closing, suppress
from importlib import metadata, util
from pathlib import Path
from typing import Any

from drsr_zipline.data.bundles.block import extension_path
from drsr_zipline.data.files import zipline_root
from drsr_zipline.trading.startup.hook import imported
from drsr_zipline.typing import Record

_PACKAGE = Path(__file__).resolve().parents[1]
_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/share")
_LIBRARIES = (
    *("drsr-zipline", "zipline-reloaded", "exchange-calendars", "empyrical-reloaded"),
    *("cvxpy", "clarabel", "highspy", "numpy", "pandas", "scipy"),
)


def environment(ingestion: Path) -> dict[str, str | None]:
    """What every run on this machine shares: the prices, the user's extension, and the software."""
    # Runs are daily, and minute bars can be huge. The manifest is ours, and no run reads it.
    data = [
        path
        for path in ingestion.rglob("*")
        if path.is_file()
        and path.name != "drsr.json"
        and (path.name == "metadata.json" or "minute_equities.bcolz" not in path.parts)
    ]
    return {"the bundle's data": _files_digest(data, ingestion)} | software()


def software() -> dict[str, str | None]:
    """The part of the `environment` that can change under a running sweep."""
    code = [
        path
        for part in ("risk", "optimize", "backtest", "trading", "batch", "data/bundles")
        for path in (_PACKAGE / part).rglob("*.py")
    ]
    return {
        "extension.py": file_digest(extension_path()),
        "Python's version": "{}.{}".format(*sys.version_info),
        **{f"the version of {name}": _version(name) for name in _LIBRARIES},
        "the code of drsr-zipline": _files_digest(code, _PACKAGE),
    }


def changed(inputs: Record) -> list[str]:
    """The files and packages that are no longer as a `Watcher` found them."""
    return [
        *(path for path, digest in inputs["files"].items() if file_digest(Path(path)) != digest),
        *(name for name, version in inputs["packages"].items() if _version(name) != version),
    ]


def file_digest(path: Path) -> str | None:
    """None if there is no such file."""
    with suppress(OSError):
        if path.is_file():  # reading a pipe would take its content from the algorithm
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


class Watcher:
    """Notes the user's own modules and data files as this process opens them, and the packages they import.

    Python cannot remove an audit hook, so this is for a process that makes one run.
    """

    def __init__(self, source: bytes, scratch: Path, home: Path) -> None:
        own = [scratch, _PACKAGE, zipline_root() / "data", zipline_root() / "drsr-bundles", extension_path()]
        installed = map(Path, [*site.getsitepackages(), site.getusersitepackages(), *_SYSTEM])
        python, caches = Path(os.__file__).parents[1], Path.home() / ".cache" / "matplotlib"
        self._ignored = [place.resolve() for place in (*own, *installed, python, caches)]
        self._home, self._start = home, Path.cwd()
        self._relative: set[Path] = set()  # opened by a name within the working folder
        self._sources = [source]
        self._files: dict[Path, str | None] = {}
        self._written: set[Path] = set()
        self._active = True
        sys.addaudithook(self._hear)

    def finish(self) -> Record:
        """The digests of the files, and the versions of the packages."""
        self._active = False
        names = {name for source in self._sources for name in _imports(source)}
        names -= {*sys.stdlib_module_names, "drsr_zipline", "zipline", *_LIBRARIES}
        providers = metadata.packages_distributions() if names else {}
        return {
            "files": {
                self._name(path): digest for path, digest in self._files.items() if path not in self._written
            },
            "packages": {package: _version(package) for name in names for package in providers.get(name, ())},
        }

    def _name(self, path: Path) -> str:
        """As the command will find it. Relative where possible: in another folder, that is another file."""
        top = self._start if path in self._relative else self._home
        return str(path.relative_to(top) if path.is_relative_to(top) else path)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "sqlite3.connect") or not self._active or isinstance(arguments[0], int):
            return
        given = Path(os.fsdecode(arguments[0]))
        path = given.absolute()
        if path.parent.name == "__pycache__":
            if path.suffix != ".pyc":
                return
            with suppress(ValueError):
                path = Path(util.source_from_cache(path))
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT):
            if self._files.get(path) is None:  # an output, unless the run read it first
                self._written.add(path)
            return
        real = path.resolve()
        if path in self._files or path.name == ":memory:" or any(map(real.is_relative_to, self._ignored)):
            return
        if any(part.endswith((".egg-info", ".dist-info")) for part in path.parts):
            return
        if not given.is_absolute():
            self._relative.add(path)
        self._files[path] = None  # first, because taking the digest opens the file again
        self._files[path] = file_digest(path)
        if path.suffix == ".py" and self._files[path]:
            self._sources.append(path.read_bytes())


def _imports(source: bytes) -> Iterable[str]:
    with suppress(SyntaxError, ValueError):
        yield from imported(source)


def _files_digest(paths: Iterable[Path], top: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths):
        content = _rows_digest(path) if path.suffix == ".sqlite" else file_digest(path)
        digest.update(f"{path.relative_to(top).as_posix()} {content}\n".encode())
    return digest.hexdigest()


def _rows_digest(path: Path) -> str | None:
    """Two ingests of the same prices give databases with the same rows, but not the same bytes."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            rows = sorted(line for line in database.iterdump() if line.startswith("INSERT"))
    except sqlite3.Error:
        return file_digest(path)
    return hashlib.sha256("\n".join(rows).encode()).hexdigest()


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
