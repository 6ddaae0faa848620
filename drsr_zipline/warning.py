"""Warnings about input that may mean something else: how they are raised, collected and logged once.

Any part of a solve may call `warn`, including a constraint or a scenario model, whose methods return
something else. Whoever started the work collects what was raised, as `warnings.catch_warnings` does.
"""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from drsr_zipline.console import logger


class WarningMessage(NamedTuple):
    """One warning. A later one of the same `kind` is news only if it has a new subject, such as a ticker."""

    kind: str
    text: str
    subjects: tuple[Hashable, ...] = ()


_collected: ContextVar[dict[str, WarningMessage] | None] = ContextVar("collected", default=None)


def warn(kind: str, text: str, subjects: Iterable[Hashable] = ()) -> None:
    """Add a warning to the innermost `collect_warnings` block, unless that has one of its kind already.

    Outside any such block it is dropped: that is preparation for a solve, which will raise it again.
    """
    collected = _collected.get()
    if collected is not None:
        collected.setdefault(kind, WarningMessage(kind, text, tuple(subjects)))


@contextmanager
def collect_warnings() -> Iterator[dict[str, WarningMessage]]:
    """Yield a dict that gathers, by kind, the warnings raised within the block. Each thread has its own."""
    collected: dict[str, WarningMessage] = {}
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def ignore_warnings() -> Iterator[None]:
    """Drop the warnings raised within the block, for work whose input is not the user's window."""
    with collect_warnings():
        yield


def texts_by_kind(warnings: Iterable[WarningMessage]) -> dict[str, str]:
    """Return warnings in the form that solutions and saved results have."""
    return {warning.kind: warning.text for warning in warnings}


def log_new_warnings(
    warnings: Iterable[WarningMessage], already_logged: frozenset[Hashable], prefix: str = ""
) -> frozenset[Hashable]:
    """Log the warnings that are news, and return the `already_logged` to pass next time."""
    for warning in warnings:
        keys = {(warning.kind, subject) for subject in (None, *warning.subjects)}
        if not keys <= already_logged:
            logger.warning("%s%s", prefix, warning.text)
            already_logged |= keys
    return already_logged
