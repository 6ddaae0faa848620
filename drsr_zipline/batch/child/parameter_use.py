"""Which of the parameters given with `-x` the algorithm reads. One that it never reads is likely misspelt."""

import sys
from collections.abc import Iterable
from types import FrameType

from zipline.extensions import Namespace

from drsr_zipline.engine.internals import set_extension_args_class

# The names that have been read in this process, by any of its runs.
_read_names: set[str] = set()


def watch_parameters() -> None:
    """Note, from now on, each name that is read from `zipline.extension_args`. Safe to repeat."""
    set_extension_args_class(_WatchedNamespace)


def unread_parameters(names: Iterable[str]) -> list[str]:
    """Return those of the names that the algorithm should have read, and has not."""
    return [name for name in names if name not in _read_names and _must_be_read(name)]


def _must_be_read(name: str) -> bool:
    """Tell whether it is a mistake if an algorithm never reads the parameter of this name."""
    # Dotted names belong to other extensions. `baselines` is only for an algorithm that has baselines, and a
    # sweep gives it to every algorithm.
    return "." not in name and name != "baselines"


class _WatchedNamespace(Namespace):
    """zipline's `extension_args`, noting which are read."""

    def __getattribute__(self, name: str) -> object:
        if name != "__dict__":
            _read_names.add(name)
        elif _uses_all_parameters(reader=sys._getframe(1)):
            _read_names.update(super().__getattribute__("__dict__"))
        return super().__getattribute__(name)


def _uses_all_parameters(reader: FrameType) -> bool:
    """Return whether code that takes all the parameters at once, as `vars` does, counts as reading them.

    The user's code does. This package also takes them merely to record them with the results, so its code
    counts only when called from `dz.parameters`, which itself refuses any name that is not declared.
    """
    if not _is_in_package(reader):
        return True
    frame: FrameType | None = reader
    while frame is not None and _is_in_package(frame):
        if frame.f_code.co_name == "parameters":
            return True
        frame = frame.f_back
    return False


def _is_in_package(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").startswith("drsr_zipline.")
