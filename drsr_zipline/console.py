"""What the package prints and logs, and what it keeps other libraries from printing."""

import logging
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import click

T = TypeVar("T")
logger = logging.getLogger("drsr")

_FILTERS = threading.RLock()
_QUIET = ContextVar("quiet", default=False)
logger.addFilter(lambda record: not _QUIET.get())


@contextmanager
def quiet() -> Iterator[None]:
    """Log nothing from this thread."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def progress(items: Iterable[T], stage: str, unit: str, total: int | None = None) -> Iterable[T]:
    """The items, with a bar on a terminal once they have taken a second."""
    if sys.stderr is None or not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, stage, total, leave=False, unit=f" {unit}", delay=1)


def echo(text: str) -> None:
    """Print to standard output, in UTF-8 if its own encoding cannot hold the text."""
    try:
        click.echo(text)
    except UnicodeEncodeError:
        click.echo(text.encode(errors="replace"))


@contextmanager
def filters() -> Iterator[None]:
    """`warnings.catch_warnings`, a thread at a time: two that overlap would leave one's filters in place."""
    with _FILTERS, warnings.catch_warnings():
        yield


def printable(text: str) -> str:
    """The text on one line, with no character that a terminal or a chart would act on."""
    return "".join(character if character.isprintable() else " " for character in text)
