"""A deadline that the solve methods watch, so that a search can stop within one long convex solve."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_deadline = ContextVar("deadline", default=math.inf)


class _OutOfTimeError(Exception):
    pass


@contextmanager
def stopping_at(deadline: float) -> Iterator[None]:
    """Leave the block at the first `check_time` after the deadline, which is by `time.monotonic`."""
    token = _deadline.set(deadline)
    try:
        with suppress(_OutOfTimeError):
            yield
    finally:
        _deadline.reset(token)


def check_time() -> float:
    """Return the seconds that are left, or leave the enclosing `stopping_at` if there are none."""
    seconds = _deadline.get() - time.monotonic()
    if seconds <= 0:
        raise _OutOfTimeError
    return seconds
