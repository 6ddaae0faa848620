"""The files and packages that a backtest turns out to depend on, noted as it runs."""

import os
import site
import sys
from contextlib import suppress
from importlib import metadata, util
from pathlib import Path
from typing import Any

from drsr_zipline.batch.fingerprints import LIBRARIES, PACKAGE_FOLDER, file_digest, installed_version
from drsr_zipline.data.bundles.extension_block import extension_path
from drsr_zipline.data.files import zipline_root
from drsr_zipline.trading.startup.hook import imported_packages
from drsr_zipline.typing import Record

_SYSTEM_FOLDERS = ("/dev", "/etc", "/proc", "/sys", "/usr/share")
_PACKAGE_METADATA_SUFFIXES = (".egg-info", ".dist-info")


class Watcher:
    """A record of the user's own modules and data files that this process opens, and of what they import.

    It listens to Python's audit events. Python cannot remove an audit hook, so this is for a process that
    makes one run.

    Parameters
    ----------
    source
        The algorithm's code.
    scratch
        The run's temporary folder.
    home
        The working folder of the command that asked for the run. On a cluster it need not be this process's.
    """

    def __init__(self, source: bytes, scratch: Path, home: Path) -> None:
        self._ignored_places = _ignored_places(scratch)
        self._home = home
        self._working_folder = Path.cwd()
        self._sources = [source]  # the algorithm, and each of the user's modules
        self._digests: dict[Path, str | None] = {}  # of each file when first read; None if it was missing
        self._opened_by_relative_name: set[Path] = set()
        self._outputs: set[Path] = set()
        self._is_watching = True
        sys.addaudithook(self._on_audit_event)

    def finish(self) -> Record:
        """Stop watching. Return the digests of the "files" and the versions of the "packages", by name."""
        self._is_watching = False
        files = {
            self._portable_name(path): digest
            for path, digest in self._digests.items()
            if path not in self._outputs
        }
        return {"files": files, "packages": self._package_versions()}

    def _package_versions(self) -> dict[str, str | None]:
        """Return the version of each installed package that the user's code imports."""
        modules: set[str] = set()
        for source in self._sources:
            with suppress(SyntaxError, ValueError):  # a .py file may have been opened as mere text
                modules.update(imported_packages(source))

        # The `environment` of every run has the versions of these already.
        modules -= {*sys.stdlib_module_names, "drsr_zipline", "zipline", *LIBRARIES}
        if not modules:  # which saves reading the metadata of all that is installed
            return {}

        packages_by_module = metadata.packages_distributions()
        versions = {}
        for module in modules:
            for package in packages_by_module.get(module, ()):
                versions[package] = installed_version(package)
        return versions

    def _portable_name(self, path: Path) -> str:
        """Return the name by which the command will look for a file, to see whether it has changed.

        It is relative where possible: run in another folder, the algorithm would open another file.
        """
        base = self._working_folder if path in self._opened_by_relative_name else self._home
        if path.is_relative_to(base):
            return str(path.relative_to(base))
        return str(path)

    def _on_audit_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Note a file that is being opened.

        The arguments of "open" are the file, the mode and the flags. SQLite opens its files outside Python,
        so it has an event of its own, with the file alone.
        """
        if event not in ("open", "sqlite3.connect") or not self._is_watching:
            return
        if isinstance(arguments[0], int):  # a descriptor, of a file that is open already
            return

        name = Path(os.fsdecode(arguments[0]))
        path = _source_of(name.absolute())
        if path is None:
            return

        is_for_writing = event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT)
        if is_for_writing:
            if self._digests.get(path) is None:  # a file that the run read first remains an input
                self._outputs.add(path)
        elif path not in self._digests and self._is_users_file(path):
            if not name.is_absolute():
                self._opened_by_relative_name.add(path)
            self._note_input(path)

    def _is_users_file(self, path: Path) -> bool:
        """Tell whether an opened file is the user's own, and so is an input of the run."""
        if path.name == ":memory:":  # SQLite's name for a database with no file
            return False
        real_path = path.resolve()
        if any(real_path.is_relative_to(place) for place in self._ignored_places):
            return False
        return not any(part.endswith(_PACKAGE_METADATA_SUFFIXES) for part in path.parts)

    def _note_input(self, path: Path) -> None:
        """Record a file's digest, and keep its source if it is a module, to find what that imports."""
        # Taking the digest opens the file, which calls the hook again. This entry ends that recursion.
        self._digests[path] = None
        self._digests[path] = file_digest(path)
        if path.suffix == ".py" and self._digests[path] is not None:
            self._sources.append(path.read_bytes())


def _ignored_places(scratch: Path) -> list[Path]:
    """Return the files and folders that are not the user's, or that a run's key covers already."""
    covered_by_key = [
        scratch,  # which has the copy of the algorithm
        PACKAGE_FOLDER,
        zipline_root() / "data",
        zipline_root() / "drsr-bundles",
        extension_path(),
    ]
    installed = map(Path, [*site.getsitepackages(), site.getusersitepackages(), *_SYSTEM_FOLDERS])
    python_libraries = Path(os.__file__).parents[1]
    font_cache = Path.home() / ".cache" / "matplotlib"
    return [place.resolve() for place in (*covered_by_key, *installed, python_libraries, font_cache)]


def _source_of(path: Path) -> Path | None:
    """Return a module's source for its bytecode, None for any other file in `__pycache__`, or else the path.

    Python does not open the source of a module whose bytecode is up to date.
    """
    if path.parent.name != "__pycache__":
        return path
    if path.suffix != ".pyc":
        return None
    try:
        return Path(util.source_from_cache(path))
    except ValueError:  # it is not named as Python names bytecode
        return path
