"""What the package prints and logs, and what it keeps other libraries from printing."""

import logging
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import click

T = TypeVar("T")

_SECONDS_BEFORE_A_BAR = 1  # quicker work would only make the terminal flicker

_warning_filters_lock = threading.RLock()

logger = logging.getLogger("drsr")


@contextmanager
def guard_warning_filters() -> Iterator[None]:
    """Restore Python's warning filters after the block, as `warnings.catch_warnings` does, but thread-safely.

    The filters belong to the whole process. If two threads' blocks overlapped, the one that ended last would
    restore the other's filters for good, so only one thread at a time may be inside.
    """
    with _warning_filters_lock, warnings.catch_warnings():
        yield


def stderr_is_terminal() -> bool:
    """Tell whether standard error is a terminal. A program with no console may have no such stream at all."""
    return sys.stderr is not None and sys.stderr.isatty()


def progress(items: Iterable[T], stage: str, unit: str, total: int | None = None) -> Iterable[T]:
    """Return the items to loop over. On a terminal, a slow loop shows a bar with the title `stage`."""
    if not stderr_is_terminal():
        return items

    from tqdm import tqdm  # here, because every command imports this module and few show a bar

    return tqdm(items, desc=stage, total=total, leave=False, unit=f" {unit}", delay=_SECONDS_BEFORE_A_BAR)


def echo(text: str) -> None:
    """Print to standard output, in UTF-8 if its own encoding cannot hold the text."""
    try:
        click.echo(text)
    except UnicodeEncodeError:
        click.echo(text.encode(errors="replace"))  # click writes bytes as they are


def printable(text: str) -> str:
    """Return the text on one line, with a space for each character that a terminal or a chart would act on.

    Tickers and labels come from users' files, which may hold line breaks or escape codes.
    """
    return "".join(character if character.isprintable() else " " for character in text)
